"""
The hooks, the journal and the store in this process, with no kernel around them. Audit hooks can't
be removed, so whatever imports this runs in a process of its own.
"""

import os
import time

from kernel_shim import worker
from kernel_shim.tracking.files.file_tracker import FileTracker
from kernel_shim.tracking.watcher import Scene
from kernel_shim.undo import archive, lifecycle, observed, store, undoing
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.store import Store

_TICK = 0.012


class Bench:
    """One command after another, in the present folder."""

    def __init__(self):
        scene = Scene()
        self.recorder, self._file_tracker = scene.recorder, FileTracker(scene, worker.join)
        self._journal = None
        # So that the user need wait only a tick to be told from the notebook.
        observed._SECONDS_AFTER_OPENING = observed._SECONDS_BEFORE_GOING_ON = _TICK / 2
        self.recorder.mute()

    def begin_command(self):
        self._journal = Journal.begin(Store.open(), os.getcwd())
        self._file_tracker.writer.__init__(self._file_tracker.paths)
        self._file_tracker.use(self._journal, "/run")
        self._file_tracker.begin_cell()

    def run(self, work):
        """As the notebook. Whatever happens outside this is the user's doing."""
        self.recorder.active = True
        self.recorder.unmute()
        try:
            work()
        finally:
            self.recorder.mute()
            self.recorder.active = False

    def let_time_pass(self):
        time.sleep(_TICK)

    def end_statement(self):
        self._file_tracker.writer.after_statement()

    def end_command(self):
        self._file_tracker.use(None)
        try:
            undoing.undo(Store.open(), self._journal, "")
        finally:
            lifecycle.finish(self._journal)

    def die(self):
        self._file_tracker.writer.use(None)
        if self._journal is not None:
            self._journal.leave()

    def next_command(self):
        """Returns the folders in which the user can find kept versions, once all is pruned that may be."""
        kept_in = Store.open()
        assert not lifecycle.adopt_abandoned(kept_in)
        lifecycle.waiting(kept_in, None)
        return [
            v.folder for category in (store.WAITING, store.KEPT) for v in kept_in.versions(category)
        ]

    def recover_all(self):
        kept_in = Store.open()
        for version in sorted(kept_in.versions(store.WAITING), key=lambda version: -version.time):
            try:
                archive.put_back(kept_in, version)
            except OSError:
                continue
