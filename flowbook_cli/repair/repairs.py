"""The kinds of repair, and the problems that they are for."""

from dataclasses import dataclass, field

from flowbook_cli.repair.trials import Trial
from kernel_shim.model import rules
from kernel_shim.model.cells import Violation
from kernel_shim.model.wording import root_name

# These begin a new version of a variable or a column, and then one of the two gets a new name.
RENAME, COPY, NON_MUTATING, NEW_COLUMN = "rename", "copy", "non-mutating", "new-column"
REMAKE = "remake"
SHALLOW, DEEP, VIEWS = "shallow", "deep", "views"
SPELLED_OUT = "spelled out"  # `x += y`, as `x + y`

# These leave every name as it is.
JOIN, MOVE, DIAGNOSTIC = "join", "move", "diagnostic"
UP, DOWN, INSPECTION = "up", "down", "inspection"

COPY_METHODS = {
    **dict.fromkeys(("builtins.list", "builtins.dict", "builtins.set", "numpy.ndarray"), "copy"),
    **dict.fromkeys(("pandas.DataFrame", "pandas.Series", "collections.Counter"), "copy"),
    **dict.fromkeys(("collections.defaultdict", "collections.deque"), "copy"),
    **dict.fromkeys(("torch.Tensor", "polars.DataFrame"), "clone"),
}


@dataclass(frozen=True)
class Repair:
    kind: str
    cell: str
    names: tuple[str, ...] = ()
    how: str = ""  # the kind of copy or move, or the column's label
    cells: tuple[str, ...] = ()  # to tag, to move or to join; or the one that statements move up to
    statements: tuple[tuple[str, int], ...] = ()  # to move, by cell and place in it


@dataclass(eq=False)
class Problem:
    cell: str
    names: list[str]
    violations: list[Violation] = field(default_factory=list)
    repairs: list[Repair] = field(default_factory=list)
    failure: str | None = None  # why a repair was given up

    @property
    def is_mutation(self) -> bool:
        return any(violation.rule == rules.INVALID_MUTATION for violation in self.violations)

    def give_up(self, reason: str) -> None:
        self.repairs.pop(0)
        self.failure = reason


def problems(trial: Trial) -> list[Problem]:
    """One for each variable of a cell, but one for all that it changes in place."""
    wanted = {(f.cell, f.rule, f.location) for f in trial.violations}
    notebook, found = trial.session.notebook, []
    for cell in notebook.cells:
        violations = [v for v in notebook.violations(cell) if (cell.id, v.rule, v.label) in wanted]
        mutated = [root_name(v.label) for v in violations if v.rule == rules.INVALID_MUTATION]
        groups: dict[tuple[str, ...], list[Violation]] = {}
        for violation in violations:
            root = root_name(violation.label)
            names = tuple(dict.fromkeys(mutated)) if root in mutated else (root,)
            groups.setdefault(names, []).append(violation)
        found += [Problem(cell.id, list(names), group) for names, group in groups.items()]
    return found
