"""Runs cells against the kernel's copy of the model, and builds the reply for each."""

import reprlib
import sys
import time
from threading import get_ident
from types import CodeType
from typing import TYPE_CHECKING, Any

from ipykernel.compiler import get_tmp_directory

from kernel_shim import libraries, worker
from kernel_shim.analysis.context import CellContext
from kernel_shim.failures import inspects
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import VARIABLE
from kernel_shim.model.notebook import Notebook
from kernel_shim.model.operations import Run
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.figures import FiguresProbe
from kernel_shim.probes.files.cell_journal import CellJournal
from kernel_shim.probes.files.probe import FilesProbe
from kernel_shim.probes.inputs.probe import InputsProbe
from kernel_shim.probes.nondeterminism.probe import NondeterminismProbe
from kernel_shim.probes.settings.generators import GeneratorsProbe
from kernel_shim.probes.values.digests import PortableDigests
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.protocol import Reply, Request
from kernel_shim.tracker import Tracker

if TYPE_CHECKING:
    from kernel_shim.results.cache import ResultCache

_PREVIEW_LENGTH = 600
_PREVIEW_ITEMS = 30


class Runner:
    def __init__(self, shell: Any, scratch: str | None) -> None:
        self.notebook = Notebook()
        self.context = TrackingContext(shell)
        self.tracker = Tracker(self.context)
        self._overhead = 0.0  # the seconds of tracking in the present run
        self.thread: int | None = None  # on which a tracked cell is running
        files = self.tracker.probe(FilesProbe)
        files.serve_workers(worker.join, scratch=scratch)
        # IPython looks there for a cell's source, under a name that differs in each kernel.
        self.context.paths.ignore(get_tmp_directory())  # type: ignore[no-untyped-call]
        libraries.install(self.context)
        self._journal = CellJournal(files)
        self._digests = PortableDigests(self.context, self.tracker.probe(ValuesProbe).frames)
        self.results: ResultCache | None = None  # from the first request that asks for reuse
        self._request = Request("")
        self._started = self._statement_began = 0.0
        self._previews: dict[str, str] = {}

    def begin(self, request: Request) -> None:
        """Bring the model up to date, and start to track the cell that is about to run."""
        self._started = time.perf_counter()
        self._request = request
        self.thread = get_ident()
        notebook = self.notebook
        tracker = self.tracker
        for operation in request.operations:
            if not isinstance(operation, Run):
                notebook.apply(operation)
        notebook.last_writer.update(dict.fromkeys(request.files_written, ""))
        notebook.forget(request.forget, request.files_undone)
        tracker.forget(request.forget)
        if request.seed is not None:
            tracker.probe(GeneratorsProbe).seed_all(request.seed)
        if request.tracks_nondeterminism:
            tracker.probe(NondeterminismProbe).enable(request.seed)
        if request.tracks_inputs:
            tracker.probe(InputsProbe).enable(tracker.probe(FilesProbe))
        if request.reuse is not None and self.results is None:
            from kernel_shim.results.cache import ResultCache  # a plain check starts without it

            self.results = ResultCache(tracker)
        if self.results is not None:
            self.results.begin_cell(request)
        if request.describes_figures:
            tracker.probe(FiguresProbe).describe_figures()
        if request.journal:  # a local module's __pycache__ would be left behind
            sys.dont_write_bytecode = True
        self._previews = {name: self._preview(name) for name in request.probe or ()}
        cell = notebook.cells[request.cell]
        context = CellContext(notebook.cells, cell, notebook.last_writer, notebook.settings.now)
        may_roll_back = request.enforce or request.probe is not None
        tracker.begin_cell(context, keeps_copies=may_roll_back)
        with tracker.recorder:
            self._journal.begin(request, may_roll_back=may_roll_back)
        self._overhead = time.perf_counter() - self._started

    def before_statement(self, code: CodeType) -> bool:
        """Prepare for a top-level statement. Return False if a stored result has taken its place."""
        started = time.perf_counter()
        is_replaced = self.results is not None and self.results.replaces(code)
        if not is_replaced:
            self.tracker.before_statement(code)
        self._statement_began = time.perf_counter()
        self._overhead += self._statement_began - started
        return not is_replaced

    def after_statement(self, code: CodeType) -> None:
        started = time.perf_counter()
        if self.results is not None:  # first, so that the probes find no object that only it holds
            self.results.after_statement(code, started - self._statement_began)
        self.tracker.after_statement()
        self._overhead += time.perf_counter() - started

    def finish(self, error: BaseException | None, *, failed: bool) -> Reply:
        """Analyse the run, roll it back if need be, and record it in the model."""
        stopped = time.perf_counter()
        self.thread = None
        request = self._request
        tracker = self.tracker
        has_raised, failed = failed, failed and not request.allow_error
        reply = tracker.finish_cell(
            error,
            failed=failed,
            explains=request.sends_trace,
            rewrite=self.results.rewrite if self.results else None,
        )
        reply.cell_seconds = stopped - self._started - self._overhead
        reply.values = {name: [was, self._preview(name)] for name, was in self._previews.items()}
        with tracker.recorder:
            reply.types = self._types(reply.effects)
            if request.collects_digests:
                reply.variable_digests = self._digests.changes(reply.effects)
        if self.results is not None:
            with tracker.recorder:
                self.results.finish_cell(tracker.finished_trace, reply, has_raised=has_raised)
        with tracker.recorder:
            self._record(reply)
        tracker.release()
        with tracker.recorder:
            self._journal.finish(reply)
        tracker.close_cell()
        reply.tracking_seconds = self._overhead + time.perf_counter() - stopped
        return reply

    def _record(self, reply: Reply) -> None:
        request = self._request
        reply.rolled_back = request.probe is not None or (
            request.enforce and self.notebook.must_roll_back(request.cell, reply.effects)
        )
        if reply.rolled_back:
            self.tracker.roll_back(self._journal.undo)
        if request.probe is None:
            self.notebook.record_run(request.cell, reply.effects, rolled_back=reply.rolled_back)

    @inspects
    def _types(self, effects: Effects) -> dict[str, str]:
        namespace = self.context.namespace
        names = [at.owner for at in (*effects.reads, *effects.changes) if at.kind == VARIABLE]
        kinds = {name: type(namespace[name]) for name in names if name in namespace}
        return {n: f"{str(k.__module__).partition('.')[0]}.{k.__name__}" for n, k in kinds.items()}

    def _preview(self, name: str) -> str:
        if name not in self.context.namespace:
            return "(not defined)"
        shortener = reprlib.Repr()
        shortener.maxother = shortener.maxstring = _PREVIEW_LENGTH
        shortener.maxlist = shortener.maxdict = _PREVIEW_ITEMS
        shortener.maxtuple = shortener.maxset = _PREVIEW_ITEMS
        return shortener.repr(self.context.namespace[name])
