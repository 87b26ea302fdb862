"""Which of the repairs in a trial caused a difference, or left its violation."""

import re
from collections.abc import Iterator
from pathlib import Path

from flowbook_cli.repair import proof, repairs
from flowbook_cli.repair.drafts import Draft
from flowbook_cli.repair.proof import RunDifference
from flowbook_cli.repair.repairs import Problem, Repair
from flowbook_cli.repair.script import Script
from flowbook_cli.repair.trials import Trial
from kernel_shim.model.wording import root_name


def culprits(
    script: Script, chosen: list[Problem], draft: Draft, differences: list[RunDifference]
) -> dict[Problem, str]:
    """Once a value is wrong, the rest may only follow from it."""
    found: dict[Problem, str] = {}
    for difference in differences:
        if found and difference.kind != proof.OUTPUT:
            break
        found.setdefault(
            _likeliest(script, chosen, draft, difference),
            f"every repair {_effect(script, difference)}",
        )
        if difference.kind != proof.OUTPUT:
            break
    return found


def _effect(script: Script, difference: RunDifference) -> str:
    cell = script.trial.report.name_of(difference.cell) if difference.cell else ""
    reader = f"`{difference.subject}`" if difference.subject else cell
    return {
        proof.ERROR: f"made {cell} fail",
        proof.OUTPUT: f"changed the output of {cell}",
        proof.VALUE: f"changed the value of `{difference.subject}` after {cell}",
        proof.READING: f"changed which `{difference.through}` {reader} reads",
        proof.FILE: f"changed a file that it writes, {Path(difference.subject).name}",
    }[difference.kind]


def _likeliest(
    script: Script, chosen: list[Problem], draft: Draft, difference: RunDifference
) -> Problem:
    cells = script.trial.report.cells
    writers = [c.id for c in cells if any(w.startswith(("file:", "table:")) for w in c.writes)]
    cell_id = difference.cell or (writers or [cells[-1].id])[-1]
    parts = draft.parts.get(draft.host_of(cell_id) or "", [cell_id])
    last = max(map(script.position.__getitem__, parts))

    def touched(problem: Problem) -> set[str]:
        repair = problem.repairs[0]
        return {problem.cell, *repair.cells, *draft.notes[repair].cells}

    active = [p for p in chosen if draft.notes[p.repairs[0]].size] or chosen
    above = [
        p for p in active if min(map(script.position.__getitem__, touched(p))) <= last
    ] or active
    here = [p for p in above if touched(p) & set(parts)]
    # A plain rename is the least likely to change anything.
    bold = [p for p in here if p.repairs[0].kind not in (repairs.RENAME, repairs.DIAGNOSTIC)]
    named = {difference.through or difference.subject}
    for suspects, words in ((here, named), (above, named if difference.through else set())):
        if own := [p for p in suspects if words & set(p.names)]:
            return ([p for p in own if p in bold] or own)[-1]
    if bold:
        return bold[-1]
    for words in _suspicious_words(script.trial, cell_id):
        for problem in reversed(above):
            if words & set(problem.names):
                return problem
    return above[-1]


def _suspicious_words(trial: Trial, cell_id: str) -> Iterator[set[str]]:
    """What the cell reads, then what it mentions, then the same for the cells that feed it."""
    pending = [cell_id]
    for cell in map(trial.report.by_id.__getitem__, pending):
        yield from (set(map(root_name, cell.reads)), set(re.findall(r"\w+", cell.source)))
        pending += [feeder for feeder in cell.fed_by if feeder not in pending]


def ineffective(chosen: list[Problem], draft: Draft, trial: Trial) -> list[Problem]:
    """Of those that end up in one cell, only the first: the others may build on it."""
    left = {(f.cell, root_name(f.location or "")) for f in trial.violations}
    found = []
    for problem in chosen:
        repair = problem.repairs[0]
        moved_to = repair.cells if repair.how == repairs.UP and repair.kind == repairs.MOVE else ()
        hosts = set(map(draft.host_of, (problem.cell, *moved_to)))
        names = {new for name in problem.names for new in draft.names_of(name)}
        if own := {(cell, name) for cell, name in left if cell in hosts and name in names}:
            found.append(problem)
            left -= own
    return found


class BlameHistory:
    """
    Records the problems that were blamed in turn for one difference.

    When the difference goes away, only the last of them was its cause.
    """

    def __init__(self) -> None:
        self._symptom: list[RunDifference] = []
        self._choices: dict[Problem, list[Repair]] = {}
        self._restored: set[Problem] = set()

    def add(self, problem: Problem, differences: list[RunDifference]) -> None:
        self._symptom = differences[:1]
        self._choices[problem] = self._choices.pop(problem, list(problem.repairs))

    def restore_unblamed(self, differences: list[RunDifference]) -> bool:
        """Give the wrongly blamed problems their repairs back. Return whether there were any."""
        if differences[:1] == self._symptom:
            return False
        unblamed = [p for p in list(self._choices)[:-1] if p not in self._restored]
        for problem in unblamed:
            problem.repairs, problem.failure = self._choices[problem], None
        self._restored.update(unblamed)
        self._choices, self._symptom = {}, []
        return bool(unblamed)
