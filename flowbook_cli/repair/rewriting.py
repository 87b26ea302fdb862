"""Carries repairs out. Edits replace spans of text, so all else stays as it was."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import libcst as cst

from flowbook_cli.repair import layout, naming, repairs
from flowbook_cli.repair.cell_code import CellCode, Mention, Span, TopLevelStatement
from flowbook_cli.repair.drafts import Draft, Edits, RepairChanges
from flowbook_cli.repair.naming import Namer
from flowbook_cli.repair.repairs import COPY_METHODS, Repair
from flowbook_cli.repair.script import Moment, Script
from flowbook_cli.repair.versions import NUMBERED_COST, NamingOverrides, Timeline, VariableVersion
from kernel_shim.model.locations import variable

Use = tuple[str, Moment]  # a variable, under the name that it has then
Text = Sequence[str | VariableVersion | Use]  # whose names are settled later

_COPY_COST, _REMAKING_COST, _DEEP_COPY_COST = 3, 8, 12  # in changed lines
_NEEDS_NO_BRACKETS = (
    *(cst.Name, cst.BaseNumber, cst.BaseString),
    *(cst.Call, cst.Attribute, cst.Subscript, cst.List),
)


def rewrite(script: Script, chosen: list[Repair], overrides: NamingOverrides) -> Draft:
    """The repairs are in the notebook's order."""
    draft = Draft(notes={repair: RepairChanges() for repair in chosen})
    layout.arrange(script, draft, _Rewriter(script, draft, overrides).edits())
    return draft


