"""Where the watchers put what they see while a cell runs."""

import os
import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import filterfalse, repeat
from threading import get_ident
from types import FrameType, TracebackType

from kernel_shim.model import tables
from kernel_shim.model.effects import Caveat, Effects
from kernel_shim.model.hidden import HIDDEN_STATE, UNTRACKED
from kernel_shim.model.locations import FRAME_KINDS, VARIABLE, Location
from kernel_shim.model.nondeterminism import Nondeterminism
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.signals import Signals

Stamp = Callable[[Location], object]  # gives something that changes with its value

# A failure in these may cost a user's file, so the command must stop.
_GUARDS = (
    f"{os.sep}undo{os.sep}",
    *(os.path.join("tracking", name, "") for name in ("files", "side_effects")),
)


class Unsafe(OSError):
    """Stops the notebook from making a change that could not be undone."""


@dataclass
class Shown:
    text: list[str] = field(default_factory=list)
    own_text: list[str] = field(default_factory=list)  # but for what libraries printed
    result: int | None = None  # the identity of the last object displayed
    pictures: list[int | None] = field(
        default_factory=list
    )  # the identity of the object behind each


class Recorder:
    def __init__(self) -> None:
        self.signals = Signals()
        self.active = False
        self._muted: dict[int, int] = {}
        self.begin("")

    def begin(self, source: str, *, keeps_copies: bool = False) -> None:
        self.source, self.keeps_copies = source, keeps_copies
        self.effects, self.chance = Effects(), Nondeterminism()
        self.fault: str | None = None
        self.error: BaseException | None = None  # that ended the cell
        self.filename = ""  # of the cell's code
        self.statement: Statement | None = None
        self.statement_line = 0
        self.shown = Shown()  # since the statement began
        self.inputs: dict[Location, Stamp] = {}  # its files and environment variables
        self.has_acted = False  # it wrote a file or a table, or drew
        self.has_set_something = False  # a setting that is watched
        self.words: set[str] = set()  # the names and attributes in the code that the cell ran
        self.packages: set[str] = set()  # of that code, and of the values that it read
        self.reached_unnamed = False  # it got at values by another way than their names
        self.read_in_part: set[str] = set()  # each lookup of these was one that its text shows
        self.may_have_aliases = False  # it changed something in place
        self.has_unseen_inputs = False
        self.digests: dict[str, str] = {}
        self.costs: dict[str, float] = {}  # seconds spent on each variable
        self.used_outside_world = False
        self.statements: list[tables.SqlStatement] = []  # sent to servers
        self.left_alone: set[str] = set()  # databases that a rollback must not put back as files
        # IPython drops the blank lines at the top before it numbers the rest.
        self._blank_lines = source[: len(source) - len(source.lstrip())].count("\n")

    def begin_statement(self, statement: Statement) -> None:
        self.statement, self.filename = statement, statement.code.co_filename
        lines = [line for _, _, line in statement.code.co_lines() if line]
        self.statement_line = self.source_line(min(lines, default=1))
        self.inputs, self.has_acted, self.has_set_something = {}, False, False
        self.take_in(statement)

    def take_in(self, statement: Statement) -> None:
        self.words |= statement.union("words")
        self.packages |= statement.packages

    @property
    def listening(self) -> bool:
        return self.active and get_ident() not in self._muted

    @property
    def is_muted(self) -> bool:
        return get_ident() in self._muted

    def __enter__(self) -> None:
        """Inside the block, this thread's accesses are ours, and so is any exception."""
        self.mute()

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> bool:
        self.unmute()
        if not isinstance(error, Exception) or isinstance(error, Unsafe):
            return False
        # At the recursion limit the user's code is about to fail in any case.
        if isinstance(error, RecursionError):
            return True
        files = (frame.f_code.co_filename for frame, _ in traceback.walk_tb(trace))
        if any(guard in name for name in files for guard in _GUARDS):
            self.fault = self.fault or "".join(traceback.format_exception(error))
        else:
            last = traceback.extract_tb(trace)[-1]
            place = f"{os.path.basename(last.filename)}, line {last.lineno}"
            self.untracked(
                "failed", "this cell", self.statement_line, f"{type(error).__name__} in {place}"
            )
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

    def is_users_text(self, word: str) -> bool:
        """Whether the running statement spells it, rather than a library on its own account."""
        strings = self.statement.union("strings") if self.statement else ()
        return any(word in text.lower() for text in strings)

    def source_line(self, code_line: int) -> int:
        return code_line + self._blank_lines

    def line(self) -> int:
        """The line of the cell that is running now."""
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

    def read(self, location: Location, line: int = 0, *, optional: bool = False) -> None:
        """Counts only if the cell hasn't written the location yet."""
        effects = self.effects
        if location not in effects.reads and location not in effects.writes:
            effects.reads[location] = line or self.line()
            if optional:
                effects.optional.add(location)

    def read_all(self, locations: Iterable[Location], line: int, *, optional: bool = False) -> None:
        effects = self.effects
        new = filterfalse(
            effects.writes.__contains__, filterfalse(effects.reads.__contains__, locations)
        )
        added = list(new)
        effects.reads.update(zip(added, repeat(line)))
        effects.optional.update(added if optional else ())

    def write(self, location: Location, line: int = 0) -> None:
        self.has_acted |= location.kind not in (VARIABLE, *FRAME_KINDS)
        if location not in self.effects.writes:
            self.effects.writes[location] = line or self.line()

    def guess(self, location: Location) -> None:
        if location not in self.effects.writes:
            self.effects.possible_reads.add(location)

    def hidden_state(self, reason: str, subject: str, line: int = 0, detail: str = "") -> None:
        self._caveat(Caveat(HIDDEN_STATE, reason, subject, line, detail))

    def untracked(self, reason: str, subject: str, line: int = 0, detail: str = "") -> None:
        self._caveat(Caveat(UNTRACKED, reason, subject, line, detail))

    def _caveat(self, caveat: Caveat) -> None:
        if all(caveat[:3] != told[:3] for told in self.effects.caveats):
            self.effects.caveats.append(caveat)
