"""Tracks numpy's arrays, scalars, random generators and options."""

import functools
import sys
from typing import Any

from kernel_shim.libraries.numpy_ import new_generators, reductions
from kernel_shim.libraries.numpy_.memory import memory_of, owner_of
from kernel_shim.probes.library import GlobalGenerator, Library, SettingGroup
from kernel_shim.probes.settings.standard import name_in, prefixed
from kernel_shim.snapshots.adapter import (
    STATELESS,
    Adapter,
    Restore,
    Scan,
    Table,
)
from kernel_shim.snapshots.hashing import digest, identity, new_hasher

GENERATOR = "np.random"

_CHUNK_BYTES = 1 << 20


def _array(array: Any, scan: Scan) -> object:
    numpy = sys.modules["numpy"]
    extra = None
    if type(array) is not numpy.ndarray:
        extra = scan.attributes(array, frozenset({"_fill_value", "_mmap", "_sharedmask"}))
        if "_fill_value" in getattr(array, "__dict__", ()):
            extra["_fill_value"] = repr(_fill_value(array))
    if not array.flags.writeable:
        scan.uncertain("read-only")
    plain = numpy.ndarray.view(array, numpy.ndarray)
    owner = owner_of(array)
    for key in memory_of(array):
        scan.shares(key)
    header = repr(array.dtype) if array.dtype.names else array.dtype.str, array.shape, extra
    if type(owner.base).__name__ == "mmap" and not owner.flags.writeable:
        return header  # reading it all could take minutes, and it can't be written
    if array.dtype.hasobject:
        scan.holds_objects()
    if array.dtype.hasobject or array.dtype.kind == "T":
        return header, plain.tolist()
    if scan.is_portable and 0 not in plain.strides:
        plain = numpy.ascontiguousarray(plain)
    if plain.flags.c_contiguous and 0 < plain.nbytes <= _CHUNK_BYTES and not array.dtype.names:
        return header, [scan.hash_bytes(plain.reshape(-1).view("u1"))]
    # The padding between a record's fields holds no value.
    fields = [plain[name] for name in array.dtype.names] if array.dtype.names else [plain]
    return header, [_digests(_without_repeats(field), scan) for field in fields]


def holds_plain_numbers(array: Any) -> bool:
    is_array = type(array) is sys.modules["numpy"].ndarray
    return is_array and array.dtype.kind in "biufc" and array.size > 0


def row_digests(block: Any, rows: list[int]) -> tuple[list[bytes], set[int]]:
    """Return a digest of each of these rows of plain numbers, whatever their layout in memory."""
    contiguous, name = sys.modules["numpy"].ascontiguousarray, block.dtype.str.encode()
    if block.strides[1] == block.itemsize:
        found = [name + digest(row) for row in map(block.view("u1").__getitem__, rows)]
        return found, memory_of(block)
    # Its columns lie together, so it is gone through once, in stripes that fit a cache.
    hashers, step = (
        [new_hasher() for _ in rows],
        max(_CHUNK_BYTES // block.itemsize // len(rows), 512),
    )
    picked = slice(None) if len(rows) == len(block) else rows
    for start in range(0, block.shape[1], step):
        stripe = block[picked, start : start + step]
        for first in range(0, len(rows), 256):
            piece = contiguous(stripe[first : first + 256]).view("u1")
            for hasher, row in zip(hashers[first : first + 256], piece, strict=True):
                hasher.update(row)
    return [name + hasher.digest() for hasher in hashers], memory_of(block)


def _fill_value(masked: Any) -> Any:
    """Return a masked array's fill value, which numpy sets to the default when it is first shown."""
    own = masked._fill_value
    return (
        sys.modules["numpy.ma.core"]._check_fill_value(None, masked.dtype) if own is None else own
    ).tolist()


def _without_repeats(array: Any) -> Any:
    """Return a view without the broadcast axes, which can make an array far larger than its memory."""
    if 0 not in array.strides:
        return array
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]


