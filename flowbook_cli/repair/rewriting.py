"""
Carries repairs out. Most give a variable a new name from some moment on; each mention then takes
the name that is current when it runs. Edits replace spans of text, so all else stays as it was.
"""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import libcst as cst

from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.repair import candidates, cell_code
from flowbook_cli.repair.candidates import Repair
from flowbook_cli.repair.cell_code import CellCode, Mention, Span, Statement
from flowbook_cli.repair.naming import Namer
from flowbook_cli.repair.trials import Trial
from kernel_shim.model.locations import variable
from kernel_shim.model.sources import DIAGNOSTIC_TAG

Moment = tuple[int, int]  # a cell's position, and an offset in its text

_NEEDS_NO_BRACKETS = (
    cst.Name,
    cst.BaseNumber,
    cst.BaseString,
    cst.Call,
    cst.Attribute,
    cst.Subscript,
    cst.List,
)
_IMMUTABLE = ("builtins.int", "builtins.float", "builtins.str", "builtins.tuple", "builtins.bool")


@dataclass
class Rewritten:
    cells: list[SavedCell]
    origins: dict[str, list[str]]
    summaries: dict[Repair, str] = field(default_factory=dict)
    new_names: dict[Repair, list[str]] = field(default_factory=dict)


def rewrite(trial: Trial, repairs: list[Repair]) -> Rewritten:
    return _Rewriter(trial).apply(repairs)


