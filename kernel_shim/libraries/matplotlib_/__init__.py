"""Tracks matplotlib's figures, its `rcParams`, and the figures that pyplot holds open."""

import sys
from collections.abc import Callable
from typing import Any

from kernel_shim.libraries.matplotlib_.figures import ADAPTERS
from kernel_shim.model.figures import FigureData
from kernel_shim.probes.hooks import Hooks
from kernel_shim.probes.library import Library, OpenFigures, SettingGroup, SettingsByKey
from kernel_shim.probes.settings.standard import name_in
from kernel_shim.snapshots.reduction import refusing

_BACKEND_KEYS = ("backend", "backend_fallback", "interactive")


class _RcParams:
    def __init__(self) -> None:
        self._raw: dict[str, Any] = {}
        self._spelled: SettingsByKey = {}

    def __call__(self, module: Any) -> SettingsByKey:
        # Going through the class's own methods would make it choose a backend.
        if not _are_equal(module.rcParams, self._raw):
            items = dict.items(module.rcParams)
            self._raw = {k: v.copy() if type(v) is list else v for k, v in items}
            self._spelled = {
                f"rcParams['{k}']": v for k, v in self._raw.items() if k not in _BACKEND_KEYS
            }
        return self._spelled


def _are_equal(one: dict[str, Any], other: dict[str, Any]) -> bool:
    try:
        return dict.__eq__(one, other)
    except ValueError:  # a cycle of colours may hold arrays
        return False


def _open_figures() -> list[Any]:
    registry = getattr(sys.modules.get("matplotlib._pylab_helpers"), "Gcf", None)
    return [manager.canvas.figure for manager in registry.figs.values()] if registry else []


def _size(figure: Any) -> int:
    return sum(1 + len(getattr(axes, "_children", ())) for axes in figure.axes)


def _describe_rendered(hooks: Hooks, report: Callable[[bytes, FigureData], None]) -> None:
    from kernel_shim.libraries.matplotlib_ import rendering  # only a baseline needs it

    rendering.intercept(hooks, report)


_OPTIONS = SettingGroup(
    "matplotlib",
    "matplotlib",
    _RcParams(),
    lambda m, key, value: dict.__setitem__(m.rcParams, name_in(key), value),
    users=("matplotlib", "seaborn", "pylab"),
)

LIBRARY = Library(
    ADAPTERS,
    [_OPTIONS],
    figures=OpenFigures(_open_figures, _size, _OPTIONS.name, _describe_rendered),
    has_known_set_up=True,
    has_observed_paths=True,
    has_known_inputs=True,
    reductions={"matplotlib.Artist": refusing("a figure, or a part of one")},
)
