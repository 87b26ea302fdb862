"""Where the watchers put what they see while a cell runs."""

import sys
import traceback
from threading import get_ident
from types import FrameType, TracebackType

from kernel_shim.model.effects import Caveat, Effects
from kernel_shim.model.hidden import HIDDEN_STATE, UNTRACKED
from kernel_shim.model.locations import Location


class Recorder:
    def __init__(self) -> None:
        self.effects = Effects()
        self.active = False
        self.fault: str | None = None
        self.filename = ""  # of the cell's code
        self.statement_line = 0
        self.used_outside_world = False
        self._blank_lines = 0
        self._muted: dict[int, int] = {}

    def begin(self, source: str) -> None:
        self.effects, self.fault, self.used_outside_world = Effects(), None, False
        self.filename, self.statement_line = "", 0
        # IPython drops the blank lines at the top before it numbers the rest.
        self._blank_lines = source[: len(source) - len(source.lstrip())].count("\n")

    @property
    def listening(self) -> bool:
        return self.active and get_ident() not in self._muted

    def __enter__(self) -> None:
        """Inside the block, this thread's accesses are ours, and so is any exception."""
        self.mute()

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> bool:
        self.unmute()
        if not isinstance(error, Exception):
            return False
        # At the recursion limit the user's code is about to fail in any case.
        if not isinstance(error, RecursionError):
            self.fault = self.fault or "".join(traceback.format_exception(error))
        return True

    def mute(self) -> None:
        thread = get_ident()
        self._muted[thread] = self._muted.get(thread, 0) + 1

    def unmute(self) -> None:
        thread = get_ident()
        if self._muted[thread] == 1:
            del self._muted[thread]
        else:
            self._muted[thread] -= 1

    def source_line(self, code_line: int) -> int:
        return code_line + self._blank_lines

    def line(self) -> int:
        """The line of the cell that is running now."""
        frame: FrameType | None = sys._getframe(1)
        while frame is not None:
            if frame.f_code.co_filename == self.filename:
                return self.source_line(frame.f_lineno or 1)
            frame = frame.f_back
        return self.statement_line

    def read(self, location: Location, line: int = 0, *, optional: bool = False) -> None:
        """Counts only if the cell hasn't written the location yet."""
        effects = self.effects
        if location not in effects.reads and location not in effects.writes:
            effects.reads[location] = line or self.line()
            if optional:
                effects.optional.add(location)

    def write(self, location: Location, line: int = 0) -> None:
        if location not in self.effects.writes:
            self.effects.writes[location] = line or self.line()

    def guess(self, location: Location) -> None:
        if location not in self.effects.writes:
            self.effects.guesses.add(location)

    def hidden_state(self, reason: str, subject: str, line: int = 0, detail: str = "") -> None:
        self._caveat(Caveat(HIDDEN_STATE, reason, subject, line, detail))

    def untracked(self, reason: str, subject: str, line: int = 0, detail: str = "") -> None:
        self._caveat(Caveat(UNTRACKED, reason, subject, line, detail))

    def _caveat(self, caveat: Caveat) -> None:
        if all(caveat[:3] != told[:3] for told in self.effects.caveats):
            self.effects.caveats.append(caveat)
