"""Pickles a result, with references in the place of the objects that were there before the cell."""

import marshal
import math
import pickle
from collections.abc import Mapping
from types import CodeType
from typing import Any, BinaryIO

from kernel_shim.results import definitions
from kernel_shim.results.entry import CannotReuse
from kernel_shim.results.object_graph import ObjectGraph
from kernel_shim.results.reducers import Reducers
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.reduction import Budget

_PROTOCOL = 5  # which writes a buffer without copying it


class CodePickler(pickle.Pickler):
    """A pickler that also takes compiled code."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is CodeType:
            return definitions.load_code, (marshal.dumps(value),)
        return NotImplemented


class _ResultPickler(CodePickler):
    def __init__(
        self, file: BinaryIO, reducers: Reducers, inputs: ObjectGraph, constants: Mapping[str, Any]
    ) -> None:
        super().__init__(file, _PROTOCOL)
        self._reducers = reducers
        self._inputs = inputs
        self._constants = {identity(value): name for name, value in constants.items()}

    def persistent_id(self, value: Any) -> int | str | None:
        kind = type(value)
        if kind is int or kind is float:
            return None
        number = self._inputs.number_of(value)
        return self._constants.get(identity(value)) if number is None else number

    def reducer_override(self, value: Any) -> Any:
        if type(value) is CodeType:
            return super().reducer_override(value)
        parts = self._reducers.reduce(value, Budget(math.inf))
        if parts.make is None:
            return NotImplemented
        if parts.fill is None:
            return parts.make, parts.arguments
        return parts.make, parts.arguments, parts.state, None, None, parts.fill


class _ResultUnpickler(pickle.Unpickler):
    def __init__(self, file: BinaryIO, inputs: ObjectGraph, namespace: dict[str, Any]) -> None:
        super().__init__(file)
        self._inputs = inputs
        self._namespace = namespace

    def persistent_load(self, reference: int | str) -> Any:
        if isinstance(reference, str):
            return self._namespace[reference]
        return self._inputs.objects[reference]


def dump(
    path: str, result: object, reducers: Reducers, inputs: ObjectGraph, constants: Mapping[str, Any]
) -> None:
    """Write the result. `constants` are the variables whose values have no number, such as tuples."""
    with open(path, "wb") as file:
        try:
            _ResultPickler(file, reducers, inputs, constants).dump(result)
        except OSError:
            raise
        except Exception as error:  # a library's own pickling code may raise anything
            raise CannotReuse(f"its values can't be pickled: {error}") from None


def load(path: str, inputs: ObjectGraph, namespace: dict[str, Any]) -> Any:
    try:
        with open(path, "rb") as file:
            return _ResultUnpickler(file, inputs, namespace).load()
    except Exception as error:  # as above
        raise CannotReuse(f"its values can't be unpickled: {error}") from None
