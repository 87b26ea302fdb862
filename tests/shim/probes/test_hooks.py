"""Tests that a wrapped function looks like the original, however many probes wrap it."""

import inspect
import random
import time
from types import ModuleType

import pytest

from kernel_shim.probes.hooks import is_wrapper, replace_function


def forwarding_to(function):
    return lambda *arguments: function(*arguments)


@pytest.mark.parametrize("times", [1, 2, 3])
@pytest.mark.parametrize("original", [time.monotonic, random.Random().seed, inspect.cleandoc])
def test_a_wrapped_function_keeps_its_kind(original, times):
    module = ModuleType("wrapped")
    module.function = original

    for _ in range(times):
        replace_function(module, "function", forwarding_to(module.function))

    assert is_wrapper(module.function)
    assert isinstance(module.function, type(original))
    assert module.function.__name__ == original.__name__
    assert inspect.unwrap(module.function) is original
