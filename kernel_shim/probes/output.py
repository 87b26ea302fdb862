"""Observes what a cell prints and displays."""

import functools
import re
import sys
from collections.abc import Callable
from threading import get_ident
from types import FrameType
from typing import Any

from kernel_shim import events
from kernel_shim.probes import native_output
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import drop_own_frame, hide
from kernel_shim.probes.probe import Probe
from kernel_shim.snapshots.hashing import identity
from kernel_shim.static_analysis import environment_reports
from kernel_shim.static_analysis.statement import Statement

_FIGURE_TYPE = re.compile(r"image/|application/vnd\.(plotly|vega|bokehjs_exec)")
_SCRIPTED_CHART = re.compile(r"vegaEmbed|Plotly\.newPlot")
_MOST_PIECES = 20_000
_MOST_NATIVE_TEXT = 100_000
_STARTING_A_PROCESS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn", "os.fork")


class OutputProbe(Probe):
    """Collects a statement's output, and adds it as one event, since a loop may print all the time."""

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        shell = context.shell
        self._formatted: int | None = None  # the identity of the object that is being displayed
        self._native = native_output.forwarder_of(sys.stdout)
        self.begin_cell()
        for event in _STARTING_A_PROCESS:
            context.hooks.on_audit(event, self._on_child)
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
        self._has_children = False
        self._length = 0  # of what the cell has written to stdout
        self._statement_start = 0  # in that
        self._environment_reports: list[tuple[int, int]] = []
        self._native_text: list[str] = []

    def _on_child(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        self._has_children = True

    def _forward_native_output(self) -> None:
        if self._native is not None:
            self._native.forward()

    def after_statement(self, statement: Statement) -> None:
        self._forward_native_output()
        if environment_reports.is_one(statement):
            self._environment_reports.append((self._statement_start, self._length))
        self._statement_start = self._length
        if self._last_displayed is not None:
            loaded = map(self._namespace.get, statement.own.first_loads)
            if self._last_displayed in map(identity, loaded):
                self._recorder.add(events.VariableEchoed())
        self._flush()

    def finish_cell(self) -> None:
        """Add what was shown after the last statement, as an inline backend's figures are."""
        self._flush()
        if self._environment_reports or self._native_text:
            reports = tuple(self._environment_reports)
            native_text = "".join(self._native_text)[:_MOST_NATIVE_TEXT]
            self._recorder.add(events.StdoutWritten(self._length, reports, native_text))

    def _flush(self) -> None:
        if self._text:
            text = "".join(self._text)
            self._recorder.add(events.Printed(text, "".join(self._own_text)))
            self._context.signals.output_shown(text)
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
                if self._has_children:
                    self._forward_native_output()
                observe(arguments[0] if arguments else keywords.get("data"))
            try:
                return original(*arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise

        hide(wrapper)
        setattr(holder, name, wrapper)

    def _on_write(self, text: object) -> None:
        if type(text) is not str:
            return
        self._length += len(text)
        if len(self._text) < _MOST_PIECES:
            self._text.append(text)
            if self._native is not None and self._native.thread == get_ident():
                self._native_text.append(text)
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
        self._context.signals.output_shown(data)
        page = data.get("text/html")
        is_chart = type(page) is str and _SCRIPTED_CHART.search(page)
        if is_chart or any(_FIGURE_TYPE.match(str(kind)) for kind in data):
            self._figures.append(displayed)
        else:
            plain = data.get("text/plain")
            for pieces in (self._text, self._own_text):
                pieces.append(f"\n{plain if type(plain) is str else ''}\n")
