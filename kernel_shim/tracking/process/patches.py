"""Attributes that an import or a call adds to other modules and classes, as `tqdm.pandas()` does."""

import ast

from kernel_shim.model.effects import SettingChange
from kernel_shim.model.locations import SETTING, Location
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.process import globals_
from kernel_shim.tracking.values.usage import bare_call
from kernel_shim.tracking.watcher import Scene, Watcher

_GROUP = "added attributes"


class Patches(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._added: dict[str, set[str]] = {}  # by what was imported or called
        self._sizes: globals_.Sizes = []
        self._keys: list[str] = []

    def before_statement(self, statement: Statement) -> None:
        effects = self._recorder.effects
        for name in set().union(*self._added.values()) & statement.union("words"):
            if (location := Location(SETTING, _GROUP, name)) not in effects.settings_changed:
                effects.settings_used.setdefault(location, self._recorder.statement_line)
        self._keys = [key for node in statement.nodes for key in self._keys_of(node, statement)]
        if not self._keys:
            self._sizes = []
        elif not self._sizes:
            self._sizes = globals_.sizes(self._namespace)

    def _keys_of(self, node: ast.stmt, statement: Statement) -> list[str]:
        if not (foreign := statement.packages - STANDARD):
            return []
        if isinstance(node, ast.Import | ast.ImportFrom):
            return [f"{getattr(node, 'module', '')} {alias.name}" for alias in node.names]
        call = bare_call(node)
        if call is None or foreign <= self._scene.libraries.well_known:
            return []
        return (
            [] if getattr(call.func, "id", "") in ("print", "display") else [ast.unparse(call.func)]
        )

    def after_statement(self, statement: Statement) -> None:
        if not self._keys:
            return
        # A lazy module keeps what it is asked for.
        new = set(globals_.added_since(self._sizes, self._namespace)) - statement.own.words
        self._sizes = globals_.sizes(self._namespace) if statement.own.imported_packages else []
        for key in self._keys:
            self._added.setdefault(key, set()).update(new)
            for name in self._added[key]:
                change = SettingChange("absent", "present")
                effects, location = self._recorder.effects, Location(SETTING, _GROUP, name)
                if statement.only_imports and location not in effects.settings_changed:
                    effects.set_by_imports.add(location)
                effects.settings_changed[location] = change

    def finish_cell(self) -> None:
        self._sizes = []
