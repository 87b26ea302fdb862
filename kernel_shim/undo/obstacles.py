"""Checks that a path is still as the notebook left it, so that undoing its step harms nobody."""

import errno
from collections.abc import Collection, Mapping, Sequence

from kernel_shim.undo import databases, groups, metadata, observed, open_databases, processes
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, NOTHING, SPECIAL, Metadata
from kernel_shim.undo.records import AFTER_THE_CUTOFF, ANOTHER_WRITER, DOUBTFUL, OWN, Step, Unit

NO_COPY = "no copy was taken before it changed"

_SECONDS_OF_OVERLAP = 1.0
_OBJECTIONS = {
    AFTER_THE_CUTOFF: "it changed after the command was stopped",
    ANOTHER_WRITER: "another program may have written to it too",
}


class Refused(OSError):
    """The path must stay as it is."""

    def __init__(self, reason: str) -> None:
        super().__init__(errno.EBUSY, reason)


class Obstacles:
    def __init__(
        self,
        steps: Sequence[Step],
        inside: Mapping[int, Sequence[Step]],
        contested: Collection[str],
        family: Collection[int],
    ) -> None:
        """Take the steps to check, and in `contested` the paths that another command is writing."""
        self._steps, self._inside = steps, inside
        self._contested, self._other_writers = contested, processes.OtherWriters(family)
        self.undone: dict[str, Metadata] = {}  # how the undoing has left each path so far

    def check(self, step: Step, now: Unit) -> str:
        """Return whose the path's present contents are, as a grade, or raise Refused."""
        grade = self._grade(step, now)
        was = step.before[""]
        if was.kind == SPECIAL or (was.kind == FILE and "" not in step.copies):
            raise Refused(NO_COPY)
        return grade

    def _grade(self, step: Step, now: Unit) -> str:
        is_same_kind = step.after is not None and step.after[""].kind == now[""].kind
        if step.path in self._contested:
            raise Refused("another command is writing to it")
        if step.objection:
            raise Refused(_OBJECTIONS.get(step.objection, step.objection))
        if not step.is_database and self._other_writers.hold(now[""]):
            raise Refused("another program is writing to it")
        if not observed.is_as_sealed(step, now) and not (is_same_kind and now[""].kind == FOLDER):
            if not self._overlaps_another_job(step, now) and not self._had_another_name(step, now):
                raise Refused("it changed after the notebook was done with it")
            return DOUBTFUL
        is_observed = step.is_database and step.touched  # and so its grade rests on timing alone
        if is_observed and step.grade != OWN and step.before[""] != ABSENT:
            raise Refused("another program may have written to the database meanwhile")
        if now[""].kind == FOLDER != step.before[""].kind:
            return self._grade_folder(step)
        return step.grade

    def _had_another_name(self, step: Step, now: Unit) -> bool:
        """
        Tell whether a later write through a hard link explains the file's state.

        Such a write is undone on a copy, once both names have gone.
        """
        if step.after is None or {step.after[""].kind, now[""].kind} != {FILE}:
            return False
        is_as_undone = self.undone.get(step.path) == now[""]
        return any(
            other.number > step.number
            and other.path != step.path
            and other.source is None
            and other.before[""].identity == step.after[""].identity
            and (is_as_undone or (other.after or {}).get("", ABSENT).is_like(now[""]))
            for other in self._steps
        )

    def _overlaps_another_job(self, step: Step, now: Unit) -> bool:
        """
        Tell whether another notebook changed the file at about the same time.

        The two see it at different moments, so their steps don't join up.
        """
        if step.is_database or now[""].kind != FILE or self.undone.get(step.path) != now[""]:
            return False
        return any(
            other.path == step.path
            and other.scope.split("/")[:3] != step.scope.split("/")[:3]
            and other.began - _SECONDS_OF_OVERLAP < step.sealed
            and step.began - _SECONDS_OF_OVERLAP < other.sealed
            for other in self._steps
        )

    def _grade_folder(self, step: Step) -> str:
        """
        Return the grade of a new folder, which is removed whole only if all in it is accounted for.
        """
        found = metadata.tree(step.path)
        grade = step.grade
        unexplained = {path for path, meta in found.items() if meta.kind != SPECIAL} - {step.path}
        if groups.is_scratch(step):
            # A program filled it unobserved, and the notebook's removal of that has just been undone.
            restored = {path for path in unexplained if path in self.undone}
            is_older = (0 < found[path].modified / 1e9 < step.began - 1 for path in restored)
            grade, unexplained = DOUBTFUL if any(is_older) else grade, unexplained - restored
        for inner in self._inside.get(step.number, ()):
            now = databases.look(inner.path, is_database=inner.is_database)
            if now[""].kind == NOTHING:
                continue
            is_folder = inner.after is not None and now[""].kind == inner.after[""].kind == FOLDER
            if inner.objection or not (is_folder or observed.is_as_sealed(inner, now)):
                raise Refused(f"{inner.path} changed after the notebook was done with it")
            if inner.is_database and open_databases.is_open(inner.path):
                raise Refused(f"the database {inner.path} is still open")
            if self._other_writers.hold(now[""]):
                raise Refused(f"another program is writing to {inner.path}")
            logs = (*databases.LOGS, databases.INDEX) if inner.is_database else ()
            unexplained -= {inner.path + suffix for suffix in ("", *logs)}
            grade = grade if inner.grade == OWN else DOUBTFUL
        if foreign := [path for path in unexplained if not metadata.is_in_a_cache(path)]:
            raise Refused(f"it holds {min(foreign)}, which the notebook was not seen to make")
        return grade
