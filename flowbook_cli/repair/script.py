"""A notebook's code and text, beside what a run of it showed."""

import builtins
import functools
import keyword
import re
from collections import defaultdict
from dataclasses import dataclass

import libcst as cst

from flowbook_cli.inputs.notebooks import Document, SavedCell
from flowbook_cli.repair import cell_code
from flowbook_cli.repair.cell_code import Mention, TopLevelStatement
from flowbook_cli.repair.prose import Prose
from flowbook_cli.repair.trials import Trial
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import variable

Moment = tuple[int, int]  # a cell's position, and an offset in its text

# What editors and runners note by themselves. Tags are compared apart.
_PASSING_METADATA = frozenset(
    "tags id collapsed scrolled jupyter execution ExecuteTime executionInfo outputId colab colab_type "
    "pycharm vscode trusted papermill editable deletable _uuid _cell_guid gather nteract datalore "
    "lines_to_next_cell lines_to_end_of_cell_marker cell_marker application/vnd.databricks.v1+cell".split()
)
_BLANK: tuple[object, ...] = (None, "", {}, {"slide_type": ""}, {"slide_type": "-"})
_OF_IPYTHON = ("display", "get_ipython", "In", "Out", "exit", "quit")
_MOST_LINES_TO_REPEAT = 4
_SLOW_STEP = re.compile(r"\b(fit|train|read|load|download|connect|open)\w*\(")


@dataclass(frozen=True)
class FormatConstraints:
    """The limits that a notebook's file formats put on repairs."""

    is_text: bool = False  # a script or page, where only a join can remove a cell
    marked: frozenset[str] = frozenset()  # cells with a title, a label or a tool's settings

    @classmethod
    def of(cls, lead: Document, paired_files: list[Document]) -> "FormatConstraints":
        marked = set()
        for member in (lead, *paired_files):
            ours, theirs = (
                [c for c in one.code_cells if c.source.strip()] for one in (lead, member)
            )
            for cell, counterpart in zip(ours, theirs, strict=False):
                metadata = member.data["cells"][counterpart.number - 1].get("metadata")
                keys = (
                    {k for k, v in metadata.items() if v not in _BLANK}
                    if isinstance(metadata, dict)
                    else set()
                )
                if keys - _PASSING_METADATA:
                    marked.add(cell.id)
        return cls(any(member.page for member in (lead, *paired_files)), frozenset(marked))


