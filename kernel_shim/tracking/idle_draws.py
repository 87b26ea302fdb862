"""
Library calls that take one number from a global generator and never use it. The state after that
one draw is worked out beforehand, so that any further draw still shows.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

from kernel_shim.tracking import setting_sources
from kernel_shim.tracking.hooks import Hooks, caller_of_wrapper
from kernel_shim.tracking.setting_sources import Values

Expect = Callable[[str, Values], None]


def install(hooks: Hooks, expect: Expect) -> None:
    def in_sklearn(is_idle: Callable[[dict[str, Any]], bool], module: Any) -> None:
        def notice(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
            if arguments == (None,) and is_idle(caller_of_wrapper().f_locals):
                expect("np.random", _numpy_after_one_draw())

        hooks.before_call(module, "check_random_state", notice)

    def in_data_loader(module: Any) -> None:
        def notice(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
            if arguments[1].generator is None:  # it draws a seed for workers that it doesn't have
                expect("torch.random", _torch_after_one_draw())

        hooks.before_call(getattr(module, "_SingleProcessDataLoaderIter", None), "__init__", notice)

    for name, is_idle in {
        "sklearn.svm._base": _is_plain_svm,
        "sklearn.linear_model._coordinate_descent": lambda local: (
            local.get("selection") == "cyclic"
        ),
    }.items():
        hooks.when_imported(name, functools.partial(in_sklearn, is_idle))
    hooks.when_imported("torch.utils.data.dataloader", in_data_loader)


def _is_plain_svm(local: dict[str, Any]) -> bool:
    return "self" in local and getattr(local["self"], "probability", True) is not True


def _numpy_after_one_draw() -> Values:
    random = sys.modules["numpy.random"]
    twin = random.RandomState(0)
    twin.set_state(random.get_state(legacy=False))
    twin.randint(2**31 - 1)
    return setting_sources.numpy_state(twin)


def _torch_after_one_draw() -> Values:
    torch = sys.modules["torch"]
    twin = torch.Generator()
    twin.set_state(torch.default_generator.get_state())
    torch.empty((), dtype=torch.int64).random_(generator=twin)
    return setting_sources.torch_state(twin)
