"""Defines the life cycle that all probes share."""

from collections.abc import Mapping
from typing import ClassVar

from kernel_shim.model.effects import Effects
from kernel_shim.probes.context import TrackingContext
from kernel_shim.static_analysis.statement import Statement


class Probe:
    """
    Observes one kind of access and adds events to the trace.

    A probe may read the trace to choose where to look. If it needs what another probe adds in the
    same step of the life cycle, it names that probe in `runs_after`, with the reason.
    """

    runs_after: ClassVar[Mapping[type["Probe"], str]] = {}

    def __init__(self, context: TrackingContext) -> None:
        self._context = context
        self._namespace = context.namespace
        self._recorder = context.recorder

    def begin_cell(self) -> None:
        """Forget what belongs to the last run."""

    def before_statement(self, statement: Statement) -> None:
        """Prepare for a top-level statement."""

    def before_inner_code(self, inner: Statement) -> None:
        """Prepare for code that a magic or `eval` runs as a part of the present statement."""

    def after_statement(self, statement: Statement) -> None:
        """Add the events that only show once the statement is over."""

    def cell_raised(self, error: BaseException) -> None:
        """Look at the exception that ended the cell."""

    def finish_cell(self) -> None:
        """Add the events that only show once the cell is over."""

    def roll_back(self, effects: Effects) -> None:
        """Undo the run that had these effects, and add `NotRestored` for what stays changed."""

    def release(self) -> None:
        """Let go of every copy, since the run is over."""

    def code_ran_outside_cells(self) -> None:
        """Distrust what was last seen, because a widget's callback or a console has run code."""
