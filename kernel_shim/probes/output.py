"""Observes what a cell prints and displays."""

import functools
import re
import sys
from collections.abc import Callable
from typing import Any

from kernel_shim import events
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import drop_own_frame, hide
from kernel_shim.probes.probe import Probe
from kernel_shim.snapshots.hashing import identity
from kernel_shim.static_analysis.statement import Statement

_FIGURE_TYPE = re.compile(r"image/|application/vnd\.(plotly|vega|bokehjs_exec)")
_SCRIPTED_CHART = re.compile(r"vegaEmbed|Plotly\.newPlot")
_MOST_PIECES = 20_000


class OutputProbe(Probe):
    """Collects a statement's output, and adds it as one event, since a loop may print all the time."""

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        shell = context.shell
        self._formatted: int | None = None  # the identity of the object that is being displayed
        self._reset()
        self._wrap(sys.stdout, "write", self._on_write)
        self._wrap(shell.display_formatter, "format", self._on_format)
        self._wrap(shell.display_pub, "publish", self._on_display)
        self._wrap(shell.displayhook, "write_format_data", self._on_display)

    def _reset(self) -> None:
        self._text: list[str] = []
        self._own_text: list[str] = []
        self._figures: list[int | None] = []
        self._last_displayed: int | None = None

    def begin_cell(self) -> None:
        self._reset()

    def after_statement(self, statement: Statement) -> None:
        if self._last_displayed is not None:
            loaded = map(self._namespace.get, statement.own.first_loads)
            if self._last_displayed in map(identity, loaded):
                self._recorder.add(events.VariableEchoed())
        self._flush()

    def finish_cell(self) -> None:
        """Add what was shown after the last statement, as an inline backend's figures are."""
        self._flush()

    def _flush(self) -> None:
        if self._text:
            self._recorder.add(events.Printed("".join(self._text), "".join(self._own_text)))
        if self._figures:
            self._recorder.add(events.FiguresShown(tuple(self._figures)))
        self._reset()

    def _wrap(self, holder: Any, name: str, observe: Callable[[object], None]) -> None:
        """Wrap a method more cheaply than `Hooks.before_call`, and pass on its first argument."""
        original = getattr(holder, name)
        recorder = self._recorder

        @functools.wraps(original)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            if recorder.is_active:
                observe(arguments[0] if arguments else keywords.get("data"))
            try:
                return original(*arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise

        hide(wrapper)
        setattr(holder, name, wrapper)

    def _on_write(self, text: object) -> None:
        if type(text) is str and len(self._text) < _MOST_PIECES:
            self._text.append(text)
            frame = sys._getframe(2)
            if frame.f_back and frame.f_code.co_name == "write":  # IPython's copy for its history
                frame = frame.f_back
            if frame.f_globals is self._namespace:
                self._own_text.append(text)

    def _on_format(self, value: object) -> None:
        self._formatted = identity(value)

    def _on_display(self, data: object) -> None:
        displayed = self._formatted
        self._formatted = None
        if not isinstance(data, dict):
            return
        self._last_displayed = displayed
        page = data.get("text/html")
        is_chart = type(page) is str and _SCRIPTED_CHART.search(page)
        if is_chart or any(_FIGURE_TYPE.match(str(kind)) for kind in data):
            self._figures.append(displayed)
        else:
            plain = data.get("text/plain")
            for pieces in (self._text, self._own_text):
                pieces.append(f"\n{plain if type(plain) is str else ''}\n")
