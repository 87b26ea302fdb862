"""Runs the probes around a cell, has the trace analysed, and can undo the run."""

import traceback
from collections.abc import Callable, Iterable
from types import CodeType, FrameType
from typing import Any, TypeVar

from kernel_shim import events
from kernel_shim.analysis import explaining, failures, pipeline, rollback
from kernel_shim.analysis.context import CellContext
from kernel_shim.analysis.result import Analysis, Memory
from kernel_shim.model.effects import Effects
from kernel_shim.ordering import in_declared_order
from kernel_shim.probes.compatibility import CompatibilityProbe
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.figures import FiguresProbe
from kernel_shim.probes.files.probe import FilesProbe
from kernel_shim.probes.history import HistoryProbe
from kernel_shim.probes.inputs.probe import InputsProbe
from kernel_shim.probes.modules.attributes import AttributesProbe
from kernel_shim.probes.modules.imports import ImportsProbe
from kernel_shim.probes.modules.library_calls import LibraryCallsProbe
from kernel_shim.probes.modules.patches import PatchesProbe
from kernel_shim.probes.names import NamesProbe
from kernel_shim.probes.nondeterminism.probe import NondeterminismProbe
from kernel_shim.probes.output import OutputProbe
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.settings.generators import GeneratorsProbe
from kernel_shim.probes.settings.probe import SettingsProbe
from kernel_shim.probes.sql.probe import SqlProbe
from kernel_shim.probes.values.bindings import BindingsProbe
from kernel_shim.probes.values.caches import CachesProbe
from kernel_shim.probes.values.memoised import MemoisedProbe
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.protocol import Reply
from kernel_shim.trace import Trace

SomeProbe = TypeVar("SomeProbe", bound=Probe)

# The order here doesn't matter. Each probe's `runs_after` declares what does.
PROBES: list[type[Probe]] = [
    OutputProbe,
    NamesProbe,
    FilesProbe,
    AttributesProbe,
    ImportsProbe,
    FiguresProbe,
    ValuesProbe,
    SqlProbe,
    MemoisedProbe,
    CachesProbe,
    SettingsProbe,
    GeneratorsProbe,
    LibraryCallsProbe,
    PatchesProbe,
    HistoryProbe,
    BindingsProbe,
    CompatibilityProbe,
    NondeterminismProbe,
    InputsProbe,
]

_RUN_USERS_CODE = ("IPython.core.magics", "IPython.core.interactiveshell", "IPython.utils.text")


