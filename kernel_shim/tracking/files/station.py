"""All the hooks on files in one process, a kernel or a worker, wired together."""

import os
import sys
import tempfile
from collections.abc import Callable

from kernel_shim.model.locations import EVERY_FILE, FILE
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.files import spelled
from kernel_shim.tracking.files.access_hooks import AccessHooks
from kernel_shim.tracking.files.accesses import Files
from kernel_shim.tracking.files.change_hooks import ChangeHooks
from kernel_shim.tracking.files.children import Children
from kernel_shim.tracking.files.keeper import Keeper
from kernel_shim.tracking.files.native_hooks import NativeHooks
from kernel_shim.tracking.files.outside import Outside
from kernel_shim.tracking.files.paths import Paths
from kernel_shim.tracking.files.sqlite_hooks import SqliteHooks
from kernel_shim.tracking.files.workers import Board, Orders, Workers
from kernel_shim.tracking.watcher import Scene, Watcher
from kernel_shim.undo.journal import Journal

_MAY_MOVE_FOLDERS = "os.chdir os.rmdir os.rename os.symlink os.system subprocess.Popen".split()
_IMPORTING = frozenset({"find_spec", "import_module"})
_POOLS = frozenset({"multiprocessing", "concurrent"})


class Station(Watcher):
    def __init__(
        self,
        scene: Scene,
        join: Callable[[str], None],
        *,
        scratch: str | None = None,
        board: Board | None = None,
    ) -> None:
        """A worker has its kernel's `board`. A fork calls `join` with its path, to become one."""
        super().__init__(scene)
        orders, recorder, hooks, context = (
            board and board.orders(),
            scene.recorder,
            scene.hooks,
            scene.context,
        )
        self._board, self._join = board, join
        self.paths = paths = scene.paths = Paths(orders.root) if orders else scene.paths
        self.keeper = keeper = Keeper(paths, self._follow_orders if board else None)
        self.files = Files(recorder, context, paths, keeper.read)
        self.irreversible: dict[str, None] = {}
        self._outside = Outside(hooks, board.report if board else self.irreversible.setdefault)
        self._workers = Workers(hooks, scratch or tempfile.gettempdir(), self._worker_starting)
        self._workers.board = board
        self.children = Children(self.files, keeper, hooks, self._outside.shell_line, self._forking)
        ChangeHooks(keeper, paths, hooks)
        self._sqlite = SqliteHooks(keeper, paths, hooks, self.files.watch_databases)
        access = AccessHooks(self.files, keeper, hooks, recorder.signals.folder_used)
        self._native = NativeHooks(self.files, keeper, hooks, access.resolve)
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
        if orders and orders.hears_outside:
            self._outside.listen()

    def use(self, journal: Journal | None, scope: str = "", *, hears_outside: bool = False) -> None:
        self.keeper.use(journal, scope)
        if hears_outside:
            self._outside.listen()
        folder = journal.folder if journal else None
        is_listening = self._outside.is_listening
        orders = Orders(self.paths.root, folder, scope, is_listening, not sys.dont_write_bytecode)
        self._workers.instruct(orders)

    def begin_cell(self) -> None:
        self.keeper.problem = None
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
        found = spelled.of(statement, namespace)
        self._has_text |= found.has_text
        # Python's own writes are heard in a worker, but its native writers aren't wrapped.
        self._endings = found.endings if self._native.wrap_writers(statement, namespace) else set()
        if not statement.packages <= STANDARD:
            self._native.before_statement(found)
        if (self._has_workers and has_pool) or self._native.may_read_anything(statement, found):
            self._recorder.guess(EVERY_FILE)
        drivers = (p for p, one in libraries.items() if not (one and one.has_no_server))
        self._outside.before_statement(drivers, found)
        if self._workers.board is not None and has_pool:
            self.keeper.watch({}, endings=self._endings)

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
            self.keeper.after_statement()

    def finish_cell(self) -> None:
        self.keeper.after_statement()
        self.files.finish_cell(self._recorder.words)
        self.children.finish_cell()
        if self._workers.board is not None:
            self.irreversible.update(dict.fromkeys(self._workers.board.reports()))

    def _worker_starting(self) -> None:
        """Native code in it may write to a name that the statement puts together."""
        self._recorder.used_outside_world = self._has_workers = True
        if self._board is None and self._recorder.active:
            self.keeper.watch({}, endings=self._endings)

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
        self.keeper.use(None)
        if self._is_forking and self._workers.board is not None:
            self._join(self._workers.board.path)

    def _follow_orders(self, keeper: Keeper) -> None:
        assert self._board is not None
        orders = None if self._is_retired else self._board.orders()
        folder, scope = (orders.journal, orders.scope) if orders else (None, "")
        if folder != (keeper.journal and keeper.journal.folder):
            keeper.use(Journal(folder) if folder else None, scope)
        elif scope != keeper.scope:
            keeper.use(keeper.journal, scope)
