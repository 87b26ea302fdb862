"""Takes numpy's arrays, scalars and random generators apart, for stored results."""

import functools
import math
import mmap
import sys
from typing import Any

from kernel_shim.libraries.numpy_.memory import memory_of, owner_of
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import instance_dict
from kernel_shim.snapshots.reduction import (
    Budget,
    Reducer,
    Reduction,
    Unstorable,
    as_bytes,
    by_pickling,
)

_MUTABLE = frozenset({list, dict, set, bytearray})


def _of_array(array: Any, budget: Budget) -> Reduction:
    numpy = sys.modules["numpy"]
    base = owner_of(array).base
    if isinstance(getattr(base, "obj", base), mmap.mmap):
        raise Unstorable("an array that is mapped from a file")
    budget.spend(size=0 if array.flags.forc else array.nbytes)
    kind = type(array)
    members = tuple((instance_dict(array) or {}).items())  # of a subclass, such as a mask
    array = numpy.ndarray.view(array, numpy.ndarray)
    order = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
    memory = memory_of(array)
    contents: object
    if array.dtype.hasobject or array.dtype.kind == "T":
        budget.spend(items=array.size)
        contents = items = tuple(array.ravel(order).tolist())
        if not _MUTABLE.isdisjoint(map(type, items)):  # a frame's copy shares these
            memory |= {identity(item) for item in items if type(item) in _MUTABLE}
    else:
        is_empty = not array.nbytes
        contents = b"" if is_empty else as_bytes(array.ravel(order).view("u1"))
    return Reduction(
        (kind, array.shape, array.dtype, order),
        (contents, array.flags.writeable, order, members),
        _make_array,
        _fill_array,
        memory=memory,
    )


def _make_array(kind: type, shape: tuple[int, ...], dtype: Any, order: str) -> Any:
    numpy = sys.modules["numpy"]
    array = numpy.zeros(shape, dtype, order)
    return array if kind is numpy.ndarray else array.view(kind)


def _fill_array(whole: Any, state: tuple[Any, ...]) -> None:
    numpy = sys.modules["numpy"]
    contents, is_writeable, order, members = state
    if (own := instance_dict(whole)) is not None:
        own.clear()
        own.update(members)
    if not whole.flags.writeable:  # it is a view, and changes with the array that it shows
        return
    array = numpy.ndarray.view(whole, numpy.ndarray)
    if type(contents) is tuple:
        flat = numpy.empty(math.prod(array.shape), array.dtype)
        for position, item in enumerate(contents):
            flat[position] = item
    elif array.flags.forc and array.nbytes:  # as bytes, so that a record's padding stays too
        array.ravel(order).view("u1")[:] = numpy.frombuffer(contents, "u1")
        flat = None
    else:
        flat = numpy.frombuffer(contents, array.dtype) if array.nbytes else None
    if flat is not None:
        array[...] = flat.reshape(array.shape, order=order)
    whole.flags.writeable = is_writeable


def _of_scalar(scalar: Any, budget: Budget) -> Reduction:
    if scalar.dtype.names or scalar.dtype.hasobject:
        return by_pickling(scalar, budget)
    return Reduction((scalar.dtype.str, scalar.tobytes()), has_identity=False)


def _of_dtype(dtype: Any, budget: Budget) -> Reduction:
    spelling = dtype.str if dtype.kind in "biufc" else _spelled(dtype, dtype.isalignedstruct)
    return Reduction((spelling, repr(dtype.metadata)), has_identity=False)


@functools.lru_cache(maxsize=64)  # numpy works it out in Python, and each tree of a forest has one
def _spelled(dtype: Any, is_aligned: bool) -> str:
    return repr(dtype)


def _of_bit_generator(bits: Any, budget: Budget) -> Reduction:
    seeds = bits._seed_seq
    return Reduction(
        (type(bits), repr(seeds)),  # which tells how many children it has spawned
        (bits.state,),
        fill=lambda bits, state: setattr(bits, "state", state[0]),
        owns_its_parts=True,
    )


def _of_random_state(generator: Any, budget: Budget) -> Reduction:
    return Reduction(
        state=(generator.get_state(legacy=False),),
        fill=lambda generator, state: generator.set_state(state[0]),
        owns_its_parts=True,
    )


REDUCERS: dict[str, Reducer] = {
    "numpy.ndarray": _of_array,
    "numpy.MaskedConstant": by_pickling,
    "numpy.generic": _of_scalar,
    "numpy.dtype": _of_dtype,
    "numpy.Generator": lambda generator, budget: Reduction(
        (generator.bit_generator,), make=type(generator)
    ),
    "numpy.BitGenerator": _of_bit_generator,
    "numpy.RandomState": _of_random_state,
}
