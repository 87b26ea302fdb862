"""
Sets the environment variables through which a Python child process comes to report its writes. They
are set only for children: `os.environ` never shows them, and the child removes them as it starts.
"""

import importlib.util
import os
import re
import shlex
import sys
from collections.abc import Callable, Mapping
from typing import Any

from kernel_shim.snapshots.origins import is_library_path
from kernel_shim.tracking.files.channel import WorkerChannel
from kernel_shim.tracking.files.paths import Paths
from kernel_shim.tracking.files.workers import LAUNCHER, PACKAGE_FOLDER
from kernel_shim.tracking.hooks import Hooks
from kernel_shim.tracking.side_effects import guards

_STARTUP_FOLDER = os.path.join(PACKAGE_FOLDER, "startup")
_CHANNEL_VARIABLE = "FLOWBOOK_CHANNEL"
_OWN_SEARCH_PATH = re.compile(r"((?:^|[;&|(]|\benv|\bexport)\s*(?:\w+=\S*\s+)*PYTHONPATH=)(?=\S)")
_POSITION_OF_ENV = 11  # among the arguments of `Popen.__init__`


class ChildEnvironment:
    def __init__(self, hooks: Hooks, open_channel: Callable[[], WorkerChannel | None]) -> None:
        self._open_channel = open_channel
        self._changed: set[str] = set()
        hooks.when_imported(
            "subprocess", lambda module: hooks.before_call(module.Popen, "__init__", self._opening)
        )

    def prepare(self) -> None:
        """Set the variables for the children that inherit this process's environment."""
        variables = self._variables(os.environ)
        for name, value in variables.items():
            os.putenv(name, value)
        self._changed.update(variables)

    def reset(self) -> None:
        while self._changed:
            name = self._changed.pop()
            os.putenv(name, os.environ[name]) if name in os.environ else os.unsetenv(name)

    def adjusted(self, command: str) -> str:
        """Return the shell command such that its own `PYTHONPATH=...` keeps the startup folder."""
        if not self._changed or "'" in command.partition("PYTHONPATH=")[0]:
            return command
        entry = shlex.quote(_STARTUP_FOLDER + os.pathsep)
        return _OWN_SEARCH_PATH.sub(lambda found: found[1] + entry, command)

    def _opening(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        given = keywords.get("env")
        # Without `close_fds`, `subprocess` passes `os.environ` in place of the real environment.
        if given is None and keywords.get("close_fds") is False:
            given = None if len(arguments) > _POSITION_OF_ENV else os.environ
        is_text = isinstance(given, Mapping) and all(type(name) is str for name in given)
        if given is not None and is_text and (variables := self._variables(given)):
            keywords["env"] = {**given, **variables}

    def _variables(self, environment: Mapping[str, Any]) -> dict[str, str]:
        try:
            channel = self._open_channel()
            config = channel.config() if channel else None
        except OSError:  # the child then counts as a program that doesn't report
            return {}
        if channel is None or config is None:
            return {}
        if not config.journal and not config.observes_side_effects:
            return {}
        variables = {
            _CHANNEL_VARIABLE: channel.path,
            "PYTHONPATH": _with_first(_STARTUP_FOLDER, environment.get("PYTHONPATH")),
        }
        if config.refuses_side_effects and (search_path := environment.get("PATH")):
            folder = guards.install(channel.path, LAUNCHER, os.fsdecode(search_path))
            variables["PATH"] = _with_first(folder, search_path)
        return variables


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