class _Rewriter:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._position = {cell.id: n for n, cell in enumerate(trial.cells)}
        code_cells = [cell for cell in trial.cells if cell.kind == "code"]
        self._code = {c.id: code for c in code_cells if (code := cell_code.of(c.source))}
        self._namer = Namer(cell.source for cell in code_cells)
        self._names: defaultdict[str, list[tuple[Moment, str]]] = defaultdict(list)
        self._columns: defaultdict[tuple[str, str], list[tuple[Moment, str]]] = defaultdict(list)
        self._edits: defaultdict[str, list[tuple[Span, str]]] = defaultdict(list)
        self._result = Rewritten([], {})
        self._imports_deepcopy: set[str] = set()

    def apply(self, repairs: list[Repair]) -> Rewritten:
        steps: dict[str, Callable[[Repair, CellCode], str]] = {
            candidates.RENAME: self._rename,
            candidates.COPY: self._copy,
            candidates.NON_MUTATING: self._non_mutating,
            candidates.NEW_COLUMN: self._new_column,
            candidates.JOIN: lambda r, code: (
                f"joined to the cell above, which makes `{r.names[0]}`"
            ),
            candidates.DIAGNOSTIC: lambda r, code: (
                f"tagged {self._listed(r.cells)} above as diagnostic"
            ),
        }
        for name in dict.fromkeys(r.names[0] for r in repairs if r.how == candidates.EARLIER):
            self._names[name].append(((0, 0), self._namer.first(name)))
        for repair in repairs:
            self._result.new_names[repair] = []
            self._result.summaries[repair] = steps[repair.kind](repair, self._code[repair.cell])
        tagged, joined = (
            {cell for repair in repairs if repair.kind == kind for cell in repair.cells}
            for kind in (candidates.DIAGNOSTIC, candidates.JOIN)
        )
        for cell in self._trial.cells:
            tags = (*cell.tags, DIAGNOSTIC_TAG) if cell.id in tagged else cell.tags
            self._add(
                dataclasses.replace(cell, source=self._source(cell), tags=tags), cell.id in joined
            )
        return self._result

    def _listed(self, cells: tuple[str, ...]) -> str:
        numbers = [str(self._trial.cells[self._position[cell]].number) for cell in cells]
        return f"{'cell' if len(cells) == 1 else 'cells'} {', '.join(sorted(numbers, key=int))}"

    def _add(self, cell: SavedCell, is_joined: bool) -> None:
        cells, origins = self._result.cells, self._result.origins
        origin = list(self._trial.origins.get(cell.id, [cell.id]))
        if is_joined:
            cells[-1].source = cells[-1].source.rstrip() + "\n\n" + cell.source.lstrip("\n")
            origins[cells[-1].id] += origin
        else:
            cells.append(cell)
            origins[cell.id] = origin

    def _name_at(self, name: str, moment: Moment) -> str:
        return _current(self._names[name], moment) or name

    def _begin(self, repair: Repair, name: str, offset: int, hint: str = "") -> tuple[str, str]:
        """Returns the variable's name until that moment, and from it on."""
        moment = (self._position[repair.cell], offset)
        old, new = self._name_at(name, moment), self._namer.next_after(name, hint)
        self._names[name].append((moment, new))
        self._result.new_names[repair].append(new)
        return old, new

    def _insert(self, repair: Repair, statement: Statement | None, line: str) -> None:
        code = self._code[repair.cell]
        at = statement.line_start if statement else code.statements[0].line_start
        self._edits[repair.cell].append(((at, at), line + "\n"))

    def _rename(self, repair: Repair, code: CellCode) -> str:
        (name,) = repair.names
        if repair.how == candidates.EARLIER:
            self._names[name].append(((self._position[repair.cell], 0), name))
            return f"renamed the `{name}` that cells above read to `{self._names[name][0][1]}`"
        stores = [
            (s, m)
            for s in code.statements
            for m in s.mentions
            if m.name == name and m.is_store and not m.function
        ]
        effects = self._trial.session.notebook.cells[repair.cell].effects
        if variable(name) not in effects.reads:
            old, new = self._begin(repair, name, 0)
            return f"renamed `{name}` to `{new}`"
        statement, store = stores[0] if stores else (None, None)
        node = statement.node if statement else None
        hint = code.source[slice(*statement.span)] if statement else ""
        kind = self._trial.session.runs[repair.cell].reply.types.get(name)
        if store and isinstance(node, cst.Assign | cst.AnnAssign):
            old, new = self._begin(repair, name, store.time, hint)
        elif (
            store
            and isinstance(node, cst.AugAssign)
            and (kind in _IMMUTABLE or kind in candidates.COPY_METHODS)
        ):
            old, new = self._begin(repair, name, store.time)
            self._spell_out(repair, code, node, old)
        else:  # bound in a loop or a branch, so it must start from the old value
            old, new = self._begin(repair, name, statement.line_start if statement else 0)
            self._insert(repair, statement, f"{new} = {old}")
        return f"renamed `{name}` to `{new}`"

    def _spell_out(self, repair: Repair, code: CellCode, node: cst.AugAssign, old: str) -> None:
        """`x += y` becomes `x_2 = x + y`."""
        start, end = code.span(node.target)[1], code.span(node)[1]
        operator = re.match(r"\s*([^\s=]+)=\s*", code.source[start:])
        assert operator is not None
        is_bare = isinstance(node.value, _NEEDS_NO_BRACKETS) or bool(node.value.lpar)
        opening, closing = ("", "") if is_bare else ("(", ")")
        self._edits[repair.cell] += [
            ((start, start + operator.end()), f" = {old} {operator[1]} {opening}"),
            ((end, end), closing),
        ]

    def _first_use(self, repair: Repair, code: CellCode) -> Statement | None:
        """None if a function may use the names before any statement mentions them."""
        names = set(repair.names)
        in_functions = {
            m.function
            for c in self._code.values()
            for m in c.mentions
            if m.function and m.name in names
        }
        return next((s for s in code.statements if s.mentions_any(names | in_functions)), None)

    def _copy(self, repair: Repair, code: CellCode) -> str:
        statement = self._first_use(repair, code)
        offset = statement.line_start if statement else 0
        hint = "".join(re.findall(rf"\b{repair.names[0]}\.(\w+\()", code.source)[:1])
        pairs = {
            name: self._begin(repair, name, offset, hint if name == repair.names[0] else "")
            for name in repair.names
        }
        olds, news = (", ".join(pair[side] for pair in pairs.values()) for side in (0, 1))
        if repair.how == candidates.DEEP:
            self._import_deepcopy(repair)
            self._insert(
                repair, statement, f"{news} = deepcopy({olds if len(pairs) == 1 else f'({olds})'})"
            )
        else:
            views = self._views(repair) if repair.how == candidates.VIEWS else {}
            types = self._trial.session.runs[repair.cell].reply.types
            for name in sorted(pairs, key=lambda name: views.get(name, ((-1, 0), ""))[0]):
                old, new = pairs[name]
                value = (
                    views[name][1]
                    if name in views
                    else f"{old}.{candidates.COPY_METHODS.get(types.get(name, ''), 'copy')}()"
                )
                self._insert(repair, statement, f"{new} = {value}")
        return f"copied `{olds}` to `{news}` before changing it"

    def _views(self, repair: Repair) -> dict[str, tuple[Moment, str]]:
        """A copy of a view is no view of the copy, so each is made again as it was first made."""
        found = {}
        now = (self._position[repair.cell], len(self._code[repair.cell].source))
        for name in repair.names:
            if made := candidates.definition(self._trial, repair.cell, name, list(repair.names)):
                maker, statement = made
                assert isinstance(statement.node, cst.Assign)
                start, end = self._code[maker].span(statement.node.value)
                then = (self._position[maker], start)
                edits = [
                    (
                        (m.span[0] - start, m.span[1] - start),
                        self._name_at(m.name, now if m.name in repair.names else then),
                    )
                    for m in statement.mentions
                    if not m.is_store
                ]
                found[name] = then, _edited(self._code[maker].source[start:end], edits)
        return found

    def _import_deepcopy(self, repair: Repair) -> None:
        above = self._trial.cells[: self._position[repair.cell] + 1]
        has_it = any(
            re.search(r"^from copy import .*\bdeepcopy\b", c.source, re.MULTILINE)
            for c in above
            if c.kind == "code"
        )
        if not has_it and not self._imports_deepcopy:
            self._imports_deepcopy.add(repair.cell)
            at = self._code[repair.cell].statements[0].line_start
            self._edits[repair.cell].insert(0, ((at, at), "from copy import deepcopy\n\n"))

    def _non_mutating(self, repair: Repair, code: CellCode) -> str:
        (name,) = repair.names
        new = None
        for statement in code.statements:
            argument = candidates.in_place_keyword(statement, name)
            if argument is None:
                continue
            start, end = statement.span
            new = new or self._begin(repair, name, end, code.source[start:end])[1]
            cut_from, cut_to = (
                code.span(argument.keyword or argument)[0],
                code.span(argument.value)[1],
            )
            if comma := re.search(r",\s*$", code.source[:cut_from]):
                cut_from = comma.start()
            elif comma := re.match(r"\s*,\s*", code.source[cut_to:]):
                cut_to += comma.end()
            self._edits[repair.cell] += [((start, start), f"{new} = "), ((cut_from, cut_to), "")]
        return f"replaced `inplace=True` on `{name}` by a new variable, `{new}`"

    def _new_column(self, repair: Repair, code: CellCode) -> str:
        key = (repair.names[0], repair.how)
        stores = [
            use
            for frame, _, use in code.subscripts
            if (frame.name, use.name) == key and use.is_store
        ]
        hint = code.source[stores[0].span[0] : stores[0].time] if stores else ""
        new = self._namer.next_after(repair.how, hint)
        self._columns[key].append(
            ((self._position[repair.cell], stores[0].time if stores else 0), new)
        )
        return f"wrote to the new column `{new}` rather than over `{repair.how}`"

    def _moment(self, cell: SavedCell, mention: Mention) -> Moment:
        """A mention in a function's body takes effect when the function is called."""
        here = (self._position[cell.id], mention.time)
        if mention.function is None:
            return here
        cells, location = self._trial.session.notebook.cells, variable(mention.name)
        unexplained = []  # readers that don't mention it: they may hold an instance of its class
        for caller in self._trial.cells[here[0] :]:
            if caller.id not in self._code or caller.id not in cells:
                continue
            effects = cells[caller.id].effects
            direct = [m for m in self._code[caller.id].mentions if not m.function]
            calls = [m.time for m in direct if m.name == mention.function and not m.is_store]
            moment = self._position[caller.id], min(calls, default=len(caller.source))
            uses = location in effects.reads or location in effects.writes
            if uses and (calls or variable(mention.function) in effects.reads):
                return moment
            if location in effects.reads and all(m.name != mention.name for m in direct):
                unexplained.append(moment)
        return unexplained[0] if unexplained else here

    def _source(self, cell: SavedCell) -> str:
        code, edits = self._code.get(cell.id), self._edits[cell.id]
        for mention in code.mentions if code else ():
            if self._names.get(mention.name):
                new = self._name_at(mention.name, self._moment(cell, mention))
                if new != mention.name:
                    edits.append(_renamed(cell.source, mention, new))
        for frame, label, use in code.subscripts if code else ():
            if new_label := _current(
                self._columns[frame.name, use.name], (self._position[cell.id], use.time)
            ):
                edits.append((use.span, label.value.replace(use.name, new_label, 1)))
        return _edited(cell.source, edits)


def _renamed(source: str, mention: Mention, new: str) -> tuple[Span, str]:
    start, end = mention.span
    if mention.needs_alias:
        return mention.span, f"{mention.name} as {new}"
    shows_name = re.match(r"=([}:!])", source[end:]) if source[start - 1 : start] == "{" else None
    if shows_name:  # f"{x=}" prints the name too
        return (start - 1, end + 1), f"{mention.name}={{{new}{'!r' if shows_name[1] == '}' else ''}"
    return mention.span, new


def _current(changes: list[tuple[Moment, str]], moment: Moment) -> str | None:
    return max(((at, name) for at, name in changes if at <= moment), default=(None, None))[1]


def _edited(text: str, edits: list[tuple[Span, str]]) -> str:
    pieces, done = [], 0
    # Whole new lines go before anything else that is inserted at the same place.
    for (start, end), new in sorted(edits, key=lambda edit: (edit[0], not edit[1].endswith("\n"))):
        if start >= done:
            pieces += [text[done:start], new]
            done = end
    return "".join([*pieces, text[done:]])
