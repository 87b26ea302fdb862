"""Lets the probes add events to the trace of the running cell."""

import sys
import traceback
from threading import get_ident
from types import FrameType, TracebackType

from kernel_shim import events, failures
from kernel_shim.model.locations import Location
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.trace import Event, Trace


class Recorder:
    """
    Adds events to the trace, and knows which line is running. Only the tracker sets its attributes.

    All of FlowBook's own work runs inside `with recorder:`. There this thread's accesses are not the
    notebook's, and an exception becomes an event and never reaches the notebook.
    """

    def __init__(self) -> None:
        self.is_active = False  # a cell's code is running
        self.run_number = 0  # tells the runs of cells apart
        self._muted: dict[int, int] = {}  # how deep each thread is inside our own work
        self.begin_cell("")

    def begin_cell(self, source: str) -> None:
        self.run_number += 1
        self.trace = Trace(source)
        self.statement: Statement | None = None
        self.statement_line = 0  # of the running statement, or else of the last one
        self.filename = ""  # under which the cell's code was compiled
        self._read: dict[Location, int] = {}
        self._written: set[Location] = set()
        # IPython drops the blank lines at the top before it numbers the rest.
        self._blank_lines = source[: len(source) - len(source.lstrip())].count("\n")

    def begin_statement(self, statement: Statement) -> None:
        lines = [line for _, _, line in statement.code.co_lines() if line]
        statement.line = self.statement_line = self.source_line(min(lines, default=1))
        self.statement = statement
        self.filename = statement.code.co_filename
        self.trace.begin_statement(statement)

    def take_trace(self) -> Trace:
        """Return the trace so far. Later events, such as those of a rollback, go to a new one."""
        finished = self.trace
        self.trace = Trace(finished.source)
        return finished

    def add(self, event: Event) -> None:
        self.trace.add(event)

    def add_once(self, event: Event) -> None:
        """Add the event unless the running statement has an equal one, as in a loop."""
        self.trace.add_once(event)

    def read(self, location: Location, line: int = 0, *, is_optional: bool = False) -> None:
        """Add the cell's first access to a location, if it is a read. The line is found if not given."""
        if location not in self._read and location not in self._written:
            line = self._read[location] = line or self.line()
            self.trace.add(events.Read(location, line, is_optional))

    def write(self, location: Location, line: int = 0) -> None:
        """Add the cell's first write to a location. The line is found if it is not given."""
        if location not in self._written:
            self._written.add(location)
            self.trace.add(events.Write(location, line or self.line()))

    def may_read(self, location: Location) -> None:
        self.trace.add_once(events.PossibleRead(location))

    def line_of_read(self, location: Location) -> int:
        """Return the line on which the cell read the location's earlier value, or 0 if it didn't."""
        return self._read.get(location, 0)

    def has_written(self, location: Location) -> bool:
        return location in self._written

    def source_line(self, code_line: int) -> int:
        """Convert a line of the cell's compiled code to a line of its source."""
        return code_line + self._blank_lines

    def line(self) -> int:
        """Return the line of the cell that is running now."""
        frame: FrameType | None = sys._getframe(1)
        while frame is not None:
            # Asking for a frame's code raises an audit event, so modules are passed over first.
            if (
                frame.f_globals.get("__name__") == "__main__"
                and frame.f_code.co_filename == self.filename
            ):
                return self.source_line(frame.f_lineno or 1)
            frame = frame.f_back
        return self.statement_line

    @property
    def is_listening(self) -> bool:
        """Tell whether what this thread does now is the cell's doing."""
        return self.is_active and get_ident() not in self._muted

    @property
    def is_muted(self) -> bool:
        return get_ident() in self._muted

    def mute(self) -> None:
        thread = get_ident()
        self._muted[thread] = self._muted.get(thread, 0) + 1

    def unmute(self) -> None:
        thread = get_ident()
        if self._muted[thread] == 1:
            del self._muted[thread]
        else:
            self._muted[thread] -= 1

    __enter__ = mute

    def __exit__(
        self, kind: type | None, error: BaseException | None, frames: TracebackType | None
    ) -> bool:
        try:
            if isinstance(error, Exception):
                self.add_failure(error)
                return True
            return False
        finally:
            self.unmute()

    def add_failure(self, error: Exception) -> None:
        """Add the event for an exception in our own work, but raise `Unsafe` on to the notebook."""
        if isinstance(error, failures.Unsafe):
            raise error
        if isinstance(error, RecursionError):  # the user's code is about to fail in any case
            return
        if failures.is_inspection_failure(error):
            self.add_once(events.InspectionFailed(self.statement_line, failures.describe(error)))
        elif not self.trace.has_any(events.ProbeFailed):
            self.add(events.ProbeFailed("".join(traceback.format_exception(error))))
