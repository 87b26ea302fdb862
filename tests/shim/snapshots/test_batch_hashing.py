"""Thousands of objects are compared as exactly as one is."""

import gc
import random
import weakref

import pytest

from kernel_shim.snapshots import walk
from kernel_shim.snapshots.fingerprint import fingerprint

DEFINITIONS = """
import collections, dataclasses, datetime, decimal, fractions, functools, sched, types
N = 700
@dataclasses.dataclass
class Row:
    id: int
    more: object = None
@dataclasses.dataclass(slots=True)
class Slim:
    id: int
class Lazy(Row):
    @functools.cached_property
    def parts(self):
        return [self.id]
Pair = collections.namedtuple('Pair', 'id more')
def tree(depth, parent=None):
    node = Row(depth, [parent])
    node.more += [tree(depth - 1, node) for _ in range(4 * bool(depth))]
    return node
"""
BATCHES = {
    "[Row(i) for i in range(N)]": [
        "v[k].id = float(k)",
        "v[k].other = v[k].more; del v[k].more",
        "v[k].__class__ = Lazy",
        "Row.limit = 1",
    ],
    "[Slim(i) for i in range(N)]": ["v[k].id = -1", "del v[k].id"],
    "{i: Pair(i, [i]) for i in range(N)}": [
        "v[k].more.append(v[k + 1].more.pop())",
        "v[k] = v.pop(k)",
    ],
    "[Row(i, shared) for shared in [[Row(0)]] for i in range(N)]": [
        "v[k].more[0].id = 1",
        "v[k].more = []",
    ],
    "[{'day': datetime.date.fromordinal(i + 1), 'sum': decimal.Decimal(i)} for i in range(N)]": [
        "v[k]['sum'] *= decimal.Decimal('1.0')",
        "v[k]['total'] = v[k].pop('sum')",
    ],
    "[[Row(i), fractions.Fraction(i), i][i % 3] for i in range(3 * N)]": [
        "v[k], v[k + 1] = v[k + 1], v[k]"
    ],
    "[collections.defaultdict(list, a=[i]) for i in range(N)]": [
        "v[k]['b']",
        "v[k].default_factory = set",
    ],
    "[types.SimpleNamespace(a=i) for i in range(N)]": ["v[k].a += 1"],
    "tree(5)": [
        "v.more[1].more[2].more[3].more[4].more[1].id = 9",
        "v.more[1].more[2].more[3].more[0] = v",
    ],
    "[Lazy(i) for i in range(N) ]": ["v[k].id += 1"],
}


def context(source):
    namespace = {"__name__": "__main__", "k": random.Random(source).randrange(1, 690)}
    exec(f"{DEFINITIONS}\nv = {source}", namespace)
    return namespace


def look(namespace, earlier=None):
    found = fingerprint(namespace["v"], namespace, earlier=earlier)
    assert not found.reach.has_failed
    return found


@pytest.mark.parametrize(
    ("source", "change"), [(s, c) for s, changes in BATCHES.items() for c in changes]
)
def test_one_change_is_seen_and_nothing_else(source, change):
    namespace = context(source)
    before = look(namespace)
    held = (
        gc.get_referents(*gc.get_referents(namespace["v"]))[::7],
        gc.get_referents(namespace["v"])[::3],
    )
    assert look(namespace, before).everything == look(namespace).everything == before.everything
    del held
    exec(change, namespace)
    assert look(namespace, before).digest != before.digest


@pytest.mark.parametrize("source", [s for s in BATCHES if "Namespace" not in s])
def test_no_python_code_runs_for_each(source, monkeypatch):
    calls, state = [], walk.Walk.state
    monkeypatch.setattr(
        walk.Walk, "state", lambda self, value: calls.append(1) or state(self, value)
    )
    look(context(source))
    assert 0 < len(calls) < 500


def test_filling_a_cache_is_no_change_but_altering_it_is():
    namespace = context("[Lazy(i) for i in range(N)]")
    before, parts = look(namespace), namespace["v"][3].parts
    after = look(namespace, before)
    assert (after.digest, after.is_outdated) == (before.digest, True)
    before = look(namespace)
    parts.append(1)
    assert look(namespace, before).digest != before.digest


def test_a_librarys_objects_keep_their_grades():
    namespace = context("[sched.scheduler() for i in range(N)]")
    before = look(namespace)
    namespace["v"][5]._hidden = 1
    private = look(namespace)
    namespace["v"][5].shown = 1
    public = look(namespace)
    assert (private.visible, private.private != before.private) == (before.visible, True)
    assert (public.digest, public.public != before.public) == (before.digest, True)


def test_looking_keeps_nothing_alive():
    namespace = context("[Row(i, Row(i)) for i in range(N)]")
    alive = weakref.ref(namespace["v"][0].more)
    gc.disable()
    try:
        found = look(namespace)

        del namespace["v"]
        assert (alive(), bool(found.digest)) == (None, True)
    finally:
        gc.enable()
