"""The current figure. An inline backend closes it after each cell; the others keep it."""

import itertools
import weakref
from typing import Any

from kernel_shim.snapshots.fingerprint import token
from kernel_shim.snapshots.hashing import identity
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.library import Libraries
from kernel_shim.tracking.watcher import Scene, Watcher


class Canvases:
    """Tells cheaply which of the open figures a statement drew on."""

    def __init__(self, libraries: Libraries) -> None:
        self._libraries = libraries
        self._serials = itertools.count(1)
        self._known: dict[int, tuple[weakref.ref[Any], int, int]] = {}  # with a count of artists

    def serial_of(self, key: int | None) -> int | None:
        return self._known[key][1] if key in self._known else None

    def drawn_on(self, statement: Statement) -> list[int]:
        self._known = {key: entry for key, entry in self._known.items() if entry[0]() is not None}
        grown, serial = [], None
        for kind, figure in self._libraries.open_figures():
            count = kind.size(figure)
            _, serial, before = self._known.get(identity(figure)) or (None, next(self._serials), 0)
            self._known[identity(figure)] = weakref.ref(figure), serial, count
            grown += [serial] if count != before else []
        is_labelling = any(one.figures for one in self._libraries.among(statement.packages))
        return grown or ([serial] if serial and is_labelling else [])


class OpenFigures(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._had_figures = False
        self._current: tuple[weakref.ref[Any], str] | None = None

    def before_statement(self, statement: Statement) -> None:
        self._had_figures = bool(self._scene.libraries.open_figures())

    def after_statement(self, statement: Statement) -> None:
        has_figures = self._had_figures or self._scene.libraries.open_figures()
        self._recorder.has_acted |= bool(has_figures or self._recorder.shown.pictures)

    def finish_cell(self) -> None:
        figure = self._current[0]() if self._current else None
        before = self._current[1] if self._current else None
        changed = figure is not None and token(figure, self._namespace) != before
        if changed:
            self._recorder.hidden_state("open-figure", "plt.gcf()")
            self._recorder.reached_unnamed = True
        self._current = None
        for _, current in self._scene.libraries.open_figures()[-1:]:
            self._current = weakref.ref(current), token(current, self._namespace)