class Script:
    def __init__(self, trial: Trial, form: FormatConstraints) -> None:
        self.trial, self.cells, self.form = trial, trial.cells, form
        self.model, self.prose = trial.session.notebook.cells, Prose(trial.cells)
        self.position = {cell.id: n for n, cell in enumerate(self.cells)}
        own = [cell for cell in self.cells if cell.kind == "code"]
        self.code = {cell.id: code for cell in own if (code := cell_code.of(cell.source))}
        self.words = {word for cell in own for word in re.findall(r"\w+", cell.source)}
        self.words |= {*dir(builtins), *keyword.kwlist, *_OF_IPYTHON}
        self.mentions: defaultdict[str, list[tuple[str, Mention]]] = defaultdict(list)
        for cell_id, code in self.code.items():
            for mention in code.mentions:
                self.mentions[mention.name].append((cell_id, mention))
        self.variables = {n for n, own in self.mentions.items() if any(m.is_store for _, m in own)}
        self.calls_of = functools.cache(self._calls_of)

    def __getitem__(self, cell_id: str) -> SavedCell:
        return self.cells[self.position[cell_id]]

    def effects(self, cell_id: str) -> Effects:
        return self.model[cell_id].effects if cell_id in self.model else Effects()

    def types(self, cell_id: str) -> dict[str, str]:
        return self.trial.session.runs[cell_id].reply.types

    def between(self, top: str, bottom: str) -> list[SavedCell]:
        cells = self.cells[self.position[top] + 1 : self.position[bottom]]
        return [cell for cell in cells if cell.source.strip()]

    def result_of(self, cell_id: str) -> TopLevelStatement | None:
        """Its last statement, if the value of that is shown."""
        shown = self.trial.outputs_of([cell_id])
        has_result = any(output["output_type"] == "execute_result" for output in shown)
        code = self.code.get(cell_id)
        return code.statements[-1] if has_result and code and code.statements else None

    def maker(self, cell_id: str, name: str) -> str | None:
        writers = self.model.above(self.model[cell_id], self.model.writers(variable(name)))
        return next((cell.id for cell in writers if variable(name) in cell.effects.writes), None)

    def definition(
        self, cell_id: str, name: str, bases: list[str]
    ) -> tuple[str, TopLevelStatement] | None:
        """The cell and statement `name = ...` that made it from one of `bases`, as a view is made."""
        maker = self.maker(cell_id, name)
        code = self.code.get(maker or "")
        for statement in code.storing(name)[-1:] if code else ():
            targets = statement.node.targets if isinstance(statement.node, cst.Assign) else ()
            is_simple = [type(one.target) for one in targets] == [cst.Name]
            if maker and is_simple and statement.mentions_any(set(bases) - {name}):
                return maker, statement
        return None

    def recipe(self, cell_id: str, name: str) -> list[tuple[str, TopLevelStatement]]:
        """The few quick statements that made it and changed it since; empty if it took more."""
        maker, found = self.maker(cell_id, name), list[tuple[str, TopLevelStatement]]()
        for writer in self.model.above(self.model[cell_id], self.model.writers(variable(name))):
            code = self.code.get(writer.id)
            if code is None:
                return []
            own = [s for s in code.changing({name}) if s is not self.result_of(writer.id)]
            found[:0] = [(writer.id, statement) for statement in own]
            if writer.id == maker:
                break
        texts = [self[cell].source[slice(*statement.span)] for cell, statement in found]
        stores = [m.name for _, statement in found for m in statement.mentions if m.is_store]
        is_simple = all(
            isinstance(s.node, cst.Assign | cst.Expr) and self.code[c].is_movable(s)
            for c, s in found
        )
        is_short = sum(text.count("\n") + 1 for text in texts) <= _MOST_LINES_TO_REPEAT
        is_slow = any(_SLOW_STEP.search(text) for text in texts)
        return found if stores == [name] and is_simple and is_short and not is_slow else []

    def moments(self, cell_id: str, mention: Mention) -> list[Moment]:
        """When it takes effect. In a function that is at each call, and if there is none, at the end."""
        here = self.position[cell_id], mention.time
        if mention.function is None:
            return [here]
        calls, location = self.calls_of(mention.function, here), variable(mention.name)
        seen, unexplained = [], []
        for cell in self.cells[here[0] :]:
            effects, position = self.effects(cell.id), self.position[cell.id]
            if location in effects.reads or location in effects.writes:
                seen += [moment for moment in calls if moment[0] == position]
            direct = (
                m for at, m in self.mentions[mention.name] if at == cell.id and not m.function
            )
            # It may hold an instance of the class.
            if location in effects.reads and not any(direct):
                unexplained.append((position, 0))
        is_class = any(
            isinstance(statement.node, cst.ClassDef)
            for statement in self.code[cell_id].storing(mention.function)
        )
        found = (seen or unexplained or calls) if is_class else calls
        return found or [(len(self.cells), 0)]

    def _calls_of(self, function: str, since: Moment) -> list[Moment]:
        """Where it is named, also through other functions, until it is defined anew."""
        found, pending = [], [function]
        for name in pending:
            for cell_id, mention in self.mentions[name]:
                moment = self.position[cell_id], mention.time
                if mention.function is not None:
                    pending += {mention.function} - set(pending)
                elif mention.is_store and name == function and moment[0] > since[0]:
                    break
                elif not mention.is_store and moment > since:
                    found.append(moment)
        return sorted(found)
