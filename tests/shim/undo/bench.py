"""
The hooks, the journal and the store in this process, with no kernel around them. Audit hooks can't
be removed, so whatever imports this runs in a process of its own.
"""

import contextlib
import io
import os
import time

from flowbook_cli.commands.recover import recover
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files.probe import FilesProbe
from kernel_shim.undo import cutoffs, lifecycle, observed, store, undoing, watching
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.records import SUSPECTED
from kernel_shim.undo.store import Store

_TICK = 0.012


class Bench:
    """One command after another, in the present folder."""

    def __init__(self):
        context = TrackingContext()
        self.recorder, self._files = context.recorder, FilesProbe(context)
        self._journal = self.outcome = None
        # So that the user need wait only a tick to be told from the notebook.
        observed._SECONDS_AFTER_OPENING = observed._SECONDS_BEFORE_GOING_ON = _TICK / 2
        self.recorder.mute()

    def begin_command(self):
        self._journal = Journal.begin(Store.open(), os.getcwd())
        self._files.writer.__init__(self._files.paths)
        self._files.use(self._journal, "/run")
        with self._journal.locked():
            watching.protect(self._journal, os.getcwd(), "/run")
        self._files.begin_cell()
        self._files.begin_statement()

    def run_natively(self, path, work):
        """As a library that is handed `path`, and whose writes no hook observes."""
        writer = self._files.writer
        writer.watch_native_writes({path})
        writer.watch({os.path.abspath(path): SUSPECTED})
        work()

    def run(self, work):
        """As the notebook. Whatever happens outside this is the user's doing."""
        self.recorder.is_active = True
        self.recorder.unmute()
        try:
            work()
        finally:
            self.recorder.mute()
            self.recorder.is_active = False

    def let_time_pass(self):
        time.sleep(_TICK)

    def end_statement(self):
        self._files.writer.after_statement()
        self._files.begin_statement()

    def stop(self):
        """As on Ctrl-C, or as the supervisor does when the command is killed."""
        cutoffs.write(self._journal.folder, time.time())

    def end_command(self):
        self._files.use(None)
        try:
            self.outcome = undoing.undo(Store.open(), self._journal, "")
        finally:
            lifecycle.finish(self._journal)

    def die(self):
        self._files.writer.use(None)
        if self._journal is not None:
            self._journal.leave()

    def next_command(self):
        """Return the folders of the versions that never expire, and of those that a report named."""
        kept_in = Store.open()
        assert not lifecycle.adopt_abandoned(kept_in)
        lifecycle.waiting(kept_in, None)
        lasting = [v.folder for kind in (store.WAITING, store.KEPT) for v in kept_in.versions(kind)]
        return lasting, [version.folder for version in kept_in.versions(store.MADE) if version.days]

    def recover_all(self):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            recover.main(["--all"], standalone_mode=False)
