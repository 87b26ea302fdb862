"""Chooses how each object is taken apart: by its name, by its attributes, or as its library says."""

import importlib
import sys
from types import FunctionType, ModuleType
from typing import Any

from kernel_shim.probes.inputs.packages import PackageSources
from kernel_shim.probes.library import Libraries
from kernel_shim.results import containers, definitions
from kernel_shim.snapshots.adapter import package_of
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import instance_dict, layout_of
from kernel_shim.snapshots.reduction import (
    Budget,
    Reducer,
    Reduction,
    Unstorable,
    by_pickling,
    refusing,
)

_STANDARD_REDUCERS = containers.REDUCERS | definitions.REDUCERS
# Their objects are tied to this kernel's process or to its front end.
_OF_THE_KERNEL = frozenset("IPython ipykernel comm zmq ipywidgets".split())


class Reducers:
    def __init__(self, libraries: Libraries, packages: PackageSources) -> None:
        self._libraries = libraries
        self._packages = packages
        # For each class: its reducer, and whether an instance may be a library's singleton.
        self._by_class: dict[type, tuple[Reducer, bool]] = {}
        self._globals: dict[str, dict[int, str]] = {}  # each module's names, by their values

    def is_by_name(self, package: str) -> bool:
        """Tell whether the package's definitions are the same in every run, and have no state."""
        return package != "__main__" and self._packages.is_trusted(package)

    def reduce(self, value: Any, budget: Budget) -> Reduction:
        """Return the object's parts, or raise `Unstorable`."""
        kind = type(value)
        reducer, may_be_global = self._choice(kind)
        try:
            return (may_be_global and self._as_global(value)) or reducer(value, budget)
        except Unstorable:
            raise
        except Exception as error:  # each native type refuses pickling with its own error
            raise Unstorable(f"a `{kind.__name__}`") from error

    def stands_alone(self, value: Any) -> bool:
        """Tell whether the object keeps its identity even inside one that owns its parts."""
        kind = type(value)
        if issubclass(kind, type | FunctionType | ModuleType):
            return True
        return (
            self._choice(kind)[0] is containers.of_instance and containers.base_of(kind) is object
        )

    def _choice(self, kind: type) -> tuple[Reducer, bool]:
        if kind not in self._by_class:
            package = package_of(kind)
            may_be_global = package != "builtins" and self.is_by_name(package)
            self._by_class[kind] = self._choose(kind), may_be_global and not issubclass(kind, type)
        return self._by_class[kind]

    def _choose(self, kind: type) -> Reducer:
        if issubclass(kind, ModuleType):
            return _of_module
        if issubclass(kind, type):
            return self._of_class
        if kind is FunctionType:
            return self._of_function
        package = package_of(kind)
        if package in _OF_THE_KERNEL or kind.__name__ == "NotStored":
            return refusing(f"a `{kind.__name__}`, which belongs to the kernel")
        is_by_name = self.is_by_name(package)
        if not is_by_name and hasattr(kind, "__del__"):  # holding or copying it would show
            return refusing(f"a `{kind.__name__}`, which has a `__del__`")
        return self._of_library(kind) or self._general(kind, is_by_name=is_by_name)

    def _of_library(self, kind: type) -> Reducer | None:
        for base in kind.__mro__:
            package = package_of(base)
            library = self._libraries.find(package) if self.is_by_name(package) else None
            table = library.reductions if library else _STANDARD_REDUCERS
            if reducer := table.get(f"{package}.{base.__name__}"):
                return reducer
        return None

    def _general(self, kind: type, *, is_by_name: bool) -> Reducer:
        base = containers.base_of(kind)
        if base is None:
            return by_pickling if is_by_name else _by_pickling_with_attributes
        has_own_pickling = any(
            {"__reduce__", "__reduce_ex__"} & vars(one).keys()
            for one in kind.__mro__[: kind.__mro__.index(base)]
        )
        # A library's own code knows its singletons, such as loggers. The user's may lose a part.
        is_container = issubclass(kind, dict | list | set)
        if has_own_pickling and is_by_name and not is_container:
            return by_pickling
        return containers.of_instance

    def _as_global(self, value: Any) -> Reduction | None:
        """Reduce a singleton, such as a global generator, to its name in its class's module."""
        module = str(type(value).__module__)
        if module not in self._globals:
            members = (instance_dict(sys.modules.get(module)) or {}).items()
            names = {identity(one): name for name, one in members if name != "_"}
            self._globals[module] = names
        name = self._globals[module].get(identity(value))
        if name is None or vars(sys.modules[module]).get(name) is not value:
            return None
        return Reduction((module, name), make=find_global, has_identity=False)

    def _of_class(self, kind: type, budget: Budget) -> Reduction:
        if self.is_by_name(package_of(kind)):
            return Reduction((kind.__module__, kind.__qualname__), has_identity=False)
        found = definitions.of_class(kind, budget)
        is_in_a_module = kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__
        return found._replace(can_be_copied=False) if is_in_a_module else found

    def _of_function(self, function: Any, budget: Budget) -> Reduction:
        names = function.__module__, function.__qualname__
        home = str(function.__globals__.get("__name__")).partition(".")[0]
        if self.is_by_name(package_of(function)) and self.is_by_name(home):
            found = sys.modules.get(names[0])
            for step in names[1].split("."):
                found = getattr(found, step, None)
            if found is function:
                return Reduction(names, has_identity=False)
        return definitions.of_function(function, budget)


def _of_module(module: Any, budget: Budget) -> Reduction:
    name = (instance_dict(module) or {}).get("__name__")
    if name == "__main__" or sys.modules.get(str(name)) is not module:
        raise Unstorable("a module that no import gives")
    return Reduction((name,), make=importlib.import_module, has_identity=False)


def _by_pickling_with_attributes(value: Any, budget: Budget) -> Reduction:
    """Reduce an instance of the user's subclass of a native type, whose pickle may lack attributes."""
    found = by_pickling(value, budget)
    has_attributes = layout_of(type(value)).slots or instance_dict(value)
    attributes = containers.attributes_of(value) if has_attributes else ()
    return found._replace(state=(*found.state, attributes), fill=None, has_identity=True)


def find_global(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)
