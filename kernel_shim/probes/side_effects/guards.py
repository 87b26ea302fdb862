"""
Wrapper scripts that stand before programs such as `git` and `curl` on the PATH while side effects
are refused. They stop a call that no cell spells out, such as one in a script or a Makefile.
"""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping

from kernel_shim.probes.files import sql_scripts
from kernel_shim.probes.files.channel import WorkerChannel
from kernel_shim.probes.side_effects import commands
from kernel_shim.probes.side_effects.wire import DATABASE_WRITE

_FOLDER_NAME = "guards"
_REFUSED = 1


def install(channel_path: str, launcher: str, search_path: str) -> str:
    """Write a guard for each program that may have side effects, and return their folder."""
    call = shlex.join([sys.executable, "-I", launcher, "--guard", channel_path])
    scripts = {name: f'#!/bin/sh\nexec {call} {name} "$@"\n' for name in commands.PROGRAMS}
    return write_wrappers(os.path.join(channel_path, _FOLDER_NAME), scripts, search_path)


def write_wrappers(folder: str, scripts: Mapping[str, str], search_path: str) -> str:
    """Make the folder, once, with the script of each program that is installed, and return it."""
    if not os.path.isdir(folder):
        os.makedirs(folder, exist_ok=True)
        for name, script in scripts.items() if commands.HAS_WRAPPERS else ():
            if shutil.which(name, path=search_path):
                with open(os.path.join(folder, name), "w", encoding="utf-8") as wrapper:
                    wrapper.write(script)
                os.chmod(os.path.join(folder, name), 0o700)
    return folder


def run(channel_path: str, *words: str) -> int:
    """Run the real program unless it would have a side effect, and return the exit code."""
    side_effect, script = commands.of_program(list(words), os.getcwd()), None
    if not side_effect and commands.reads_sql_from_input(list(words)) and not sys.stdin.isatty():
        script = sys.stdin.buffer.read()
        side_effect = (
            DATABASE_WRITE if sql_scripts.may_write(sql_scripts.of_client_script(script)) else None
        )
    if side_effect:
        WorkerChannel(channel_path).report(side_effect)
        print(f"FlowBook refused {side_effect}, since it can't be undone", file=sys.stderr)
        return _REFUSED
    own_folder = os.path.join(channel_path, _FOLDER_NAME)
    others = [entry for entry in os.get_exec_path() if entry != own_folder]
    program = shutil.which(words[0], path=os.pathsep.join(others))
    if program is None:
        print(f"{words[0]}: command not found", file=sys.stderr)
        return 127
    if script is None:
        os.execv(program, [program, *words[1:]])
    return subprocess.run([program, *words[1:]], input=script).returncode
