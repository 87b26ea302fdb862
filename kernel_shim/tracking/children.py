"""Shell lines and other child processes, threads that outlive a cell, and the network."""

import os
import re
import shlex
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

from kernel_shim.model.locations import EVERY_FILE
from kernel_shim.snapshots.origins import is_users
from kernel_shim.tracking.files import Files
from kernel_shim.tracking.hooks import Hooks, is_importing
from kernel_shim.tracking.recorder import Recorder

# These change no file, and read only those that their arguments name.
_HARMLESS = frozenset(
    "echo cat head tail wc ls pwd sleep date uname which printf grep cut nproc whoami true env "
    "printenv du df free stat file lscpu nvidia-smi diff md5sum sha256sum".split()
)
_LISTERS = frozenset({"ls", "dir", "find", "tree", "du"})
_SEPARATORS = frozenset({";", "&&", "||", "|", "&", "(", ")"})
_SHELL_SPAWNERS = ("pexpect", "ptyprocess", "pty", "IPython.utils")


class Children:
    def __init__(
        self, files: Files, recorder: Recorder, hooks: Hooks, on_spawn: Callable[[bool], None]
    ) -> None:
        """`on_spawn` is told whether the child is a fork, which shares the notebook's variables."""
        self._files, self._recorder, self._on_spawn = files, recorder, on_spawn
        self._threads: set[threading.Thread] = set()
        hooks.on_audit("subprocess.Popen", lambda a, frame: self._spawned(a[1], frame))
        hooks.on_audit("os.system", lambda a, frame: self._spawned(a[0], frame))
        hooks.on_audit("os.fork", self._forked)
        hooks.on_audit("os.forkpty", self._forked)
        for event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
            hooks.on_audit(event, self._used_network)

    def begin_cell(self) -> None:
        self._threads = set(threading.enumerate())

    def finish_cell(self) -> None:
        for thread in set(threading.enumerate()) - self._threads:
            work = getattr(thread, "_target", None) or getattr(thread, "function", None) or thread
            if is_users(getattr(work, "__module__", None)):
                self._recorder.untracked("thread", getattr(work, "__name__", "thread"))

    def shell_line(self, command: str) -> None:
        self._on_spawn(False)
        self._recorder.used_outside_world = True
        words = _split(command)
        starts = [
            w for before, w in zip([";", *words], words, strict=False) if before in _SEPARATORS
        ]
        if not set(starts) <= _HARMLESS or re.search(r"[>`]|\$\(", command):
            self._files.watch_folder()
            self._recorder.guess(EVERY_FILE)
        elif "*" in command or "grep" in starts:
            self._recorder.guess(EVERY_FILE)
        listed = False
        for before, word in zip([";", *words], words, strict=False):
            path = self._files.paths.resolve(word)
            if path is None or word.startswith("-") or word in _SEPARATORS or word[:1] in "<>":
                continue
            if before == ">>":
                self._files.read(path)
            if before in (">", ">>"):
                self._files.write(path)
            elif os.path.isdir(path):
                listed = True
                if _LISTERS & set(starts):
                    self._files.list_folder(path)
            elif before not in _SEPARATORS or "/" in word:
                self._files.mention(path, is_certain="echo" not in starts or len(starts) > 1)
        if not listed and _LISTERS & set(starts):
            self._files.list_folder(os.path.realpath("."))

    def _spawned(self, command: Any, frame: FrameType) -> None:
        if is_importing(frame):
            return
        if not isinstance(command, list | tuple):
            self.shell_line(os.fsdecode(command))
            return
        words = [os.fsdecode(word) for word in command]
        is_shell = len(words) > 2 and words[1] == "-c" and words[0].endswith("sh")
        self.shell_line(words[2] if is_shell else shlex.join(words))

    def _forked(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        if not str(frame.f_globals.get("__name__")).startswith(_SHELL_SPAWNERS):
            self._recorder.used_outside_world = True
            self._on_spawn(True)
            self._files.watch_folder()
            self._recorder.guess(EVERY_FILE)

    def _used_network(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        self._recorder.used_outside_world = True


def _split(command: str) -> list[str]:
    lexer = shlex.shlex(command.replace("\n", " ; "), posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    try:
        return list(lexer)
    except ValueError:
        return command.split()
