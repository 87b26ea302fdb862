"""
Set-up whose effect we can't see: a bare call into a library, or a store into one of its objects.
Each counts as a setting of that library, whose value is the statement that made it.
"""

import ast
import itertools
import re
import sys
from dataclasses import dataclass
from types import FunctionType, ModuleType

from kernel_shim.model.effects import PossibleMutation, SettingChange
from kernel_shim.model.locations import SETTING, Location, variable
from kernel_shim.snapshots.adapter import is_infrastructure
from kernel_shim.snapshots.origins import is_users
from kernel_shim.tracking.code import syntax
from kernel_shim.tracking.code.statements import Statement, package_behind
from kernel_shim.tracking.process import globals_
from kernel_shim.tracking.values.usage import bare_call
from kernel_shim.tracking.watcher import Scene, Watcher

# Of a library whose options we watch, only such calls are in doubt. Of any other, all are.
_SETS_UP = re.compile(
    r"(^|_)(set|use|enable|disable|register|init|seed|config|patch|activate)(_|$)|^seterr"
)
_ROOTS = (ModuleType, FunctionType, type, type(len))


@dataclass
class _Act:
    location: Location
    package: str
    line: int
    handed: set[str]  # variables that it may have been called to change
    is_named_so: bool
    builds_on_itself: bool = False
    signature: int = 0
    extent: object = None


class SetUp(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._now: dict[Location, str] = {}
        self._explained: set[Location] = set()  # by a change to a setting that we watch
        self._piled: set[tuple[str, Location]] = set()  # with the cell that did it
        self._serials = itertools.count()
        self.begin_cell()

    def begin_cell(self) -> None:
        self._acts: list[_Act] = []
        self._running: list[_Act] = []

    def before_statement(self, statement: Statement) -> None:
        self._running = [act for node in statement.nodes for act in self._acts_in(node)]
        for act in self._running:
            is_again = act.location in self._context.last_run.settings_changed
            if is_again and act.package not in self._scene.libraries.well_known:
                act.extent = globals_.extent(act.package)

    def _acts_in(self, top: ast.stmt) -> list[_Act]:
        acts = []
        for node in syntax.running(top):
            call = bare_call(node)
            target = call.func if call else node
            is_store = isinstance(getattr(node, "ctx", None), ast.Store | ast.Del)
            root = (
                syntax.root_of(target)
                if call or (is_store and not isinstance(node, ast.Name))
                else None
            )
            if root is None or not (package := self._library_of(root.id)):
                continue
            if call is None and not self._goes_through_an_object(target):
                continue
            text, last = ast.unparse(target), getattr(target, "attr", root.id)
            is_named_so = call is None or bool(_SETS_UP.search(last))
            if is_named_so or package not in self._scene.libraries.well_known:
                location = Location(SETTING, f"module {package}", text + "()" * bool(call))
                line = self._recorder.statement_line + root.lineno - top.lineno
                names = (n for n in (ast.walk(call) if call else ()) if isinstance(n, ast.Name))
                handed = {name.id for name in names} - {root.id}
                is_update = isinstance(top, ast.AugAssign)
                acts.append(_Act(location, package, line, handed, is_named_so, is_update))
        return acts

    def _library_of(self, name: str) -> str | None:
        value = self._namespace.get(name)
        if not issubclass(type(value), _ROOTS):
            return None
        package = package_behind(value)
        is_ours = (
            package in sys.stdlib_module_names or is_users(package) or is_infrastructure(package)
        )
        return None if is_ours or package not in sys.modules else package

    def _goes_through_an_object(self, target: ast.AST) -> bool:
        """What a module or a class holds directly is compared by `Modules`."""
        steps = []
        while isinstance(target := getattr(target, "value", target), ast.Attribute):
            steps.append(target.attr)
        if not isinstance(target, ast.Name):
            return True
        holder = self._namespace.get(target.id)
        for step in reversed(steps):
            if not issubclass(type(holder), ModuleType | type):
                return True
            holder = vars(holder).get(step)
        return not issubclass(type(holder), ModuleType | type) and type(holder) not in (list, dict)

    def after_statement(self, statement: Statement) -> None:
        recorder = self._recorder
        for act in self._running:
            if recorder.has_set_something:
                self._explained.add(act.location)
            has_result = bool(recorder.shown.text) and not act.is_named_so
            if act.location in self._explained or recorder.has_acted or has_result:
                continue
            act.signature = statement.signature
            if act.extent is not None and globals_.extent(act.package) != act.extent:
                self._piled.add((self._context.cell.id, act.location))
            self._acts.append(act)

    def finish_cell(self) -> None:
        effects = self._recorder.effects
        for act in self._acts:
            if any(map(self._may_have_changed, act.handed)):
                continue
            location, before = act.location, self._now.get(act.location, "")
            after = f"{before}+{act.signature}" if act.builds_on_itself else str(act.signature)
            first = effects.settings_changed.get(location, SettingChange(before, ""))
            effects.settings_changed[location] = SettingChange(first.before, after)
            self._now[location] = after
            effects.possible_mutations[location] = PossibleMutation(
                act.line, is_seen=False, is_command=True
            )
            if act.builds_on_itself:
                effects.settings_used.setdefault(location, act.line)
            if (self._context.cell.id, location) in self._piled:
                self._recorder.untracked("piles-up", location.part, act.line)

    def _may_have_changed(self, name: str) -> bool:
        effects, location = self._recorder.effects, variable(name)
        known_fingerprint = self._scene.known.get(name)
        if location in effects.mutations or location in effects.possible_mutations:
            return True
        if (
            known_fingerprint is None
            or not known_fingerprint.digest
            or issubclass(type(self._namespace.get(name)), _ROOTS)
        ):
            return False
        return location in effects.writes and type(self._namespace.get(name)) not in (dict, tuple)

    def roll_back(self) -> None:
        for act in self._acts:
            if act.location in self._recorder.effects.possible_mutations:
                self._recorder.untracked("not-restored", act.location.part, act.line)
