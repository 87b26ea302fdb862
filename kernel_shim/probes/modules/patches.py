"""Observes attributes that an import or a call adds to other modules, as `tqdm.pandas()` does."""

import ast

from kernel_shim import events
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.modules import sizes
from kernel_shim.probes.probe import Probe
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.static_analysis.syntax import bare_call


class PatchesProbe(Probe):
    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        # By what was imported or called, since doing it again adds nothing that could be seen.
        self._added: dict[str, set[str]] = {}
        self._sizes: sizes.Sizes = []
        self._patchers: list[str] = []  # in the running statement

    def before_statement(self, statement: Statement) -> None:
        if used := set[str]().union(*self._added.values()) & (statement.words | statement.strings):
            self._recorder.add(events.PatchesUsed(frozenset(used)))
        self._patchers = [
            one for node in statement.nodes for one in self._patchers_in(node, statement)
        ]
        if not self._patchers:
            self._sizes = []
        elif not self._sizes:
            self._sizes = sizes.of_modules(self._namespace)

    def _patchers_in(self, node: ast.stmt, statement: Statement) -> list[str]:
        """Return a key for each import or call in the node that may patch something."""
        if not (libraries := statement.packages - STANDARD):
            return []
        if isinstance(node, ast.Import | ast.ImportFrom):
            return [f"{getattr(node, 'module', '')} {alias.name}" for alias in node.names]
        call = bare_call(node)
        if call is None or libraries <= self._context.libraries.with_known_set_up:
            return []
        is_output = getattr(call.func, "id", "") in ("print", "display")
        return [] if is_output else [ast.unparse(call.func)]

    def after_statement(self, statement: Statement) -> None:
        if not self._patchers:
            return
        # A lazy module keeps what it is asked for.
        new = sizes.added_since(self._sizes, self._namespace) - statement.own.words
        self._sizes = sizes.of_modules(self._namespace) if statement.own.imported_packages else []
        for patcher in self._patchers:
            self._added.setdefault(patcher, set()).update(new)
            if self._added[patcher]:
                self._recorder.add_once(events.PatchesAdded(frozenset(self._added[patcher])))

    def finish_cell(self) -> None:
        self._sizes = []
