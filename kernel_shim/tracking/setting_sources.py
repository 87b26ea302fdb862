"""The process-wide state that is watched: how to read each kind, and how to put it back."""

import ast
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

Values = dict[str, Any]


@dataclass(frozen=True)
class Source:
    group: str
    module: str  # it is watched from the import of this module on
    read: Callable[[Any], Values]  # keyed by how the user would spell each setting
    write: Callable[[Any, str, Any], object]
    # A cell that uses one of these packages is taken to read the whole group.
    users: tuple[str, ...] = ()
    # For a generator: the functions that seed it, as `module:name`.
    seeders: tuple[str, ...] = ()
    # Libraries change it for themselves, once, as they load. That is no cell's set-up.
    changed_by_imports: bool = False


ENVIRONMENT, FOLDER, PANDAS_DISPLAY, MATPLOTLIB = (
    "os.environ",
    "cwd",
    "pandas display",
    "matplotlib",
)
IMPORT_PATH, MAGICS = "import path", "magics"
FOLDER_KEY = "os.getcwd()"
_BACKEND_KEYS = ("backend", "backend_fallback", "interactive")


def environment_key(name: Any) -> str:
    return f"os.environ[{os.fsdecode(name)!r}]"


def _set_variable(module: Any, key: str, value: Any) -> None:
    name = ast.literal_eval(key.removeprefix("os.environ[")[:-1])
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = os.fsdecode(value)


class _Environment:
    """Spelling out every variable for every statement would be most of a small cell's cost."""

    def __init__(self) -> None:
        self._raw: dict[Any, Any] = {}
        self._spelled: Values = {}

    def __call__(self, module: Any) -> Values:
        data = module.environ._data
        if not dict.__eq__(data, self._raw):
            self._raw = dict(dict.items(data))
            self._spelled = {environment_key(name): value for name, value in self._raw.items()}
        return self._spelled


def _folder(module: Any) -> Values:
    try:
        return {FOLDER_KEY: os.getcwd()}
    except OSError:
        return {FOLDER_KEY: None}


def pandas_options(module: Any) -> dict[str, Any]:
    options: dict[str, Any] = sys.modules["pandas._config.config"]._global_config
    return options


def _flatten(options: dict[str, Any], prefix: str, found: Values) -> Values:
    for name, value in dict.items(options):
        if isinstance(value, dict):
            _flatten(value, f"{prefix}{name}.", found)
        else:
            found[prefix + name] = value
    return found


class _PandasOptions:
    def __init__(self, *, display: bool) -> None:
        self._display = display
        self._raw: dict[str, Any] = {}
        self._spelled: Values = {}

    def __call__(self, module: Any) -> Values:
        options = pandas_options(module).items()
        ours = {name: value for name, value in options if (name == "display") == self._display}
        if ours != self._raw:
            self._raw, self._spelled = _copied(ours), _flatten(ours, "pd.options.", {})
        return self._spelled


def _copied(options: dict[str, Any]) -> dict[str, Any]:
    return {k: _copied(v) if isinstance(v, dict) else v for k, v in dict.items(options)}


def _set_pandas_option(module: Any, key: str, value: Any) -> None:
    module.set_option(key.removeprefix("pd.options."), value)


class _RcParams:
    def __init__(self) -> None:
        self._raw: dict[str, Any] = {}
        self._spelled: Values = {}

    def __call__(self, module: Any) -> Values:
        # Going through the class's own methods would make it choose a backend.
        if not dict.__eq__(module.rcParams, self._raw):
            items = dict.items(module.rcParams)
            self._raw = {k: v.copy() if type(v) is list else v for k, v in items}
            self._spelled = {
                f"rcParams['{k}']": v for k, v in self._raw.items() if k not in _BACKEND_KEYS
            }
        return self._spelled


def _prefixed(prefix: str, values: Values) -> Values:
    return {f"{prefix}['{name}']": value for name, value in values.items()}


def _name(key: str) -> str:
    return key.split("'")[1]


def numpy_state(generator: Any) -> Values:
    state = generator.get_state(legacy=False)
    inner = {k: v.tobytes() if hasattr(v, "tobytes") else v for k, v in state["state"].items()}
    return {"np.random": {**state, "state": inner}}


def _set_numpy_state(module: Any, key: str, state: Any) -> None:
    words = sys.modules["numpy"].frombuffer(state["state"]["key"], "u4")
    module.set_state({**state, "state": {**state["state"], "key": words}})


def torch_state(generator: Any) -> Values:
    import ctypes

    state = generator.get_state()
    return {"torch.random": ctypes.string_at(state.data_ptr(), len(state))}


def _set_torch_state(module: Any, key: str, state: bytes) -> None:
    module.set_rng_state(module.frombuffer(bytearray(state), dtype=module.uint8))


