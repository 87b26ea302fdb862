import dataclasses
import json
import typing

import pytest

from kernel_shim import serialization
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FILE, Location
from kernel_shim.model.operations import Insert, Operation
from kernel_shim.protocol import Reply, Request


def reading(names):
    return Reply(Effects(reads={Location(FILE, name): 3 for name in names}), paths_read=names)


@pytest.mark.parametrize("compresses", [False, True])
@pytest.mark.parametrize("count", [0, 2, 500])
@pytest.mark.parametrize("odd", ["", "é\n", "\udcff", "a\0b"])
def test_a_reply_arrives_whole(odd, count, compresses):
    reply = reading([odd, *(f"data/{n}.json" for n in range(count))])
    sent = json.dumps(reply.to_json(compresses=compresses))
    assert Reply.from_json(json.loads(sent)) == reply


def test_paths_stay_readable_unless_they_are_compressed():
    """A record's are rewritten as text when its checkout has moved."""
    reply = reading([f"/checkout/data/{n}.json" for n in range(500)])
    plain, small = (json.dumps(reply.to_json(compresses=flag)) for flag in (False, True))
    assert plain.count("/checkout/") == 1000
    assert len(small) < len(plain) / 4


def example_of(annotation):
    """Return a value of this type in which nothing is empty or a default."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if annotation in (str, int, float, bool):
        return {str: "text", int: 3, float: 0.5, bool: True}[annotation]
    if origin is dict:
        return {example_of(arguments[0]): example_of(arguments[1])}
    if origin in (list, set):
        return origin([example_of(arguments[0])])
    if annotation == Operation:
        return Insert("A", None, "x = 1")
    if origin is not None:
        return example_of(arguments[0])
    hints = typing.get_type_hints(annotation)
    return annotation(**{name: example_of(hint) for name, hint in hints.items()})


@pytest.mark.parametrize("kind", [Request, Reply])
def test_every_field_arrives_with_its_type(kind):
    message = example_of(kind)
    assert repr(kind.from_json(json.loads(json.dumps(message.to_json())))) == repr(message)


def test_a_field_that_cannot_be_carried_is_an_error():
    later = dataclasses.make_dataclass("Later", [("extra", bytes, b"")], bases=(Effects,))
    with pytest.raises(TypeError, match="can't carry a field of type <class 'bytes'>"):
        serialization.to_json(later())
