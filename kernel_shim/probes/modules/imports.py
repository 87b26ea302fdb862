"""Observes imports of the user's own modules, which run their code only once for each kernel."""

import os
import sys
from types import CodeType, FrameType
from typing import Any, ClassVar, NamedTuple

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.locations import Location
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files.probe import FilesProbe
from kernel_shim.probes.hooks import module_being_imported
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.statements import package_behind
from kernel_shim.snapshots.hashing import digest
from kernel_shim.snapshots.origins import is_library_path
from kernel_shim.static_analysis.bytecode import facts_of, loads_at_once
from kernel_shim.static_analysis.statement import Statement

_SHOWING = frozenset({"print", "display"})


class _SourceFile(NamedTuple):
    path: str
    digest: bytes | None  # when it was imported


class _FirstImport(NamedTuple):
    cell: str
    inputs: dict[Location, object]  # that its statement read, each with its state then


class ImportsProbe(Probe):
    runs_after: ClassVar = {FilesProbe: "it reports what native code read during an import"}

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._files: dict[str, _SourceFile] = {}  # by module
        self._first_imports: dict[str, _FirstImport] = {}  # by package
        self._printing: dict[str, str] = {}  # modules that print when imported, and by which cell
        self.begin_cell()
        context.hooks.on_audit("exec", self._on_exec)

    def begin_cell(self) -> None:
        self._printed_now: set[str] = set()
        self._executed: set[str] = set()  # packages, in the running statement

    def _on_exec(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        code = arguments[0]
        if (name := local_module_executed(code, frame)) is None:
            return
        package = name.partition(".")[0]
        path = code.co_filename
        self._files[name] = _SourceFile(os.path.abspath(path), _digest_of(path))
        self._executed.add(package)
        self._recorder.add_once(events.PackagesUsed(frozenset({package})))
        if loads_at_once(code, _SHOWING) and "__main__" not in facts_of(code).strings:
            self._printing[name] = self._context.cell.id
            self._printed_now.add(name)

    def after_statement(self, statement: Statement) -> None:
        state_of = self._context.state_of_input
        if self._executed:
            used = self._recorder.trace.latest.of(events.InputUsed)
            inputs = {location: state_of(location) for (location,) in used}
            first = _FirstImport(self._context.cell.id, inputs)
            self._first_imports.update(dict.fromkeys(self._executed, first))
        repeated = (statement.own.imported_packages & self._first_imports.keys()) - self._executed
        for package in sorted(repeated):
            cell, inputs = self._first_imports[package]
            changed = tuple(at for at, then in inputs.items() if state_of(at) != then)
            self._recorder.add(events.ImportRepeated(package, cell, tuple(inputs), changed))
        self._executed = set()

    def finish_cell(self) -> None:
        trace = self._recorder.trace
        packages = trace.packages() if self._files else set()
        if not any(name.partition(".")[0] in packages for name in self._files):
            return
        self._recorder.add(events.PackagesUsed(self._packages_behind(packages)))
        for name, file in self._files.items():
            self._context.signals.source_used(file.path)
            if _digest_of(file.path) != file.digest:
                self._recorder.add(events.ModuleFileChanged(name))
        statements = (part.statement for part in trace.statements)
        code = (facts for statement in statements for facts in (statement.own, *statement.inner))
        imported = {package for facts in code for package in facts.imported_packages}
        for name in sorted(self._printing.keys() - self._printed_now):
            if name.partition(".")[0] in imported:
                self._recorder.add(events.ImportPrintsOnce(name, self._printing[name]))

    @inspects
    def _packages_behind(self, packages: set[str]) -> frozenset[str]:
        """Return the packages that the globals of the used local modules come from, at any depth."""
        found = set(packages)
        remaining = self._files.keys() & sys.modules.keys()
        while used := {name for name in remaining if name.partition(".")[0] in found}:
            remaining -= used
            for name in used:
                members = list(vars(sys.modules[name]).items())
                found.update(package_behind(value) for key, value in members if key[:2] != "__")
        return frozenset(found - packages)


def local_module_executed(code: object, frame: FrameType) -> str | None:
    """Return the name of the user's module that this `exec` event loads, if it loads one."""
    if not isinstance(code, CodeType):
        return None
    if is_library_path(code.co_filename) or code.co_filename.startswith("<"):
        return None
    return module_being_imported(frame)


def _digest_of(path: str) -> bytes | None:
    try:
        with open(path, "rb") as source:
            return digest(source.read())
    except OSError:
        return None
