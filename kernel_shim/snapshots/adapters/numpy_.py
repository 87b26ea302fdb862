"""Arrays, scalars and random generators."""

import functools
import sys
from typing import Any

from kernel_shim.snapshots.adapter import STATELESS, Adapter, Restore, Scan, Table
from kernel_shim.snapshots.hashing import identity

_CHUNK_BYTES = 1 << 20


def _array(array: Any, scan: Scan) -> object:
    numpy = sys.modules["numpy"]
    extra = None
    if type(array) is not numpy.ndarray:
        # A masked array sets its fill value when it is first shown.
        extra = scan.attributes(array, frozenset({"_fill_value", "_mmap", "_sharedmask"}))
    plain = numpy.ndarray.view(array, numpy.ndarray)
    owner = _owner(array)
    if array.size:
        scan.shares(owner.__array_interface__["data"][0])
    if owner.base is not None:
        scan.shares(identity(getattr(owner.base, "obj", owner.base)))
    header = repr(array.dtype) if array.dtype.names else array.dtype.str, array.shape, extra
    if type(owner.base).__name__ == "mmap" and not owner.flags.writeable:
        return header  # reading it all could take minutes, and it can't be written
    if array.dtype.hasobject or array.dtype.kind == "T":
        return header, plain.tolist()
    # The padding between a record's fields holds no value.
    fields = [plain[name] for name in array.dtype.names] if array.dtype.names else [plain]
    return header, [_digests(_without_repeats(field), scan) for field in fields]


def _owner(array: Any) -> Any:
    while isinstance(array.base, sys.modules["numpy"].ndarray):
        array = array.base
    return array


def _without_repeats(array: Any) -> Any:
    """A broadcast array can be far larger than its memory."""
    if 0 not in array.strides:
        return array
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]


def _digests(array: Any, scan: Scan) -> bytes:
    """The same for a column whether or not pandas has moved it into another block."""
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
    return scalar.item() if scalar.dtype.hasobject else (scalar.dtype.str, scalar.tobytes())


def _random_state(generator: Any, scan: Scan) -> object:
    if generator is sys.modules["numpy.random"].mtrand._rand:
        return None  # the global generator is a setting
    scan.shares(identity(generator))
    return generator.get_state(legacy=False)


def _bit_generator(bits: Any, scan: Scan) -> object:
    scan.shares(identity(bits))
    return bits.state, getattr(bits._seed_seq, "n_children_spawned", 0)


ADAPTERS: Table = {
    "numpy.ndarray": Adapter(_array, _save_array, is_data=True),
    **dict.fromkeys(
        ("numpy.generic", "numpy.float64", "numpy.str_"), Adapter(_scalar, is_data=True)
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
    "numpy.vectorize": Adapter(lambda function, scan: function.pyfunc),
    "numpy.NpzFile": STATELESS,
    "numpy.ufunc": STATELESS,
    "numpy._ArrayFunctionDispatcher": STATELESS,
    "numpy.flagsobj": STATELESS,
}
