"""Builds traces by hand, and analyses them in a notebook's model, with no kernel."""

import ast
import linecache

from kernel_shim.analysis import pipeline
from kernel_shim.analysis.context import CellContext
from kernel_shim.model.notebook import Notebook
from kernel_shim.model.operations import Edit, Insert
from kernel_shim.static_analysis.bytecode import facts_of
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.trace import Trace


def trace_of(*statements, end=(), packages=()):
    """Each statement is one line of code, or a tuple of that and its events."""
    rows = [(one,) if isinstance(one, str) else one for one in statements]
    source = "\n".join(row[0] for row in rows)
    filename = f"<cell {hash(source)}>"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    trace = Trace(source)
    for node, (text, *observed) in zip(ast.parse(source).body, rows, strict=True):
        code = compile(ast.Module([node], []), filename, "exec")
        facts = facts_of(code)
        statement = Statement(code, facts, [facts], node.lineno, signature=hash(text))
        statement.packages = set(packages)
        trace.begin_statement(statement)
        for event in observed:
            trace.add(event)
        trace.end_statement()
    for event in end:
        trace.add(event)
    return trace


class Runs:
    """A notebook whose cells are added at the bottom as they are first run."""

    def __init__(self):
        self.notebook = Notebook()
        self.memory = {}

    def analyse(self, cell_id, trace):
        notebook = self.notebook
        if cell_id in notebook.cells:
            notebook.apply(Edit(cell_id, trace.source))
        else:
            last = [None, *(cell.id for cell in notebook.cells)][-1]
            notebook.apply(Insert(cell_id, last, trace.source))
        cells = notebook.cells
        context = CellContext(cells, cells[cell_id], notebook.last_writer, notebook.settings.now)
        return pipeline.analyse(trace, context, self.memory, explains=True)

    def run(self, cell_id, *statements, **options):
        """Analyse a run, record it, and return its reply."""
        analysis = self.analyse(cell_id, trace_of(*statements, **options))
        self.memory = analysis.memory
        self.notebook.record_run(cell_id, analysis.effects)
        return analysis.reply


def effects_of(*statements, **options):
    return Runs().run("A", *statements, **options).effects


def warnings_of(effects):
    return [(caveat.reason, caveat.subject) for caveat in effects.caveats]
