"""For each problem, the repairs worth trying, in the order in which a reviewer would take them."""

import ast
from collections.abc import Iterator

import libcst as cst

from flowbook_cli.repair import repairs, rewriting
from flowbook_cli.repair.moves import Mover
from flowbook_cli.repair.repairs import COPY, COPY_METHODS, DEEP, SHALLOW, Problem, Repair
from flowbook_cli.repair.script import Script
from flowbook_cli.repair.versions import NamingOverrides
from kernel_shim.model.locations import (
    COLUMN,
    COLUMNS,
    FILE_KINDS,
    FRAME_KINDS,
    TABLE,
    Location,
    variable,
)

_HAVE_VIEWS = ("numpy.ndarray", "torch.Tensor")


def propose(script: Script, problems: list[Problem]) -> None:
    for problem in problems:
        if (reason := _why_none(script, problem)) is None:
            found = [
                *_Chooser(script, problem).repairs(),
                *Mover(script, problem, problems).repairs(),
            ]
            problem.repairs = list(dict.fromkeys(found))
        if not problem.repairs:
            problem.failure = reason or "none of the repairs applies"
    _rank(script, problems)


def _why_none(script: Script, problem: Problem) -> str | None:
    if any(violation.location.kind in (*FILE_KINDS, TABLE) for violation in problem.violations):
        return "a repair would have to change which files the notebook writes"
    if problem.cell not in script.code:
        return "the cell's code can't be parsed"
    if not all(name.isidentifier() for name in problem.names):
        return "none of the repairs applies"
    code = script.code[problem.cell]
    statements = code.changing(set(problem.names))
    is_update = any(isinstance(statement.node, cst.AugAssign) for statement in statements)
    text = script.prose.on_changing_in_place(problem.cell, by_operator=is_update)
    if text and (problem.is_mutation or is_update):
        return f"the text in cell {text.number} is about changing in place"
    return None


def _rank(script: Script, problems: list[Problem]) -> None:
    """Each is weighed beside the first choices of those that share a variable or a cell with it."""
    ground = {problem: _ground(problem) for problem in problems if problem.repairs}
    for problem in (problem for problem in problems if len(problem.repairs) > 1):
        neighbours = [p for p, theirs in ground.items() if not theirs.isdisjoint(ground[problem])]
        weights = {}
        for repair in problem.repairs:
            chosen = [repair if p is problem else p.repairs[0] for p in neighbours]
            draft = rewriting.rewrite(script, chosen, NamingOverrides())
            notes = draft.notes.values()
            objections = sum(note.objection is not None for note in notes)
            weights[repair] = objections, sum(note.sweep is not None for note in notes), draft.cost
        problem.repairs.sort(key=weights.__getitem__)


def _ground(problem: Problem) -> set[Location | str]:
    found: set[Location | str] = {problem.cell, *map(variable, problem.names)}
    for repair in problem.repairs:
        found.update(repair.cells, (cell for cell, _ in repair.statements))
    return found


class _Chooser:
    """The repairs that begin a new version."""

    def __init__(self, script: Script, problem: Problem) -> None:
        self._script, self._problem = script, problem
        self._cells, self._code = script.model, script.code[problem.cell]
        self._cell, self._types = self._cells[problem.cell], script.types(problem.cell)

    def repairs(self) -> Iterator[Repair]:
        violations, names = self._problem.violations, self._problem.names
        if self._problem.is_mutation:
            yield from self._for_mutation()
        elif any(v.location == variable(names[0]) for v in violations):
            yield from self._renames(names)
            if variable(names[0]) in self._cell.effects.reads:
                yield from self._copies(names)  # it may change the old value too
        elif all(v.location.kind in FRAME_KINDS for v in violations):
            yield from self._copies(names)
            yield from self._new_column()

    def _repair(self, kind: str, how: str, names: list[str]) -> Repair:
        return Repair(kind, self._cell.id, tuple(names), how)

    def _renames(self, names: list[str]) -> Iterator[Repair]:
        if self._code.plain_update(names[0]):
            yield self._repair(repairs.RENAME, repairs.SPELLED_OUT, names)
        yield self._repair(repairs.RENAME, "", names)

    def _for_mutation(self) -> Iterator[Repair]:
        later, names = (
            [self._cell, *self._cells.below(self._cell, self._cells)],
            self._problem.names,
        )
        live = [n for n in names if any(variable(n) in c.effects.reads for c in later)] or names
        if len(live) == 1 and self._has_non_mutating_variant(live[0]):
            yield self._repair(repairs.NON_MUTATING, "", live)
        if len(live) == 1 and self._code.plain_update(live[0]):
            yield self._repair(repairs.RENAME, repairs.SPELLED_OUT, live)
        is_data = all(self._types.get(name) in COPY_METHODS for name in live)
        views = (self._script.definition(self._cell.id, name, names) for name in live)
        has_arrays = all(self._types.get(name) in _HAVE_VIEWS for name in live)
        if len(live) > 1 and has_arrays and any(views):
            yield self._repair(COPY, repairs.VIEWS, live)
        yield from self._copies(live)
        if len(live) == 1 and not is_data and self._script.recipe(self._cell.id, live[0]):
            yield self._repair(repairs.REMAKE, "", live)

    def _has_non_mutating_variant(self, name: str) -> bool:
        calls = [s for s in self._code.statements if s.in_place_call(name)]
        may_sort = self._types.get(name) == "builtins.list" and not self._script.prose.mentioning(
            self._cell.id, "sort"
        )
        return bool(calls) and all(may_sort or s.in_place_keyword(name) for s in calls)

    def _copies(self, names: list[str]) -> Iterator[Repair]:
        is_nested = any(violation.label.count("[") > 1 for violation in self._problem.violations)
        if all(self._types.get(name) in COPY_METHODS for name in names) and not is_nested:
            yield self._repair(COPY, SHALLOW, names)
        yield self._repair(COPY, DEEP, names)  # one copy of them all keeps what they share

    def _new_column(self) -> Iterator[Repair]:
        locations = {violation.location for violation in self._problem.violations}
        location = next(iter(locations))
        if len(locations) > 1 or location.kind != COLUMN or location.part[0] not in "'\"":
            return
        # Code that takes the frame in any other way, run or not, would get the old column.
        script, here = self._script, self._script.position[self._cell.id]
        is_spelled_out = all(
            not mention.function
            and (
                script.position[at] < here
                or any(mention is frame for frame, *_ in script.code[at].subscripts)
            )
            for at, mention in script.mentions[self._problem.names[0]]
        )
        if is_spelled_out and not self._cells.readers(Location(COLUMNS, location.owner)):
            yield self._repair(
                repairs.NEW_COLUMN, ast.literal_eval(location.part), self._problem.names
            )