def _set_torch_option(module: Any, key: str, value: Any) -> None:
    if key == "torch.get_default_dtype()":
        module.set_default_dtype(value)
    elif key == "torch.is_grad_enabled()":
        module.set_grad_enabled(value)
    else:
        setattr(module._tensor_str.PRINT_OPTS, _name(key), value)


def _torch_options(module: Any) -> Values:
    return {
        "torch.get_default_dtype()": module.get_default_dtype(),
        "torch.is_grad_enabled()": module.is_grad_enabled(),
        **_prefixed("torch.printoptions", vars(module._tensor_str.PRINT_OPTS)),
    }


def _set_error_filters(module: Any, key: str, errors: Any) -> None:
    module.filters[:] = [*errors, *(entry for entry in module.filters if entry[0] != "error")]


def path_key(folder: str) -> str:
    return f"{folder!r} in sys.path"


def _set_path(module: Any, key: str, value: Any) -> None:
    folder = ast.literal_eval(key.removesuffix(" in sys.path"))
    sys.path[:] = [*sys.path, folder] if value else [e for e in sys.path if str(e) != folder]


def _loggers(module: Any) -> Values:
    found = {}
    for logger in (module.root, *module.root.manager.loggerDict.values()):
        if getattr(logger, "level", 0) or getattr(logger, "handlers", None):
            found[f"logging.getLogger('{logger.name}')"] = (
                logger.level,
                tuple(map(type, logger.handlers)),
            )
    return found


def _set_logger(module: Any, key: str, value: Any) -> None:
    logger, (level, handlers) = module.getLogger(_name(key)), value or (0, ())
    logger.setLevel(level)
    del logger.handlers[len(handlers) :]


def _magics(module: Any) -> Values:
    """IPython's own are methods. Those of notebooks and most extensions are functions."""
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


def sources() -> list[Source]:
    arrays, plots = ("numpy", "pandas", "scipy", "sklearn"), ("matplotlib", "seaborn", "pylab")
    return [
        Source(
            ENVIRONMENT,
            "os",
            _Environment(),
            _set_variable,
            users=("polars",),
            changed_by_imports=True,
        ),
        Source(IMPORT_PATH, "sys", lambda m: {path_key(str(e)): True for e in m.path}, _set_path),
        Source(MAGICS, "IPython", _magics, _set_magic),
        Source(
            "logging", "logging", _loggers, _set_logger, users=("logging",), changed_by_imports=True
        ),
        Source(
            "recursion",
            "sys",
            lambda m: {"sys.getrecursionlimit()": m.getrecursionlimit()},
            lambda m, key, value: m.setrecursionlimit(value),
            users=("sys",),
            changed_by_imports=True,
        ),
        Source(FOLDER, "os", _folder, lambda m, key, value: m.chdir(value)),
        Source(PANDAS_DISPLAY, "pandas", _PandasOptions(display=True), _set_pandas_option),
        Source(
            "pandas", "pandas", _PandasOptions(display=False), _set_pandas_option, users=("pandas",)
        ),
        Source(
            MATPLOTLIB,
            "matplotlib",
            _RcParams(),
            lambda m, key, value: dict.__setitem__(m.rcParams, _name(key), value),
            users=plots,
        ),
        Source(
            "numpy printing",
            "numpy",
            lambda m: _prefixed("np.get_printoptions()", m.get_printoptions()),
            lambda m, key, value: m.set_printoptions(**{_name(key): value}),
            users=arrays,
        ),
        Source(
            "numpy errors",
            "numpy",
            lambda m: _prefixed("np.geterr()", m.geterr()),
            lambda m, key, value: m.seterr(**{_name(key): value}),
            users=arrays,
        ),
        Source(
            "sklearn",
            "sklearn",
            lambda m: _prefixed("sklearn.get_config()", m.get_config()),
            lambda m, key, value: m.set_config(**{_name(key): value}),
            users=("sklearn",),
        ),
        Source("torch", "torch", _torch_options, _set_torch_option, users=("torch",)),
        Source(
            "decimal",
            "decimal",
            lambda m: {
                f"getcontext().{k}": getattr(m.getcontext(), k) for k in ("prec", "rounding")
            },
            lambda m, key, value: setattr(m.getcontext(), key.partition(".")[2], value),
            users=("decimal",),
        ),
        Source(
            "warnings",
            "warnings",
            lambda m: {"warnings.filters": [entry for entry in m.filters if entry[0] == "error"]},
            _set_error_filters,
            users=("warnings",),
            changed_by_imports=True,
        ),
        Source(
            "random",
            "random",
            lambda m: {"random": m.getstate()},
            lambda m, key, state: m.setstate(state),
            seeders=("random:seed",),
        ),
        Source(
            "np.random",
            "numpy.random",
            numpy_state,
            _set_numpy_state,
            seeders=("numpy.random:seed",),
        ),
        Source(
            "torch.random",
            "torch",
            lambda m: torch_state(m.default_generator),
            _set_torch_state,
            seeders=("torch:manual_seed", "torch.random:manual_seed"),
        ),
    ]
