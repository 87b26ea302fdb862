"""pyplot's current figure. The inline backend closes it after each cell; the others keep it."""

import sys
import weakref
from typing import Any

from kernel_shim.snapshots.fingerprint import token
from kernel_shim.tracking.recorder import Recorder


def figure_managers() -> list[Any]:
    registry = getattr(sys.modules.get("matplotlib._pylab_helpers"), "Gcf", None)
    return list(registry.figs.values()) if registry else []


class OpenFigures:
    def __init__(self, namespace: dict[str, Any], recorder: Recorder) -> None:
        self._namespace, self._recorder = namespace, recorder
        self._current: tuple[weakref.ref[Any], str] | None = None

    def finish_cell(self) -> bool:
        """Returns whether the cell drew on the figure that an earlier one left open."""
        figure = self._current[0]() if self._current else None
        before = self._current[1] if self._current else None
        changed = figure is not None and token(figure, self._namespace) != before
        if changed:
            self._recorder.hidden_state("open-figure", "plt.gcf()")
        self._current = None
        for manager in figure_managers()[-1:]:
            current = manager.canvas.figure
            self._current = weakref.ref(current), token(current, self._namespace)
        return changed
