"""Functions, iterators, files, connections and containers of the standard library."""

import functools
import gc
import sys
import weakref
from collections.abc import Callable
from typing import Any

from kernel_shim.snapshots.adapter import STATELESS, Adapter, Restore, Scan, Table, package_of
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.origins import is_users
from kernel_shim.snapshots.walk import Walk


def _function(function: Any, walk: Any) -> object:
    assert isinstance(walk, Walk)
    module = function.__globals__.get("__name__")
    walk.reach.packages.add(str(module).partition(".")[0])
    if function.__globals__ is walk.namespace:
        walk.reach.code.add(function.__code__)
    elif not (is_users(module) or is_users(function.__module__) or "<" in function.__qualname__):
        return identity(function)
    walk.shares(identity(function))
    defaults = function.__defaults__, function.__kwdefaults__
    # `interact(f)` leaves its widget on the function.
    members = {k: v for k, v in vars(function).items() if package_of(type(v)) != "ipywidgets"}
    return identity(function.__code__), defaults, function.__closure__, members


def _save_function(function: Any) -> Restore:
    saved = function.__code__, function.__defaults__, function.__kwdefaults__

    def restore() -> None:
        function.__code__, function.__defaults__, function.__kwdefaults__ = saved

    return restore


def _memoised(wrapper: Any, walk: Any) -> object:
    walk.reach.memoised.append(weakref.ref(wrapper))
    return wrapper.__wrapped__


def _module(module: Any, walk: Any) -> object:
    name = str(module.__dict__.get("__name__"))
    walk.reach.packages.add(name.partition(".")[0])
    is_homemade = type(module) is type(sys) and vars(module).get("__spec__", "") is None
    return vars(module) if is_homemade and name not in sys.modules else name


def _cell(cell: Any, scan: Scan) -> object:
    scan.shares(identity(cell))
    return gc.get_referents(cell)


def _save_cell(cell: Any) -> Restore:
    return functools.partial(setattr, cell, "cell_contents", cell.cell_contents)


def _method(method: Any, scan: Scan) -> object:
    return getattr(method, "__func__", None) or method.__name__, method.__self__


def _generator(generator: Any, walk: Any) -> object:
    walk.shares(identity(generator))
    prefix = {"generator": "gi", "coroutine": "cr"}.get(type(generator).__name__, "ag")
    frame = getattr(generator, f"{prefix}_frame")
    if frame is None:
        return "finished"
    if frame.f_globals is walk.namespace:
        walk.reach.code.add(frame.f_code)
    # Only the collector shows the value stack, where a loop keeps its iterator.
    held = gc.get_referents(frame if sys.version_info < (3, 11) else generator)
    outside = (frame, frame.f_globals, frame.f_builtins)
    return frame.f_lasti, [item for item in held if not any(item is other for other in outside)]


def _raw_fields(value: Any) -> bytes:
    """The C struct itself, for positions that a type gives no harmless way to ask for."""
    import ctypes

    kind, header = type(value), object.__basicsize__
    fields = bytearray(ctypes.string_at(id(value), kind.__basicsize__))
    for offset in (kind.__weakrefoffset__, kind.__dictoffset__):
        if offset > 0:
            fields[offset : offset + tuple.__itemsize__] = bytes(tuple.__itemsize__)
    return bytes(fields[header:])


def _native_iterator(iterator: Any, scan: Scan) -> object:
    scan.shares(identity(iterator))
    return _raw_fields(iterator), gc.get_referents(iterator)


def _binary_file(file: Any, scan: Scan) -> object:
    scan.shares(identity(file))
    if file.closed:
        return "closed"
    if not file.seekable():
        scan.cannot_see("an open pipe")
        return None
    return file.tell()


def _save_position(file: Any) -> Restore:
    if file.writable():
        raise OSError("what was written can't be taken back")
    return functools.partial(file.seek, file.tell())


def _text_file(file: Any, scan: Scan) -> object:
    # tell() would flush, and fails during iteration.
    return "closed" if file.closed else (_raw_fields(file), file.buffer)


def _memory_file(file: Any, scan: Scan) -> object:
    scan.shares(identity(file))
    return "closed" if file.closed else (file.getvalue(), file.tell())


