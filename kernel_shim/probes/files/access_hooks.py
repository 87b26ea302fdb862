"""Observes Python's own accesses to files: audit events and `stat`."""

import functools
import os
import stat
import sys
from collections.abc import Callable
from types import BuiltinFunctionType, FrameType
from typing import Any

from kernel_shim.probes.files.accesses import FileAccesses
from kernel_shim.probes.files.journal_writer import JournalWriter
from kernel_shim.probes.files.paths import text_of, tree
from kernel_shim.probes.files.sqlite_hooks import file_of
from kernel_shim.probes.hooks import AuditHandler, Hooks, caller_of_wrapper, stack
from kernel_shim.snapshots.origins import is_library_path, is_users

Arguments = tuple[Any, ...]

_EXISTENCE_TESTS = frozenset("exists lexists isfile isdir islink is_file is_dir is_symlink".split())
_PATH_HELPERS = ("genericpath", "posixpath", "ntpath", "pathlib")
_NOT_ACCESSES = frozenset("realpath _joinrealpath resolve samefile _samefile ismount".split())


class AccessHooks:
    def __init__(
        self,
        files: FileAccesses,
        writer: JournalWriter,
        hooks: Hooks,
        on_relative: Callable[[], None],
    ) -> None:
        self._files, self._writer, self._hooks = files, writer, hooks
        self._on_relative = on_relative
        self._glob_suffix = ""
        handlers: dict[str, AuditHandler] = {
            "open": self._open,
            "os.listdir": self._list,
            "os.scandir": self._list,
            "glob.glob": functools.partial(self._glob, 0),
            "pathlib.Path.glob": functools.partial(self._glob, 1),
            "pathlib.Path.rglob": functools.partial(self._glob, 1),
            "os.mkdir": self._make_folder,
            "os.remove": self._remove,
            "os.rmdir": self._remove,
            "os.rename": self._rename,
            "os.link": self._link,
            "os.symlink": self._link,
            "os.truncate": self._truncate,
            "os.chmod": self._change_mode,
            "shutil.rmtree": self._remove_tree,
            "sqlite3.connect": self._connect,
        }
        for event, handler in handlers.items():
            hooks.on_audit(event, handler)
        self._wrap_stat()
        hooks.before_call(os, "getcwd", self._get_folder)

    def resolve(self, path: object, *, follow: bool = True) -> str | None:
        return self._look_up(path, follow=follow)[0]

    def _look_up(self, path: Any, *, follow: bool = True) -> tuple[str | None, int]:
        spelled = path if type(path) is str else text_of(path)
        real, mode, is_direct = self._files.paths.look_up(spelled, follow=follow)
        if real is not None and spelled is not None and real != spelled:
            if not os.path.isabs(spelled):
                self._on_relative()
            if follow and not is_direct:
                self._files.note_link(spelled, real)
        return real, mode

    def _open(self, arguments: Arguments, frame: FrameType) -> None:
        name, _, flags = arguments
        writes = flags & (os.O_WRONLY | os.O_RDWR)
        path, mode = (None, 0) if _is_bookkeeping(frame) else self._look_up(name)
        if path is None:
            if not writes and (text := text_of(name)):
                self._read_aside(text, frame)
            return
        if writes and mode and not stat.S_ISREG(mode):
            return
        if flags & os.O_EXCL:
            self._files.test(path, by_user=_module(frame) != "tempfile")
            if mode:  # the call will fail
                return
        elif not flags & os.O_TRUNC:
            self._files.read(path, mode=mode)
        if not writes:
            self._files.opened.add(path)
            self._writer.read(path)
        else:
            self._files.write(path, mode=mode)

    def _read_aside(self, name: str, frame: FrameType) -> None:
        """Note a tool's file that was read. It is no location, but a change to it rules out reuse."""
        paths, by_user = self._files.paths, is_users(_module(_caller(frame)))
        if name.endswith((".py", ".pyc")) or is_library_path(name) or not os.path.isfile(name):
            return
        if paths.is_data(real := os.path.realpath(name)) or by_user:
            self._files.look_at(real)
            self._files.note_link(name, real)

    def _list(self, arguments: Arguments, frame: FrameType) -> None:
        if not _is_bookkeeping(frame) and (folder := self.resolve(arguments[0] or ".")):
            globbing = any(
                "glob" in _module(f) or "select" in f.f_code.co_name for f in stack(frame, 3)
            )
            self._files.list_folder(folder, self._glob_suffix if globbing else "")
            self._writer.read(os.path.join(folder, ""))

    def _glob(self, position: int, arguments: Arguments, frame: FrameType) -> None:
        suffix = os.path.splitext(text_of(arguments[position]) or "")[1]
        self._glob_suffix = suffix if suffix[1:].isalnum() else ""

    def _make_folder(self, arguments: Arguments, frame: FrameType) -> None:
        path = self.resolve(arguments[0])
        if path is not None and not _is_bookkeeping(frame):
            if os.path.lexists(path):
                self._files.test(path, by_user=False)
            elif os.path.isdir(os.path.dirname(path)):
                self._files.write(path)

    def _remove(self, arguments: Arguments, frame: FrameType) -> None:
        if not _is_bookkeeping(frame) and (path := self.resolve(arguments[0], follow=False)):
            forgiving = frame.f_code.co_name == "unlink" and frame.f_locals.get("missing_ok")
            self._files.remove(path, must_exist=not forgiving)

    def _remove_tree(self, arguments: Arguments, frame: FrameType) -> None:
        if root := self.resolve(arguments[0], follow=False):
            for path in tree(root):
                if os.path.isdir(path):
                    self._files.look_at(os.path.join(path, ""))
                self._files.remove(path, must_exist=False)

    def _rename(self, arguments: Arguments, frame: FrameType) -> None:
        source, target = (self.resolve(name, follow=False) for name in arguments[:2])
        if _is_bookkeeping(frame):
            return
        if source and not os.path.lexists(source):  # the call will fail
            self._files.test(source, by_user=False)
            return
        for path in tree(source) if source else ():
            self._files.read(path)
            self._files.remove(path)
            if source and target:
                self._files.write(target + path[len(source) :])
        if target:
            self._files.write(target)

    def _link(self, arguments: Arguments, frame: FrameType) -> None:
        if path := self.resolve(arguments[1], follow=False):
            self._files.write(path)

    def _truncate(self, arguments: Arguments, frame: FrameType) -> None:
        if path := self.resolve(arguments[0]):
            if arguments[1]:
                self._files.read(path)
            self._files.write(path)

    def _change_mode(self, arguments: Arguments, frame: FrameType) -> None:
        if not _is_bookkeeping(frame) and (path := self._files.paths.resolve(arguments[0])):
            self._files.change_mode(path)

    def _connect(self, arguments: Arguments, frame: FrameType) -> None:
        self.resolve(file_of(arguments[0]))  # a relative path uses the working directory

    def _wrap_stat(self) -> None:
        supported = (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks)
        for name in ("stat", "lstat", "access"):
            original = getattr(os, name)
            wrapper = self._hooks.before_call(os, name, self._stat)
            for functions in (*supported, os.supports_effective_ids):
                if original in functions:
                    functions.add(wrapper)
        for name in _EXISTENCE_TESTS:  # on Windows they are native, and pass `os.stat` by
            if isinstance(getattr(os.path, name, None), BuiltinFunctionType):
                self._hooks.before_call(os.path, name, self._tested)
        accessor = getattr(sys.modules.get("pathlib"), "_NormalAccessor", None)
        if accessor is not None:  # Python 3.10 bound the function when pathlib was imported
            accessor.stat = staticmethod(os.stat)

    def _tested(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        self._stat(arguments, keywords, "exists")

    def _stat(self, arguments: Arguments, keywords: dict[str, Any], *through: str) -> None:
        if not arguments or keywords.get("dir_fd") is not None:
            return
        frame = caller_of_wrapper()
        if frame.f_code.co_name in _NOT_ACCESSES or (path := self.resolve(arguments[0])) is None:
            return
        helpers = set(through)
        while _module(frame).startswith(_PATH_HELPERS) and frame.f_back is not None:
            helpers.add(frame.f_code.co_name)
            frame = frame.f_back
        if helpers & _NOT_ACCESSES or _is_bookkeeping(frame):
            return
        filename = frame.f_code.co_filename
        by_user = not is_library_path(filename) and not filename.startswith("<frozen")
        if by_user and not helpers & _EXISTENCE_TESTS and len(arguments) == 1:
            self._files.read(path)  # its size or time
        self._files.test(path, by_user=by_user)
        if by_user:
            self._writer.test(path)

    def _get_folder(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        for frame in stack(caller_of_wrapper(), 5):
            if not _module(frame).startswith(_PATH_HELPERS):
                if not is_library_path(frame.f_code.co_filename) or "magics" in _module(frame):
                    self._on_relative()
                return


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _caller(frame: FrameType) -> FrameType:
    while _module(frame).startswith(_PATH_HELPERS) and frame.f_back is not None:
        frame = frame.f_back
    return frame


def _is_bookkeeping(frame: FrameType) -> bool:
    """Tell whether an import or a traceback makes the access, or `rmtree`, which is reported whole."""
    module = _module(frame)
    if module == "shutil":
        return "rmtree" in frame.f_code.co_name
    return module.startswith(
        (
            "importlib",
            "_frozen_importlib",
            "zipimport",
            "linecache",
            "tokenize",
            "inspect",
            "pkg_res",
        )
    )
