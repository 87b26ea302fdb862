import json

import pytest

from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FILE, Location
from kernel_shim.protocol import Reply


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
