"""All the watchers together: turns one run of a cell into its effects, and can undo it."""

from collections.abc import Callable, Iterable
from types import CodeType, FrameType
from typing import Any

from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FILE, TABLE, Location
from kernel_shim.tracking.chance.flow import Flow
from kernel_shim.tracking.code.statements import Reader
from kernel_shim.tracking.files.file_tracker import FileTracker
from kernel_shim.tracking.frames.registry import Frames
from kernel_shim.tracking.names.bindings import Bindings
from kernel_shim.tracking.names.lookups import Names
from kernel_shim.tracking.names.results import Results
from kernel_shim.tracking.process.breakage import Breakage
from kernel_shim.tracking.process.modules import Modules
from kernel_shim.tracking.process.open_figures import OpenFigures
from kernel_shim.tracking.process.patches import Patches
from kernel_shim.tracking.process.set_up import SetUp
from kernel_shim.tracking.process.settings import SettingsWatch
from kernel_shim.tracking.recorder import Shown
from kernel_shim.tracking.showing import Showing
from kernel_shim.tracking.tables.watching import Tables
from kernel_shim.tracking.values.caches import Caches
from kernel_shim.tracking.values.inventory import Inventory
from kernel_shim.tracking.values.memoised import Memoised
from kernel_shim.tracking.values.outcomes import Outcomes
from kernel_shim.tracking.values.variables import Values
from kernel_shim.tracking.watcher import Scene, Watcher

_RUN_USERS_CODE = ("IPython.core.magics", "IPython.core.interactiveshell", "IPython.utils.text")


class Tracker:
    def __init__(self, scene: Scene, file_tracker: FileTracker) -> None:
        self.scene, self.recorder, self.file_tracker = scene, scene.recorder, file_tracker
        self._reader = Reader(scene.namespace, scene.known)
        self.settings, frames = SettingsWatch(scene), Frames(scene)
        # Each may rely on what those before it have recorded.
        self._watchers: list[Watcher] = [
            Showing(scene),
            Names(scene),
            file_tracker,
            Modules(scene),
            OpenFigures(scene),
            Values(scene, frames),
            frames,
            Tables(scene),
            Memoised(scene, self._reader.names_used_by),
            Caches(scene, self._reader.names_used_by),
            self.settings,
            SetUp(scene),
            Patches(scene),
            Results(scene),
            Bindings(scene),
            Breakage(scene),
            Outcomes(scene, frames),
        ]
        self.inventory = Inventory(scene, frames, self._reader.names_used_by)
        self._tracks_nondeterminism = False
        scene.hooks.on_audit("exec", self._on_exec)

    def follow_chance(self) -> None:
        """Before the first cell, so that libraries get the wrapped clocks."""
        if not self._tracks_nondeterminism:
            self._tracks_nondeterminism = True
            self._watchers.insert(-1, Flow(self.scene))

    def _each(self, step: Callable[[Watcher], None]) -> None:
        for watcher in self._watchers:
            with self.recorder:
                step(watcher)

    def begin_cell(self, source: str, *, keep: bool) -> None:
        """With `keep`, copies are taken so that the run can be rolled back."""
        self.recorder.begin(source, keeps_copies=keep)
        self._reader.begin_cell()
        self._each(lambda watcher: watcher.begin_cell())

    def before_statement(self, code: CodeType) -> None:
        recorder = self.recorder
        with recorder:
            recorder.begin_statement(statement := self._reader.examine(code))
            self._each(lambda watcher: watcher.before_statement(statement))
        recorder.active = True

    def after_statement(self) -> None:
        if (statement := self.recorder.statement) is not None:
            self.recorder.statement = None
            self._each(lambda watcher: watcher.after_statement(statement))
            self.recorder.shown = Shown()

    def _on_exec(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        """Code that a magic or `eval` runs in the notebook's namespace."""
        code, outer = arguments[0], self.recorder.statement
        if outer is None or not isinstance(code, CodeType) or code is outer.code:
            return
        module = str(frame.f_globals.get("__name__"))
        runs_here = frame.f_globals is self.scene.namespace or module.startswith(_RUN_USERS_CODE)
        # An `eval` in a loop runs many pieces of code, which mostly use the same names.
        if runs_here and outer.is_new_to_it(code):
            self.recorder.take_in(inner := self._reader.examine(code))
            self._each(lambda watcher: watcher.before_inner_code(inner))
            outer.include(inner)

    def finish_cell(self, error: BaseException | None, *, failed: bool) -> Effects:
        recorder = self.recorder
        self.after_statement()
        recorder.active, recorder.effects.failed = False, failed
        recorder.error = error if failed else None
        self._each(lambda watcher: watcher.finish_cell())
        recorder.error = None
        return recorder.effects

    def roll_back(self, undo_files: Callable[[set[str]], Iterable[str]]) -> None:
        """`undo_files` gives the paths that it could not put back."""
        effects = self.recorder.effects
        self._each(lambda watcher: watcher.roll_back())
        with self.recorder:
            for name in map(self.scene.paths.name, undo_files(self.recorder.left_alone)):
                tables = {at for at in effects.changes if at.kind == TABLE and at.owner == name}
                effects.not_restored |= tables or {Location(FILE, name)}
            for location in sorted(effects.not_restored):
                self.recorder.untracked("not-restored", effects.spell(location))

    def doubt_all(self) -> None:
        self._each(lambda watcher: watcher.doubt_all())

    def forget(self, names: list[str]) -> None:
        for name in names:
            self.scene.namespace.pop(name, None)
            self.scene.known.pop(name, None)

    def release(self) -> None:
        self._each(lambda watcher: watcher.release())
