"""
Observes the data of the figures that are rendered, and the current figure. An inline backend closes
that after each cell; the others keep it.
"""

import weakref
from typing import Any

from kernel_shim import events
from kernel_shim.model.figures import FigureData, digest_of_picture
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import Library
from kernel_shim.probes.probe import Probe
from kernel_shim.snapshots.fingerprint import token
from kernel_shim.static_analysis.statement import Statement


class FiguresProbe(Probe):
    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._had_figures = False
        self._left_open: tuple[weakref.ref[Any], str] | None = None  # with its token
        self._describes_figures = False

    def describe_figures(self) -> None:
        """Report the data of each figure that is rendered from now on."""
        if not self._describes_figures:
            self._describes_figures = True
            libraries = self._context.libraries
            for library in libraries.each():
                self._intercept_rendering(library)
            libraries.on_each(lambda library, module: self._intercept_rendering(library))

    def _intercept_rendering(self, library: Library) -> None:
        if library.figures is not None:
            library.figures.describe_rendered(self._context.hooks, self._on_rendered)

    def _on_rendered(self, picture: bytes, data: FigureData) -> None:
        self._recorder.add(events.FigureRendered(digest_of_picture(picture), data))

    def before_statement(self, statement: Statement) -> None:
        self._had_figures = bool(self._context.libraries.open_figures())

    def after_statement(self, statement: Statement) -> None:
        if self._had_figures or self._context.libraries.open_figures():
            self._recorder.add(events.ExternalWrite("an open figure"))

    def finish_cell(self) -> None:
        if self._left_open is not None:
            reference, before = self._left_open
            figure = reference()
            if figure is not None and token(figure, self._namespace) != before:
                self._recorder.add(events.EarlierFigureChanged())
                self._recorder.add(events.UnnamedAccess("the current figure"))
        self._left_open = None
        for _, current in self._context.libraries.open_figures()[-1:]:
            self._recorder.add(events.FigureLeftOpen())
            self._left_open = weakref.ref(current), token(current, self._namespace)
