"""
Converts the messages to JSON and back, going by their type annotations. So a new field needs no code
here, and one of a type that can't be carried is an error rather than a silent loss.
"""

import dataclasses
import functools
import types
import typing
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, groupby, repeat, starmap
from operator import itemgetter
from typing import Any, NamedTuple

from kernel_shim.model import operations
from kernel_shim.model.locations import Location, from_row

Packer = Callable[[Sequence[Any]], Any]  # shortens a long list of numbers or texts

_PLAIN = (str, int, float, bool)
_FEWEST_TO_PACK = 100
_MOST_RUNS = 10  # among the first items, for run-length encoding to be worth trying
_ANY_TEXT = "surrogatepass"  # a file's name need not be valid Unicode


class _Codec(NamedTuple):
    encode: Callable[[Any, Packer], Any]
    decode: Callable[[Any], Any]


_AS_IT_IS = _Codec(lambda value, pack: value, lambda data: data)


def to_json(message: Any, *, compresses: bool = False) -> Any:
    """Return a dataclass as JSON data. With `compresses`, long lists of texts take less room."""
    kind: Any = type(message)
    return _codec(kind).encode(message, _compressed if compresses else _packed)


def from_json(kind: type, data: Any) -> Any:
    return _codec(kind).decode(data)


@functools.cache
def _codec(annotation: Any) -> _Codec:
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if annotation in _PLAIN:
        return _AS_IT_IS
    if annotation == operations.Operation:
        return _Codec(lambda value, pack: operations.to_json(value), operations.from_json)
    if origin in (types.UnionType, typing.Union) and arguments[1:] == (types.NoneType,):
        return _optional(_codec(arguments[0]))
    if origin is list:
        return _list(_codec(arguments[0]))
    if origin is dict and arguments[0] is str:
        return _by_text(_codec(arguments[1]))
    if origin is dict and arguments[0] is Location:
        return _by_location(_list(_codec(arguments[1])))
    if origin is set and arguments[0] is Location:
        return _Codec(_encode_locations, lambda data: set(_decode_locations(data)))
    if origin is None and dataclasses.is_dataclass(annotation):
        return _dataclass(annotation)
    if origin is None and hasattr(annotation, "_fields"):
        return _named_tuple(annotation)
    raise TypeError(f"a message can't carry a field of type {annotation}")


def _optional(inner: _Codec) -> _Codec:
    return _Codec(
        lambda value, pack: None if value is None else inner.encode(value, pack),
        lambda data: None if data is None else inner.decode(data),
    )


def _list(item: _Codec) -> _Codec:
    if item is _AS_IT_IS:
        return _Codec(lambda values, pack: pack(values), lambda data: list(_unpacked(data)))
    return _Codec(
        lambda values, pack: [item.encode(value, pack) for value in values],
        lambda data: list(map(item.decode, data)),
    )


def _by_text(item: _Codec) -> _Codec:
    if item is _AS_IT_IS:
        return _AS_IT_IS
    return _Codec(
        lambda values, pack: {key: item.encode(value, pack) for key, value in values.items()},
        lambda data: {key: item.decode(value) for key, value in data.items()},
    )


def _by_location(items: _Codec) -> _Codec:
    def encode(values: dict[Location, Any], pack: Packer) -> Any:
        return [_encode_locations(values, pack), items.encode(list(values.values()), pack)]

    def decode(data: Any) -> dict[Location, Any]:
        return dict(zip(_decode_locations(data[0]), items.decode(data[1]), strict=True))

    return _Codec(encode, decode)


def _dataclass(kind: Any) -> _Codec:
    """Return the codec of a dataclass, which becomes an object without the fields at their defaults."""
    codecs = {name: _codec(hint) for name, hint in typing.get_type_hints(kind).items()}
    defaults = {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in dataclasses.fields(kind)
    }

    def encode(record: Any, pack: Packer) -> Any:
        values = vars(record).items()
        return {k: codecs[k].encode(value, pack) for k, value in values if value != defaults[k]}

    def decode(data: Any) -> Any:
        return kind(**{name: codecs[name].decode(value) for name, value in data.items()})

    return _Codec(encode, decode)


def _named_tuple(kind: Any) -> _Codec:
    codecs = list(map(_codec, typing.get_type_hints(kind).values()))
    return _Codec(
        lambda row, pack: [one.encode(value, pack) for one, value in zip(codecs, row, strict=True)],
        lambda row: kind(*[one.decode(value) for one, value in zip(codecs, row, strict=True)]),
    )


def _encode_locations(locations: Iterable[Location], pack: Packer) -> Any:
    """Return the locations as three columns, since a frame's thousands differ only in the last."""
    return [pack(list(map(itemgetter(part), locations))) for part in range(len(Location._fields))]


def _decode_locations(columns: Any) -> Iterable[Location]:
    return map(from_row, zip(*map(_unpacked, columns), strict=True))


def _packed(column: Sequence[Any]) -> Any:
    """Return a long column with few distinct values in run-length encoding, and any other as it is."""
    if len(column) > _FEWEST_TO_PACK and len(list(groupby(column[:_FEWEST_TO_PACK]))) < _MOST_RUNS:
        return {"runs": [(value, len(list(run))) for value, run in groupby(column)]}
    return column


def _compressed(column: Sequence[Any]) -> Any:
    """
    Pack a column, and compress it if it is a long one of texts.

    Sending JSON takes several times its size in memory.
    """
    packed = _packed(column)
    if packed is not column or len(column) <= _FEWEST_TO_PACK or set(map(type, column)) != {str}:
        return packed
    text = "\0".join(column).encode(errors=_ANY_TEXT)
    if text.count(0) >= len(column):
        return column
    return {"texts": b64encode(zlib.compress(text, 1)).decode()}


def _unpacked(column: Any) -> Iterable[Any]:
    if not isinstance(column, dict):
        return list(column)
    if "texts" in column:
        text: bytes = zlib.decompress(b64decode(column["texts"]))
        return text.decode(errors=_ANY_TEXT).split("\0")
    return chain.from_iterable(starmap(repeat, column["runs"]))
