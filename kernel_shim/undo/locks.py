"""Locks that end with their process, however it ends."""

import contextlib
import os
from collections.abc import Iterator

from kernel_shim import system


@contextlib.contextmanager
def exclusive(path: str, *, create: bool = True) -> Iterator[int]:
    number = system.open_to_lock(path, create=create)
    try:
        system.lock(number)
        yield number
    finally:
        with contextlib.suppress(OSError):  # a child forked meanwhile would keep the lock
            system.unlock(number)
        os.close(number)


def hold(path: str) -> int:
    """Take a shared lock, which shows that this process is alive until the descriptor is closed."""
    number = system.open_to_lock(path, create=True)
    system.lock(number, shared=True)
    return number


def is_held(path: str) -> bool:
    try:
        number = system.open_to_lock(path, create=False)
    except FileNotFoundError:
        return False
    try:
        return not system.lock(number, wait=False)
    finally:
        os.close(number)