def _digests(array: Any, scan: Scan) -> bytes:
    """Return the array's digest, which stays the same if pandas moves a column to another block."""
    if array.nbytes == 0:
        return b""
    if array.ndim > 1 and array.flags.f_contiguous:
        array = array.T
    if array.flags.c_contiguous:
        array = array.reshape(-1)
    step = max(1, _CHUNK_BYTES * len(array) // array.nbytes)
    contiguous = sys.modules["numpy"].ascontiguousarray
    return b"".join(
        scan.hash_bytes(contiguous(array[start : start + step]).reshape(-1).view("u1"))
        for start in range(0, len(array), step)
    )


def _save_array(array: Any) -> Restore:
    numpy = sys.modules["numpy"]
    plain = numpy.ndarray.view(array, numpy.ndarray)
    shape, dtype = array.shape, array.dtype
    saved = plain.copy(order="K") if array.flags.writeable else None

    def restore() -> None:
        if saved is not None:
            numpy.copyto(plain, saved)
        if array.dtype != dtype:
            array.dtype = dtype
        if array.shape != shape:
            array.shape = shape

    return restore


def _scalar(scalar: Any, scan: Scan) -> object:
    if scalar.dtype.hasobject:
        scan.holds_objects()
        return scalar.item()
    return scalar.dtype.str, scalar.tobytes()


def _random_state(generator: Any, scan: Scan) -> object:
    if is_global_generator(generator):
        return None  # the global generator is a setting
    scan.shares(identity(generator))
    return generator.get_state(legacy=False)


def _bit_generator(bits: Any, scan: Scan) -> object:
    scan.shares(identity(bits))
    return bits.state, getattr(bits._seed_seq, "n_children_spawned", 0)


_ADAPTERS: Table = {
    "numpy.ndarray": Adapter(_array, _save_array, is_data=True, is_complete=True),
    **dict.fromkeys(("numpy.generic", "numpy.str_"), Adapter(_scalar, is_data=True)),
    **dict.fromkeys(
        ("numpy.number", "numpy.bool"),
        Adapter(_scalar, is_data=True, is_constant=True, never_changes=True),
    ),
    "numpy.dtype": Adapter(lambda dtype, scan: repr(dtype), is_data=True),
    "numpy.RandomState": Adapter(
        _random_state, lambda g: functools.partial(g.set_state, g.get_state(legacy=False))
    ),
    "numpy.Generator": Adapter(lambda generator, scan: generator.bit_generator),
    "numpy.BitGenerator": Adapter(
        _bit_generator, lambda bits: functools.partial(setattr, bits, "state", bits.state)
    ),
    "numpy.flatiter": Adapter(lambda iterator, scan: (iterator.index, iterator.base)),
    "numpy.vectorize": Adapter(
        lambda function, scan: function.pyfunc, ignores=("pyfunc", "_ufunc")
    ),
    "numpy.NpzFile": STATELESS,
    "numpy.ufunc": STATELESS,
    "numpy._ArrayFunctionDispatcher": STATELESS,
    "numpy.flagsobj": STATELESS,
}


def _state(generator: Any) -> object:
    state = generator.get_state(legacy=False)
    inner = {k: v.tobytes() if hasattr(v, "tobytes") else v for k, v in state["state"].items()}
    return {**state, "state": inner}


def _set_state(module: Any, state: Any) -> None:
    words = sys.modules["numpy"].frombuffer(state["state"]["key"], "u4")
    module.set_state({**state, "state": {**state["state"], "key": words}})


def is_global_generator(value: object) -> bool:
    return value is sys.modules["numpy.random"].mtrand._rand


def state_after_one_draw() -> object:
    """Return the state that the global generator will have after one number is taken from it."""
    random = sys.modules["numpy.random"]
    copy = random.RandomState(0)
    copy.set_state(random.get_state(legacy=False))
    copy.randint(2**31 - 1)
    return _state(copy)


_USERS = ("numpy", "pandas", "scipy", "sklearn")
_SETTINGS = [
    SettingGroup(
        "numpy printing",
        "numpy",
        lambda m: prefixed("np.get_printoptions()", m.get_printoptions()),
        lambda m, key, value: m.set_printoptions(**{name_in(key): value}),
        users=_USERS,
    ),
    SettingGroup(
        "numpy errors",
        "numpy",
        lambda m: prefixed("np.geterr()", m.geterr()),
        lambda m, key, value: m.seterr(**{name_in(key): value}),
        users=_USERS,
    ),
]
_GLOBAL_GENERATOR = GlobalGenerator(
    GENERATOR,
    "numpy.random",
    _state,
    _set_state,
    seeders=("numpy.random:seed",),
    intercept_new=new_generators.intercept,
)

LIBRARY = Library(
    _ADAPTERS,
    _SETTINGS,
    [_GLOBAL_GENERATOR],
    has_plain_methods=True,
    prints_no_time=True,
    incidental_entropy=["numpy.random._pickle"],
    has_known_set_up=True,
    has_observed_paths=True,
    has_known_inputs=True,
    reductions=reductions.REDUCERS,
)
