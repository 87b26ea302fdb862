"""Takes a digest of bytes, as fast as the environment allows."""

import hashlib
import importlib
import sys
from collections.abc import Callable
from typing import Any, Protocol


class Hasher(Protocol):
    def update(self, data: Any, /) -> None: ...
    def digest(self) -> bytes: ...
    def copy(self) -> "Hasher": ...


def _fastest() -> Callable[[], Hasher]:
    try:
        found: Callable[[], Hasher] = importlib.import_module("xxhash").xxh3_128
    except (ImportError, AttributeError):
        return lambda: hashlib.sha1(usedforsecurity=False)
    # The notebook may have a module of that name, and expects not to find ours loaded.
    for name in [name for name in sys.modules if name.partition(".")[0] == "xxhash"]:
        del sys.modules[name]
    return found


new_hasher = _fastest()

# id() raises an audit event, which costs a call of our own hook. This is as unique, and doesn't.
identity: Callable[[object], int] = object.__hash__


def digest(data: Any) -> bytes:
    hasher = new_hasher()
    hasher.update(data)
    return hasher.digest()
