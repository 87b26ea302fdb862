"""
Decides for each cell whether to load its result, to store it, or neither.

The imports at the top of a cell always run. The decision falls at its first other statement.
"""

import os
import time
from collections.abc import Callable
from types import CodeType

from kernel_shim import collector, digests, events
from kernel_shim.protocol import Reply, Request, ReuseOutcome, ReuseRequest
from kernel_shim.results import eligibility, entry
from kernel_shim.results.entry import CannotReuse
from kernel_shim.results.guards import Guards
from kernel_shim.results.input_values import DigestedTooLate, InputValues
from kernel_shim.results.loading import Loader
from kernel_shim.results.process_state import ProcessState
from kernel_shim.results.services import Services
from kernel_shim.results.set_up import SetUpLog
from kernel_shim.results.storing import Start, Storer
from kernel_shim.static_analysis.bytecode import facts_of
from kernel_shim.trace import Trace
from kernel_shim.tracker import Tracker

_LOADING = compile("pass", "<flowbook>", "exec")


class ResultCache:
    def __init__(self, tracker: Tracker) -> None:
        self._services = Services(tracker)
        self._recorder = tracker.recorder
        self._guards = Guards(tracker.context)
        self._set_up = SetUpLog(self._services)
        self._too_costly: dict[str, object] = {}
        self.begin_cell(Request(""))

    def begin_cell(self, request: Request) -> None:
        self._request = request.reuse
        self._outcome = ReuseOutcome()
        self._has_decided = False
        self._start: Start | None = None
        self._rewrite: Callable[[Trace], Trace] | None = None
        self._is_skipping = False
        self._may_store = request.reuse is not None and request.reuse.may_store
        self._import_seconds = 0.0

    def replaces(self, code: CodeType) -> bool:
        """Tell whether a statement that is about to run must not, since the result has been loaded."""
        if self._request is not None and not self._has_decided and not _only_imports(code):
            self._has_decided = True
            with collector.paused():
                self._decide(self._request)
        return self._is_skipping

    def after_statement(self, code: CodeType, seconds: float) -> None:
        if _only_imports(code):
            self._import_seconds += seconds
        if self._start is not None:
            self._start.values.graph.release_unused()

    def rewrite(self, trace: Trace) -> Trace:
        return trace if self._rewrite is None else self._rewrite(trace)

    def _decide(self, request: ReuseRequest) -> None:
        began = time.perf_counter()
        loader = None
        with self._recorder:
            process = ProcessState(self._services)
            conditions = self._conditions(request, process)
            self._outcome.why_run = request.why_not_loaded
            if not request.why_not_loaded:
                loader = self._prepared_loader(request, conditions, process)
            if loader is None and self._may_store:
                self._start = self._take_start(request, conditions, process)
        if loader is not None:
            self._load(loader)
            self._outcome.seconds_saved = loader.header.seconds - (time.perf_counter() - began)

    def _conditions(self, request: ReuseRequest, process: ProcessState) -> dict[str, str]:
        packages = self._services.packages
        # Importing a library may patch another, and only a trusted one is known not to.
        others = sorted(p for p in packages.imported_by_notebook if not packages.is_trusted(p))
        return {
            **request.conditions,
            "the set of packages that are imported above it": digests.of_text(ascii(others)),
            **self._set_up.digests,
            "the locale": process.locale,
            "what its imports read or write": self._digest_of_accesses(),
        }

    def _digest_of_accesses(self) -> str:
        """
        Return a digest of the locations that the cell's imports have read or written.

        A trace has only the first access to each, so the stored part lacks any later one.
        """
        accesses = self._recorder.trace.in_order(events.Read, events.Write)
        found = sorted(ascii((type(access).__name__, access[0])) for access in accesses)
        return digests.of_text(ascii(found))

    def _prepared_loader(
        self, request: ReuseRequest, conditions: dict[str, str], process: ProcessState
    ) -> Loader | None:
        """Return the loader of an entry whose inputs are the live ones, or else note why none is."""
        reasons = []
        for folder, header in entry.headers_in(request.folder).items():
            loader = Loader(self._services, folder, header)
            try:
                if difference := loader.first_difference(conditions, process):
                    reasons.append(f"{difference} changed")
                elif not entry.is_intact(folder, header):
                    reasons.append("its stored result is damaged")
                else:
                    self._may_store = False  # another copy would fare no better
                    loader.prepare()
                    return loader
            except CannotReuse as error:
                reasons = [str(error)]
                break
        self._outcome.why_run = reasons[0] if reasons else "no result is stored for its code"
        return None

    def _take_start(
        self, request: ReuseRequest, conditions: dict[str, str], process: ProcessState
    ) -> Start:
        trace = self._recorder.trace
        values = InputValues(self._services)
        values.take_ahead(trace.source, self._too_costly, is_slow=os.path.isdir(request.folder))
        return Start(values, process, conditions, len(trace.statements), time.time_ns())

    def _load(self, loader: Loader) -> None:
        tracker = self._services.tracker
        self._is_skipping = True
        tracker.context.paths.ignore(loader.folder)
        tracker.before_statement(_LOADING)
        try:
            self._rewrite = loader.apply(self._guards)
            self._outcome.loaded = loader.folder
        except CannotReuse as error:
            self._guards.fail(tracker.context.cell.id, str(error))
        finally:
            tracker.after_statement()

    def finish_cell(self, trace: Trace, reply: Reply, *, has_raised: bool) -> None:
        """Store the result if the cell was slow, and fill in `reply.reuse`."""
        request, outcome, start = self._request, self._outcome, self._start
        self._start = None
        if request is None:
            return
        reply.reuse = outcome
        outcome.insufficient = self._guards.finish_cell(trace, reply.effects)
        seconds = reply.cell_seconds - self._import_seconds
        is_slow = self._has_decided and seconds >= request.slow_seconds
        if self._is_skipping or not is_slow:
            outcome.why_run = ""
        elif start is not None and not has_raised and not outcome.insufficient:
            try:
                outcome.stored = self._store(request, start, trace, reply, seconds)
            except CannotReuse as error:
                outcome.why_run = str(error)
            except OSError as error:
                outcome.why_run = f"its result could not be stored: {error.strerror or error}"
        self._set_up.add(trace, reply.effects)

    def _store(
        self, request: ReuseRequest, start: Start, trace: Trace, reply: Reply, seconds: float
    ) -> str:
        parts = trace.statements[start.statement_count :]
        for reason in eligibility.reasons(self._services, trace, parts, reply, self._set_up):
            raise CannotReuse(reason)
        try:
            storer = Storer(self._services, start, trace, reply, seconds)
            return storer.store(request.folder, request.most_bytes)
        except DigestedTooLate:
            os.makedirs(request.folder, 0o700, exist_ok=True)  # which marks the cell as slow
            raise


def _only_imports(code: CodeType) -> bool:
    facts = facts_of(code)
    return (
        bool(facts.imported_packages)
        and not facts.loads
        and not facts.stores.keys() - facts.imported_names
    )
