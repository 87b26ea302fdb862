"""Tries all repairs in one run, and on a failure moves the likeliest culprit to its next choice."""

from dataclasses import dataclass, field

from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.repair import blame, candidates, repairs, rewriting
from flowbook_cli.repair.drafts import Draft
from flowbook_cli.repair.noise import Noise
from flowbook_cli.repair.proof import ERROR, Difference, Proof
from flowbook_cli.repair.repairs import Problem
from flowbook_cli.repair.review import Review
from flowbook_cli.repair.script import Form, Script
from flowbook_cli.repair.trials import Bench, Trial
from flowbook_cli.repair.versions import Wishes

_MOST_RUNS = 40


@dataclass
class Applied:
    cell: int
    kind: str
    summary: str
    sweeping: str | None = None  # why it is more than local


@dataclass
class Outcome:
    best: Trial
    applied: list[Applied] = field(default_factory=list)
    reasons: dict[tuple[str, str], str] = field(default_factory=dict)  # by cell and variable
    unverified: str = ""


@dataclass
class Terms:
    comparer: Comparer
    form: Form
    unsafe: bool = False
    local_only: bool = False
    review: Review | None = None


def search(bench: Bench, original: Trial, terms: Terms) -> Outcome:
    """One repair can uncover another violation, so it goes on while there is progress."""
    outcome = Outcome(original)
    while outcome.best.violations and _Round(bench, outcome, terms).run():
        pass
    return outcome


class _Round:
    def __init__(self, bench: Bench, outcome: Outcome, terms: Terms) -> None:
        self._bench, self._outcome, self._terms = bench, outcome, terms
        self._base = outcome.best
        self._script = Script(self._base, terms.form)
        found = repairs.problems(self._base)
        self._problems = [p for p in found if (p.cell, p.names[0]) not in outcome.reasons]
        self._wishes, self._accused = Wishes(), blame.Accused()
        self._noise: Noise | None = None

    def run(self) -> bool:
        candidates.propose(self._script, self._problems)
        while (draft := self._draft()).notes and self._bench.runs < _MOST_RUNS:
            origins = {
                host: [origin for part in parts for origin in self._base.origins[part]]
                for host, parts in draft.parts.items()
            }
            trial = self._bench.run(draft.cells, origins)
            if self._stands(draft, trial):
                if len(trial.violations) >= len(self._base.violations):
                    break
                review = self._terms.review
                if not review or review.passes(self._script, self._chosen, draft, self._wishes):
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
            draft = rewriting.rewrite(self._script, [p.repairs[0] for p in chosen], self._wishes)
            refused = ((p, self._objection(p, draft)) for p in chosen)
            problem, reason = next((pair for pair in refused if pair[1]), (None, None))
            if problem is None or reason is None:
                return draft
            problem.give_up(reason)

    def _objection(self, problem: Problem, draft: Draft) -> str | None:
        repair, terms = problem.repairs[0], self._terms
        note = draft.notes[repair]
        if note.objection:
            return note.objection
        if terms.local_only and note.sweep:
            return f"its repair is sweeping ({note.sweep}); `flowbook fix` without --local-only offers it"
        if (
            self._noise
            and not terms.unsafe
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
        if self._accused.acquit(differences):
            return False
        if differences:
            guilty = blame.culprits(self._script, chosen, draft, differences)
            self._accused.add(next(iter(guilty)), differences)
        else:
            guilty = dict.fromkeys(
                blame.ineffective(chosen, draft, trial), "no repair removed the violation"
            )
        for problem, reason in guilty.items():
            problem.give_up(reason)
        if differences and not self._chosen:
            self._accused.acquit([])  # the notebook as it was shows none
        return not guilty

    def _differences(self, draft: Draft, trial: Trial) -> list[Difference]:
        proof = Proof(self._script, draft, trial, self._terms.comparer)
        found = proof.differences()
        if not found or found[0].kind == ERROR:
            return found
        if self._noise is None:
            same, again = (
                rewriting.rewrite(self._script, [], Wishes()),
                self._bench.run(self._base.cells),
            )
            self._noise = Noise(
                self._script, Proof(self._script, same, again, self._terms.comparer).differences()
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
            host = draft.holder(cell) or cell
            reasons.update({(host, new): reason for new in draft.names_of(name)})
