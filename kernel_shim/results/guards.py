"""
Notices when a later cell needs what a loaded result lacks. The command then runs the notebook again.

A result lacks the values that can't be stored, such as a figure or a closed file, IPython's `_`, the
sharing of memory between arrays, and the state of native code. Most notebooks never go back to any.
"""

import re
from collections.abc import Collection, Iterable
from typing import Any

from kernel_shim import events
from kernel_shim.model import names
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FRAME_KINDS, VARIABLE
from kernel_shim.probes.context import TrackingContext
from kernel_shim.snapshots import reduction
from kernel_shim.snapshots.hashing import identity
from kernel_shim.trace import Trace

_ASKS_ABOUT_MEMORY = re.compile(r"\.(base|strides|flags|data_ptr|ctypes)\b|shares?_memory")
_ASKS_ABOUT_AUTOGRAD = re.compile(r"\.grad_fn\b|\bmake_dot\b")
_USES_HISTORY = re.compile(r"\b(Out|_oh|_\d+)\b")


class NotStored:
    """Stands in the namespace for a value that a loaded result lacks."""


class Guards:
    def __init__(self, context: TrackingContext) -> None:
        self._context = context
        # The values that must not be used, by identity, each with its cell and the reason.
        self._unusable: dict[int, tuple[Any, str, str]] = {}
        self._copied_memory: dict[str, set[int]] = {}  # by cell
        self._without_result: str | None = None  # the last loaded cell that would have set `_`
        self._loaded: dict[str, Collection[str]] = {}  # each cell with the packages that it used
        self._insufficient: dict[str, str] = {}
        context.signals.value_read.connect(self._on_read)
        context.signals.history_read.connect(self._on_history_read)

    def add(
        self,
        cell: str,
        packages: Collection[str],
        unusable: Iterable[tuple[Any, str]],
        memory: set[int],
        *,
        has_result: bool,
    ) -> None:
        """Start to guard a loaded cell. Each of the `unusable` values comes with the reason."""
        self._loaded[cell] = packages
        self._unusable.update({identity(value): (value, cell, why) for value, why in unusable})
        if memory:
            self._copied_memory[cell] = memory
        if has_result:
            self._without_result = cell

    def fail(self, cell: str, reason: str) -> None:
        self._insufficient.setdefault(cell, reason)

    def _on_read(self, name: str, value: Any) -> None:
        if not self._unusable:
            return
        last = self._context.fingerprints.get(name)
        reached = self._unusable.keys() & {identity(value), *(last.reach.shared if last else ())}
        for _, cell, why in map(self._unusable.__getitem__, reached):
            self.fail(cell, f"a cell below uses {why}")

    def _on_history_read(self, name: str, value: Any) -> None:
        if self._without_result is not None:
            self.fail(self._without_result, f"a cell below reads `{name}`")

    def finish_cell(self, trace: Trace, effects: Effects) -> dict[str, str]:
        """Return the loaded cells that should have run, going by the cell that has just ended."""
        while reduction.incomplete_values_used:
            what = reduction.incomplete_values_used.pop()
            for cell in self._loaded:
                self.fail(cell, f"a cell below uses {what}")
        for package, what in trace.of(events.NativeStateUsed):
            for cell in (cell for cell, used in self._loaded.items() if package in used):
                self.fail(cell, f"a cell below uses {what}, which can't be stored")
        for cell, memory in self._copied_memory.items():
            if cell != self._context.cell.id and self._changes_any(effects, memory):
                self.fail(cell, "a cell below changes an array that its result shares memory with")
        found, self._insufficient = self._insufficient, {}
        return found

    def _changes_any(self, effects: Effects, memory: set[int]) -> bool:
        if any(location.kind in FRAME_KINDS for location in effects.mutations):
            return True
        # `a *= 2` changes the array, and also binds the name.
        changed = effects.mutations.keys() | (effects.reads.keys() & effects.writes.keys())
        found = (self._context.fingerprints.get(at.owner) for at in changed if at.kind == VARIABLE)
        return any(last and not memory.isdisjoint(last.reach.shared) for last in found)


def foreseen_need(
    context: TrackingContext, lacking: Collection[str], *, shares_memory: bool, has_result: bool
) -> str | None:
    """
    Return what the cells below will need of a result that lacks these variables, going by their text.

    That is a variable's name, or else a reason. To see it now spares a second run.
    """
    cells = list(context.cell.cells)
    position = cells.index(context.cell.cell)
    definitions: dict[str, frozenset[str]] = {}
    remaining = set(lacking)
    for number, cell in enumerate(cells):
        found = names.analyse(cell.source)
        definitions.update(found.definitions)
        if number <= position:
            continue
        if needed := remaining & names.reachable(found.reads, definitions):
            return min(needed)
        remaining -= found.binds
        if shares_memory and _ASKS_ABOUT_MEMORY.search(cell.source):
            return "a cell below asks which arrays share memory"
        if _ASKS_ABOUT_AUTOGRAD.search(cell.source):
            return "a cell below looks into an autograd graph"
        if has_result and _USES_HISTORY.search(cell.source):
            return "a cell below reads `Out`"
    return None
