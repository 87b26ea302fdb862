"""All the watchers together: turns one run of a cell into its effects, and can undo it."""

import os
from types import CodeType, FrameType
from typing import Any

from kernel_shim.journal import Journal
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FILE, VARIABLE, Location, variable
from kernel_shim.tracking import setting_sources
from kernel_shim.tracking.children import Children
from kernel_shim.tracking.context import CellContext
from kernel_shim.tracking.file_hooks import FileHooks
from kernel_shim.tracking.files import Files
from kernel_shim.tracking.frames import Frames
from kernel_shim.tracking.hooks import Hooks
from kernel_shim.tracking.memoised import Memoised
from kernel_shim.tracking.modules import Modules
from kernel_shim.tracking.names import Names
from kernel_shim.tracking.open_figures import OpenFigures
from kernel_shim.tracking.recorder import Recorder
from kernel_shim.tracking.results import Results
from kernel_shim.tracking.settings import SettingsWatch
from kernel_shim.tracking.statements import Reader, Statement
from kernel_shim.tracking.values import Values

_RUN_USERS_CODE = ("IPython.core.magics", "IPython.core.interactiveshell", "IPython.utils.text")


class Tracker:
    def __init__(self, shell: Any) -> None:
        self.namespace = namespace = shell.user_ns
        self.recorder = recorder = Recorder()
        self.context = context = CellContext()
        hooks = Hooks(recorder)
        self.frames = Frames(namespace, recorder, hooks, context)
        self.values = Values(namespace, recorder, self.frames)
        self.files = Files(recorder, context)
        self.settings = SettingsWatch(namespace, recorder, hooks, context)
        self.results = Results(shell, recorder, context)
        self.children = Children(self.files, recorder, hooks, self._on_spawn)
        self._modules = Modules(namespace, recorder, hooks, context, self.files)
        self._file_hooks = FileHooks(self.files, recorder, hooks, self.settings.used_folder)
        self._figures = OpenFigures(namespace, recorder)
        self._reader = Reader(namespace, self.values.known)
        self._memoised = Memoised(namespace, recorder, self._reader.names_used_by)
        self._names = Names(
            namespace,
            shell.user_ns_hidden,
            recorder,
            self.values.before_read,
            self._on_history_read,
        )
        self._statement: Statement | None = None
        self._saved_names: dict[str, Any] = {}
        self._undo: Journal | None = None
        self._has_doubts = True
        hooks.on_audit("exec", self._on_exec)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=lambda: setattr(recorder, "active", False))

    def begin_cell(self, source: str, journals: list[Journal], undo: Journal | None) -> None:
        """With `undo`, a journal for this cell alone, the run can be rolled back."""
        keep, self._undo = undo is not None, undo
        self.recorder.begin(source)
        with self.recorder:
            self._names.begin_cell()
            self._saved_names = self.namespace.copy() if keep else {}
            self.values.begin_cell(source, keep_copies=keep)
            self.files.begin_cell([*journals, undo] if undo else journals)
            self._modules.begin_cell(self.values.keep_copy if keep else None)
            self.results.begin_cell(keep_copies=keep)
            self.settings.begin_cell()
            if self._has_doubts:
                self.settings.look_again()
                self._has_doubts = False
            self.children.begin_cell()
            self._reader.begin_cell()

    def before_statement(self, code: CodeType) -> None:
        recorder = self.recorder
        with recorder:
            recorder.filename = code.co_filename
            lines = [line for _, _, line in code.co_lines() if line]
            recorder.statement_line = recorder.source_line(min(lines, default=1))
            self._statement = statement = self._reader.examine(code)
            self._names.before_statement(statement)
            self.files.before_statement()
            self._prepare_for(statement)
        recorder.active = True

    def _prepare_for(self, statement: Statement) -> None:
        self.values.words |= statement.union("words")
        self.values.stored_attributes |= statement.union("stored_attributes")
        self._modules.before_statement(statement)
        self._file_hooks.before_statement(statement, self.namespace)

    def after_statement(self) -> None:
        statement, self._statement = self._statement, None
        if statement is not None:
            with self.recorder:
                self._names.after_statement(statement)
                self.files.after_statement()
                self.settings.after_statement(statement)

    def _on_exec(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        """Code that a magic or `eval` runs in the notebook's namespace."""
        code, outer = arguments[0], self._statement
        if outer is None or not isinstance(code, CodeType) or code is outer.code:
            return
        module = str(frame.f_globals.get("__name__"))
        runs_here = frame.f_globals is self.namespace or module.startswith(_RUN_USERS_CODE)
        # An `eval` in a loop runs many pieces of code, which mostly use the same names.
        if runs_here and outer.is_new_to_it(code):
            inner = self._reader.examine(code)
            self._names.note_inner_code(inner)
            self._prepare_for(inner)
            outer.include(inner)

    def _on_history_read(self, name: str, value: Any) -> None:
        self.results.read(name)
        self.values.suspects_all = True
        self.values.keep_copy(value)

    def _on_spawn(self, is_fork: bool) -> None:
        self.settings.used_group(setting_sources.ENVIRONMENT)
        self.settings.used_folder()
        if is_fork and self._statement is not None:
            names = self._statement.union("loads") - self._statement.own.stores.keys()
            self._names.read_in_child(names)
            self.frames.read_in_child(names, self.values.known)

    def finish_cell(self, error: BaseException | None, *, failed: bool) -> Effects:
        recorder = self.recorder
        self.after_statement()
        recorder.effects.failed = failed
        with recorder:
            recorder.active = False
            if failed and type(error) is NameError:
                self._names.note_failed_lookup(error)
            self.frames.settle_selections()
            self._names.finish_cell()
            self.files.finish_cell(self.values.words)
            packages = self.values.packages_touched()
            self.values.suspects_all |= self._modules.finish_cell(packages)
            self.values.suspects_all |= self._figures.finish_cell()
            self.values.finish_cell()
            self._memoised.finish_cell(self.values.known, self.values.words)
            self.settings.finish_cell(packages)
            self.results.finish_cell()
            self.children.finish_cell()
        return recorder.effects

    def roll_back(self) -> None:
        effects = self.recorder.effects
        with self.recorder:
            for name in [at.owner for at in effects.writes if at.kind == VARIABLE]:
                if name in self._saved_names:
                    self.namespace[name] = self._saved_names[name]
                else:
                    self.namespace.pop(name, None)
            self._modules.roll_back()
            self.settings.roll_back()
            self.results.roll_back()
            effects.stuck.update(map(variable, self.values.roll_back()))
            effects.stuck.update(self.frames.roll_back())
            for path in self._undo.restore() if self._undo else ():
                effects.stuck.add(Location(FILE, self.files.paths.name(path)))
            for location in sorted(effects.stuck):
                self.recorder.untracked("not-restored", effects.spell(location))

    def doubt_all(self) -> None:
        """Code ran outside any cell."""
        self.values.doubt_all()
        self._has_doubts = True

    def forget(self, names: list[str]) -> None:
        for name in names:
            self.namespace.pop(name, None)
            self.values.known.pop(name, None)

    def release(self) -> None:
        """Let go of every copy."""
        with self.recorder:
            self._saved_names = {}
            self.values.release()
            self.frames.release()
            self._modules.release()
            if self._undo is not None:
                self._undo.discard()
