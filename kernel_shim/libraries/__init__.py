"""
Describes each known library, as a `LIBRARY` in a module named after it. None imports its library,
and none is loaded until the notebook has imported that.
"""

import functools
import importlib
import os
from typing import Any

from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import Library
from kernel_shim.snapshots import layout
from kernel_shim.snapshots.adapter import Table
from kernel_shim.snapshots.origins import is_local_module

_KNOWN = frozenset(
    name.removesuffix(".py")[:-1]
    for name in os.listdir(os.path.dirname(__file__))
    if name.removesuffix(".py").endswith("_") and not name.startswith("_")
)
_PACKAGES = {"pillow": "PIL"}


def register_adapters() -> None:
    """Let fingerprints find each library's adapters, once they meet one of its objects."""
    layout.registry.built_in = _adapters
    layout.registry.has_no_public_caches = _has_no_public_caches


def install(context: TrackingContext) -> None:
    """Have each library set up as soon as the notebook has imported it."""
    register_adapters()
    context.libraries.find = _find
    for name in sorted(_KNOWN):
        package = _PACKAGES.get(name, name)
        context.hooks.when_imported(package, functools.partial(_load, context, name, package))


def _library(name: str) -> Library:
    library: Library = importlib.import_module(f"{__name__}.{name}_").LIBRARY
    return library


def _find(package: str) -> Library | None:
    """Return the library of this package. Its native part may be a package of its own, such as `_catboost`."""
    name = next((n for n, p in _PACKAGES.items() if p == package), package.lstrip("_"))
    return _library(name) if name in _KNOWN else None


def _adapters(package: str) -> Table:
    return library.adapters if (library := _find(package)) else {}


def _has_no_public_caches(package: str) -> bool:
    library = _find(package)
    return library is not None and library.has_no_public_caches


def _load(context: TrackingContext, name: str, package: str, module: Any) -> None:
    if is_local_module(module):  # the user's own `tables.py`, say
        return
    library = _library(name)
    context.libraries.add(package, library, module)
    if library.install is not None:
        library.install(context, module)
