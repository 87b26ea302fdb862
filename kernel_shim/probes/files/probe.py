"""Wires together all the hooks on files in one process: a kernel, a worker or a Python child."""

import contextlib
import os
import sys
import uuid
from collections.abc import Callable
from dataclasses import replace

from kernel_shim import events
from kernel_shim.model.locations import EVERY_FILE
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files import child_environment, path_literals
from kernel_shim.probes.files.access_hooks import AccessHooks
from kernel_shim.probes.files.accesses import FileAccesses
from kernel_shim.probes.files.change_hooks import ChangeHooks
from kernel_shim.probes.files.channel import WorkerChannel, WorkerConfig
from kernel_shim.probes.files.child_environment import ChildEnvironment
from kernel_shim.probes.files.children import Children
from kernel_shim.probes.files.journal_writer import JournalWriter
from kernel_shim.probes.files.name_hints import ChildHints
from kernel_shim.probes.files.native_hooks import NativeHooks
from kernel_shim.probes.files.sqlite_hooks import SqliteHooks
from kernel_shim.probes.files.workers import Workers
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.side_effects.installs import Installs
from kernel_shim.probes.side_effects.listener import SideEffects
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.undo.journal import Journal

_MAY_MOVE_FOLDERS = "os.chdir os.rmdir os.rename os.symlink os.system subprocess.Popen".split()
_IMPORTING = frozenset({"find_spec", "import_module"})
_POOLS = frozenset({"multiprocessing", "concurrent"})
_NEVER_NATIVE = STANDARD - {"ctypes"}


