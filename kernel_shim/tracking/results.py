"""IPython's own variables: `_`, `Out`, `In` and their kin."""

from typing import Any

from kernel_shim.model import sources
from kernel_shim.model.effects import Change
from kernel_shim.model.locations import EVERY_RUN, SETTING, Location, variable
from kernel_shim.tracking.context import CellContext
from kernel_shim.tracking.recorder import Recorder

_LAST = Location(SETTING, "results", "_")
_NAMES = ("_", "__", "___")


class Results:
    def __init__(self, shell: Any, recorder: Recorder, context: CellContext) -> None:
        self._shell, self._recorder, self._context = shell, recorder, context
        self._runs: list[str] = []
        self._last = "nothing"
        self._has_result = False
        self._saved: list[Any] = []

    def begin_cell(self, *, keep_copies: bool) -> None:
        self._has_result = False
        self._saved = [getattr(self._shell.displayhook, n) for n in _NAMES] if keep_copies else []

    def shown(self) -> None:
        self._has_result = True

    def read(self, name: str) -> None:
        recorder = self._recorder
        if name == "_":
            recorder.guess(variable(name))
            if not self._has_result:
                recorder.effects.settings_used.setdefault(_LAST, recorder.line())
            return
        recorder.guess(EVERY_RUN)
        cells, cell = self._context.cells, self._context.cell
        above = [c.id for c in reversed(cells.above(cell, cells)) if not sources.is_blank(c.source)]
        if above != self._runs or name in _NAMES:
            recorder.hidden_state("run-order", name, recorder.line())

    def finish_cell(self) -> None:
        effects, cell = self._recorder.effects, self._context.cell
        if not sources.is_blank(cell.source):
            self._runs.append(cell.id)
        if self._has_result:
            change = Change(self._last, f"run {len(self._runs)}")
            effects.settings_changed[_LAST], self._last = change, change.after
            if _LAST in effects.settings_used:
                self._recorder.hidden_state("last-result", "_", effects.settings_used[_LAST])

    def roll_back(self) -> None:
        if self._has_result:
            shell = self._shell
            self._last = self._recorder.effects.settings_changed[_LAST].before
            for name, value in zip(_NAMES, self._saved, strict=True):
                if shell.user_ns.get(name) is getattr(shell.displayhook, name):
                    shell.push({name: value}, interactive=False)
                setattr(shell.displayhook, name, value)