class _Rewriter:
    def __init__(self, script: Script, draft: Draft, overrides: NamingOverrides) -> None:
        self._script, self._draft, self._overrides = script, draft, overrides
        self._namer = Namer(script.words)
        self._timelines = draft.timelines
        self._texts: defaultdict[str, list[tuple[Span, Text]]] = defaultdict(list)
        self._has_deepcopy = False

    def edits(self) -> Edits:
        steps: dict[str, Callable[[Repair, CellCode], str]] = {
            repairs.RENAME: self._rename,
            repairs.COPY: self._copy,
            repairs.REMAKE: self._remake,
            repairs.NON_MUTATING: self._non_mutating,
            repairs.NEW_COLUMN: self._new_column,
        }
        notes = self._draft.notes
        for repair, note in notes.items():
            if repair.kind in steps:
                note.action = steps[repair.kind](repair, self._script.code[repair.cell])
        for timeline in self._timelines.values():
            for version, repair in timeline.settle(self._namer, self._overrides).items():
                self._respell(version, notes[repair])
            for repair, reason in timeline.clashes():
                notes[repair].objection = notes[repair].objection or reason
        self._respell_columns()
        found: Edits = defaultdict(list)
        for cell_id, own in self._texts.items():
            for span, text in own:
                found[cell_id].append((span, "".join(map(self._spelled, text))))
        return found

    def _spelled(self, part: str | VariableVersion | Use) -> str:
        if isinstance(part, tuple):
            name, moment = part
            return self._timelines[name].at(moment).name if name in self._timelines else name
        return part.name if isinstance(part, VariableVersion) else part

    def _respell(self, version: VariableVersion, note: RepairChanges) -> None:
        note.renamed.append(version)
        note.lines |= version.lines
        note.penalty += NUMBERED_COST * version.is_numbered
        note.objection = note.objection or version.objection
        for cell_id, mention in version.mentions:
            span, text = _renamed(self._script[cell_id].source, mention, version.name)
            self._texts[cell_id].append((span, [text]))

    def _edit(self, repair: Repair, span: Span, *text: str | VariableVersion | Use) -> None:
        self._texts[repair.cell].append((span, text))
        line = self._script[repair.cell].source.count("\n", 0, span[0])
        self._draft.notes[repair].lines.add((repair.cell, line))

    def _insert(
        self,
        repair: Repair,
        statement: TopLevelStatement | None,
        *text: str | VariableVersion | Use,
    ) -> None:
        at = (statement or self._script.code[repair.cell].statements[0]).line_start
        self._texts[repair.cell].append(((at, at), [*text, "\n"]))
        self._draft.notes[repair].other_lines[repair.cell] += 1

    def _timeline(self, name: str) -> Timeline:
        if name not in self._timelines:
            self._timelines[name] = Timeline(self._script, name)
        return self._timelines[name]

    def _begin(
        self, repair: Repair, name: str, offset: int
    ) -> tuple[VariableVersion, VariableVersion]:
        return self._timeline(name).begin(repair, offset, is_fresh=False)

    def _rename(self, repair: Repair, code: CellCode) -> str:
        (name,) = repair.names
        is_read = variable(name) in self._script.effects(repair.cell).reads
        if not is_read and (code.always_sets(name) or not code.storing(name)):
            self._timeline(name).begin(repair, code.start_of(name), is_fresh=True)
            return ""
        statement = next(iter(code.storing(name)), None)
        node = statement and statement.node
        if isinstance(node, cst.Assign | cst.AnnAssign):
            self._begin(repair, name, code.start_of(name))
        elif isinstance(node, cst.AugAssign) and repair.how == repairs.SPELLED_OUT:
            old, _ = self._begin(repair, name, code.start_of(name))
            self._spell_out(repair, code, node, old)
        else:  # bound in a loop or a branch, so it must start from the old value
            old, new = self._begin(repair, name, statement.line_start if statement else 0)
            self._insert(repair, statement, new, " = ", old)
        return ""

    def _spell_out(
        self, repair: Repair, code: CellCode, node: cst.AugAssign, old: VariableVersion
    ) -> None:
        """`x += y` becomes `x_plus_y = x + y`."""
        start, end = code.span(node.target)[1], code.span(node)[1]
        operator = re.match(r"\s*([^\s=]+)=\s*", code.source[start:])
        assert operator is not None
        is_bare = isinstance(node.value, _NEEDS_NO_BRACKETS) or bool(node.value.lpar)
        opening, closing = ("", "") if is_bare else ("(", ")")
        self._edit(repair, (start, start + operator.end()), " = ", old, f" {operator[1]} {opening}")
        self._edit(repair, (end, end), closing)

    def _first_use(self, repair: Repair, code: CellCode) -> TopLevelStatement | None:
        """None if a function may use the names before any statement mentions them."""
        mentions = (mention for name in repair.names for _, mention in self._script.mentions[name])
        names = {*repair.names, *(mention.function for mention in mentions if mention.function)}
        return next((s for s in code.statements if s.mentions_any(names)), None)

    def _copy(self, repair: Repair, code: CellCode) -> str:
        statement, note = self._first_use(repair, code), self._draft.notes[repair]
        if statement and repair.how == repairs.SHALLOW and self._copy_argument(repair, statement):
            return f"passed a copy of `{repair.names[0]}`"
        offset = statement.line_start if statement else 0
        pairs = {name: self._begin(repair, name, offset) for name in repair.names}
        listed = ", ".join(f"`{name}`" for name in repair.names)
        if repair.how == repairs.DEEP:
            note.penalty, note.sweeping_reason = _DEEP_COPY_COST, "a deep copy"
            olds, news = (_listed([pair[side] for pair in pairs.values()]) for side in (0, 1))
            self._import_deepcopy(repair)
            inside = olds if len(pairs) == 1 else ["(", *olds, ")"]
            self._insert(repair, statement, *news, " = deepcopy(", *inside, ")")
            return f"took a deep copy of {listed} before changing it"
        note.penalty = _COPY_COST
        # A copy of a view is no view of the copy, so each is made again as it was first made.
        script, names = self._script, list(repair.names)
        made = {
            n: script.definition(repair.cell, n, names)
            for n in names
            if repair.how == repairs.VIEWS
        }
        views = sorted((script.position[one[0]], one[1].span, n) for n, one in made.items() if one)
        for name, (old, new) in pairs.items():
            if not made.get(name):
                self._insert(repair, statement, new, " = ", old, self._copying(repair, name))
        for view in filter(None, (made[name] for *_, name in views)):
            self._insert(repair, statement, *self._repeated(repair, *view))
        return f"copied {listed} before changing it"

    def _copying(self, repair: Repair, name: str) -> str:
        return f".{COPY_METHODS.get(self._script.types(repair.cell).get(name, ''), 'copy')}()"

    def _copy_argument(self, repair: Repair, statement: TopLevelStatement) -> bool:
        """`x = f(x)` becomes `y = f(x.copy())`, unless a function may reach `x` by its name."""
        name, *others = repair.names
        use = statement.passed_through(name)
        if others or use is None or any(m.function for _, m in self._script.mentions[name]):
            return False
        self._begin(repair, name, statement.span[1])
        self._edit(repair, (use.span[1], use.span[1]), self._copying(repair, name))
        self._draft.notes[repair].penalty = _COPY_COST
        return True

    def _remake(self, repair: Repair, code: CellCode) -> str:
        (name,), statement = repair.names, self._first_use(repair, code)
        self._begin(repair, name, statement.line_start if statement else 0)
        for step in self._script.recipe(repair.cell, name):
            self._insert(repair, statement, *self._repeated(repair, *step))
        self._draft.notes[repair].penalty = _REMAKING_COST
        return f"made `{name}` again before changing it"

    def _repeated(self, repair: Repair, cell_id: str, statement: TopLevelStatement) -> Text:
        """An earlier statement, for the versions that this repair begins."""
        script, (done, end) = self._script, statement.span
        now = script.position[repair.cell], len(script[repair.cell].source)
        text: list[str | Use] = []
        for used in sorted(statement.mentions, key=lambda mention: mention.span):
            moment = now if used.name in repair.names else (script.position[cell_id], used.time)
            text += [script[cell_id].source[done : used.span[0]], (used.name, moment)]
            done = used.span[1]
        return [*text, script[cell_id].source[done:end]]

    def _import_deepcopy(self, repair: Repair) -> None:
        above = self._script.position[repair.cell]
        imports = self._script.mentions["deepcopy"]
        has_it = any(m.is_store and self._script.position[at] < above for at, m in imports)
        if not has_it and not self._has_deepcopy:
            self._has_deepcopy = True
            at = self._script.code[repair.cell].statements[0].line_start
            self._texts[repair.cell].insert(0, ((at, at), ["from copy import deepcopy\n\n"]))

    def _non_mutating(self, repair: Repair, code: CellCode) -> str:
        (name,) = repair.names
        new = None
        for statement in (s for s in code.statements if s.in_place_call(name)):
            (start, end), call = statement.span, statement.in_place_call(name)
            new = new or self._begin(repair, name, end)[1]
            assert call is not None
            if (argument := statement.in_place_keyword(name)) is None:
                self._edit(repair, (start, start), new, " = sorted(")
                after = start + len(name)
                opening = code.source.index("(", after) + 1
                self._edit(repair, (after, opening), ", " * bool(call.args))
                continue
            cut_from, cut_to = (
                code.span(argument.keyword or argument)[0],
                code.span(argument.value)[1],
            )
            if comma := re.search(r",\s*$", code.source[:cut_from]):
                cut_from = comma.start()
            elif comma := re.match(r"\s*,\s*", code.source[cut_to:]):
                cut_to += comma.end()
            self._edit(repair, (start, start), new, " = ")
            self._edit(repair, (cut_from, cut_to), "")
        return f"assigned the result rather than changing `{name}` in place"

    def _new_column(self, repair: Repair, code: CellCode) -> str:
        script, note = self._script, self._draft.notes[repair]
        own = [
            use
            for frame, _, use in code.subscripts
            if (frame.name, use.name) == (repair.names[0], repair.how)
        ]
        time = next((use.time for use in own if use.is_store), 0)
        step = next((code.source[slice(*s.span)] for s in code.statements if s.span[1] == time), "")
        start = script.position[repair.cell], time
        column = VariableVersion(
            f"{repair.names[0]}[{repair.how!r}]", start, repair, is_fresh=False
        )
        given = self._overrides.names.get(column.key)
        liked = [given] if given else naming.for_column(repair.how, step, script.types(repair.cell))
        column.name, column.is_numbered = self._namer.take(repair.how, liked)
        self._draft.columns.setdefault((repair.names[0], repair.how), []).append(column)
        note.renamed.append(column)
        note.penalty = NUMBERED_COST * column.is_numbered
        return "wrote to a new column"

    def _respell_columns(self) -> None:
        for cell_id, code in self._script.code.items() if self._draft.columns else ():
            for frame, label, use in code.subscripts:
                moment = self._script.position[cell_id], use.time
                if (
                    column := self._draft.column_at(frame.name, use.name, moment)
                ) and column.repair:
                    self._texts[cell_id].append(
                        (use.span, [label.value.replace(use.name, column.name, 1)])
                    )
                    note, text = (
                        self._draft.notes[column.repair],
                        self._script.prose.mentioning(cell_id, use.name),
                    )
                    note.lines.add((cell_id, frame.line))
                    if text is not None:
                        note.objection = f"the text in cell {text.number} mentions `{use.name}`"


def _listed(versions: list[VariableVersion]) -> list[str | VariableVersion]:
    return [part for version in versions for part in (", ", version)][1:]


def _renamed(source: str, mention: Mention, new: str) -> tuple[Span, str]:
    start, end = mention.span
    if mention.needs_alias:
        return mention.span, f"{mention.name} as {new}"
    shows_name = re.match(r"=([}:!])", source[end:]) if source[start - 1 : start] == "{" else None
    if shows_name:  # f"{x=}" prints the name too
        return (start - 1, end + 1), f"{mention.name}={{{new}{'!r' if shows_name[1] == '}' else ''}"
    return mention.span, new
