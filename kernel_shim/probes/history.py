"""Observes IPython's own variables, such as `_`, `Out` and `In`."""

from typing import Any

from kernel_shim import events
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import LAST_RESULT
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.probe import Probe

_RESULT_NAMES = ("_", "__", "___")


class HistoryProbe(Probe):
    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._shell = context.shell
        self._saved: dict[str, Any] = {}
        context.signals.result_shown.connect(lambda: self._recorder.add(events.ResultShown()))
        context.signals.history_read.connect(self._on_read)

    def begin_cell(self) -> None:
        self._saved = {}
        if self._context.keeps_copies:
            self._saved = {name: getattr(self._shell.displayhook, name) for name in _RESULT_NAMES}

    def _on_read(self, name: str, value: Any) -> None:
        self._recorder.add_once(events.HistoryRead(name, self._recorder.line()))
        self._recorder.add_once(events.UnnamedAccess("an earlier result"))

    def roll_back(self, effects: Effects) -> None:
        if LAST_RESULT not in effects.settings_changed:
            return
        shell = self._shell
        for name, value in self._saved.items():
            if shell.user_ns.get(name) is getattr(shell.displayhook, name):
                shell.push({name: value}, interactive=False)
            setattr(shell.displayhook, name, value)
