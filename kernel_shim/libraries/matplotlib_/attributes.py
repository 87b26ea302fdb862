"""Collects every attribute of a matplotlib object and of its parts, but those that drawing sets."""

import enum
import functools
from typing import Any

from kernel_shim.libraries.matplotlib_ import drawing
from kernel_shim.libraries.matplotlib_.drawing import NO_NAMES, Names
from kernel_shim.snapshots.adapter import Scan
from kernel_shim.snapshots.hashing import identity

_PLAIN = frozenset({int, float, str, bool, type(None)})
_SEQUENCES = (list, tuple)
_TICK_PARTS = ("label1", "label2", "tick1line", "tick2line", "gridline")
_ARRAYS = {"LockableBbox": "_locked_points", "Bbox": "_points", "Affine2D": "_mtx"}
_MOST_ITEMS_TO_CONVERT = 8


class _Kind(enum.Enum):
    """How the objects of one class are compared."""

    PART = enum.auto()  # attribute by attribute, here
    DATA = enum.auto()  # by the caller's walk
    NUMBERS = enum.auto()  # by the array that holds a box's corners or a transform's matrix
    IDENTITY = enum.auto()  # only as to whether it is still the same object
    DEFAULT = enum.auto()  # not at all, since it is made on first use in place of None


@functools.cache
def _kind_of(kind: type) -> _Kind:
    names = {base.__name__ for base in kind.__mro__}
    packages = {str(base.__module__).partition(".")[0] for base in kind.__mro__}
    if "IdentityTransform" in names:
        return _Kind.DEFAULT
    if not names.isdisjoint(_ARRAYS):
        return _Kind.NUMBERS
    if not names.isdisjoint(("TransformNode", "CallbackRegistry", "Enum", "type")):
        return _Kind.IDENTITY
    if "matplotlib" in packages and kind.__dictoffset__:
        return _Kind.PART
    return _Kind.IDENTITY if packages.isdisjoint(("numpy", "pandas", "datetime")) else _Kind.DATA


def remaining_state(root: Any, scan: Scan) -> list[object]:
    """Return a flat list that differs if any attribute does, at any depth."""
    return _AttributeCollector(root, scan).collect()


class _AttributeCollector:
    """
    Does the work of a fingerprint's walk, several times as fast. A figure has hundreds of parts,
    and most notebooks make many figures.
    """

    def __init__(self, root: Any, scan: Scan) -> None:
        self._scan = scan
        self._found: list[object] = []
        self._pending: list[tuple[Any, Names]] = [(root, NO_NAMES)]
        self._seen = {identity(root)}

    def collect(self) -> list[object]:
        for part, set_by_owner in self._pending:
            self._take_part(part, drawing.set_on(part) | set_by_owner)
        return self._found

    def _take_part(self, part: Any, ignored: Names) -> None:
        found = self._found
        members = vars(part)
        set_on_parts = drawing.set_on_parts_of(part)
        for name, value in sorted(members.items()):
            if value is None or name in ignored:
                continue
            if type(value) in _PLAIN:
                found += (name, value)
            elif (state := self._state(value, set_on_parts.get(name, NO_NAMES))) is not None:
                found += (name, state)
        if "isDefault_label" in members:  # an axis
            self._take_ticks(part, part.major, members.get("majorTicks"))
            if type(part.minor._locator).__name__ != "NullLocator":
                self._take_ticks(part, part.minor, members.get("minorTicks"))
        elif "_stale_viewlims" in members:  # axes
            is_pending = any(members["_stale_viewlims"].values())
            limits = None if is_pending else self._state(members["_viewLim"])
            self._take_on_demand(part.xaxis, part, limits)

    def _take_on_demand(self, axis: Any, holder: Any, state: object) -> None:
        """Take state that is made on first use. Its arrival is no change if a drawing brought it."""
        known_earlier = self._scan.once_there(holder, state)
        is_drawn = vars(axis.label).get("_renderer") is not None
        self._found.append(known_earlier if is_drawn else state)

    def _state(self, value: Any, set_by_owner: Names = NO_NAMES) -> object:
        """Return what stands for an attribute's value, and queue the parts in it."""
        kind: type = type(value)
        if kind in _PLAIN:
            return value
        if kind in _SEQUENCES:
            is_data = len(value) > _MOST_ITEMS_TO_CONVERT and type(value[0]) in _PLAIN
            return value if is_data else [self._state(item) for item in value]
        if issubclass(kind, dict):
            return [(self._state(key), self._state(item)) for key, item in dict.items(value)]
        match _kind_of(kind):  # type: ignore[arg-type]
            case _Kind.DATA:
                return value
            case _Kind.NUMBERS:
                arrays = (vars(value).get(name) for name in _ARRAYS.values())
                return next(array.tolist() for array in arrays if array is not None)
            case _Kind.DEFAULT:
                return None
            case _Kind.PART:
                if identity(value) not in self._seen:
                    self._seen.add(identity(value))
                    self._pending.append((value, set_by_owner))
                return kind.__name__
        return identity(value)

    def _take_ticks(self, axis: Any, ticker: Any, ticks: list[Any] | None) -> None:
        """Take the first tick, and how the others differ from it. Drawing adds copies of it."""
        first = _AttributeCollector(ticks[0], self._scan).collect() if ticks else None
        self._take_on_demand(axis, ticker, first)
        if not ticks:
            return
        for name in _TICK_PARTS:
            model, *others = (vars(tick)[name] for tick in ticks)
            ignored = drawing.set_on(model) | drawing.set_on_parts_of(ticks[0]).get(name, NO_NAMES)
            for number, other in enumerate(others):
                if differences := _differences(other, model, ignored):
                    self._found += (number, name, differences)


def _differences(part: Any, model: Any, ignored: Names) -> list[object]:
    """Return the part's style where it is not the model's."""
    usual = vars(model)
    return [
        (name, style)
        for name, value in vars(part).items()
        if value is not usual.get(name)
        and name not in ignored
        and (style := _style(value)) != _style(usual.get(name))
    ]


def _style(value: Any) -> object:
    """Return a form of the value that is equal for a tick and for a copy of it."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind in _SEQUENCES or kind.__name__ == "ndarray":
        return repr(value)
    if kind.__name__ == "MarkerStyle":
        return _style(value._marker)
    return vars(value) if kind.__name__ == "FontProperties" else kind.__name__
