"""Reads and restores each kind of process-wide state of Python and IPython."""

import ast
import os
import sys
from types import FunctionType
from typing import Any

from kernel_shim.model.locations import ENVIRONMENT
from kernel_shim.probes.library import SettingGroup, SettingsByKey
from kernel_shim.probes.settings import loggers

FOLDER = "cwd"
IMPORT_PATH = "import path"
MAGICS = "magics"
FOLDER_KEY = "os.getcwd()"


def environment_key(name: Any) -> str:
    return f"os.environ[{os.fsdecode(name)!r}]"


def _set_variable(module: Any, key: str, value: Any) -> None:
    name = ast.literal_eval(key.removeprefix("os.environ[")[:-1])
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = os.fsdecode(value)


class _Environment:
    """Reads the environment. It keeps the keys, since spelling them would be most of a cell's cost."""

    def __init__(self) -> None:
        self._raw: dict[Any, Any] = {}
        self._spelled: SettingsByKey = {}

    def __call__(self, module: Any) -> SettingsByKey:
        data = module.environ._data
        if not dict.__eq__(data, self._raw):
            self._raw = dict(dict.items(data))
            self._spelled = {environment_key(name): value for name, value in self._raw.items()}
        return self._spelled


def _folder(module: Any) -> SettingsByKey:
    try:
        return {FOLDER_KEY: os.getcwd()}
    except OSError:
        return {FOLDER_KEY: None}


def prefixed(prefix: str, values: SettingsByKey) -> SettingsByKey:
    return {f"{prefix}['{name}']": value for name, value in values.items()}


def name_in(key: str) -> str:
    return key.split("'")[1]


def _set_error_filters(module: Any, key: str, errors: Any) -> None:
    module.filters[:] = [*errors, *(entry for entry in module.filters if entry[0] != "error")]


def path_key(folder: str) -> str:
    return f"{folder!r} in sys.path"


def _set_path(module: Any, key: str, value: Any) -> None:
    folder = ast.literal_eval(key.removesuffix(" in sys.path"))
    sys.path[:] = [*sys.path, folder] if value else [e for e in sys.path if str(e) != folder]


def _magics(module: Any) -> SettingsByKey:
    """Return the magics of notebooks and extensions, which unlike IPython's own are functions."""
    tables = module.get_ipython().magics_manager.magics.items()
    return {
        f"{'%%' if kind == 'cell' else '%'}{name}": magic
        for kind, table in tables
        for name, magic in table.items()
        if type(magic) is FunctionType
    }


def _set_magic(module: Any, key: str, magic: Any) -> None:
    table = module.get_ipython().magics_manager.magics["cell" if key.startswith("%%") else "line"]
    table.pop(key.lstrip("%"), None)
    table.update({key.lstrip("%"): magic} if magic else {})


def _decimal_context(module: Any) -> SettingsByKey:
    context = module.getcontext()
    names = ("prec", "rounding", "Emin", "Emax", "capitals", "clamp")
    found = {f"getcontext().{name}": getattr(context, name) for name in names}
    return found | {"getcontext().traps": dict(context.traps)}


def groups() -> list[SettingGroup]:
    return [
        SettingGroup(
            ENVIRONMENT,
            "os",
            _Environment(),
            _set_variable,
            changed_by_imports=True,
        ),
        SettingGroup(
            IMPORT_PATH, "sys", lambda m: {path_key(str(e)): True for e in m.path}, _set_path
        ),
        SettingGroup(MAGICS, "IPython", _magics, _set_magic),
        SettingGroup(
            "logging",
            "logging",
            loggers.read,
            loggers.write,
            users=("logging",),
            changed_by_imports=True,
            is_extended=loggers.has_more_handlers,
        ),
        SettingGroup(
            "recursion",
            "sys",
            lambda m: {"sys.getrecursionlimit()": m.getrecursionlimit()},
            lambda m, key, value: m.setrecursionlimit(value),
            users=("sys",),
            changed_by_imports=True,
        ),
        SettingGroup(FOLDER, "os", _folder, lambda m, key, value: m.chdir(value)),
        SettingGroup(
            "decimal",
            "decimal",
            _decimal_context,
            lambda m, key, value: setattr(m.getcontext(), key.partition(".")[2], value),
            users=("decimal",),
        ),
        SettingGroup(
            "calendar",
            "calendar",
            lambda m: {"calendar.firstweekday()": m.firstweekday()},
            lambda m, key, value: m.setfirstweekday(value),
            users=("calendar",),
        ),
        SettingGroup(
            "warnings",
            "warnings",
            lambda m: {"warnings.filters": [entry for entry in m.filters if entry[0] == "error"]},
            _set_error_filters,
            users=("warnings",),
            changed_by_imports=True,
        ),
    ]
