"""Puts the edited code into cells: joined, moved and tagged as the repairs say."""

import dataclasses
import itertools

import libcst as cst

from flowbook_cli.repair import repairs
from flowbook_cli.repair.cell_code import Span, TopLevelStatement, names_used
from flowbook_cli.repair.drafts import Draft, Edits, RepairChanges
from flowbook_cli.repair.repairs import Repair
from flowbook_cli.repair.script import Script
from kernel_shim.model.locations import variable
from kernel_shim.model.sources import DIAGNOSTIC_TAG
from kernel_shim.model.wording import root_name

# In changed lines.
_TAG_COST = 1
_DISPLAY_COST = 2
_BYSTANDER_COST = 2  # a joined cell that is no step in the variable's making
_DOWNWARD_COST = 3  # the paper's advice is to move the change
_REBINDING_COST = 4
_ORPHAN_COST = 6  # a text that is left with no code


def arrange(script: Script, draft: Draft, edits: Edits) -> None:
    _Layout(script, draft, edits).arrange()


class _Layout:
    def __init__(self, script: Script, draft: Draft, edits: Edits) -> None:
        self._script, self._draft, self._edits = script, draft, edits
        self._parts = draft.parts = {cell.id: [cell.id] for cell in script.cells}
        self._tagged: set[str] = set()
        self._cut: set[str] = set()
        self._displayed: set[str] = set()
        self._landings: dict[tuple[str, str], tuple[str, int]] = {}  # by cell and variable

    def arrange(self) -> None:
        for repair, note in self._draft.notes.items():
            if repair.kind == repairs.DIAGNOSTIC:
                self._tag(repair, note)
            elif repair.kind == repairs.JOIN:
                self._join(repair, note)
            elif repair.kind == repairs.MOVE:
                moves = {repairs.UP: self._move_up, repairs.DOWN: self._move_down}
                moves.get(repair.how, self._move_inspections)(repair, note)
        for cell in (cell for cell in self._script.cells if cell.id in self._parts):
            *upper, last = texts = list(map(self._text, self._parts[cell.id]))
            if upper:
                texts = [*(text.strip("\n").rstrip() for text in upper), last.lstrip("\n")]
            source = "\n\n".join(filter(None, texts))
            if cell.id in self._cut and not source.strip():
                del self._parts[cell.id]
                continue
            tags = (*cell.tags, DIAGNOSTIC_TAG) if cell.id in self._tagged else cell.tags
            self._draft.cells.append(dataclasses.replace(cell, source=source, tags=tags))

    def _text(self, cell_id: str) -> str:
        text = edited(self._script[cell_id].source, self._edits[cell_id])
        return text.strip("\n") if cell_id in self._cut else text

    def _listed(self, cells: tuple[str, ...]) -> str:
        numbers = sorted({self._script[cell].number for cell in cells})
        return f"{'cell' if len(numbers) == 1 else 'cells'} {', '.join(map(str, numbers))}"

    def _tag(self, repair: Repair, note: RepairChanges) -> None:
        if new := tuple(cell for cell in repair.cells if cell not in self._tagged):
            self._tagged.update(new)
            note.other_lines.update(new)
            note.penalty = _TAG_COST
            note.action = f"tagged {self._listed(new)} above as diagnostic"

    def _append(self, cell_id: str, to: str, note: RepairChanges) -> None:
        host, own = self._draft.host_of(to), self._draft.host_of(cell_id)
        if host and own and host != own:
            self._display(self._parts[host][-1], note)
            self._parts[host] += self._parts.pop(own)
            note.other_lines[cell_id] += 1

    def _display(self, cell_id: str, note: RepairChanges) -> None:
        """Only a cell's last value shows by itself."""
        result = self._script.result_of(cell_id)
        if result is not None and cell_id not in self._displayed:
            self._displayed.add(cell_id)
            value = getattr(result.node, "value", None)
            depth = 2 if isinstance(value, cst.Tuple) and not value.lpar else 1
            start, end = result.span
            self._edits[cell_id] += [
                ((start, start), "display" + "(" * depth),
                ((end, end), ")" * depth),
            ]
            note.penalty += _DISPLAY_COST
            note.other_lines[cell_id] += 1

    def _join(self, repair: Repair, note: RepairChanges) -> None:
        for upper, lower in itertools.pairwise(repair.cells):
            self._append(lower, upper, note)
        locations = set(map(variable, repair.names))
        for cell_id in repair.cells[1:-1]:
            effects, source = self._script.effects(cell_id), self._script[cell_id].source
            if {root_name(effects.spell(at)) for at in effects.changes}.isdisjoint(repair.names):
                note.penalty += _BYSTANDER_COST + source.count("\n") / 2
        own = self._script.effects(repair.cell)
        if locations & own.writes.keys():  # it has a name to give, and more so if it starts afresh
            note.penalty += _REBINDING_COST * (1 if locations & own.reads.keys() else 4)
        if note.size:
            note.action = f"joined {self._listed(repair.cells)}"

    def _move_inspections(self, repair: Repair, note: RepairChanges) -> None:
        for cell_id in repair.cells:
            self._append(cell_id, repair.cell, note)
        if note.size:
            note.action = f"moved the code of {self._listed(repair.cells)} below the change; it shows the same"

    def _move_up(self, repair: Repair, note: RepairChanges) -> None:
        script, (target,) = self._script, repair.cells
        names = (
            self._names(repair)
            | script.trial.session.runs[repair.cell].reply.variable_digests.keys()
        )
        if len(repair.statements) == len(script.code[repair.cell].statements):
            self._append(repair.cell, target, note)
            self._count_moved_lines(repair, note)
            note.penalty += _ORPHAN_COST * script.prose.stands_alone(repair.cell)
            if script.prose.is_under_text(repair.cell) and len(repair.statements) > 1:
                note.sweeping_reason = "a text loses its code"
        else:
            key = target, repair.names[0]
            target, at = self._landings.get(key) or (target, self._landing(target, repair, note))
            self._landings[repair.cell, repair.names[0]] = target, at
            last = self._statements(repair)[-1][1]
            is_last = not script[target].source[at:].strip() and isinstance(last.node, cst.Expr)
            text = self._take(repair, note).rstrip("\n")
            is_silent = not is_last or "#" in text.rpartition("\n")[2] or text.endswith(";")
            self._edits[target].append(((at, at), f"\n{text}{'' if is_silent else ';'}"))
        self._unsettle(target, repair.cell, names)
        note.action = f"moved the change to `{repair.names[0]}` up into {self._listed((target,))}"

    def _landing(self, target: str, repair: Repair, note: RepairChanges) -> int:
        """After the last statement that has to do with the moved ones."""
        code, names = self._script.code[target], self._names(repair)
        last = ([s for s in code.statements if s.mentions_any(names)] or code.statements)[-1]
        if last is self._script.result_of(target):
            self._display(target, note)
        return code.line_end(last)

    def _move_down(self, repair: Repair, note: RepairChanges) -> None:
        code, origins = self._script.code[repair.cell], [cell for cell, _ in repair.statements]
        stored = {m.name for _, s in self._statements(repair) for m in s.mentions if m.is_store}
        first = next((s for s in code.statements if s.mentions_any(stored)), code.statements[0])
        at = code.block(first)[0]
        self._edits[repair.cell].append(((at, at), self._take(repair, note)))
        for cell_id in set(origins):
            is_emptied = origins.count(cell_id) == len(self._script.code[cell_id].statements)
            note.penalty += _ORPHAN_COST * (is_emptied and self._script.prose.stands_alone(cell_id))
        note.penalty += _DOWNWARD_COST
        self._unsettle(origins[0], repair.cell, stored)
        note.action = (
            f"moved the making of `{repair.names[0]}` down from {self._listed(tuple(origins))}"
        )

    def _statements(self, repair: Repair) -> list[tuple[str, TopLevelStatement]]:
        return [(cell, self._script.code[cell].statements[n]) for cell, n in repair.statements]

    def _names(self, repair: Repair) -> set[str]:
        return names_used(statement for _, statement in self._statements(repair))

    def _count_moved_lines(self, repair: Repair, note: RepairChanges) -> None:
        """Each is taken out, and put in."""
        target = repair.cells[0] if repair.how == repairs.UP else repair.cell
        for cell_id, statement in self._statements(repair):
            start, end = self._script.code[cell_id].block(statement)
            count = len(self._script[cell_id].source[start:end].splitlines())
            note.other_lines.update({cell_id: count, target: count})

    def _take(self, repair: Repair, note: RepairChanges) -> str:
        """Cuts the statements out, and returns them as edited."""
        texts = []
        for cell_id, statement in self._statements(repair):
            source, edits = self._script[cell_id].source, self._edits[cell_id]
            start, end = self._script.code[cell_id].block(statement)
            inside = [edit for edit in edits if start <= edit[0][0] < end + (end == len(source))]
            edits[:] = [*(edit for edit in edits if edit not in inside), ((start, end), "")]
            shifted = [((a - start, b - start), new) for (a, b), new in inside]
            texts.append(edited(source[start:end], shifted).rstrip("\n") + "\n")
            self._cut.add(cell_id)
        self._count_moved_lines(repair, note)
        return "".join(texts)

    def _unsettle(self, top: str, bottom: str, names: set[str]) -> None:
        position, host = self._script.position, self._draft.host_of(top) or top
        for cell in self._script.cells[min(position[host], position[top]) : position[bottom]]:
            self._draft.unsettled[cell.id] |= names


def edited(text: str, edits: list[tuple[Span, str]]) -> str:
    def order(edit: tuple[Span, str]) -> tuple[Span, int]:
        """At one place: lines that go above, then pieces of the line, then lines that go below."""
        return edit[0], edit[1].startswith("\n") - edit[1].endswith("\n")

    pieces, done = [], 0
    for (start, end), new in sorted(edits, key=order):
        if start >= done:
            pieces += [text[done:start], new]
            done = end
    return "".join([*pieces, text[done:]])
