"""Tells the user's code, whose objects are looked into fully, from a library's."""

import os
import sys
from functools import lru_cache
from typing import Any

# The packages that are no outside library: Python's own, the notebook's, and "" for none.
STANDARD = sys.stdlib_module_names | {"", "__main__"}

_PREFIXES = {sys.prefix, sys.base_prefix, sys.exec_prefix}
_LIBRARY_FOLDERS = (
    os.path.dirname(os.__file__) + os.sep,
    os.path.dirname(os.path.dirname(os.path.abspath(__file__))) + os.sep,
    *(os.path.join(prefix, "lib", "python") for prefix in _PREFIXES),
)


@lru_cache(maxsize=8192)
def is_library_path(path: str) -> bool:
    return "site-packages" in path or "dist-packages" in path or path.startswith(_LIBRARY_FOLDERS)


def is_local_module(module: Any) -> bool:
    """Tell whether this is a module of the user's own project."""
    path = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(path, str) and path.endswith(".py") and not is_library_path(path)


def is_users(module_name: object) -> bool:
    if not isinstance(module_name, str):
        return False
    return module_name == "__main__" or is_local_module(sys.modules.get(module_name))