def _save_memory_file(file: Any) -> Restore:
    return functools.partial(file.__setstate__, file.__getstate__())


def _buffer(value: Any, scan: Scan) -> object:
    try:
        view = memoryview(value)
    except ValueError:
        return "released"
    with view:
        scan.shares(identity(view.obj))
        position = value.tell() if hasattr(value, "tell") else None
        return view.format, scan.hash_bytes(view if view.c_contiguous else view.tobytes()), position


def _save_buffer(value: Any) -> Restore:
    saved = memoryview(bytes(value)) if isinstance(value, memoryview) else value[:]
    return functools.partial(value.__setitem__, slice(None), saved)


def _save_refilled(add: str) -> Callable[[Any], Restore]:
    def save(container: Any) -> Restore:
        saved = list(container.items() if add == "update" else container)
        return lambda: (container.clear(), getattr(container, add)(saved))

    return save


def _ordered_dict(value: Any, scan: Scan) -> object:
    scan.shares(identity(value))
    return list(sys.modules["collections"].OrderedDict.items(value)), scan.attributes(value)


def _default_dict(value: Any, scan: Scan) -> object:
    scan.shares(identity(value))
    return dict(value), value.default_factory


def _deque(value: Any, scan: Scan) -> object:
    scan.shares(identity(value))
    return list(value), value.maxlen


def _random(generator: Any, scan: Scan) -> object:
    if type(generator).__name__ == "SystemRandom" or generator is sys.modules["random"]._inst:
        return None  # the global generator is a setting
    scan.shares(identity(generator))
    return generator.getstate()


def _connection(connection: Any, scan: Scan) -> object:
    scan.shares(identity(connection))
    try:
        changes = connection.total_changes
    except sys.modules["sqlite3"].ProgrammingError:
        return "closed"
    cursor = sys.modules["sqlite3"].Cursor(connection)
    cursor.row_factory = None
    schema = [cursor.execute(f"PRAGMA {db}.schema_version").fetchall() for db in ("main", "temp")]
    return changes, schema


def _cursor(cursor: Any, scan: Scan) -> object:
    scan.cannot_see("the position of a database cursor", unless="execute")
    return cursor.connection


def _thread(thread: Any, scan: Scan) -> object:
    if thread.is_alive():
        scan.cannot_see("a running thread")
    return None


def _if_named(show: Callable[[Any], object]) -> Adapter:
    """For types that libraries use as caches and guards, but that a user's variable may hold."""

    def state(value: Any, walk: Any) -> object:
        return show(value) if value is walk.root else None

    return Adapter(state)


def _unseen(what: str) -> Adapter:
    return Adapter(lambda value, scan: scan.cannot_see(what))


def _shown_by(show: Callable[[Any], object]) -> Adapter:
    return Adapter(lambda value, scan: show(value), is_data=True)


_REFERENTS = Adapter(lambda value, scan: gc.get_referents(value))
_IMMUTABLE = _shown_by(repr)
_ITERTOOLS = (
    "accumulate batched chain combinations combinations_with_replacement compress count cycle "
    "dropwhile filterfalse groupby _grouper islice pairwise permutations product repeat starmap "
    "takewhile _tee zip_longest"
)
_WITHOUT_STATE = (
    "builtins.code builtins.frame builtins.traceback builtins.getset_descriptor "
    "builtins.member_descriptor builtins.wrapper_descriptor builtins.method_descriptor "
    "builtins.classmethod_descriptor builtins.PyCapsule builtins.ellipsis "
    "_thread.RLock _abc._abc_data weakref.ReferenceType builtins.weakref "
    "weakref.finalize "
    "weakref.ProxyType weakref.CallableProxyType os._Environ "
    "collections._tuplegetter _collections._tuplegetter types.GenericAlias types.UnionType "
    "_struct.Struct _csv.Dialect ctypes.CDLL _ctypes.CFuncPtr itertools._tee_dataobject "
    "dataclasses.Field asyncio.AbstractEventLoop ipykernel.OutStream concurrent.ThreadPoolExecutor "
    "_json.Scanner _json.Encoder _ssl._SSLContext"
)

