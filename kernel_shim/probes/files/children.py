"""Observes shell lines and other child processes, threads that outlive a cell, and the network."""

import os
import re
import threading
import weakref
from collections.abc import Callable
from types import FrameType
from typing import Any

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.locations import EVERY_FILE
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files import name_hints, shell_lines, shell_syntax, sql_scripts
from kernel_shim.probes.files.accesses import FileAccesses
from kernel_shim.probes.files.child_environment import ChildEnvironment
from kernel_shim.probes.files.journal_writer import JournalWriter
from kernel_shim.probes.files.paths import text_of
from kernel_shim.probes.files.shell_lines import HARMLESS, CommandPaths
from kernel_shim.probes.files.shell_syntax import SEPARATORS
from kernel_shim.probes.hooks import is_importing, stack
from kernel_shim.snapshots.origins import STANDARD, is_library_path, is_users
from kernel_shim.static_analysis.statement import Statement

_LISTERS = frozenset({"ls", "dir", "find", "tree", "du"})
_SHELL_SPAWNERS = ("pexpect", "ptyprocess", "pty", "IPython.utils")
_SHELL_LINE_ON_WINDOWS = ("IPython.utils._process_win32", "system")
_POOL_CONNECTIONS = ("multiprocessing.connection", "multiprocessing.forkserver")
_SHELLS = frozenset({"bash", "sh", "zsh"})


