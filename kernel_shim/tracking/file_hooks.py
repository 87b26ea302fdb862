"""Hears of accesses to files: audit events, `stat`, and paths on their way to native code."""

import functools
import os
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from kernel_shim.snapshots.origins import is_library_path
from kernel_shim.tracking.files import Files
from kernel_shim.tracking.hooks import AuditHandler, Hooks, caller_of_wrapper
from kernel_shim.tracking.paths import tree
from kernel_shim.tracking.recorder import Recorder
from kernel_shim.tracking.statements import Statement

Arguments = tuple[Any, ...]

_EXISTENCE_TESTS = frozenset("exists lexists isfile isdir islink is_file is_dir is_symlink".split())
_PATH_HELPERS = ("genericpath", "posixpath", "ntpath", "pathlib")
_NOT_ACCESSES = frozenset("realpath _joinrealpath resolve samefile _samefile ismount".split())
_STANDARD = sys.stdlib_module_names | {"", "__main__"}
# Most libraries pass a path through `expanduser` before native code opens it. These don't.
_NATIVE_CALLS = {
    "torch": ("serialization._open_zipfile_writer_file.__init__",),
    "lightgbm": (
        "Booster.save_model",
        "Booster.__init__",
        "Dataset.save_binary",
        "Dataset.__init__",
    ),
    "catboost": ("CatBoost.save_model", "CatBoost.load_model", "Pool.__init__"),
    "h5py": ("File.__init__",),
    "tables": ("File.__init__",),
}
_CATBOOST_LOGS = (
    ". learn test tmp catboost_training.json learn_error.tsv test_error.tsv time_left.tsv "
    "learn/events.out.tfevents test/events.out.tfevents"
).split()


