"""Tells which processes hold a file open."""

import contextlib
import os
from collections.abc import Collection, Iterator
from typing import NamedTuple

from kernel_shim import system


class Handle(NamedTuple):
    number: int
    reads: bool
    writes: bool


Handles = dict[tuple[int, int], list[Handle]]  # by a file's identity


def ours() -> Handles:
    found: Handles = {}
    try:
        numbers = system.descriptors()
    except OSError:
        return found
    for number in numbers:
        try:
            status, mode = os.fstat(number), system.access_mode(number)
        except OSError:  # that of the listing itself
            continue
        if mode is not None:
            handle = Handle(number, mode != os.O_WRONLY, mode != os.O_RDONLY)
            found.setdefault((status.st_dev, status.st_ino), []).append(handle)
    return found


def is_written_by(process: int, identity: tuple[int, int]) -> bool:
    """Tell whether the process holds the file open for writing. Where that can't be seen, it may."""
    if process == os.getpid():
        return any(handle.writes for handle in ours().get(identity, ()))
    if not system.HAS_PROC:
        return system.is_alive(process)
    return any(held == identity and writes for held, writes in held_by(process))


def is_open_anywhere(paths: Collection[str]) -> bool:
    """Tell whether any process that this user may see, on this machine, has one of them open."""
    statuses = [os.stat(path) for path in paths if os.path.exists(path)]
    wanted = {(status.st_dev, status.st_ino) for status in statuses}
    if not wanted or wanted & ours().keys():
        return bool(wanted)
    if system.HAS_PROC:
        others = set(system.process_ids()) - {os.getpid()}
        return any(held in wanted for process in others for held, _ in held_by(process))
    return system.is_open_elsewhere(list(paths))


def held_by(process: int) -> Iterator[tuple[tuple[int, int], bool]]:
    """Yield the identity of each file that the process has open, and whether it is for writing."""
    folder = f"/proc/{process}/fd"
    with contextlib.suppress(OSError):
        for name in os.listdir(folder):
            with contextlib.suppress(OSError):
                link = os.path.join(folder, name)
                status = os.stat(link)
                # The link's own mode tells how the file was opened.
                if mode := os.lstat(link).st_mode & 0o600:
                    yield (status.st_dev, status.st_ino), bool(mode & 0o200)