class Children:
    def __init__(
        self,
        files: FileAccesses,
        writer: JournalWriter,
        context: TrackingContext,
        environment: ChildEnvironment,
        on_command: Callable[[str, str, bool], None],
        on_fork: Callable[[], None],
    ) -> None:
        hooks = context.hooks
        self._files = files
        self._writer = writer
        self._recorder = context.recorder
        self._signals = context.signals
        self._libraries = context.libraries
        self._environment, self._on_command, self._on_fork = environment, on_command, on_fork
        self._script = ""  # that a cell magic is about to give a shell on its standard input
        self.begin_cell()
        hooks.on_audit("subprocess.Popen", self._opened)
        hooks.on_audit("os.system", lambda a, frame: self._spawned(a[0], frame))
        hooks.on_audit("os.posix_spawn", self._posix_spawned)
        hooks.on_audit("os.exec", lambda arguments, frame: self._spawned(arguments[1], frame))
        hooks.on_audit("os.fork", self._forked)
        hooks.on_audit("os.forkpty", self._forked)
        for event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
            hooks.on_audit(event, self._used_network)

    def begin_cell(self) -> None:
        self._threads = set(threading.enumerate())
        self._processes: weakref.WeakSet[Any] = weakref.WeakSet()

    def before_statement(self, statement: Statement) -> None:
        strings = statement.own.strings
        is_script = "run_cell_magic" in statement.own.words and strings & (_SHELLS | {"script"})
        self._script = max(strings, key=len) if is_script else ""

    @property
    def are_running(self) -> bool:
        """Tell whether this cell has started a process that it has not yet waited for."""
        return any(getattr(process, "returncode", 0) is None for process in self._processes)

    @inspects
    def finish_cell(self) -> None:
        for thread in set(threading.enumerate()) - self._threads:
            work = getattr(thread, "_target", None) or getattr(thread, "function", None) or thread
            if is_users(getattr(work, "__module__", None)):
                self._recorder.add(
                    events.Unobservable("thread", getattr(work, "__name__", "thread"))
                )

    def shell_line(
        self,
        command: str,
        folder: str | None = None,
        has_shell: bool = True,
        *,
        is_input: bool = True,
    ) -> None:
        self._signals.spawning()
        if is_input:
            self._recorder.add_once(events.ExternalInput("a child process"))
        self._prepare_for(command, os.path.abspath(folder or "."), has_shell=has_shell)
        self._note_accesses(command)

    def _prepare_for(self, command: str, folder: str, *, has_shell: bool) -> None:
        self._on_command(command, folder, has_shell)
        named = shell_lines.paths_named(command, folder, self._files.paths.root)
        scripts = list(map(shell_lines.text_of_script, named.scripts))
        for script in scripts:
            self._on_command(script, folder, True)
        self._environment.reset()
        if named.programs is not None:  # else `env` is to print what it would without FlowBook
            self._environment.prepare([command, *scripts])
        if self._writer.is_on:
            self._watch(command, named, scripts)

    def _watch(self, command: str, named: CommandPaths, scripts: list[str]) -> None:
        paths = self._files.paths

        def ends(name: str) -> set[str]:
            """Return the path and a link's target, since a link may be replaced or written through."""
            link, behind = paths.resolve(name, follow=False), paths.resolve(name)
            return set(filter(None, (link, None if behind and os.path.isdir(behind) else behind)))

        for path in filter(None, map(paths.resolve, named.read)):
            self._writer.read(path)
        if named.programs is not None:
            words = name_hints.of_command(scripts, named.downloads)
            self._writer.watch_programs(named.programs, words)
        sql_files = (path for path in named.read if path.endswith(".sql"))
        is_whole = self._writer.watch(
            {path: claim for name, claim in named.claims.items() for path in ends(name)},
            needed=list(filter(None, (paths.resolve(name, follow=False) for name in named.needed))),
            has_writing_sql=sql_scripts.writes_in_command(command)
            or any(map(sql_scripts.file_writes, sql_files)),
        )
        if not is_whole:
            self._recorder.add(events.Unobservable("large-folder", "a child process"))

    def _note_accesses(self, command: str) -> None:
        words = shell_syntax.split(command)
        starts = [
            w for before, w in zip([";", *words], words, strict=False) if before in SEPARATORS
        ]
        if not set(starts) <= HARMLESS or re.search(r"[>`]|\$\(", command):
            self._files.watch_folder()
            self._recorder.may_read(EVERY_FILE)
        elif "*" in command or "grep" in starts:
            self._recorder.may_read(EVERY_FILE)
        for program, *arguments in shell_syntax.programs_in(command):
            if program == "mkdir" and not {"-p", "--parents"}.isdisjoint(arguments):
                for folder in filter(None, map(self._files.paths.resolve, arguments)):
                    self._files.ensure_folder(folder)
        listed = False
        for before, word in zip([";", *words], words, strict=False):
            path = self._files.paths.resolve(word)
            if path is None or word.startswith("-") or word in SEPARATORS or word[:1] in "<>":
                continue
            if before == ">>":
                self._files.read(path)
            if before in (">", ">>"):
                self._files.write(path)
            elif os.path.isdir(path):
                listed = True
                if _LISTERS & set(starts):
                    self._files.list_folder(path)
            elif before not in SEPARATORS or "/" in word:
                self._files.mention(path, is_certain="echo" not in starts or len(starts) > 1)
        if not listed and _LISTERS & set(starts):
            self._files.list_folder(os.path.realpath("."))

    def _opened(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        if not is_importing(frame) and "self" in frame.f_locals:
            self._processes.add(frame.f_locals["self"])
        callers = ((one.f_globals.get("__name__"), one.f_code.co_name) for one in stack(frame, 6))
        if _SHELL_LINE_ON_WINDOWS in callers:  # its text has been seen already
            return
        self._spawned(arguments[1], frame, text_of(arguments[2]))

    def _posix_spawned(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        if frame.f_globals.get("__name__") != "subprocess":
            self._spawned(arguments[1], frame)

    def _spawned(self, command: Any, frame: FrameType, folder: str | None = None) -> None:
        text, has_shell = shell_syntax.as_text(command)
        if not is_importing(frame):
            self.shell_line(text, folder, has_shell, is_input=not self._is_harmless(frame))
        elif _is_for_a_local_module(frame):
            self._prepare_for(text, os.path.abspath(folder or "."), has_shell=has_shell)
        else:  # libraries ask about the machine as they load, which is no part of the notebook's work
            self._on_command(text, os.path.abspath(folder or "."), False)
        if self._script and not has_shell and os.path.basename(text.split(" ")[0]) in _SHELLS:
            self._prepare_for(self._script, os.getcwd(), has_shell=True)

    def _is_harmless(self, frame: FrameType) -> bool:
        """Tell whether a library starts the program by itself, as joblib does to count the cores."""
        modules = (str(one.f_globals.get("__name__")) for one in stack(frame))
        for module in modules:
            package = module.partition(".")[0]
            if is_users(module) or (package not in STANDARD and package != "kernel_shim"):
                return any(one.starts_harmless_programs for one in self._libraries.among([package]))
        return False

    def _forked(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        if not str(frame.f_globals.get("__name__")).startswith(_SHELL_SPAWNERS):
            self._on_fork()
            self._signals.spawning()
            self._signals.forking()
            self._files.watch_folder()

    def _used_network(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        # A pool's processes reach each other through sockets in the file system.
        is_pools = frame.f_globals.get("__name__") in _POOL_CONNECTIONS
        if not is_pools or not isinstance(arguments[1], str | bytes):
            self._recorder.add_once(events.ExternalInput("the network"))


def _is_for_a_local_module(frame: FrameType | None) -> bool:
    """Tell whether the import that is in progress runs code of the user's own."""
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        if not is_library_path(frame.f_code.co_filename) and frame.f_code.co_filename[0] != "<":
            return True
        frame = frame.f_back
    return False
