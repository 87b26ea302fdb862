"""All the hooks on files in one process, a kernel or a worker, wired together."""

import os
import sys
import tempfile
from collections.abc import Callable

from kernel_shim.model.locations import EVERY_FILE, FILE
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.files import path_literals
from kernel_shim.tracking.files.access_hooks import AccessHooks
from kernel_shim.tracking.files.accesses import Files
from kernel_shim.tracking.files.change_hooks import ChangeHooks
from kernel_shim.tracking.files.children import Children
from kernel_shim.tracking.files.journal_writer import JournalWriter
from kernel_shim.tracking.files.native_hooks import NativeHooks
from kernel_shim.tracking.files.paths import Paths
from kernel_shim.tracking.files.side_effects import SideEffects
from kernel_shim.tracking.files.sqlite_hooks import SqliteHooks
from kernel_shim.tracking.files.workers import WorkerChannel, WorkerConfig, Workers
from kernel_shim.tracking.watcher import Scene, Watcher
from kernel_shim.undo.journal import Journal

_MAY_MOVE_FOLDERS = "os.chdir os.rmdir os.rename os.symlink os.system subprocess.Popen".split()
_IMPORTING = frozenset({"find_spec", "import_module"})
_POOLS = frozenset({"multiprocessing", "concurrent"})


class FileTracker(Watcher):
    def __init__(
        self,
        scene: Scene,
        join: Callable[[str], None],
        *,
        scratch: str | None = None,
        channel: WorkerChannel | None = None,
    ) -> None:
        """A worker has its kernel's `board`. A fork calls `join` with its path, to become one."""
        super().__init__(scene)
        config, recorder, hooks, context = (
            channel and channel.config(),
            scene.recorder,
            scene.hooks,
            scene.context,
        )
        self._channel, self._join = channel, join
        self.paths = paths = scene.paths = Paths(config.root) if config else scene.paths
        self.writer = writer = JournalWriter(paths, self._follow_config if channel else None)
        self.files = Files(recorder, context, paths, writer.read)
        self.irreversible: dict[str, None] = {}
        self._side_effects = SideEffects(
            hooks, channel.report if channel else self.irreversible.setdefault
        )
        self._workers = Workers(hooks, scratch or tempfile.gettempdir(), self._worker_starting)
        self._workers.channel = channel
        self.children = Children(
            self.files, writer, hooks, self._side_effects.shell_line, self._forking
        )
        ChangeHooks(writer, paths, hooks)
        self._sqlite = SqliteHooks(writer, paths, hooks, self.files.watch_databases)
        access = AccessHooks(self.files, writer, hooks, recorder.signals.folder_used)
        self._native = NativeHooks(self.files, writer, hooks, access.resolve)
        for event in _MAY_MOVE_FOLDERS:  # last, after the others have looked at its paths
            hooks.on_audit(event, lambda arguments, frame: paths.forget_folders(), lambda: True)
        scene.libraries.on_each(self._native.wrap_library)
        scene.libraries.on_each(lambda library, module: self._workers.follow(library.spawners))
        recorder.signals.shell_line.connect(self.children.shell_line)
        recorder.signals.source_used.connect(self.files.read_source)
        recorder.signals.database_opened.connect(self.files.open_database)
        recorder.signals.database_used.connect(self.files.use_database)
        self._endings: set[str] = set()
        self._has_text = self._is_forking = self._is_retired = self._has_workers = False
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forked, after_in_parent=self._fork_done)
        if config and config.observes_side_effects:
            self._side_effects.listen()

    def use(
        self, journal: Journal | None, scope: str = "", *, observes_side_effects: bool = False
    ) -> None:
        self.writer.use(journal, scope)
        if observes_side_effects:
            self._side_effects.listen()
        folder = journal.folder if journal else None
        is_listening = self._side_effects.is_listening
        config = WorkerConfig(
            self.paths.root, folder, scope, is_listening, not sys.dont_write_bytecode
        )
        self._workers.instruct(config)

    def begin_cell(self) -> None:
        self.writer.problem = None
        self.irreversible.clear()
        self.files.begin_cell()
        self.children.begin_cell()

    def before_statement(self, statement: Statement) -> None:
        self.paths.forget_folders()
        self.files.before_statement()
        self._has_text = False
        self.before_inner_code(statement)

    def before_inner_code(self, inner: Statement) -> None:
        statement, namespace = inner, self._namespace
        self.children.before_statement(statement)
        self._sqlite.before_statement(statement)
        libraries = {package: self._scene.libraries.find(package) for package in statement.packages}
        has_pool = any(p in _POOLS or (one and one.runs_workers) for p, one in libraries.items())
        if statement.packages <= STANDARD and not has_pool:
            self._endings = set()
            return
        found = path_literals.of(statement, namespace)
        self._has_text |= found.has_text
        # Python's own writes are heard in a worker, but its native writers aren't wrapped.
        self._endings = found.endings if self._native.wrap_writers(statement, namespace) else set()
        if not statement.packages <= STANDARD:
            self._native.before_statement(found)
        if (self._has_workers and has_pool) or self._native.may_read_anything(statement, found):
            self._recorder.guess(EVERY_FILE)
        drivers = (p for p, one in libraries.items() if not (one and one.has_no_server))
        self._side_effects.before_statement(drivers, found)
        if self._workers.channel is not None and has_pool:
            self.writer.watch({}, endings=self._endings)

    def after_statement(self, statement: Statement) -> None:
        self.paths.forget_folders()
        self.files.after_statement()
        if statement.union("imported_packages") or not _IMPORTING.isdisjoint(statement.own.words):
            self.files.search_for_modules(sys.path)
        was_heard = any(at.kind == FILE for at in self._recorder.inputs)
        if self._native.may_have_read_unheard(
            statement, has_text=self._has_text, was_heard=was_heard
        ):
            self._recorder.has_unseen_inputs = True
        if not self.children.are_running:
            self.writer.after_statement()

    def finish_cell(self) -> None:
        self.writer.after_statement()
        self.files.finish_cell(self._recorder.words)
        self.children.finish_cell()
        if self._workers.channel is not None:
            self.irreversible.update(dict.fromkeys(self._workers.channel.reports()))

    def _worker_starting(self) -> None:
        """Native code in it may write to a name that the statement puts together."""
        self._recorder.used_outside_world = self._has_workers = True
        if self._channel is None and self._recorder.active:
            self.writer.watch({}, endings=self._endings)

    def _forking(self) -> None:
        self._is_forking = self._workers.enlist() is not None
        self._worker_starting()

    def _fork_done(self) -> None:
        self._is_forking = False

    def _forked(self) -> None:
        """The child has a copy of all this, and of locks that other threads held. It starts anew."""
        if self._is_retired:
            return
        self._is_retired, self._recorder.active = True, False
        self.writer.use(None)
        if self._is_forking and self._workers.channel is not None:
            self._join(self._workers.channel.path)

    def _follow_config(self, writer: JournalWriter) -> None:
        assert self._channel is not None
        config = None if self._is_retired else self._channel.config()
        folder, scope = (config.journal, config.scope) if config else (None, "")
        if folder != (writer.journal and writer.journal.folder):
            writer.use(Journal(folder) if folder else None, scope)
        elif scope != writer.scope:
            writer.use(writer.journal, scope)
