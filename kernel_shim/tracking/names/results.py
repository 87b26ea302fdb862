"""IPython's own variables: `_`, `Out`, `In` and their kin."""

from typing import Any

from kernel_shim.model import sources
from kernel_shim.model.effects import SettingChange
from kernel_shim.model.locations import EVERY_RUN, LAST_RESULT, variable
from kernel_shim.tracking.watcher import Scene, Watcher

_NAMES = ("_", "__", "___")


class Results(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._shell = scene.shell
        scene.recorder.signals.result_shown.connect(self._shown)
        scene.recorder.signals.history_read.connect(lambda name, value: self._read(name))
        self._runs: list[str] = []
        self._last = "nothing"
        self._has_result = False
        self._saved: list[Any] = []

    def begin_cell(self) -> None:
        self._has_result = False
        self._saved = (
            [getattr(self._shell.displayhook, n) for n in _NAMES]
            if self._recorder.keeps_copies
            else []
        )

    def _shown(self) -> None:
        self._has_result = True

    def _read(self, name: str) -> None:
        recorder = self._recorder
        if name == "_":
            recorder.guess(variable(name))
            if not self._has_result:
                recorder.effects.settings_used.setdefault(LAST_RESULT, recorder.line())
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
            change = SettingChange(self._last, f"run {len(self._runs)}")
            effects.settings_changed[LAST_RESULT], self._last = change, change.after
            if LAST_RESULT in effects.settings_used:
                self._recorder.hidden_state("last-result", "_", effects.settings_used[LAST_RESULT])

    def roll_back(self) -> None:
        if self._has_result:
            shell = self._shell
            self._last = self._recorder.effects.settings_changed[LAST_RESULT].before
            for name, value in zip(_NAMES, self._saved, strict=True):
                if shell.user_ns.get(name) is getattr(shell.displayhook, name):
                    shell.push({name: value}, interactive=False)
                setattr(shell.displayhook, name, value)
