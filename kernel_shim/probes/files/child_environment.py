"""
Sets the environment variables through which a Python child process comes to report its writes. They
are set only for children: `os.environ` never shows them, and the child removes them as it starts.
"""

import importlib.util
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from kernel_shim.probes.files import shell_lines
from kernel_shim.probes.files.channel import WorkerChannel
from kernel_shim.probes.files.paths import Paths, text_of
from kernel_shim.probes.files.workers import LAUNCHER, PACKAGE_FOLDER
from kernel_shim.probes.hooks import Hooks
from kernel_shim.probes.side_effects import guards
from kernel_shim.snapshots.origins import is_library_path

_STARTUP_FOLDER = os.path.join(PACKAGE_FOLDER, "startup")
_CHANNEL_VARIABLE = "FLOWBOOK_CHANNEL"
_PYTHONS = ("python", "python3", f"python3.{sys.version_info.minor}", "pip", "pip3")
# It takes its own folder off the PATH, adds the startup folder, and runs the real program.
_WRAPPER = """#!/bin/sh
own={own} path=":$PATH:"
path="${{path%%:"$own":*}}:${{path#*:"$own":}}"
path="${{path#:}}"
export PATH="${{path%:}}" PYTHONPATH={startup}"${{PYTHONPATH:+:$PYTHONPATH}}"
exec {name} "$@"
"""
_POSITION_OF_ENV = 11  # among the arguments of `Popen.__init__`


class ChildEnvironment:
    def __init__(self, hooks: Hooks, open_channel: Callable[[], WorkerChannel | None]) -> None:
        self._open_channel = open_channel
        self._changed: set[str] = set()
        hooks.when_imported(
            "subprocess", lambda module: hooks.before_call(module.Popen, "__init__", self._opening)
        )

    def prepare(self, texts: Iterable[str]) -> None:
        """Set the variables for a child that inherits them, given its command and its scripts."""
        variables = self._variables(os.environ, texts)
        for name, value in variables.items():
            os.putenv(name, value)
        self._changed.update(variables)

    def reset(self) -> None:
        while self._changed:
            name = self._changed.pop()
            os.putenv(name, os.environ[name]) if name in os.environ else os.unsetenv(name)

    def _opening(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        given = keywords.get("env")
        # Without `close_fds`, `subprocess` passes `os.environ` in place of the real environment.
        if given is None and keywords.get("close_fds") is False:
            given = None if len(arguments) > _POSITION_OF_ENV else os.environ
        is_text = isinstance(given, Mapping) and all(type(name) is str for name in given)
        command = arguments[1] if len(arguments) > 1 else keywords.get("args")
        if given is None or not is_text or not isinstance(command, str | list | tuple):
            return
        words = [command] if isinstance(command, str) else list(map(str, command))
        folder = os.path.abspath(text_of(keywords.get("cwd")) or ".")
        scripts = shell_lines.paths_named(" ".join(words), folder, folder).scripts
        if variables := self._variables(given, [*words, *map(shell_lines.text_of_script, scripts)]):
            keywords["env"] = {**given, **variables}

    def _variables(self, environment: Mapping[str, Any], texts: Iterable[str]) -> dict[str, str]:
        try:
            channel = self._open_channel()
            config = channel.config() if channel else None
        except OSError:  # the child then counts as a program that doesn't report
            return {}
        if channel is None or config is None:
            return {}
        if not config.journal and not config.observes_side_effects:
            return {}
        variables = {_CHANNEL_VARIABLE: channel.path}
        search_path = os.fsdecode(environment.get("PATH") or os.defpath)
        if config.refuses_side_effects:
            guards_folder = guards.install(channel.path, LAUNCHER, search_path)
            variables["PATH"] = search_path = _with_first(guards_folder, search_path)
        # A script that sets the variable would drop the folder, and one that tests it would be misled.
        if not any("PYTHONPATH" in text for text in texts):
            variables["PYTHONPATH"] = _with_first(_STARTUP_FOLDER, environment.get("PYTHONPATH"))
        else:
            variables["PATH"] = _with_first(
                _python_wrappers(channel.path, search_path), search_path
            )
        return variables


def _python_wrappers(channel_path: str, search_path: str) -> str:
    """Write scripts that start Python with the startup folder, once, and return their folder."""
    folder = os.path.join(channel_path, "python")
    paths = {"own": shlex.quote(folder), "startup": shlex.quote(_STARTUP_FOLDER)}
    scripts = {name: _WRAPPER.format(name=name, **paths) for name in _PYTHONS}
    return guards.write_wrappers(folder, scripts, search_path)


def _with_first(folder: str, search_path: str | bytes | None) -> str:
    entries = os.fsdecode(search_path).split(os.pathsep) if search_path else []
    return os.pathsep.join([folder, *(entry for entry in entries if entry != folder)])


def runs_an_installed_tool(paths: Paths) -> bool:
    """Tell whether this process runs a program such as pip or conda, and no script of the user's."""
    program = sys.argv[0]
    if program != "-m":
        return program not in ("", "-", "-c") and not paths.is_data(os.path.realpath(program))
    package = sys.orig_argv[-len(sys.argv)].removeprefix("-m").partition(".")[0]
    if os.path.exists(package) or os.path.exists(package + ".py"):
        return False
    spec = importlib.util.find_spec(package) if package.isidentifier() else None
    return bool(spec and spec.origin and is_library_path(spec.origin))
