"""The repairs that change where code stands, and no name."""

import re
from collections.abc import Iterator

from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.repair import repairs
from flowbook_cli.repair.cell_code import TopLevelStatement, names_stored, names_used
from flowbook_cli.repair.repairs import Problem, Repair
from flowbook_cli.repair.script import Script
from kernel_shim.model import magics, rules, sources
from kernel_shim.model.locations import variable
from kernel_shim.model.wording import root_name

_MOST_CELLS_TO_JOIN = 5
_MOST_LINES_TO_JOIN = 80
_OPTION = re.compile(r"flowbook:|^#\s?\|", re.MULTILINE)  # ours, Quarto's and nbdev's
_SHOWING = re.compile(r"\b(print|display|show)\(")


class Mover:
    def __init__(self, script: Script, problem: Problem, others: list[Problem]) -> None:
        self._script, self._problem, self._names = script, problem, set(problem.names)
        self._cell, self._code = script[problem.cell], script.code[problem.cell]
        self._troubled = {other.cell for other in others if self._names & set(other.names)}

    def repairs(self) -> Iterator[Repair]:
        yield from self._for_inspections()
        host = self._host()
        if host is None or host not in self._script.code:
            return
        stretch = [self._script[host], *self._script.between(host, self._cell.id), self._cell]
        if self._can_join(stretch):
            yield self._repair(repairs.JOIN, cells=tuple(cell.id for cell in stretch))
        effects = self._script.effects(self._cell.id)
        is_afresh = all(
            variable(name) in effects.writes.keys() - effects.reads.keys() for name in self._names
        )
        if not is_afresh and not self._is_read_within(stretch):
            yield from self._up(stretch)
            yield from self._down(stretch)

    def _repair(
        self,
        kind: str,
        how: str = "",
        *,
        cells: tuple[str, ...] = (),
        statements: tuple[tuple[str, int], ...] = (),
    ) -> Repair:
        return Repair(kind, self._cell.id, tuple(self._problem.names), how, cells, statements)

    def _for_inspections(self) -> Iterator[Repair]:
        script, violations = self._script, self._problem.violations
        if any(violation.rule != rules.WRITE_BELOW_READ for violation in violations):
            return
        readers = tuple(sorted({str(v.other) for v in violations}, key=script.position.__getitem__))
        for reader in readers:
            is_frame = script.types(reader).get(self._problem.names[0], "").endswith("Frame")
            is_inspection = sources.only_inspects(script[reader].source, bare_names=is_frame)
            if script.effects(reader).changes or not is_inspection:
                return
        yield self._repair(repairs.DIAGNOSTIC, cells=readers)
        above = [script[readers[0]], *script.between(readers[0], self._cell.id)]
        if (
            len(above) == len(readers)
            and not script.form.is_text
            and self._can_join([self._cell, *above])
        ):
            yield self._repair(repairs.MOVE, repairs.INSPECTION, cells=readers)

    def _host(self) -> str | None:
        """The nearest cell above that makes all that is changed, or will once it is repaired."""
        model, found = self._script.model, []
        for violation in self._problem.violations:
            makers = {
                *model.writers(violation.location),
                *model.writers(variable(root_name(violation.label))),
            }
            above = model.above(
                model[self._cell.id], {*makers, *map(model.__getitem__, self._troubled)}
            )
            if not above:
                return None
            found.append(above[0])
        host = min(found, key=model.position)
        readers = [
            model[v.other]
            for v in self._problem.violations
            if v.rule == rules.WRITE_BELOW_READ and v.other
        ]
        return host.id if host.id in self._troubled or not model.above(host, readers) else None

    def _is_plain(self, cell: SavedCell) -> bool:
        """Whether it runs just as this cell does."""
        run_options = [(one.tags, one.markers, one.afterwards) for one in (cell, self._cell)]
        has_options = magics.is_cell_magic(cell.source) or _OPTION.search(cell.source)
        is_marked = has_options or cell.id in self._script.form.marked
        has_run = cell.id in self._script.trial.session.runs and cell.id in self._script.code
        return (
            has_run
            and run_options[0] == run_options[1]
            and not is_marked
            and not cell.markers.may_raise
        )

    def _can_join(self, cells: list[SavedCell]) -> bool:
        lines = sum(len(cell.source.splitlines()) for cell in cells)
        is_small = len(cells) <= _MOST_CELLS_TO_JOIN and (
            lines <= _MOST_LINES_TO_JOIN or len(cells) == 2
        )
        return (
            is_small and all(map(self._is_plain, cells)) and all(map(self._can_go_on, cells[:-1]))
        )

    def _can_go_on(self, cell: SavedCell) -> bool:
        """Whether it shows the same with more code at its end."""
        script, result = self._script, self._script.result_of(cell.id)
        bundles = (
            o.get("data", {})
            for o in script.trial.outputs_of([cell.id])
            if o["output_type"] == "display_data"
        )
        if any("image/png" in bundle for bundle in bundles) and "show(" not in cell.source:
            return False  # its figure would stay open
        own = (mention for _, mention in script.mentions["display"] if mention.is_store)
        has_display = all(mention.needs_alias for mention in own)
        return result is None or (has_display and script.code[cell.id].is_movable(result))

    def _is_read_within(self, stretch: list[SavedCell]) -> bool:
        readers = {
            r.id for v in self._problem.violations for r in self._script.model.readers(v.location)
        }
        return any(cell.id in readers for cell in stretch[1:-1])

    def _up(self, stretch: list[SavedCell]) -> Iterator[Repair]:
        """The statements that change it, and those that they need."""
        script, code, host = self._script, self._code, stretch[0]
        moved = code.changing(self._names)
        if len(moved) > 1 and moved[-1] is script.result_of(self._cell.id):
            moved.pop()
        for statement in reversed(
            code.statements[: code.statements.index(moved[-1])] if moved else []
        ):
            if statement not in moved and names_stored([statement]) & names_used(moved):
                moved.append(statement)
        positions = sorted(map(code.statements.index, moved))
        if not moved or not (self._is_plain(host) and self._is_plain(self._cell)):
            return
        if len(moved) == len(code.statements):
            is_possible = len(stretch) > 2 and not script.form.is_text and self._can_go_on(host)
        else:
            passed = (s for s in code.statements[: positions[-1]] if s not in moved)
            is_possible = self._can_cut(self._cell.id, moved) and not any(
                s.mentions_any(self._names) for s in passed
            )
        if (
            is_possible
            and self._may_pass(moved, stretch[1:-1])
            and not self._is_spoken_of(self._cell.id, moved)
        ):
            statements = tuple((self._cell.id, position) for position in positions)
            yield self._repair(repairs.MOVE, repairs.UP, cells=(host.id,), statements=statements)

    def _down(self, stretch: list[SavedCell]) -> Iterator[Repair]:
        """The statements that make it, and all that is made from it."""
        script, names, found = self._script, set(self._names), list[tuple[str, int]]()
        if (
            stretch[0].id in self._troubled
            or not self._problem.is_mutation
            or not self._is_plain(self._cell)
        ):
            return
        for position, cell in enumerate(stretch[:-1]):
            code, moved = script.code.get(cell.id), []
            for statement in code.statements if code else ():
                if names_used([statement]) & names:
                    moved.append(statement)
                    names |= names_stored([statement])
            if code is None or not moved:
                continue
            is_emptied = len(moved) == len(code.statements)
            others = [
                c
                for c in stretch[position + 1 : -1]
                if not any(at == c.id for n in self._names for at, _ in script.mentions[n])
            ]
            is_free = (
                self._is_plain(cell)
                and self._can_cut(cell.id, moved)
                and self._may_pass(moved, others)
            )
            if (
                not is_free
                or (is_emptied and script.form.is_text)
                or self._is_spoken_of(cell.id, moved)
            ):
                return
            found += [(cell.id, code.statements.index(statement)) for statement in moved]
        if found:
            yield self._repair(repairs.MOVE, repairs.DOWN, statements=tuple(found))

    def _can_cut(self, cell_id: str, moved: list[TopLevelStatement]) -> bool:
        code = self._script.code[cell_id]
        is_loud = any(_SHOWING.search(code.source[slice(*statement.span)]) for statement in moved)
        return (
            not is_loud
            and self._script.result_of(cell_id) not in moved
            and all(map(code.is_movable, moved))
        )

    def _may_pass(self, moved: list[TopLevelStatement], cells: list[SavedCell]) -> bool:
        used, stored = names_used(moved), names_stored(moved)
        script, own = self._script, stored | self._names
        # A branch that didn't run may use them too.
        own |= {m.function for name in own for _, m in script.mentions[name] if m.function}
        users = {at for name in own for at, m in script.mentions[name] if not m.function}
        if any(cell.id in users for cell in cells):
            return False
        for effects in (script.effects(cell.id) for cell in cells):
            changed = {root_name(effects.spell(at)) for at in effects.changes - effects.reimports}
            if changed & used or any(variable(name) in effects.reads for name in stored):
                return False
        return True

    def _is_spoken_of(self, cell_id: str, moved: list[TopLevelStatement]) -> bool:
        """Then the text would lose its code."""
        source = self._script[cell_id].source
        called = {word for s in moved for word in re.findall(r"(\w+)[(=]", source[slice(*s.span)])}
        return any(self._script.prose.mentioning(cell_id, word) for word in called | self._names)