class FilesProbe(Probe):
    """Observes files, and has the journal save each one before it changes."""

    def __init__(self, context: TrackingContext, channel: WorkerChannel | None = None) -> None:
        """Install the hooks. A process other than a kernel passes a `channel` to its kernel."""
        super().__init__(context)
        config = channel.config() if channel else None
        hooks = context.hooks
        signals = context.signals
        self._channel = channel
        self._join: Callable[[str], None] = lambda channel_path: None
        self.paths = paths = context.paths
        self._config = WorkerConfig(paths.root)  # a kernel's own
        self._pinned: WorkerConfig | None = None  # a child's, from when it started
        self.writer = writer = JournalWriter(paths, self._follow_config if channel else None)
        self.files = FileAccesses(context, writer.read)
        self.side_effects = SideEffects(context, channel.report if channel else None)
        self.installs = Installs()
        self._workers = Workers(hooks, self._worker_starting)
        self._workers.channel = channel
        self.child_environment = ChildEnvironment(hooks, self._workers.open_channel)
        self.children = Children(
            self.files,
            writer,
            context,
            self.child_environment,
            self._command_starting,
            self._forking,
        )
        ChangeHooks(writer, paths, hooks)
        self._sqlite = SqliteHooks(writer, context, self.files.watch_databases)
        access = AccessHooks(self.files, writer, hooks, signals.folder_used)
        self._native = NativeHooks(self.files, writer, context, access.resolve)
        for event in _MAY_MOVE_FOLDERS:  # last, after the others have looked at its paths
            hooks.on_audit(event, lambda arguments, frame: paths.forget_folders(), lambda: True)
        context.libraries.on_each(self._native.wrap_library)
        context.libraries.on_each(lambda library, module: self._workers.follow(library.spawners))
        signals.shell_line.connect(self.children.shell_line)
        signals.source_used.connect(self.files.read_source)
        signals.database_opened.connect(self.files.open_database)
        signals.database_used.connect(self.files.use_database)
        self._words_for_workers: set[str] = set()
        self._is_forking = self._is_retired = self._has_workers = False
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forked, after_in_parent=self._fork_done)
        if config and config.observes_side_effects:
            self.side_effects.listen(refuses=config.refuses_side_effects)

    def serve_workers(self, join: Callable[[str], None], *, scratch: str | None = None) -> None:
        """Have a fork call `join` to become a worker, through a channel in the `scratch` folder."""
        self._join = join
        self._workers.scratch = scratch

    def use(self, journal: Journal | None, scope: str = "") -> None:
        """Write to this journal from now on, and have the kernel's workers do so too."""
        self.writer.use(journal, scope)
        self._config = replace(
            self._config,
            journal=journal.folder if journal else None,
            scope=scope,
            observes_side_effects=self.side_effects.is_listening,
            refuses_side_effects=self.side_effects.refuses,
            observes_inputs=self._context.tracks_inputs,
            writes_bytecode=not sys.dont_write_bytecode,
        )
        self._workers.configure(self._config)

    def begin_cell(self) -> None:
        self.writer.problem = None
        self.installs.begin_cell()
        self.files.begin_cell()
        self.children.begin_cell()

    def begin_statement(self) -> None:
        """Give the statement a name, by which the files that it changes are undone together."""
        self.writer.statement = uuid.uuid4().hex[:12]
        self._config = replace(self._config, statement=self.writer.statement)
        with contextlib.suppress(OSError):  # workers then add to the previous statement's files
            self._workers.configure(self._config)

    def before_statement(self, statement: Statement) -> None:
        self.begin_statement()
        self.paths.forget_folders()
        self.files.before_statement()
        self.before_inner_code(statement)

    def before_inner_code(self, inner: Statement) -> None:
        statement, namespace = inner, self._namespace
        self.children.before_statement(statement)
        self._sqlite.before_statement(statement)
        self._words_for_workers = set()
        if "pip" in statement.packages:
            self.installs.may_begin()
        libraries = {
            package: self._context.libraries.find(package) for package in statement.packages
        }
        has_pool = any(p in _POOLS or (one and one.runs_workers) for p, one in libraries.items())
        if statement.packages <= _NEVER_NATIVE and not has_pool:
            return
        found = path_literals.of(statement, namespace)
        # Python's own writes are observed in a worker, but its native writers aren't wrapped.
        if self._native.wrap_writers(statement, namespace):
            self._words_for_workers = found.words
        if not statement.packages <= _NEVER_NATIVE:
            self._native.before_statement(found)
        if (self._has_workers and has_pool) or self._native.may_read_anything(statement, found):
            self._recorder.may_read(EVERY_FILE)
        drivers = (p for p, one in libraries.items() if not (one and one.has_no_server))
        if found.has_writing_sql:
            self.side_effects.before_writing_sql(drivers)
        if self._workers.channel is not None and has_pool:
            self.writer.watch_native_writes(self._words_for_workers, is_certain=True)

    def after_statement(self, statement: Statement) -> None:
        self.child_environment.reset()
        self.paths.forget_folders()
        self.files.after_statement()
        if statement.imported_packages or not _IMPORTING.isdisjoint(statement.own.words):
            self.files.search_for_modules(sys.path)
        if not self.children.are_running:
            self.writer.after_statement()
        self._collect_reports()

    def finish_cell(self) -> None:
        self.writer.after_statement()
        self.files.finish_cell()
        self.children.finish_cell()
        self._collect_reports()

    def _collect_reports(self) -> None:
        if self._workers.channel is not None:
            self.side_effects.add_reports(self._workers.channel.new_reports())

    def worker_reports(self, kind: str) -> list[str]:
        """Return what other processes have reported since the last call for this kind."""
        channel = self._workers.channel
        return channel.new_reports(kind) if channel else []

    def become_child(self, config: WorkerConfig) -> None:
        """Set this process up as one that runs a script or a tool for the present statement."""
        self._pinned = config
        self.paths.leave_out_environments()
        if child_environment.runs_an_installed_tool(self.paths):
            self.paths.keep_to_the_project()  # the rest is its own caches and settings
        else:
            ChildHints(self._context.hooks, self.writer.watch_native_writes)
        self.writer.report_in()

    def become_worker(self) -> bool:
        """Follow the kernel from now on, unless this is a fork's copy. Tell whether it does."""
        self._pinned = None
        return not self._is_retired

    def finish_process(self) -> None:
        with self._recorder:
            self.writer.seal_own_steps()

    def _command_starting(self, command: str, folder: str, has_shell: bool) -> None:
        self.side_effects.before_command(command, folder, has_shell=has_shell)
        self.installs.before_command(command)

    def _worker_starting(self) -> None:
        """Watch the names that the statement puts together, since the worker may write them natively."""
        self._recorder.add_once(events.WorkerStarted())
        self._recorder.may_read(EVERY_FILE)
        self._has_workers = True
        if self._channel is None and self._recorder.is_active:
            self.writer.watch_native_writes(self._words_for_workers, is_certain=True)

    def _forking(self) -> None:
        self._is_forking = self._workers.open_channel() is not None
        self._worker_starting()

    def _fork_done(self) -> None:
        self._is_forking = False

    def _forked(self) -> None:
        """Retire this copy in a fork, which also has the locks that other threads held, and start anew."""
        if self._is_retired:
            return
        self._is_retired, self._recorder.is_active = True, False
        self.writer.use(None)
        self.side_effects.retire()
        if self._is_forking and self._workers.channel is not None:
            self._join(self._workers.channel.path)

    def _follow_config(self, writer: JournalWriter) -> None:
        assert self._channel is not None
        config = None if self._is_retired else self._channel.config()
        if config is not None and self._pinned is not None:
            config = self._pinned if self._pinned.journal == config.journal else None
        folder, scope = (config.journal, config.scope) if config else (None, "")
        writer.statement = config.statement if config else ""
        if folder != (writer.journal and writer.journal.folder):
            writer.use(Journal(folder) if folder else None, scope)
        elif scope != writer.scope:
            writer.use(writer.journal, scope)
