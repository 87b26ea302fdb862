"""Tries all repairs in one run, and on a failure moves the likeliest culprit to its next choice."""

from dataclasses import dataclass, field

from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.repair import blame, candidates, repairs, rewriting
from flowbook_cli.repair.drafts import Draft
from flowbook_cli.repair.noise import Noise
from flowbook_cli.repair.proof import ERROR, EquivalenceCheck, RunDifference
from flowbook_cli.repair.repairs import Problem
from flowbook_cli.repair.review import Review
from flowbook_cli.repair.script import FormatConstraints, Script
from flowbook_cli.repair.trials import Trial, TrialRunner
from flowbook_cli.repair.versions import NamingOverrides

_MOST_RUNS = 40


@dataclass
class Applied:
    cell: int
    kind: str
    summary: str
    sweeping: str | None = None  # why it is more than local


@dataclass
class SearchResult:
    """The best notebook found so far, and the repairs that led to it."""

    best: Trial
    applied: list[Applied] = field(default_factory=list)
    reasons: dict[tuple[str, str], str] = field(default_factory=dict)  # by cell and variable
    unverified: str = ""


@dataclass
class SearchOptions:
    """The settings of a search for repairs."""

    comparer: Comparer
    form: FormatConstraints
    unsafe: bool = False
    local_only: bool = False
    review: Review | None = None


def search(runner: TrialRunner, original: Trial, options: SearchOptions) -> SearchResult:
    """One repair can uncover another violation, so it goes on while there is progress."""
    outcome = SearchResult(original)
    while outcome.best.violations and _Round(runner, outcome, options).run():
        pass
    return outcome


class _Round:
    def __init__(self, runner: TrialRunner, outcome: SearchResult, options: SearchOptions) -> None:
        self._runner, self._outcome, self._options = runner, outcome, options
        self._base = outcome.best
        self._script = Script(self._base, options.form)
        found = repairs.problems(self._base)
        self._problems = [p for p in found if (p.cell, p.names[0]) not in outcome.reasons]
        self._overrides, self._blame_history = NamingOverrides(), blame.BlameHistory()
        self._noise: Noise | None = None

    def run(self) -> bool:
        candidates.propose(self._script, self._problems)
        while (draft := self._draft()).notes and self._runner.runs < _MOST_RUNS:
            origins = {
                host: [origin for part in parts for origin in self._base.origins[part]]
                for host, parts in draft.parts.items()
            }
            trial = self._runner.run(draft.cells, origins)
            if self._stands(draft, trial):
                if len(trial.violations) >= len(self._base.violations):
                    break
                review = self._options.review
                if not review or review.passes(self._script, self._chosen, draft, self._overrides):
                    self._accept(draft, trial)
                    return True
        self._note_failures(Draft(parts={cell.id: [cell.id] for cell in self._base.cells}))
        return False

    @property
    def _chosen(self) -> list[Problem]:
        return [problem for problem in self._problems if problem.repairs]

    def _draft(self) -> Draft:
        """Of the first choices against which nothing can be said without a run."""
        while True:
            chosen = self._chosen
            draft = rewriting.rewrite(self._script, [p.repairs[0] for p in chosen], self._overrides)
            refused = ((p, self._objection(p, draft)) for p in chosen)
            problem, reason = next((pair for pair in refused if pair[1]), (None, None))
            if problem is None or reason is None:
                return draft
            problem.give_up(reason)

    def _objection(self, problem: Problem, draft: Draft) -> str | None:
        repair, options = problem.repairs[0], self._options
        note = draft.notes[repair]
        if note.objection:
            return note.objection
        if options.local_only and note.sweep:
            return f"its repair is sweeping ({note.sweep}); `flowbook fix` without --local-only offers it"
        if (
            self._noise
            and not options.unsafe
            and repair.kind != repairs.DIAGNOSTIC
            and (where := self._noise.hides(repair))
        ):
            return (
                f"a repair couldn't be verified, since two seeded runs differ in {where}; "
                "--unsafe repairs all the same"
            )
        return None

    def _stands(self, draft: Draft, trial: Trial) -> bool:
        """If not, some problem has moved on to another choice."""
        chosen, differences = self._chosen, self._differences(draft, trial)
        if any(
            self._objection(problem, draft) for problem in chosen
        ):  # now that the noise is known
            return False
        if self._blame_history.restore_unblamed(differences):
            return False
        if differences:
            culprits = blame.culprits(self._script, chosen, draft, differences)
            self._blame_history.add(next(iter(culprits)), differences)
        else:
            culprits = dict.fromkeys(
                blame.ineffective(chosen, draft, trial), "no repair removed the violation"
            )
        for problem, reason in culprits.items():
            problem.give_up(reason)
        if differences and not self._chosen:
            self._blame_history.restore_unblamed([])  # the notebook as it was shows none
        return not culprits

    def _differences(self, draft: Draft, trial: Trial) -> list[RunDifference]:
        proof = EquivalenceCheck(self._script, draft, trial, self._options.comparer)
        found = proof.differences()
        if not found or found[0].kind == ERROR:
            return found
        if self._noise is None:
            same, again = (
                rewriting.rewrite(self._script, [], NamingOverrides()),
                self._runner.run(self._base.cells),
            )
            self._noise = Noise(
                self._script,
                EquivalenceCheck(self._script, same, again, self._options.comparer).differences(),
            )
        real = [
            one for one in found if not self._noise.explains(one, draft.parts.get(one.cell, []))
        ]
        return real or list(proof.misreadings(self._noise.cells))

    def _accept(self, draft: Draft, trial: Trial) -> None:
        outcome, script = self._outcome, self._script
        outcome.best, outcome.unverified = trial, str(self._noise or outcome.unverified)
        for repair, note in draft.notes.items():
            if summary := note.summary(script.position[repair.cell]):
                outcome.applied.append(
                    Applied(script[repair.cell].number, repair.kind, summary, note.sweep)
                )
        self._note_failures(draft)

    def _note_failures(self, draft: Draft) -> None:
        """Under the cells and names that they have from now on."""
        reasons = self._outcome.reasons
        for problem in (p for p in self._problems if p.failure and not p.repairs):
            reasons.update({(problem.cell, name): str(problem.failure) for name in problem.names})
        for (cell, name), reason in list(reasons.items()):
            host = draft.host_of(cell) or cell
            reasons.update({(host, new): reason for new in draft.names_of(name)})
