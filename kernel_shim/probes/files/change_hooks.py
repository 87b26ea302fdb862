"""
Tells the journal of each change that Python is about to make to a path. These hooks also listen
between cells, where threads and exit handlers write.
"""

import contextlib
import os
import stat
from collections.abc import Iterator
from types import FrameType
from typing import Any

from kernel_shim import system
from kernel_shim.probes.files import native_return
from kernel_shim.probes.files.journal_writer import JournalWriter
from kernel_shim.probes.files.paths import Paths
from kernel_shim.probes.hooks import Hooks

Arguments = tuple[Any, ...]

_CHANGING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC


class ChangeHooks:
    def __init__(self, writer: JournalWriter, paths: Paths, hooks: Hooks) -> None:
        self._writer, self._paths, self._recorder = writer, paths, hooks.recorder
        for event, handler in {
            "open": self._open,
            "os.truncate": lambda a, frame: self._alter(frame, a[0]),
            "os.chmod": lambda a, frame: self._alter(frame, a[0], a[2]),
            "os.utime": lambda a, frame: self._alter(frame, a[0], a[3]),
            "os.mkdir": lambda a, frame: self._make(frame, a[0], a[2]),
            "os.symlink": lambda a, frame: self._make(frame, a[1], a[2]),
            "os.link": self._link,
            "os.remove": self._remove,
            "os.rmdir": self._remove,
            "os.rename": self._rename,
        }.items():
            hooks.on_audit(event, handler, whenever=lambda: writer.is_on)

    def _open(self, arguments: Arguments, frame: FrameType) -> None:
        name, _, flags = arguments
        if not flags & _CHANGING:
            return
        if flags & os.O_EXCL:
            self._make(frame, name)
        elif path := self._paths.resolve(name):
            if not os.path.lexists(path):
                self._make(frame, path)
            elif os.path.isfile(path) and os.access(path, os.W_OK):
                self._change(frame, path)

    def _alter(self, frame: FrameType, name: object, folder: int = -1) -> None:
        path = self._paths.resolve(name, folder=folder)
        if path and (os.path.isfile(path) or os.path.isdir(path)):
            self._change(frame, path)

    def _make(self, frame: FrameType, name: object, folder: int = -1) -> None:
        path = self._paths.resolve(name, follow=False, folder=folder)
        if path and not os.path.lexists(path) and os.path.isdir(os.path.dirname(path)):
            self._change(frame, path)

    def _link(self, arguments: Arguments, frame: FrameType) -> None:
        if source := self._paths.resolve(arguments[0], folder=arguments[2]):
            self._writer.link(
                source, self._paths.resolve(arguments[1], follow=False, folder=arguments[3])
            )
        self._make(frame, arguments[1], arguments[3])

    def _remove(self, arguments: Arguments, frame: FrameType) -> None:
        path = self._paths.resolve(arguments[0], follow=False, folder=arguments[1])
        # A socket or a pipe holds nothing that could be put back.
        if (
            path
            and (mode := system.mode_of(path))
            and not stat.S_ISSOCK(mode)
            and not stat.S_ISFIFO(mode)
        ):
            self._change(frame, path, removes=True)

    def _rename(self, arguments: Arguments, frame: FrameType) -> None:
        source, target = (
            self._paths.resolve(name, follow=False, folder=folder)
            for name, folder in zip(arguments[:2], arguments[2:], strict=True)
        )
        if source and target:
            with self._awaiting_return(frame) as is_awaited:
                self._writer.move(source, target, is_awaited=is_awaited)
        elif path := source or target:
            self._change(frame, path, removes=True)

    def _change(self, frame: FrameType, path: str, *, removes: bool = False) -> None:
        with self._awaiting_return(frame) as is_awaited:
            self._writer.change(path, removes=removes, is_awaited=is_awaited)

    @contextlib.contextmanager
    def _awaiting_return(self, frame: FrameType) -> Iterator[bool]:
        """Yield whether the writer will be told when the call that this frame is making returns."""
        is_awaited = native_return.can_await(frame, self._after_change)
        yield is_awaited
        if is_awaited:
            native_return.await_return(frame, self._after_change)

    def _after_change(self) -> None:
        with self._recorder:
            self._writer.after_change()
