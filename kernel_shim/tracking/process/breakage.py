"""Tells when a cell uses what this FlowBook was not made for."""

import sys

from kernel_shim.tracking.watcher import Scene, Watcher

NEWEST_PYTHON = (3, 14)


class Breakage(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._first_cell: str | None = None

    def finish_cell(self) -> None:
        recorder, broken, cell = self._recorder, self._scene.hooks.broken, self._context.cell.id
        for package in sorted(recorder.packages & broken.keys()):
            recorder.untracked("library-changed", package, 0, broken[package])
        if self._first_cell not in self._context.cells:
            self._first_cell = cell
        if sys.version_info[:2] > NEWEST_PYTHON and cell == self._first_cell:
            recorder.untracked("new-python", "Python {}.{}".format(*sys.version_info))
