"""Adds the events that say whether all of a cell's inputs are known."""

import ast
import functools
import os
import re
import sys
from collections.abc import Iterator, Sequence
from typing import ClassVar

from kernel_shim import events
from kernel_shim.model import magics, names, sources
from kernel_shim.model.locations import FILE
from kernel_shim.model.nondeterminism import SECRETS, SYSTEM_BYTES, UUID
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files.channel import INPUTS, UNKNOWN_INPUTS
from kernel_shim.probes.files.probe import FilesProbe
from kernel_shim.probes.inputs import packages, texts
from kernel_shim.probes.inputs.environment import EnvironmentReads
from kernel_shim.probes.inputs.packages import PackageSources
from kernel_shim.probes.modules.imports import ImportsProbe
from kernel_shim.probes.probe import Probe
from kernel_shim.protocol import ALL_VARIABLES
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.static_analysis import volatile_reads
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.static_analysis.volatile_reads import VolatileRead
from kernel_shim.trace import StatementTrace

# Any other magic may read what no probe sees, as `%store` reads IPython's own folder.
_OBSERVED_MAGICS = frozenset(
    "time timeit capture prun run matplotlib pylab config precision xmode load_ext reload_ext "
    "autoreload aimport cd pwd env set_env writefile file who whos reset reset_selective xdel "
    "html HTML markdown latex javascript js svg SVG".split()
)
_MAGIC = re.compile(r"""(?:^[ \t]*%%?|=[ \t]*%|run_(?:line|cell)_magic\(\s*["'])(\w+)""", re.M)


