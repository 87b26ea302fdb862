"""
Tells whether processes other than the command's own have been writing files. The evidence comes
from `/proc`, so only Linux has it, and only for the processes that this user may look at.
"""

import contextlib
import functools
import os
from collections.abc import Collection
from typing import Any, NamedTuple

from kernel_shim import system
from kernel_shim.undo import handles, metadata, project
from kernel_shim.undo.metadata import FILE, Metadata

Counters = dict[str, list[int]]  # by process: the fields of `Written`, and the bytes that it read

# These have no device number of their own, but the pages that are written to them are counted.
_COUNTED_FILE_SYSTEMS = ("overlay", "btrfs", "nfs", "nfs4")


class Written(NamedTuple):
    """The bytes that other processes wrote in some period."""

    passed: int = 0  # to any descriptor, pipes and terminals included
    stored: int = 0  # to pages of files that held no unsaved change

    def could_explain(self, was: Metadata, now: Metadata) -> bool:
        """Tell whether that is enough to have made this change."""
        if now.kind != FILE:
            return self.stored > 0
        has_grown = was.identity == now.identity and now.size > was.size
        is_counted = not has_grown and _counts_stored_pages(now.device)
        needed = now.size - was.size if has_grown else now.size
        return (min(self) if is_counted else self.passed) >= max(needed, 1)


class Activity(NamedTuple):
    """What the processes outside the command's family did in some period."""

    nearby: Written = Written()  # by those that work in the project
    anywhere: Written = Written()
    is_busy_nearby: bool = False  # one of the former read something, or ran a program

    @classmethod
    def from_json(cls, data: list[Any]) -> "Activity":
        return cls(Written(*data[0]), Written(*data[1]), data[2])

    def without(self, explained: int) -> "Activity":
        """Take off the bytes that are known to have gone to other files."""
        nearby, anywhere = (
            Written(passed - explained, stored if passed > explained else 0)
            for passed, stored in (self.nearby, self.anywhere)
        )
        return self._replace(nearby=nearby, anywhere=anywhere) if explained else self


def outsiders(family: Collection[int]) -> list[int]:
    """Return the processes that are neither one of these nor a descendant of one."""
    parents = system.parent_processes() if system.HAS_PROC else {}
    return sorted(parents.keys() - system.descendants({*family, os.getpid()}, parents))


def ancestors(process: int) -> list[int]:
    """Return the process's parent, that one's parent, and so on."""
    parents, found = system.parent_processes() if system.HAS_PROC else {}, []
    while process := parents.pop(process, 0):
        found.append(process)
    return found


def counters(family: Collection[int]) -> Counters | None:
    """Return how much each other process has written so far, or None if that can't be seen."""
    if _counter(os.getpid()) in (None, [0, 0, 0]):
        return None
    return {str(one): found for one in outsiders(family) if (found := _counter(one))}


def activity_since(
    before: Counters,
    family: Collection[int],
    places: Collection[str],
    ignored: Collection[int] = (),
) -> Activity:
    """
    Add up what other processes have done since then. They are nearby if they work in one of these
    places. A process also answers for its children that have ended, as a shell does for its commands.
    """
    places = [place for place in places if place and not project.is_shared_folder(place)]
    everyone, nearby = [], []
    for process, now in (counters(family) or {}).items():
        growth = [
            max(new - old, 0) for new, old in zip(now, before.get(process, [0] * 3), strict=True)
        ]
        if any(growth) and int(process) not in ignored:
            everyone.append(growth)
            nearby += [growth] if _works_in(process, places) else []
    near, far = (
        Written(sum(row[0] for row in rows), sum(row[1] for row in rows))
        for rows in (nearby, everyone)
    )
    return Activity(near, far, bool(nearby))


def files_being_written(processes: Collection[int]) -> dict[tuple[int, int], int]:
    """Return each file that one of these processes has open for writing, by identity, with that process."""
    return {
        identity: one for one in processes for identity, writes in handles.held_by(one) if writes
    }


class OtherWriters:
    """The processes outside a family that have files open for writing. They are listed once."""

    def __init__(self, family: Collection[int]) -> None:
        self._family = family

    def hold(self, meta: Metadata) -> bool:
        process = self._files.get(meta.identity) if meta.kind == FILE else None
        # By now the inode of a file that was open may belong to a new file.
        return process is not None and handles.is_written_by(process, meta.identity)

    @functools.cached_property
    def _files(self) -> dict[tuple[int, int], int]:
        return files_being_written(outsiders(self._family))


def _counter(process: int) -> list[int] | None:
    try:
        with open(f"/proc/{process}/io", "rb", buffering=0) as source:
            values = dict(line.split(b": ") for line in source.read().splitlines())
        return [int(values[b"wchar"]), int(values[b"write_bytes"]), int(values[b"rchar"])]
    except (OSError, KeyError, ValueError):
        return None


def _works_in(process: str, places: Collection[str]) -> bool:
    """Tell whether its working directory, an open file or an argument is in or above one of them."""
    folder, paths = f"/proc/{process}", []
    with contextlib.suppress(OSError):
        working_directory = os.readlink(f"{folder}/cwd")
        is_above = any(metadata.is_within(place, working_directory) for place in places)
        if is_above and not project.is_shared_folder(working_directory):
            return True
        paths.append(working_directory)
        for name in os.listdir(f"{folder}/fd"):
            with contextlib.suppress(OSError):
                paths.append(os.readlink(f"{folder}/fd/{name}"))
    arguments = ""
    with contextlib.suppress(OSError), open(f"{folder}/cmdline", "rb") as source:
        arguments = os.fsdecode(source.read())
    return any(
        place in arguments or any(metadata.is_within(path, place) for path in paths)
        for place in places
    )


@functools.cache
def _counts_stored_pages(device: int) -> bool:
    major, minor = system.device_numbers(device)
    if major:
        return True
    with contextlib.suppress(OSError), open("/proc/self/mountinfo", "rb") as mounts:
        for fields in (os.fsdecode(line).split() for line in mounts):
            if fields[2] == f"0:{minor}":
                return fields[fields.index("-") + 1] in _COUNTED_FILE_SYSTEMS
    return False
