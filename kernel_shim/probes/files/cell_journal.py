"""Chooses the journal that each run of a cell writes to, and rolls back the run's files."""

import os
import uuid
from collections.abc import Collection

from kernel_shim.probes.files.probe import FilesProbe
from kernel_shim.protocol import Reply, Request
from kernel_shim.undo import lifecycle, messages, undoing
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.records import CELL_SCOPE
from kernel_shim.undo.store import Store


class CellJournal:
    def __init__(self, files: FilesProbe) -> None:
        self._files, self._writer = files, files.writer
        self._commands: Journal | None = None
        self._own: Journal | None = None  # for this run alone, where the command keeps none
        self._request = Request("")
        self._notes: list[str] = []

    def begin(self, request: Request, *, may_roll_back: bool) -> None:
        self._request, self._notes = request, []
        scope = request.scope
        if may_roll_back:
            scope += (CELL_SCOPE if request.journal else "/") + uuid.uuid4().hex[:8]
        if request.observes_side_effects or request.refuses_side_effects:
            self._files.side_effects.listen(refuses=request.refuses_side_effects)
        try:
            if request.journal and self._commands is None:
                self._commands = Journal(request.journal)
                self._files.paths.ignore(request.journal)
                self._commands.join()
            if may_roll_back and not request.journal:
                self._own = Journal.begin(Store.open(), self._files.paths.root)
                with self._own.locked():
                    self._own.add_to_family(request.command_process or os.getpid())
            self._files.use(self._own or self._commands, scope)
        except OSError as error:
            self._fail(error)

    def undo(self, left_alone: Collection[str]) -> list[str]:
        """Undo the run's changes to files, and return the paths that stay as it left them."""
        journal = self._writer.journal
        if journal is None:
            return []
        try:
            store, is_last_try = Store.open(), journal is self._own
            outcome = undoing.undo(
                store,
                journal,
                self._writer.scope,
                lambda path: path not in left_alone,
                is_last_try=is_last_try,
            )
        except OSError as error:
            self._fail(error)
            self._own = None  # it stays for the next command to find
            journal.leave()
            return [step.path for step in journal.in_scope(self._writer.scope)]
        self._notes = [note for _, note in messages.notes(outcome, self._files.paths.root, store)]
        if journal is self._own and not left_alone:
            self._close(journal)
        return [*outcome.failed, *outcome.unproven]

    def finish(self, reply: Reply) -> None:
        try:
            if self._own is not None:
                lifecycle.let_stand(self._own, "")
                self._close(self._own)
            self._files.use(self._commands, self._request.scope)
        except OSError as error:
            self._fail(error)
        reply.file_notes, reply.problem = [*self._writer.notes, *self._notes], self._writer.problem
        self._writer.notes = []
        reply.side_effects = self._files.side_effects.take_found()
        reply.installs = self._files.installs.of_cell()

    def _close(self, journal: Journal) -> None:
        self._own = None
        self._files.use(None)
        lifecycle.finish(journal)

    def _fail(self, error: OSError) -> None:
        cause = (error.strerror or str(error)).lower()
        self._writer.problem = f"FlowBook can't keep copies of files in {error.filename}: {cause}"