ADAPTERS: Table = {
    **dict.fromkeys(_WITHOUT_STATE.split(), STATELESS),
    **{f"itertools.{name}": Adapter(_native_iterator) for name in _ITERTOOLS.split()},
    **dict.fromkeys(
        "builtins.range builtins.complex decimal.Decimal fractions.Fraction datetime.date "
        "datetime.time datetime.timedelta datetime.timezone zoneinfo.ZoneInfo uuid.UUID".split(),
        _IMMUTABLE,
    ),
    **dict.fromkeys(
        "builtins.property builtins.staticmethod builtins.classmethod builtins.mappingproxy "
        "builtins.dict_keys builtins.dict_values builtins.dict_items builtins.slice "
        "builtins.super".split(),
        _REFERENTS,
    ),
    **dict.fromkeys(
        ("builtins.generator", "builtins.coroutine", "builtins.async_generator"),
        Adapter(_generator),
    ),
    **dict.fromkeys(
        ("builtins.method", "builtins.builtin_function_or_method", "builtins.method-wrapper"),
        Adapter(_method),
    ),
    **dict.fromkeys(
        ("_io.FileIO", "_io.BufferedReader", "_io.BufferedWriter", "_io.BufferedRandom"),
        Adapter(_binary_file, _save_position),
    ),
    **dict.fromkeys(("_io.StringIO", "_io.BytesIO"), Adapter(_memory_file, _save_memory_file)),
    **dict.fromkeys(
        ("builtins.memoryview", "array.array", "mmap.mmap"), Adapter(_buffer, _save_buffer)
    ),
    "_thread.lock": _if_named(lambda lock: lock.locked()),
    "_thread._local": _if_named(vars),
    "_contextvars.ContextVar": _if_named(lambda variable: variable.get(None)),
    "weakref.WeakKeyDictionary": _if_named(lambda table: list(table.values())),
    "weakref.WeakValueDictionary": _if_named(list),
    "_weakrefset.WeakSet": _if_named(len),
    "builtins.bytearray": Adapter(_buffer, _save_buffer),
    "builtins.function": Adapter(_function, _save_function),
    "builtins.cell": Adapter(_cell, _save_cell),
    "builtins.module": Adapter(_module, is_data=True),
    "builtins.BaseException": Adapter(lambda error, scan: (error.args, scan.attributes(error))),
    "functools._lru_cache_wrapper": Adapter(_memoised),
    "functools.cached_property": Adapter(lambda value, scan: value.func),
    "collections.OrderedDict": Adapter(_ordered_dict, _save_refilled("update")),
    "collections.defaultdict": Adapter(_default_dict, _save_refilled("update")),
    "collections.deque": Adapter(_deque, _save_refilled("extend")),
    "pathlib.PurePath": Adapter(lambda path, scan: repr(path)),
    "re.Pattern": _shown_by(lambda pattern: (pattern.pattern, pattern.flags)),
    "re.Match": _shown_by(lambda match: match.regs),
    "random.Random": Adapter(_random, lambda g: functools.partial(g.setstate, g.getstate())),
    "_io.TextIOWrapper": Adapter(_text_file),
    "_csv.reader": Adapter(lambda reader, scan: (reader.line_num, gc.get_referents(reader))),
    "_csv.writer": _REFERENTS,
    "_hashlib.HASH": Adapter(lambda hasher, scan: hasher.copy().digest()),
    "sqlite3.Connection": Adapter(_connection),
    "sqlite3.Cursor": Adapter(_cursor),
    "sqlite3.Row": _shown_by(tuple),
    "threading.Thread": Adapter(_thread),
    "concurrent.Future": Adapter(lambda future, scan: future._result),
    "_asyncio.Future": Adapter(lambda future, scan: future._result),
    "socket.socket": Adapter(
        lambda s, scan: None if s.fileno() < 0 else scan.cannot_see("a socket")
    ),
    "subprocess.Popen": Adapter(
        lambda child, scan: (
            child.stdout if child.returncode is not None else scan.cannot_see("a process")
        )
    ),
    "multiprocessing.Pool": _unseen("a pool of processes"),
    "multiprocessing.BaseProxy": _unseen("an object in another process"),
    "concurrent.ProcessPoolExecutor": _unseen("a pool of processes"),
}
