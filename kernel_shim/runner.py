"""Runs of cells against the kernel's copy of the model."""

import reprlib
import sys
import time
from threading import get_ident
from typing import Any

from kernel_shim import libraries, worker
from kernel_shim.model import sources
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import SETTING, VARIABLE
from kernel_shim.model.notebook import Notebook
from kernel_shim.model.operations import Run
from kernel_shim.protocol import Reply, Request
from kernel_shim.tracking.files.cell_journal import CellJournal
from kernel_shim.tracking.files.file_tracker import FileTracker
from kernel_shim.tracking.process import setting_sources
from kernel_shim.tracking.tracker import Tracker
from kernel_shim.tracking.watcher import Scene

_PREVIEW_LENGTH = 600


class Runner:
    def __init__(self, shell: Any, scratch: str | None) -> None:
        self.notebook = Notebook()
        scene = Scene(shell.user_ns, shell)
        self.tracker = Tracker(scene, FileTracker(scene, worker.join, scratch=scratch))
        libraries.install(scene)
        self.overhead = 0.0
        self.thread: int | None = None  # on which a tracked cell is running
        self._files = CellJournal(self.tracker.file_tracker)
        self._request = Request("")
        self._started = 0.0
        self._previews: dict[str, str] = {}
        self._last_meaning: dict[str, str] = {}

    def begin(self, request: Request) -> None:
        self._started, self.thread = time.perf_counter(), get_ident()
        self._request, notebook, tracker = request, self.notebook, self.tracker
        for operation in request.operations:
            if not isinstance(operation, Run):
                notebook.apply(operation)
        notebook.last_writer.update(dict.fromkeys(request.files_written, ""))
        notebook.forget(request.forget, request.files_undone)
        tracker.forget(request.forget)
        if request.seed is not None and tracker.settings.seed is None:
            tracker.settings.seed_all(request.seed)
        context, cell = tracker.scene.context, notebook.cells[request.cell]
        context.cells, context.cell = notebook.cells, cell
        context.ever_written, context.settings = notebook.last_writer, notebook.settings.now
        self._previews = {name: self._preview(name) for name in request.probe or ()}
        if request.journal:  # a local module's __pycache__ would be left behind
            sys.dont_write_bytecode = True
        if request.tracks_nondeterminism:
            tracker.follow_chance()
        may_roll_back = request.enforce or request.probe is not None
        tracker.begin_cell(cell.source, keep=may_roll_back)
        with tracker.recorder:
            self._files.begin(request, may_roll_back=may_roll_back)
        self.overhead = time.perf_counter() - self._started

    def finish(self, error: BaseException | None, *, failed: bool) -> Reply:
        stopped, self.thread = time.perf_counter(), None
        request, tracker = self._request, self.tracker
        effects = tracker.finish_cell(error, failed=failed and not request.allow_error)
        self._repeat_mutations(effects)
        reply = Reply(effects, cell_seconds=stopped - self._started - self.overhead)
        reply.values = {name: [was, self._preview(name)] for name, was in self._previews.items()}
        reply.nondeterminism, reply.statements = (
            tracker.recorder.chance,
            tracker.recorder.statements,
        )
        reply.types = self._types(effects)
        if request.collects_digests:
            with tracker.recorder:
                reply.variable_digests = tracker.inventory.changes()
        reply.rolled_back = request.probe is not None or (
            request.enforce and self.notebook.must_roll_back(request.cell, effects)
        )
        if reply.rolled_back:
            tracker.roll_back(self._files.undo)
        if request.probe is None:
            self.notebook.record_run(request.cell, effects, rolled_back=reply.rolled_back)
        tracker.release()
        with tracker.recorder:
            self._files.finish(reply)
        reply.fault = tracker.recorder.fault
        reply.paths_read = sorted(tracker.file_tracker.files.looked_at)
        reply.environment_read = [
            at.part
            for at in effects.settings_used
            if at.kind == SETTING and at.owner == setting_sources.ENVIRONMENT
        ]
        reply.used_outside_world = tracker.recorder.used_outside_world
        recorder = tracker.recorder
        reply.costs, reply.digests = recorder.costs, recorder.digests
        reply.links, reply.may_have_aliases = (
            tracker.file_tracker.files.links,
            recorder.may_have_aliases,
        )
        reply.has_unseen_inputs = recorder.has_unseen_inputs
        reply.tracking_seconds = self.overhead + time.perf_counter() - stopped
        return reply

    def _repeat_mutations(self, effects: Effects) -> None:
        """`xs.sort()` changes nothing the second time, but it is the same mistake."""
        cell = self.notebook.cells[self._request.cell]
        if not effects.mutations and not cell.effects.mutations:
            return
        meaning = sources.meaning(cell.source)
        if self._last_meaning.get(cell.id) == meaning:
            last = cell.effects
            frames = effects.frame_names.keys()
            for location, line in last.mutations.items():
                still_ours = self.notebook.last_writer.get(location) == cell.id
                reached = location.kind == VARIABLE or location.owner in frames
                if still_ours and reached and location not in effects.writes:
                    effects.mutations.setdefault(location, line)
        self._last_meaning[cell.id] = meaning

    def _types(self, effects: Effects) -> dict[str, str]:
        namespace = self.tracker.scene.namespace
        names = [at.owner for at in (*effects.reads, *effects.changes) if at.kind == VARIABLE]
        kinds = {name: type(namespace[name]) for name in names if name in namespace}
        return {n: f"{str(k.__module__).partition('.')[0]}.{k.__name__}" for n, k in kinds.items()}

    def _preview(self, name: str) -> str:
        if name not in self.tracker.scene.namespace:
            return "(not defined)"
        shortener = reprlib.Repr()
        shortener.maxother = shortener.maxstring = _PREVIEW_LENGTH
        shortener.maxlist = shortener.maxdict = shortener.maxtuple = shortener.maxset = 30
        return shortener.repr(self.tracker.scene.namespace[name])
