"""Tries all repairs in one run, and on a failure moves the likeliest culprit to its next choice."""

import re
from dataclasses import dataclass, field

from flowbook_cli.repair import candidates, rewriting
from flowbook_cli.repair.candidates import Problem, Repair
from flowbook_cli.repair.rewriting import Rewritten
from flowbook_cli.repair.trials import Bench, Differences, Trial
from kernel_shim.model.wording import root_name

_MOST_RUNS = 40


class Unverifiable(Exception):
    """Two seeded runs of the original differ."""

    def __init__(self, differences: Differences) -> None:
        self.differences = differences


@dataclass
class Outcome:
    best: Trial
    applied: list[tuple[Repair, str]] = field(default_factory=list)
    reasons: dict[tuple[str, str], str] = field(default_factory=dict)  # by cell and variable
    unverified: Differences = field(default_factory=Differences)


class _Accused:
    """The problems blamed in turn for one difference. When it goes, only the last was guilty."""

    def __init__(self) -> None:
        self._symptom: list[str] = []
        self._choices: dict[Problem, list[Repair]] = {}
        self._acquitted: set[Problem] = set()

    def add(self, problem: Problem, differences: Differences) -> None:
        self._symptom = differences.first
        self._choices[problem] = self._choices.pop(problem, list(problem.repairs))

    def acquit(self, differences: Differences) -> bool:
        """Give the innocent their repairs back. Returns whether there were any."""
        if differences.first == self._symptom:
            return False
        innocent = [p for p in list(self._choices)[:-1] if p not in self._acquitted]
        for problem in innocent:
            problem.repairs, problem.failure = self._choices[problem], None
        self._acquitted.update(innocent)
        self._choices, self._symptom = {}, []
        return bool(innocent)


class Search:
    def __init__(self, bench: Bench, original: Trial, *, unsafe: bool) -> None:
        self._bench, self._original, self._unsafe = bench, original, unsafe
        self._noise: Differences | None = None
        self._outcome = Outcome(original)
        self._hopeless: set[tuple[str, str]] = set()

    def run(self) -> Outcome:
        """One repair can uncover another violation, so go on while there is progress."""
        while self._outcome.best.violations and self._round():
            pass
        return self._outcome

    def _round(self) -> bool:
        base = self._outcome.best
        problems = candidates.problems(base)
        for problem in problems:
            if (problem.cell, problem.names[0]) in self._hopeless:
                problem.repairs = []
        progress, accused = False, _Accused()
        while (chosen := [p for p in problems if p.repairs]) and self._bench.runs < _MOST_RUNS:
            rewritten = rewriting.rewrite(base, [problem.repairs[0] for problem in chosen])
            trial = self._bench.run(rewritten.cells, rewritten.origins)
            differences = self._differences(trial)
            if accused.acquit(differences):
                continue
            if differences:
                culprits = self._culprits(chosen, rewritten, trial, differences)
                accused.add(next(iter(culprits)), differences)
                self._give_up(culprits)
                if not any(problem.repairs for problem in problems):
                    accused.acquit(Differences())  # the notebook as it was shows none
            elif ineffective := [p for p in chosen if _persists(p, rewritten, trial)]:
                self._give_up(dict.fromkeys(ineffective, "no repair removed the violation"))
            else:
                progress = len(trial.violations) < len(base.violations)
                if progress:
                    self._outcome.best = trial
                    self._outcome.applied += rewritten.summaries.items()
                break
        for problem in problems:
            if problem.failure and not problem.repairs:
                self._hopeless.add((problem.cell, problem.names[0]))
                self._outcome.reasons.update(
                    {(problem.cell, n): problem.failure for n in problem.names}
                )
        return progress

    def _give_up(self, culprits: dict[Problem, str]) -> None:
        for problem, reason in culprits.items():
            problem.repairs.pop(0)
            problem.failure = reason

    def _differences(self, trial: Trial) -> Differences:
        found = self._bench.differences(self._original, trial)
        if not found or found.cells[:1] == [trial.failed_cell]:
            return found
        if self._noise is None:
            self._noise = self._bench.differences(
                self._original, self._bench.run(self._original.cells)
            )
        if self._noise and not self._unsafe:
            raise Unverifiable(self._noise)
        self._outcome.unverified = noise = self._noise
        cells = [
            c
            for c in found.cells
            if c == trial.failed_cell or not set(trial.origins[c]) & set(noise.cells)
        ]
        return Differences(cells, [path for path in found.files if path not in noise.files])

    def _culprits(
        self, chosen: list[Problem], rewritten: Rewritten, trial: Trial, differences: Differences
    ) -> dict[Problem, str]:
        """Judged by the first cell that went wrong: the others may only follow from it."""
        if not differences.cells:
            writers = [
                c.id for c in trial.report.cells if any(w.startswith("file:") for w in c.writes)
            ]
            cell_id, reason = (
                (writers or [trial.report.cells[-1].id])[-1],
                "every repair changed a file that it writes",
            )
        else:
            cell_id = differences.cells[0]
            effect = "made {} fail" if cell_id == trial.failed_cell else "changed the output of {}"
            reason = f"every repair {effect.format(self._original.report.name_of(cell_id))}"
        last = max(self._original.report.by_id[origin].number for origin in trial.origins[cell_id])
        above = [p for p in chosen if self._original.report.by_id[p.cell].number <= last] or chosen
        for words in _suspicious_words(trial, cell_id):
            for problem in reversed(above):
                if words & {*problem.names, *rewritten.new_names[problem.repairs[0]]}:
                    return {problem: reason}
        return {above[-1]: reason}


def _suspicious_words(trial: Trial, cell_id: str) -> list[set[str]]:
    """What the cell reads, then what it mentions, then the same for the cells that feed it."""
    found, pending, seen = [], [cell_id], {cell_id}
    while pending:
        cell = trial.report.by_id[pending.pop(0)]
        found += [set(map(root_name, cell.reads)), set(re.findall(r"\w+", cell.source))]
        pending += [feeder for feeder in cell.fed_by if feeder not in seen]
        seen.update(cell.fed_by)
    return found


def _persists(problem: Problem, rewritten: Rewritten, trial: Trial) -> bool:
    repair = problem.repairs[0]
    if repair.kind == candidates.DIAGNOSTIC:
        return False
    holder = next(
        (c for c, origins in trial.origins.items() if problem.cell in origins), problem.cell
    )
    own = set(rewritten.new_names[repair])
    # The earlier name, under whatever an earlier repair called it.
    own |= {
        new
        for r, names in rewritten.new_names.items()
        if set(r.names) & set(problem.names)
        for new in names
    }
    return any(
        f.cell == holder and root_name(f.location or "") in own | set(problem.names)
        for f in trial.violations
    )
