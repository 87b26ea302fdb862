"""Provides adapters for the containers and values of the standard library."""

import functools
import gc
import operator
import sys
from collections.abc import Callable
from typing import Any

from kernel_shim.snapshots.adapter import STATELESS, Adapter, Restore, Scan, Table, ignoring
from kernel_shim.snapshots.hashing import identity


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


def _default_dicts(many: list[Any]) -> list[list[Any]]:
    return [list(map(dict, many)), list(map(operator.attrgetter("default_factory"), many))]


def _deque(value: Any, scan: Scan) -> object:
    scan.shares(identity(value))
    return list(value), value.maxlen


def _random(generator: Any, scan: Scan) -> object:
    if type(generator).__name__ == "SystemRandom" or generator is sys.modules["random"]._inst:
        return None  # the global generator is a setting
    scan.shares(identity(generator))
    return generator.getstate()


def _archive(archive: Any, scan: Scan) -> object:
    """Return an archive's state. One that is only read has no position, since each read seeks."""
    scan.shares(identity(archive))
    is_closed = getattr(archive, "closed", None) or getattr(archive, "fp", True) is None
    return is_closed if archive.mode == "r" else scan.attributes(archive)


def _if_named(show: Callable[[Any], object]) -> Adapter:
    """Return an adapter that counts only what a variable holds itself, since libraries cache in these."""

    def state(value: Any, walk: Any) -> object:
        return show(value) if value is walk.root else None

    return Adapter(state)


def _shown_by(show: Callable[[Any], object]) -> Adapter:
    return Adapter(lambda value, scan: show(value), is_data=True, never_changes=True)


_WITHOUT_STATE = (
    "builtins.code builtins.frame builtins.traceback builtins.getset_descriptor "
    "builtins.member_descriptor builtins.wrapper_descriptor builtins.method_descriptor "
    "builtins.classmethod_descriptor builtins.PyCapsule builtins.ellipsis builtins.weakref "
    "_thread.RLock weakref.ReferenceType weakref.finalize weakref.ProxyType _abc._abc_data "
    "weakref.CallableProxyType os._Environ collections._tuplegetter _collections._tuplegetter "
    "types.GenericAlias types.UnionType _struct.Struct _csv.Dialect ctypes.CDLL _ctypes.CFuncPtr "
    "itertools._tee_dataobject dataclasses.Field asyncio.AbstractEventLoop _json.Scanner "
    "_json.Encoder concurrent.ThreadPoolExecutor _ssl._SSLContext"
)
_IMMUTABLE = (
    "builtins.range builtins.complex decimal.Decimal fractions.Fraction datetime.date "
    "datetime.time datetime.timedelta datetime.timezone zoneinfo.ZoneInfo uuid.UUID"
)
_WRAPPERS = (
    "builtins.property builtins.staticmethod builtins.classmethod builtins.mappingproxy "
    "builtins.dict_keys builtins.dict_values builtins.dict_items builtins.slice builtins.super "
    "_csv.writer"
)
_PLAIN_HOLDERS = "argparse.Namespace queue.Queue configparser.RawConfigParser"
_BUFFERS = "builtins.bytearray builtins.memoryview array.array mmap.mmap"

# All but the first are Python's own, for what OpenSSL lacks.
_HASHERS = (
    *("_hashlib.HASH", "_blake2.blake2b", "_blake2.blake2s", "_md5.md5", "_sha1.sha1"),
    *(f"_sha2.SHA{bits}Type" for bits in (224, 256, 384, 512)),
)

ADAPTERS: Table = {
    **dict.fromkeys(_WITHOUT_STATE.split(), STATELESS),
    **dict.fromkeys(_IMMUTABLE.split(), _shown_by(repr)),
    **dict.fromkeys(_WRAPPERS.split(), Adapter(lambda value, scan: gc.get_referents(value))),
    **dict.fromkeys(_BUFFERS.split(), Adapter(_buffer, _save_buffer)),
    "_thread.lock": _if_named(lambda lock: lock.locked()),
    "_thread._local": _if_named(vars),
    "_contextvars.ContextVar": _if_named(lambda variable: variable.get(None)),
    "weakref.WeakKeyDictionary": _if_named(lambda table: list(table.values())),
    "weakref.WeakValueDictionary": _if_named(list),
    "_weakrefset.WeakSet": _if_named(len),
    "builtins.BaseException": Adapter(lambda error, scan: (error.args, scan.attributes(error))),
    "collections.OrderedDict": Adapter(_ordered_dict, _save_refilled("update")),
    "collections.defaultdict": Adapter(
        _default_dict, _save_refilled("update"), many=_default_dicts
    ),
    "collections.deque": Adapter(_deque, _save_refilled("extend")),
    **dict.fromkeys(_PLAIN_HOLDERS.split(), ignoring()),
    "zipfile.ZipFile": Adapter(_archive),
    "tarfile.TarFile": Adapter(_archive),
    "pathlib.PurePath": Adapter(lambda path, scan: repr(path), never_changes=True),
    "re.Pattern": _shown_by(lambda pattern: (pattern.pattern, pattern.flags)),
    "re.Match": _shown_by(lambda match: match.regs),
    "random.Random": Adapter(_random, lambda g: functools.partial(g.setstate, g.getstate())),
    **dict.fromkeys(_HASHERS, Adapter(lambda hasher, scan: hasher.copy().digest())),
}