class FileHooks:
    def __init__(
        self, files: Files, recorder: Recorder, hooks: Hooks, on_relative: Callable[[], None]
    ) -> None:
        self._files, self._recorder, self._hooks = files, recorder, hooks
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
            "shutil.rmtree": self._remove_tree,
            "sqlite3.connect": self._connect,
        }
        for event, handler in handlers.items():
            hooks.on_audit(event, handler)
        self._wrap_stat()
        hooks.before_call(os.path, "expanduser", self._expand_user)
        hooks.before_call(os, "getcwd", self._get_folder)
        hooks.when_imported("catboost", self._wrap_catboost)
        for package, calls in _NATIVE_CALLS.items():
            hooks.when_imported(package, functools.partial(self._wrap_native, calls))

    def before_statement(self, statement: Statement, namespace: dict[str, Any]) -> None:
        """A library that we don't know may open, natively, any path that the code spells out."""
        if statement.packages <= _STANDARD:
            return
        values: list[Any] = [namespace.get(name) for name in statement.own.loads]
        texts = [
            os.fspath(v) for v in values if type(v) is str or type(v).__name__.endswith("xPath")
        ]
        for text in (*statement.union("strings"), *texts):
            has_suffix = len(text) < 256 and os.path.splitext(text)[1][1:2].isalpha()
            if has_suffix and "\n" not in text and (path := self._files.paths.resolve(text)):
                self._files.mention(path, is_certain=False)

    def _resolve(self, path: object, *, follow: bool = True) -> str | None:
        real = self._files.paths.resolve(path, follow=follow)
        if real is not None and not os.path.isabs(path):  # type: ignore[arg-type]
            self._on_relative()
        return real

    def _open(self, arguments: Arguments, frame: FrameType) -> None:
        name, _, flags = arguments
        if _is_bookkeeping(frame) or (path := self._resolve(name)) is None:
            return
        writes = flags & (os.O_WRONLY | os.O_RDWR)
        if writes and os.path.exists(path) and not os.path.isfile(path):
            return
        if flags & os.O_EXCL:
            self._files.test(path, by_user=_module(frame) != "tempfile")
        elif not flags & os.O_TRUNC:
            self._files.read(path)
        if writes:
            self._files.write(path)

    def _list(self, arguments: Arguments, frame: FrameType) -> None:
        if not _is_bookkeeping(frame) and (folder := self._resolve(arguments[0] or ".")):
            globbing = any(
                "glob" in _module(f) or "select" in f.f_code.co_name for f in _stack(frame, 3)
            )
            self._files.list_folder(folder, self._glob_suffix if globbing else "")

    def _glob(self, position: int, arguments: Arguments, frame: FrameType) -> None:
        suffix = os.path.splitext(os.fsdecode(arguments[position]))[1]
        self._glob_suffix = suffix if suffix[1:].isalnum() else ""

    def _make_folder(self, arguments: Arguments, frame: FrameType) -> None:
        path = self._resolve(arguments[0])
        if path is not None and not _is_bookkeeping(frame):
            if os.path.lexists(path):
                self._files.test(path, by_user=False)
            elif os.path.isdir(os.path.dirname(path)):
                self._files.write(path)

    def _remove(self, arguments: Arguments, frame: FrameType) -> None:
        if not _is_bookkeeping(frame) and (path := self._resolve(arguments[0], follow=False)):
            forgiving = frame.f_code.co_name == "unlink" and frame.f_locals.get("missing_ok")
            self._files.remove(path, must_exist=not forgiving)

    def _remove_tree(self, arguments: Arguments, frame: FrameType) -> None:
        if root := self._resolve(arguments[0], follow=False):
            for path in tree(root):
                self._files.remove(path, must_exist=False)

    def _rename(self, arguments: Arguments, frame: FrameType) -> None:
        source, target = (self._resolve(name, follow=False) for name in arguments[:2])
        if _is_bookkeeping(frame):
            return
        for path in tree(source) if source else ():
            self._files.read(path)
            self._files.remove(path)
            if source and target:
                self._files.write(target + path[len(source) :])
        if target:
            self._files.write(target)

    def _link(self, arguments: Arguments, frame: FrameType) -> None:
        if path := self._resolve(arguments[1], follow=False):
            self._files.write(path)

    def _truncate(self, arguments: Arguments, frame: FrameType) -> None:
        if path := self._resolve(arguments[0]):
            if arguments[1]:
                self._files.read(path)
            self._files.write(path)

    def _connect(self, arguments: Arguments, frame: FrameType) -> None:
        name = os.fsdecode(arguments[0]).removeprefix("file:").partition("?")[0]
        if name != ":memory:" and (path := self._resolve(name)):
            self._files.open_database(path)

    def _wrap_stat(self) -> None:
        supported = (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks)
        for name in ("stat", "lstat", "access"):
            original = getattr(os, name)
            wrapper = self._hooks.before_call(os, name, self._stat)
            for functions in (*supported, os.supports_effective_ids):
                if original in functions:
                    functions.add(wrapper)
        accessor = getattr(sys.modules.get("pathlib"), "_NormalAccessor", None)
        if accessor is not None:  # Python 3.10 bound the function when pathlib was imported
            accessor.stat = staticmethod(os.stat)

    def _stat(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        if not arguments or keywords.get("dir_fd") is not None:
            return
        frame = caller_of_wrapper()
        if frame.f_code.co_name in _NOT_ACCESSES or (path := self._resolve(arguments[0])) is None:
            return
        helpers: set[str] = set()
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

    def _expand_user(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        caller = caller_of_wrapper()
        if not arguments or not is_library_path(caller.f_code.co_filename):
            return
        if path := self._resolve(os.path.expanduser(arguments[0])):
            names = [frame.f_code.co_name.lstrip("_") for frame in _stack(caller, 5)]
            is_read = any(name.startswith(("read", "scan", "load")) for name in names)
            if is_read and not os.path.isdir(path):
                self._files.read(path)
            else:
                self._files.mention(path, is_certain=True)

    def _get_folder(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        for frame in _stack(caller_of_wrapper(), 5):
            if not _module(frame).startswith(_PATH_HELPERS):
                if not is_library_path(frame.f_code.co_filename) or "magics" in _module(frame):
                    self._on_relative()
                return

    def _wrap_native(self, calls: tuple[str, ...], package: Any) -> None:
        for call in calls:
            *holders, name = call.split(".")
            holder = functools.reduce(
                lambda owner, step: getattr(owner, step, None), holders, package
            )
            if holder is not None:
                self._hooks.before_call(holder, name, self._native_call)

    def _wrap_catboost(self, catboost: Any) -> None:
        def training(arguments: Arguments, keywords: dict[str, Any]) -> None:
            for name in _CATBOOST_LOGS:
                self._files.keep_for_restoring(
                    os.path.realpath(os.path.join("catboost_info", name))
                )

        self._hooks.before_call(catboost.CatBoost, "_train", training)

    def _native_call(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        named = [value for key, value in keywords.items() if "file" in key or "name" in key]
        for value in (*arguments[1:2], *named):
            if path := self._resolve(value):
                self._files.mention(path, is_certain=True)


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _stack(frame: FrameType | None, depth: int) -> Iterator[FrameType]:
    while frame is not None and depth:
        yield frame
        frame, depth = frame.f_back, depth - 1


def _is_bookkeeping(frame: FrameType) -> bool:
    """Imports and tracebacks read source files, and `rmtree` is accounted for as a whole."""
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
