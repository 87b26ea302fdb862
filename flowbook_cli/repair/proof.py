"""How a draft's run differs from the run before: in outputs, in values and in files."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

from flowbook_cli.outputs import causes
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.outputs.durations import Clock
from flowbook_cli.repair.drafts import Draft
from flowbook_cli.repair.script import Script
from flowbook_cli.repair.trials import Trial
from kernel_shim.model.locations import VARIABLE
from kernel_shim.protocol import VariableDigest

OUTPUT, ERROR, VALUE, READING, FILE = "output", "error", "value", "reading", "file"


@dataclass(frozen=True)
class RunDifference:
    """One way in which the repaired notebook's run differs from the original's."""

    kind: str
    cell: str = ""  # of the run before
    subject: str = ""  # a variable, or a path
    through: str = field(default="", compare=False)  # the variable that a function reads


class EquivalenceCheck:
    """Compares the run of a repaired notebook with the run of the original."""

    def __init__(self, script: Script, draft: Draft, trial: Trial, comparer: Comparer) -> None:
        self._script, self._draft, self._trial, self._comparer = script, draft, trial, comparer
        self._base = script.trial

    def differences(self) -> list[RunDifference]:
        """In the notebook's order."""
        found, hosts = list[RunDifference](), list(self._trial.session.runs)
        for host, checkpoint in zip(hosts, self._checkpoints(hosts), strict=True):
            parts = self._draft.parts[host]
            if self._trial.session.runs[host].error:
                return [*found, RunDifference(ERROR, parts[-1])]
            found += self._of_values(host, checkpoint)
            found += self._of_functions(host, checkpoint, is_last=host == hosts[-1])
            if self._shows_other(host):
                found.append(RunDifference(OUTPUT, host))
        before, now = self._base.files, self._trial.files
        paths = sorted(before.keys() | now.keys())
        return found + [RunDifference(FILE, "", p) for p in paths if before.get(p) != now.get(p)]

    def misreadings(self, cells: Iterable[str]) -> Iterator[RunDifference]:
        """
        Yield a difference for each variable that one of these cells no longer reads.

        It is for cells whose output varies too much to be compared.
        """
        for cell_id in (cell for cell in cells if self._draft.parts.get(cell) == [cell]):
            effects = self._trial.session.runs[cell_id].reply.effects
            now = {at.owner for at in (*effects.reads, *effects.writes) if at.kind == VARIABLE}
            then = [at.owner for at in self._script.effects(cell_id).reads if at.kind == VARIABLE]
            position = self._script.position[cell_id]
            for name in self._missing(then, now, range(position - 1, position + 1)):
                yield RunDifference(READING, cell_id, through=name)

    def _checkpoints(self, hosts: list[str]) -> Iterator[str]:
        """For each, the last cell of the run before that lies above the next."""
        earlier = list(self._base.session.runs)
        later = [cell for cell in earlier if cell in self._draft.parts]
        ends = {host: earlier[earlier.index(below) - 1] for host, below in pairwise(later)}
        return (ends.get(host, earlier[-1]) for host in hosts)

    def _shows_other(self, host: str) -> bool:
        nondeterminism_by_cell = {
            cell: run.reply.nondeterminism for cell, run in self._trial.session.runs.items()
        }
        clock: partial[Clock] = partial(causes.clock_of, host, nondeterminism_by_cell)
        expected = self._base.outputs_of(self._draft.parts[host])
        return self._comparer.compare(expected, self._trial.outputs_of([host]), clock).differs

    def _of_values(self, host: str, checkpoint: str) -> Iterator[RunDifference]:
        position, now = self._script.position[checkpoint], self._trial.variable_digests[host]
        for name, was in self._base.variable_digests[checkpoint].items():
            current = now.get(self._draft.name_after(name, position))
            if name not in self._draft.unsettled[checkpoint] and not self._is_same(
                name, position, was, current
            ):
                yield RunDifference(VALUE, checkpoint, name)

    def _is_same(
        self, name: str, position: int, was: VariableDigest, now: VariableDigest | None
    ) -> bool:
        if now is None or was.digest == now.digest:
            return now is not None
        labels = [label for frame, label in self._draft.columns if frame == name]
        columns = {
            repr(label): self._draft.column_at(name, label, (position + 1, -1)) for label in labels
        }
        renamed = {text: repr(column.name) for text, column in columns.items() if column}
        return bool(renamed and was.columns) and all(
            now.columns.get(renamed.get(text, text)) == digest
            for text, digest in was.columns.items()
        )

    def _of_functions(
        self, host: str, checkpoint: str, *, is_last: bool
    ) -> Iterator[RunDifference]:
        """Wherever one is named, called or not, and else at the end, it must read what it did."""
        script, parts = self._script, self._draft.parts[host]
        end, variable_digests = script.position[checkpoint], self._base.variable_digests[checkpoint]
        for name, was in ((name, was) for name, was in variable_digests.items() if was.loads):
            uses = [
                cell
                for cell, mention in script.mentions[name]
                if not mention.is_store and not mention.function
            ]
            if set(uses) & set(parts):
                positions = range(min(map(script.position.__getitem__, parts)) - 1, end + 1)
            elif (
                is_last
                and not uses
                and not any(
                    name in other.loads for key, other in variable_digests.items() if key != name
                )
            ):
                positions = range(end, end + 1)
            else:
                continue
            now = self._trial.variable_digests[host].get(self._draft.name_after(name, end))
            for missing in self._missing(was.loads, set(now.loads), positions) if now else ():
                yield RunDifference(READING, checkpoint, name, missing)

    def _missing(self, names: list[str], found: set[str], positions: range) -> Iterator[str]:
        for name in filter(self._draft.timelines.__contains__, names):
            if found.isdisjoint(self._draft.name_after(name, position) for position in positions):
                yield name
