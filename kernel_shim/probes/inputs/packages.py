"""
Tells what code a cell can reach by using a package, and whether all the inputs of that code are seen.

A package is trusted if it is Python's own or its `Library` vouches for it. Any other is judged by
the source of its loaded modules, whether it is the user's or an installed one.
"""

import functools
import os
import re
import sys
import tokenize
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import NamedTuple

from kernel_shim.model import sources
from kernel_shim.probes.library import Libraries
from kernel_shim.snapshots.adapter import is_infrastructure
from kernel_shim.snapshots.layout import instance_dict
from kernel_shim.snapshots.origins import STANDARD, is_library_path, is_local_module
from kernel_shim.static_analysis import volatile_reads
from kernel_shim.static_analysis.volatile_reads import VolatileRead

# Through these parts of the standard library, native code opens whatever it is asked to.
_NATIVE_IN_STANDARD = frozenset("ctypes _ctypes dbm _dbm _gdbm shelve tkinter".split())
_IMPORT = re.compile(r"\bfrom\s+([\w.]+)\s+import\b|\bimport[ \t]+([\w.]+(?:[^\n#;,]*,\s*[\w.]+)*)")
DYNAMIC_IMPORT = re.compile(r"\b(import_module|__import__|spec_from_file_location|run_path)\b")
ENVIRONMENT_ACCESS = re.compile(r"\b(environb?|getenvb?|expandvars)\b")


class SourceFacts(NamedTuple):
    imports: frozenset[str] = frozenset()  # top-level names, from any scope
    imports_dynamically: bool = False
    uses_environment: bool = False
    volatile_read: VolatileRead | None = None


class PackageSources:
    def __init__(self, libraries: Libraries) -> None:
        self._libraries = libraries
        self.imported_by_notebook: set[str] = set()
        self._loaded: dict[str, list[str]] = {}  # the names of each package's modules
        self._module_count = 0  # when that was built

    def modules_of(self, package: str) -> dict[str, ModuleType]:
        """Return the package's loaded modules, by name."""
        if self._module_count != len(sys.modules):
            self._module_count = len(sys.modules)
            self._loaded = {}
            for name in sorted(sys.modules):
                self._loaded.setdefault(name.partition(".")[0], []).append(name)
        found = {name: sys.modules.get(name) for name in self._loaded.get(package, ())}
        return {name: one for name, one in found.items() if issubclass(type(one), ModuleType)}  # type: ignore[misc]

    def is_trusted(self, package: str) -> bool:
        """Tell whether the package's objects and functions may be taken by their names."""
        if is_local_module(sys.modules.get(package)):
            return package in ("__main__", "__mp_main__")
        if package in STANDARD or is_infrastructure(package):
            return True
        library = self._libraries.find(package)
        return library is not None and (library.has_known_inputs or library.backs_other_values)

    def closure(self, packages: Iterable[str]) -> set[str]:
        """Return the packages, with all that the untrusted ones among them import, at any depth."""
        found = set(packages)
        pending = list(found)
        while pending:
            package = pending.pop()
            for facts in () if self.is_trusted(package) else self.facts_of(package).values():
                new = (facts.imports & sys.modules.keys()) - found
                found |= new
                pending += new
        return found

    def facts_of(self, package: str) -> dict[str, SourceFacts]:
        """Return what the source says of each of the package's loaded modules, by its name."""
        files = {name: file_of(module) for name, module in self.modules_of(package).items()}
        return {name: _facts(path) for name, path in files.items() if path.endswith(".py")}

    def unknown_inputs(self, closure: set[str]) -> Iterator[str]:
        """Yield a reason for each way in which this code may read what no probe observes."""
        untrusted = [package for package in sorted(closure) if not self.is_trusted(package)]
        native = [package for package in untrusted if self._has_native_code(package)]
        native += sorted(closure & _NATIVE_IN_STANDARD)
        facts = {name: one for p in untrusted for name, one in self.facts_of(p).items()}
        named = self.imported_by_notebook.union(*(one.imports for one in facts.values()))
        backing = self._libraries.where(lambda library: library.backs_other_values)
        for package in [*native, *sorted(closure & backing & named)][:1]:
            yield f"it uses `{package}`, whose native code may read files unseen"
        for name, one in facts.items():
            yield from unknown_in_source(name, one)

    def _has_native_code(self, package: str) -> bool:
        modules = self.modules_of(package)
        files = list(map(file_of, modules.values()))
        # A module that native code makes has no file, but unlike a namespace package no path either.
        top = instance_dict(modules.get(package)) or {"__path__": ()}
        has_no_source = not top.get("__file__") and "__path__" not in top
        return has_no_source or any(path and not path.endswith(".py") for path in files)


def unknown_in_source(name: str, facts: SourceFacts) -> Iterator[str]:
    """Yield the reason, if the source of this module or script shows an input that isn't seen."""
    if facts.volatile_read is not None:
        line, spelling, _ = facts.volatile_read
        yield f"it uses `{name}`, whose line {line} has `{spelling}`, which varies"
    elif facts.imports_dynamically:
        yield f"it uses `{name}`, which imports modules by computed names"


def file_of(module: object) -> str:
    """Return the module's file, or "" if it has none. No code of the module's is run."""
    path = (instance_dict(module) or {}).get("__file__")
    return path if type(path) is str else ""


def loaded_files(modules: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the files of these loaded modules: those of installed packages, and the user's own."""
    files = sorted({file_of(sys.modules.get(name)) for name in list(modules)})
    installed = [path for path in files if "-packages" in path]
    own = [path for path in files if not is_library_path(path) and os.path.isabs(path)]
    return installed, own


def _facts(path: str) -> SourceFacts:
    try:
        found = os.stat(path)
        return _facts_of_version(path, found.st_size, found.st_mtime_ns)
    except (OSError, SyntaxError, UnicodeDecodeError):
        return SourceFacts(imports_dynamically=True)  # there is no telling what it uses


@functools.cache
def _facts_of_version(path: str, size: int, modified: int) -> SourceFacts:
    with tokenize.open(path) as file:
        return facts_of_source(file.read())


def facts_of_source(text: str) -> SourceFacts:
    imports: set[str] = set()
    for source, listed in _IMPORT.findall(text):
        names = [source] if source else [part.split()[0] for part in listed.split(",")]
        imports.update(name.partition(".")[0] for name in names)
    tree = sources.parse(text) if volatile_reads.MAY_HAVE_ANY.search(text) else None
    reads = volatile_reads.find([tree], is_whole=False)[0] if tree else []
    return SourceFacts(
        frozenset(imports - {""}),
        bool(DYNAMIC_IMPORT.search(text)),
        bool(ENVIRONMENT_ACCESS.search(text)),
        reads[0] if reads else None,
    )
