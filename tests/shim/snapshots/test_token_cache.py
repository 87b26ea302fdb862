"""Tokens that are taken together are those that each value would get alone."""

import random
import sched

import pytest

from kernel_shim.snapshots import token_cache
from kernel_shim.snapshots.fingerprint import token


def package(size):
    namespace = {"__name__": "__main__"}
    exec("class Shape:\n    sides = []\ndef area(shape, scale=[1]): pass", namespace)
    shapes = [namespace["Shape"]() for _ in range(size)]
    values = [namespace["Shape"], namespace["area"], shapes, {"first": shapes[0]}, 5]
    return namespace, [*values, sched.scheduler(), namespace["Shape"]]


@pytest.mark.parametrize("size", [3, 700])
def test_every_change_shows_in_the_values_that_reach_it(size):
    namespace, values = package(size)
    changes = [
        lambda n: None,
        lambda n: namespace["Shape"].sides.append(n),
        lambda n: namespace["area"].__defaults__[0].append(n),
        lambda n: setattr(values_by_kind(list)[n % size], "width", n),
        lambda n: values_by_kind(dict).update(more=n),
        lambda n: setattr(values_by_kind(sched.scheduler), "public", n),
        lambda n: values.append(n),
        lambda n: values.reverse(),
    ]

    def values_by_kind(kind):
        return next(value for value in values if type(value) is kind)

    together, draws = token_cache.TokenCache(namespace), random.Random(0)
    for step in range(60):
        draws.choice(changes)(step)
        assert together.of(values) == [token(value, namespace) for value in values]


def test_unchanged_values_are_not_walked_one_by_one(monkeypatch):
    namespace, values = package(3)
    together = token_cache.TokenCache(namespace)
    first = together.of(values)
    monkeypatch.delattr(token_cache, "token")
    assert together.of(values) == first


def test_a_value_that_cannot_be_looked_into_hides_no_other():
    deep, plain = [], [1]
    for _ in range(100_000):
        deep = [deep]
    together = token_cache.TokenCache({})
    before = together.of([deep, plain])[1]
    plain.append(2)
    assert together.of([deep, plain])[1] != before