class InputsProbe(Probe):
    """Does nothing until it is enabled, since only a run that is to be reused needs it."""

    runs_after: ClassVar = {
        ImportsProbe: "it reports the packages that local modules use",
        FilesProbe: "it reports the paths that the cell changed",
    }

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self.packages = PackageSources(context.libraries)
        self.environment: EnvironmentReads | None = None
        self._files: FilesProbe | None = None
        # A pool outlives its cell, and a worker may keep what it has read. So these only grow.
        self._worker_paths: set[str] = set()
        self._worker_reasons: list[str] = []
        self._has_workers = False
        self._script_reasons: list[str] = []  # any later cell may call a script's functions
        self._reported_modules: set[str] = set()

    def enable(self, files: FilesProbe) -> None:
        """Install the hooks. Do so before the first cell, so that every import is observed."""
        if self._files is None:
            self._files = files
            self.environment = EnvironmentReads(self._context)
            self._context.tracks_inputs = True

    def after_statement(self, statement: Statement) -> None:
        if self._files is not None:
            self.packages.imported_by_notebook |= statement.imported_packages

    def finish_cell(self) -> None:
        if self._files is None:
            return
        trace = self._recorder.trace
        self._take_scripts()
        closure = self.closure_of(trace.statements, trace.latest.of(events.PackagesUsed))
        reasons = [*self._volatile_reads(), *self.packages.unknown_inputs(closure)]
        reasons += [*self._dates_in_files(), *self._script_reasons, *self._unknown_magics()]
        if packages.DYNAMIC_IMPORT.search(" ".join(trace.words())):
            reasons.append("it imports a module by a computed name")
        for used in trace.of(events.NondeterminismUsed) if self._may_take_entropy(closure) else ():
            if used.subject in (UUID, SECRETS, SYSTEM_BYTES):
                reasons.append(f"line {used.line} uses `{used.subject}`, which no seed fixes")
        self._has_workers |= trace.has_any(events.WorkerStarted)
        if self._has_workers:
            reasons += self._take_worker_reports(closure)
        for reason in reasons:
            self._recorder.add_once(events.UnknownInput(reason))
        self._report_modules()

    def closure_of(
        self, statements: Sequence[StatementTrace], more: Sequence[events.PackagesUsed] = ()
    ) -> set[str]:
        """Return the packages whose code these statements may run. To import one is no use of it."""
        found = set[str]().union(*(used.packages for used in more))
        for part in statements:
            found.update(*(used.packages for used in part.of(events.PackagesUsed)))
            if not part.statement.only_imports:
                found |= part.statement.packages | part.statement.imported_packages
        return self.packages.closure(found)

    @property
    def has_workers(self) -> bool:
        return self._has_workers

    def _may_take_entropy(self, closure: set[str]) -> bool:
        """Tell whether the user's code may. A trusted library takes it only to make up names."""
        return (
            not closure.isdisjoint((UUID, SECRETS))
            or not self._recorder.trace.words().isdisjoint(("urandom", "SystemRandom"))
            or not all(map(self.packages.is_trusted, closure))
        )

    def _volatile_reads(self) -> Iterator[str]:
        """Yield the cell's own readings, and those in the notebook's functions that it may call."""
        context = self._context.cell
        cells = list(context.cells)
        words = self._recorder.trace.words()
        strings = {
            text for part in self._recorder.trace.statements for text in part.statement.strings
        }
        for cell, reads in zip(cells, reads_of(tuple(c.source for c in cells)), strict=True):
            for read in reads:
                if cell.id == context.id:
                    yield f"line {read.line} has `{read.spelling}`, which varies"
                elif read.is_in_function and _may_be_among(read, words, strings):
                    yield f"it calls a function that has `{read.spelling}`, which varies"

    def _files_read(self) -> Iterator[tuple[str, str]]:
        """Yield the name and the path of each file whose contents the cell read."""
        for (location,) in self._recorder.trace.of(events.InputUsed):
            if location.kind == FILE:
                yield location.owner, os.path.join(self._context.paths.root, location.owner)

    def _dates_in_files(self) -> Iterator[str]:
        for name, path in self._files_read():
            if words := texts.date_in(path):
                yield f"it reads {name}, which has `{words}`, which may stand for the date"

    def _take_scripts(self) -> None:
        if self._recorder.trace.words().isdisjoint(("run_line_magic", "exec", "run_path")):
            return
        for name, path in self._files_read():
            if not texts.is_script(path):
                continue
            facts = texts.facts_of_script(path)
            self.packages.imported_by_notebook |= facts.imports
            closure = self.packages.closure(facts.imports & sys.modules.keys())
            self._script_reasons += packages.unknown_in_source(name, facts)
            self._script_reasons += self.packages.unknown_inputs(closure)

    def _unknown_magics(self) -> Iterator[str]:
        trace = self._recorder.trace
        if not trace.words().isdisjoint(("run_line_magic", "run_cell_magic")):
            for name in _MAGIC.findall(trace.source):
                if name not in _OBSERVED_MAGICS:
                    yield f"it uses `%{name}`, whose inputs aren't known"

    def _take_worker_reports(self, closure: set[str]) -> list[str]:
        assert self._files is not None
        self._worker_paths.update(self._files.worker_reports(INPUTS))
        self._worker_reasons += self._files.worker_reports(UNKNOWN_INPUTS)
        self._recorder.add(events.PathsExamined(frozenset(self._worker_paths), {}))
        trace = self._recorder.trace
        untrusted = [package for package in closure if not self.packages.is_trusted(package)]
        facts = [one for package in untrusted for one in self.packages.facts_of(package).values()]
        if any(one.uses_environment for one in facts) or packages.ENVIRONMENT_ACCESS.search(
            " ".join(trace.words())
        ):
            self._recorder.add(events.EnvironmentRead(ALL_VARIABLES))
        imported = set[str]().union(
            *(part.statement.imported_packages for part in trace.statements),
            *(one.imports for one in facts),
        )
        unseen = sorted(
            name
            for name in imported - sys.modules.keys()
            if name not in STANDARD or name == "ctypes"
        )
        unknown = [
            name for name in unseen if name == "ctypes" or not self.packages.is_trusted(name)
        ]
        return [
            *self._worker_reasons,
            *(f"a worker process may import `{name}`" for name in unknown[:1]),
            *self._changes_to_workers_files(),
        ]

    def _changes_to_workers_files(self) -> Iterator[str]:
        """Yield a reason for each such file, since nothing orders a worker's read and the change."""
        for change in self._recorder.trace.of(events.PathChanged):
            path = os.path.normpath(os.path.join(self._context.paths.root, change.name))
            is_lasting = change.existed or change.exists
            if is_lasting and not change.is_folder and path in self._worker_paths:
                yield f"it changes {change.name}, which a worker process uses"

    def _report_modules(self) -> None:
        if new := sys.modules.keys() - self._reported_modules:
            self._reported_modules |= new
            installed, own = packages.loaded_files(new)
            self._recorder.add(events.ModulesLoaded(tuple(installed)))
            # Also those that were loaded by a start-up file, or that are native code.
            self._recorder.add(events.PathsExamined(frozenset(own), {}))


@functools.lru_cache(maxsize=1)
def reads_of(cells: tuple[str, ...]) -> list[list[VolatileRead]]:
    """Return the volatile reads in each cell. A time that one cell takes may be used in another."""
    if not any(map(volatile_reads.MAY_HAVE_ANY.search, cells)):
        return [[] for _ in cells]
    trees = [sources.parse(magics.as_python(cell).text) or sources.parse(cell) for cell in cells]
    shared = frozenset[str]().union(*(names.analyse(cell).free for cell in cells))
    return volatile_reads.find([tree or ast.Module([], []) for tree in trees], shared)


def _may_be_among(read: VolatileRead, words: set[str], strings: set[str]) -> bool:
    """Tell whether code with these names and constants may be the code that has the reading."""
    if read.spelling[0] in "'\"":
        return any(ast.unparse(ast.Constant(text))[:40] == read.spelling for text in strings)
    return read.spelling.partition("(")[0].rpartition(".")[2] in words
