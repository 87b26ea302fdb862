"""For each cause of violations, the repairs worth trying, the least invasive first."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field

import libcst as cst

from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.repair import cell_code, magics
from flowbook_cli.repair.cell_code import Statement
from flowbook_cli.repair.trials import Trial
from kernel_shim.model import rules, sources
from kernel_shim.model.cells import Cell, Violation
from kernel_shim.model.locations import COLUMN, COLUMNS, FILE_KINDS, FRAME_KINDS, Location, variable
from kernel_shim.model.wording import root_name

RENAME, COPY, NON_MUTATING, NEW_COLUMN, JOIN, DIAGNOSTIC = (
    "rename",
    "copy",
    "non-mutating",
    "new-column",
    "join",
    "diagnostic",
)
SHALLOW, DEEP, VIEWS = "shallow", "deep", "views"
EARLIER = "earlier"  # a rename that gives the new name to the value above instead

COPY_METHODS = {
    **dict.fromkeys(("builtins.list", "builtins.dict", "builtins.set", "numpy.ndarray"), "copy"),
    **dict.fromkeys(("pandas.DataFrame", "pandas.Series", "collections.Counter"), "copy"),
    **dict.fromkeys(("collections.defaultdict", "collections.deque"), "copy"),
    **dict.fromkeys(("torch.Tensor", "polars.DataFrame"), "clone"),
}
_MOST_CELLS_TO_JOIN = 3
_FEWEST_SCRATCH_USES = 3


@dataclass(frozen=True)
class Repair:
    kind: str
    cell: str
    names: tuple[str, ...] = ()
    how: str = ""  # the kind of copy, or the column's label
    cells: tuple[str, ...] = ()  # to tag, or to join to the cell above each


@dataclass(eq=False)
class Problem:
    cell: str
    names: list[str]
    violations: list[Violation] = field(default_factory=list)
    repairs: list[Repair] = field(default_factory=list)
    failure: str | None = None  # why the last repair was given up


def problems(trial: Trial) -> list[Problem]:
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
    for problem in found:
        problem.repairs = list(dict.fromkeys(_Chooser(trial, problem).repairs()))
        if not problem.repairs:
            problem.failure = _why_none(trial, problem)
    return found


def _why_none(trial: Trial, problem: Problem) -> str:
    if any(violation.location.kind in FILE_KINDS for violation in problem.violations):
        return "a repair would have to change which files the notebook writes"
    if cell_code.of(trial.session.notebook.cells[problem.cell].source) is None:
        return "the cell's code can't be parsed"
    return "none of the repairs applies"


class _Chooser:
    def __init__(self, trial: Trial, problem: Problem) -> None:
        self._trial, self._problem = trial, problem
        self._cells = trial.session.notebook.cells
        self._cell = self._cells[problem.cell]
        self._types = trial.session.runs[problem.cell].reply.types

    def repairs(self) -> Iterator[Repair]:
        violations, code = self._problem.violations, cell_code.of(self._cell.source)
        if code is None or not all(name.isidentifier() for name in self._problem.names):
            return
        if any(v.rule == rules.INVALID_MUTATION for v in violations):
            yield from self._for_mutation(code.statements)
        elif any(v.location == variable(self._problem.names[0]) for v in violations):
            yield from self._for_rebinding()
        elif all(v.location.kind in FRAME_KINDS for v in violations):
            yield from self._for_columns()

    def _repair(self, kind: str, how: str = "", names: list[str] | None = None) -> Repair:
        return Repair(kind, self._cell.id, tuple(names or self._problem.names), how)

    def _for_rebinding(self) -> Iterator[Repair]:
        location = variable(self._problem.names[0])
        scratch = [
            cell for cell in self._cells.writers(location) if self._keeps_to_itself(cell, location)
        ]
        if self._cell in scratch and len(scratch) >= _FEWEST_SCRATCH_USES:
            yield self._repair(RENAME, EARLIER)
        yield self._repair(RENAME)
        if variable(self._problem.names[0]) in self._cell.effects.reads:
            yield from self._copies(self._problem.names)  # it may change the old value too
        yield from self._diagnostic()
        yield from self._join()

    def _keeps_to_itself(self, cell: Cell, location: Location) -> bool:
        """As with `fig, ax = ...` in one plot after another, which may all keep those names."""
        readers = self._cells.below(cell, self._cells.readers(location))
        is_used = bool(readers) and self._cells.writer_above(readers[0], location) is cell
        return (
            not is_used and location in cell.effects.writes and location not in cell.effects.reads
        )

    def _for_columns(self) -> Iterator[Repair]:
        yield from self._diagnostic()
        yield from self._new_column()
        yield from self._copies(self._problem.names)
        yield from self._join()

    def _for_mutation(self, statements: list[Statement]) -> Iterator[Repair]:
        later = [self._cell, *self._cells.below(self._cell, self._cells)]
        names = self._problem.names
        live = [
            n for n in names if any(variable(n) in cell.effects.reads for cell in later)
        ] or names
        first = next((s for s in statements if s.mentions_any(set(live))), None)
        calls = [s for s in statements if in_place_keyword(s, live[0])]
        if len(live) == 1 and first is not None and calls:
            yield self._repair(NON_MUTATING, names=live)
        is_data = all(self._types.get(name) in COPY_METHODS for name in live)
        if not is_data:
            yield from self._join()
        if (
            len(live) > 1
            and is_data
            and any(definition(self._trial, self._cell.id, n, names) for n in live)
        ):
            yield self._repair(COPY, VIEWS)
        yield from self._copies(live)
        yield from self._join()

    def _copies(self, names: list[str]) -> Iterator[Repair]:
        labels = [violation.label for violation in self._problem.violations]
        is_nested = any(label.count("[") > 1 for label in labels)
        shallow = all(self._types.get(name) in COPY_METHODS for name in names) and not is_nested
        # One deep copy of them all keeps what they share.
        order = (SHALLOW, DEEP) if len(names) == 1 else (DEEP, SHALLOW)
        yield from (self._repair(COPY, how, names) for how in order if shallow or how == DEEP)

    def _diagnostic(self) -> Iterator[Repair]:
        violations = self._problem.violations
        if all(violation.category == "diagnostic-inspection" for violation in violations):
            readers = [self._cells[str(violation.other)] for violation in violations]
            if all(sources.only_inspects(reader.source) for reader in readers):
                yield Repair(
                    DIAGNOSTIC, self._cell.id, cells=tuple(dict.fromkeys(r.id for r in readers))
                )

    def _new_column(self) -> Iterator[Repair]:
        locations = {violation.location for violation in self._problem.violations}
        location = next(iter(locations))
        if len(locations) > 1 or location.kind != COLUMN or location.part[0] not in "'\"":
            return
        # A cell that takes the frame as a whole would see the extra column.
        if not self._cells.readers(Location(COLUMNS, location.owner)):
            yield self._repair(NEW_COLUMN, ast.literal_eval(location.part))

    def _join(self) -> Iterator[Repair]:
        writers = [self._cells.writer_above(self._cell, variable(n)) for n in self._problem.names]
        numbers = {cell.id: n for n, cell in enumerate(self._trial.cells)}
        if not all(writers):
            return
        first = min(numbers[self._maker(name)] for name in self._problem.names)
        stretch = self._trial.cells[first : numbers[self._cell.id] + 1]
        if len(stretch) <= _MOST_CELLS_TO_JOIN and all(
            self._can_join(c, stretch[-1]) for c in stretch
        ):
            yield Repair(
                JOIN,
                self._cell.id,
                tuple(self._problem.names),
                cells=tuple(c.id for c in stretch[1:]),
            )

    def _maker(self, name: str) -> str:
        writers = self._cells.above(self._cell, self._cells.writers(variable(name)))
        return next((w for w in writers if variable(name) in w.effects.writes), writers[-1]).id

    def _can_join(self, cell: SavedCell, last: SavedCell) -> bool:
        run = self._trial.session.runs.get(cell.id)
        if run is None or magics.is_cell_magic(cell.source):
            return False
        if (cell.tags, cell.markers) != (last.tags, last.markers) or "flowbook:" in cell.source:
            return False
        return cell is last or all(
            output["output_type"] != "execute_result" for output in run.outputs
        )


def in_place_keyword(statement: Statement, name: str) -> cst.Arg | None:
    """The `inplace=True` of `name.method(..., inplace=True)`."""
    call = statement.node.value if isinstance(statement.node, cst.Expr) else None
    if not isinstance(call, cst.Call) or not isinstance(call.func, cst.Attribute):
        return None
    if not isinstance(call.func.value, cst.Name) or call.func.value.value != name:
        return None
    is_true = (a for a in call.args if isinstance(a.value, cst.Name) and a.value.value == "True")
    return next((a for a in is_true if a.keyword and a.keyword.value == "inplace"), None)


def definition(
    trial: Trial, cell_id: str, name: str, bases: list[str]
) -> tuple[str, Statement] | None:
    """The cell and statement `name = ...` that made it from one of `bases`, as a view is made."""
    cells = trial.session.notebook.cells
    writers = cells.above(cells[cell_id], cells.writers(variable(name)))
    maker = next((cell for cell in writers if variable(name) in cell.effects.writes), None)
    code = cell_code.of(maker.source) if maker else None
    for statement in reversed(code.statements if code else []):
        if any(mention.name == name and mention.is_store for mention in statement.mentions):
            node = statement.node
            is_simple = isinstance(node, cst.Assign) and [type(t.target) for t in node.targets] == [
                cst.Name
            ]
            if maker and is_simple and statement.mentions_any(set(bases) - {name}):
                return maker.id, statement
            break
    return None