class Tracker:
    """Call `begin_cell`, then the methods for each statement, `finish_cell`, and at last `close_cell`."""

    def __init__(self, context: TrackingContext) -> None:
        self.context = context
        self.recorder = context.recorder
        ordered = in_declared_order(PROBES, lambda kind: kind.runs_after)
        self._probes = {kind: kind(context) for kind in ordered}
        self._memory: Memory = {}
        self._analysis = Analysis(Trace(), context.cell, self._memory)
        self._later_traces: list[Trace] = []
        self._inner_code_seen: set[object] = set()  # in the running statement
        context.hooks.on_audit("exec", self._on_exec)

    def probe(self, kind: type[SomeProbe]) -> SomeProbe:
        found = self._probes[kind]
        assert isinstance(found, kind)
        return found

    def _each(self, step: Callable[[Probe], None]) -> None:
        """Take each probe through one step. The failure of one doesn't stop the others."""
        with self.recorder:
            for probe in self._probes.values():
                try:
                    step(probe)
                except Exception as error:
                    self.recorder.add_failure(error)

    def begin_cell(self, cell: CellContext, *, keeps_copies: bool) -> None:
        """Start the trace of a run. With `keeps_copies`, the run can be rolled back."""
        self.context.cell = cell
        self.context.keeps_copies = keeps_copies
        self.context.statements.begin_cell()
        self.recorder.begin_cell(cell.cell.source)
        self._each(lambda probe: probe.begin_cell())

    def before_statement(self, code: CodeType) -> None:
        self._inner_code_seen = set()
        with self.recorder:
            statement = self.context.statements.resolve(code)
            self.recorder.begin_statement(statement)
            self._each(lambda probe: probe.before_statement(statement))
        self.recorder.is_active = True

    def after_statement(self) -> None:
        if (statement := self.recorder.statement) is not None:
            self.recorder.statement = None
            self._each(lambda probe: probe.after_statement(statement))
            self.recorder.trace.end_statement()

    def _on_exec(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        """Show the probes the code that a magic or `eval` runs in the notebook's namespace."""
        code = arguments[0]
        outer = self.recorder.statement
        if outer is None or not isinstance(code, CodeType) or code is outer.code:
            return
        is_for_a_magic = str(frame.f_globals.get("__name__")).startswith(_RUN_USERS_CODE)
        if frame.f_globals is not self.context.namespace and not is_for_a_magic:
            return
        # An `eval` in a loop runs many pieces of code, which mostly use the same names.
        names = code.co_names, *(c.co_names for c in code.co_consts if isinstance(c, CodeType))
        if names not in self._inner_code_seen:
            self._inner_code_seen.add(names)
            inner = self.context.statements.resolve(code)
            inner.line = outer.line
            self._each(lambda probe: probe.before_inner_code(inner))
            outer.include(inner)

    def finish_cell(
        self,
        error: BaseException | None,
        *,
        failed: bool,
        explains: bool,
        rewrite: Callable[[Trace], Trace] | None = None,
    ) -> Reply:
        """
        End the trace, and return its analysis as a reply, which later steps add to.

        `rewrite` gives the trace to analyse, for a cell whose stored result was loaded.
        """
        self.after_statement()
        self.recorder.is_active = False
        if failed:
            self.recorder.add(events.CellFailed())
        if failed and error is not None:
            self._each(lambda probe: probe.cell_raised(error))
        self._each(lambda probe: probe.finish_cell())
        trace = self.recorder.take_trace()
        if rewrite is not None:
            trace = rewrite(trace)
        cell = self.context.cell
        self._later_traces = []
        try:
            self._analysis = pipeline.analyse(trace, cell, self._memory, explains=explains)
        except Exception:  # the passes touch no object of the user's, so this is a bug
            self._analysis = Analysis(trace, cell, self._memory, explains=explains)
            self._analysis.reply.fault = traceback.format_exc()
        self._memory = self._analysis.memory
        return self._analysis.reply

    @property
    def finished_trace(self) -> Trace:
        """Return the trace that `finish_cell` analysed."""
        return self._analysis.trace

    def roll_back(self, undo_files: Callable[[set[str]], Iterable[str]]) -> None:
        """Undo the run. `undo_files` is given the paths to leave, and returns those that stay changed."""
        effects = self.context.effects_to_undo = self._analysis.effects
        self._each(lambda probe: probe.roll_back(effects))
        self.context.effects_to_undo = Effects()
        with self.recorder:
            handled = {event.path for event in self.recorder.trace.of(events.DatabaseRolledBack)}
            for path in undo_files(handled):
                self.recorder.add(events.FileNotRestored(self.context.paths.name(path)))
        self._later_traces.append(trace := self.recorder.take_trace())
        with self.recorder:
            rollback.run(self._analysis, trace)

    def release(self) -> None:
        self._each(lambda probe: probe.release())

    def close_cell(self) -> None:
        """Add to the reply whatever failed since the analysis, and the explanation if it is wanted."""
        analysis = self._analysis
        self._later_traces.append(trace := self.recorder.take_trace())
        failures.of_trace(analysis, trace)
        if analysis.explains:
            analysis.reply.trace = explaining.lines(analysis, *self._later_traces)
        self._analysis = Analysis(Trace(), self.context.cell, {})  # the trace may be large

    def code_ran_outside_cells(self) -> None:
        self._each(lambda probe: probe.code_ran_outside_cells())

    def forget(self, names: list[str]) -> None:
        """Remove these variables from the kernel."""
        for name in names:
            self.context.namespace.pop(name, None)
            self.context.fingerprints.pop(name, None)
