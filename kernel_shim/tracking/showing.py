"""Hears what a cell prints and displays."""

import functools
import re
import sys
from typing import Any

from kernel_shim.tracking.hooks import drop_own_frame, hide
from kernel_shim.tracking.watcher import Scene, Watcher

_PICTURE = re.compile(r"image/|application/vnd\.(plotly|vega|bokehjs_exec)")
_SCRIPTED_CHART = re.compile(r"vegaEmbed|Plotly\.newPlot")
_MOST_PIECES = 20_000


class Showing(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        shell = scene.shell
        self._formatted: int | None = None
        self._hear(sys.stdout, "write", self._written)
        self._hear(shell.display_formatter, "format", self._formatting)
        self._hear(shell.display_pub, "publish", self._displayed)
        self._hear(shell.displayhook, "write_format_data", self._displayed)

    def _hear(self, holder: Any, name: str, notice: Any) -> None:
        original, recorder = getattr(holder, name), self._recorder

        @functools.wraps(original)
        def heard(*arguments: Any, **keywords: Any) -> Any:
            if recorder.active:
                notice(arguments[0] if arguments else keywords.get("data"))
            try:
                return original(*arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise

        hide(heard)
        setattr(holder, name, heard)

    def _written(self, text: object) -> None:
        shown = self._recorder.shown
        if type(text) is str and len(shown.text) < _MOST_PIECES:
            shown.text.append(text)
            frame = sys._getframe(2)
            if frame.f_back and frame.f_code.co_name == "write":  # IPython's copy for its history
                frame = frame.f_back
            if frame.f_globals is self._namespace:
                shown.own_text.append(text)

    def _formatting(self, value: object) -> None:
        self._formatted = object.__hash__(value)

    def _displayed(self, data: object) -> None:
        source, self._formatted = self._formatted, None
        if not isinstance(data, dict):
            return
        shown, page = self._recorder.shown, data.get("text/html")
        shown.result = source
        is_chart = type(page) is str and _SCRIPTED_CHART.search(page)
        if is_chart or any(_PICTURE.match(str(kind)) for kind in data):
            shown.pictures.append(source)
        else:
            plain = data.get("text/plain")
            for pieces in (shown.text, shown.own_text):
                pieces.append(f"\n{plain if type(plain) is str else ''}\n")
