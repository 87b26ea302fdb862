"""
Recognises the placeholders of Python 3.15's `lazy import`. The first load of one runs the import, and
replaces the placeholder in the namespace by what it stands for.
"""

import sys
import types
from typing import Any

_PLACEHOLDER_TYPE = getattr(types, "LazyImportType", None)


def target_of(value: Any) -> str | None:
    """Return the dotted name that a placeholder stands for, or None for any other value."""
    return repr(value).split("'")[1] if type(value) is _PLACEHOLDER_TYPE else None


def is_imported(target: str) -> bool:
    """Tell whether the target exists already, so that resolving a placeholder for it runs no code."""
    if target in sys.modules:
        return True
    module, _, name = target.rpartition(".")
    members = getattr(sys.modules.get(module), "__dict__", {})
    return name in members and target_of(members[name]) is None
