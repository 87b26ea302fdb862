"""Observes paths on their way to native code."""

import functools
import glob
import os
import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from kernel_shim import events
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files import native_writers, path_literals
from kernel_shim.probes.files.accesses import FileAccesses
from kernel_shim.probes.files.journal_writer import JournalWriter
from kernel_shim.probes.files.path_literals import PathLiterals
from kernel_shim.probes.files.paths import text_of
from kernel_shim.probes.files.write_calls import WRITING_MODES, WRITING_VERB
from kernel_shim.probes.hooks import caller_of_wrapper, stack
from kernel_shim.probes.library import Library
from kernel_shim.snapshots.origins import STANDARD, is_library_path
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.undo import databases
from kernel_shim.undo.metadata import is_within
from kernel_shim.undo.records import MENTIONED, SUSPECTED, WRITTEN

Arguments = tuple[Any, ...]


class NativeHooks:
    def __init__(
        self,
        files: FileAccesses,
        writer: JournalWriter,
        context: TrackingContext,
        resolve: Callable[[object], str | None],
    ) -> None:
        self._files = files
        self._writer = writer
        self._hooks = context.hooks
        self._recorder = context.recorder
        self._libraries = context.libraries
        self._resolve = resolve
        self._wrapped: set[tuple[str, str]] = set()  # native writers, by module and name
        context.hooks.before_call(os.path, "expanduser", self._expand_user)
        context.signals.will_read.connect(self._will_read)
        context.signals.will_write.connect(lambda path: writer.watch({path: WRITTEN}))

    def wrap_writers(self, statement: Statement, namespace: dict[str, Any]) -> bool:
        """Wrap the statement's native writers, to observe computed paths. Tell whether it has any."""
        writers = list(native_writers.called_by(statement, namespace))
        for module, name in writers:
            if (module.__name__, name) not in self._wrapped:
                self._wrapped.add((module.__name__, name))
                self._hooks.before_call(module, name, self._writer_called)
        return bool(writers)

    def _writer_called(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        for value in (*arguments[:2], *keywords.values()):
            is_name = isinstance(value, os.PathLike) or (
                type(value) is str and path_literals.has_suffix(value)
            )
            if is_name and (path := self._resolve(value)):
                self._hand_over(path, is_written=True)

    def before_statement(self, found: PathLiterals) -> None:
        """Watch each path that the code spells out, since an unknown library may open it natively."""
        self._writer.before_statement(may_write=found.may_write_tables)
        claims = {}
        for name, is_written in found.names.items():
            if path := self._files.paths.resolve(os.path.expanduser(name)):
                self._files.note_link(os.path.expanduser(name), path)
                self._files.mention(path, is_certain=is_written)
                if is_written or not os.path.isdir(path):
                    is_suspect = name in found.suspects or (
                        found.may_write_tables and databases.kind_of(path)
                    )
                    claims[path] = WRITTEN if is_written else SUSPECTED if is_suspect else MENTIONED
        for pattern in found.patterns:
            self._read_pattern(pattern, is_certain=False)
        has_computed_export = found.exports and WRITTEN not in claims.values()
        self._writer.watch_native_writes(found.words, is_certain=has_computed_export)
        self._writer.watch(
            claims,
            needed=list(filter(databases.kind_of, claims)) if found.may_write_tables else (),
            has_writing_sql=found.may_write_tables,
        )

    def may_read_anything(self, statement: Statement, found: PathLiterals) -> bool:
        """Tell whether the statement may hand native code a path that it doesn't spell out."""
        if not found.has_text or any(map(os.path.isfile, found.names)):
            return False
        return any(
            map(_has_native_code, statement.packages - STANDARD - self._with_observed_paths())
        )

    def _with_observed_paths(self) -> set[str]:
        return self._libraries.where(lambda library: library.has_observed_paths)

    def _will_read(self, name: str) -> None:
        if "*" in name:
            self._read_pattern(name, is_certain=True)
        elif "://" not in name and (path := self._resolve(os.path.expanduser(name))):
            self._files.read(path)
            self._writer.read(path)

    def _read_pattern(self, pattern: str, *, is_certain: bool) -> None:
        folder = os.path.dirname(re.split(r"[*?\[]", pattern)[0]) or "."
        if not os.path.isdir(folder) or (top := self._files.paths.resolve(folder)) is None:
            return
        paths = list(filter(None, map(self._files.paths.resolve, path_literals.matches(pattern))))
        holders = {top, *map(os.path.dirname, paths)}
        for listed in holders:
            self._files.list_folder(listed, os.path.splitext(pattern)[1], certain=is_certain)
        searched = path_literals.folders_searched(pattern)
        if max(len(paths), len(searched)) >= path_literals.MOST_MATCHES:
            self._recorder.add_once(events.UnknownInput(f"`{pattern}` matches too many paths"))
        for other in filter(None, map(self._files.paths.resolve, searched)):
            self._files.look_at(os.path.join(other, ""))
        for path in paths:
            (self._files.read if is_certain else self._files.may_read)(path)
            self._writer.read(path)

    def _expand_user(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        caller = caller_of_wrapper()
        if not arguments or not is_library_path(caller.f_code.co_filename):
            return
        # To ask where home is, as IPython does to shorten a traceback, is to hand over no path.
        if (text := text_of(arguments[0])) is None or text.rstrip(os.sep) == "~":
            return
        if "://" in text:
            self._recorder.add_once(events.UnknownInput("it hands a library a URL"))
        name = os.path.expanduser(text)
        if (path := self._resolve(name)) is None:
            return
        codes = (frame.f_code for frame in stack(caller, 5))
        names = [code.co_name.lstrip("_") for code in codes if is_library_path(code.co_filename)]
        if not any(name.startswith(("read", "scan", "load")) for name in names):
            self._hand_over(path, is_written=any(map(WRITING_VERB.search, names)))
        elif os.path.isdir(path):
            self._files.mention(path, is_certain=True)
        elif glob.has_magic(path) and not os.path.lexists(path):
            self._read_pattern(name, is_certain=True)
        else:
            self._files.read(path)
            self._writer.read(path)

    def _hand_over(self, path: str, *, is_written: bool) -> None:
        self._files.mention(path, is_certain=True)
        if is_within(self._files.paths.root, path):
            return
        if not os.path.isdir(path):
            self._writer.watch({path: WRITTEN if is_written else MENTIONED})
        elif is_written:  # it adds parts to a data set, where the user may be at work too
            self._writer.watch({path: SUSPECTED})

    def wrap_library(self, library: Library, package: Any) -> None:
        for call in library.native_calls:
            *holders, name = call.split(".")
            saves = bool(WRITING_VERB.search(call) or WRITING_VERB.search(name))
            holder = functools.reduce(getattr, holders, package)
            self._hooks.before_call(holder, name, functools.partial(self._native_call, saves))

    def _native_call(self, saves: bool, arguments: Arguments, keywords: dict[str, Any]) -> None:
        named = [value for key, value in keywords.items() if "file" in key or "name" in key]
        mode = keywords.get("mode", arguments[2] if len(arguments) > 2 else "r")
        for value in (*arguments[1:2], *named):
            if path := self._resolve(value):
                self._hand_over(
                    path, is_written=saves or (type(mode) is str and mode in WRITING_MODES)
                )


def _has_native_code(package: str) -> bool:
    return _is_among_native(package, len(sys.modules))


@functools.lru_cache(maxsize=64)
def _is_among_native(package: str, modules_loaded: int) -> bool:
    own = (m for name, m in list(sys.modules.items()) if name.lstrip("_").startswith(package))
    files = (vars(module).get("__file__") for module in own if type(module) is ModuleType)
    return any(str(name).endswith((".so", ".pyd")) for name in files)
