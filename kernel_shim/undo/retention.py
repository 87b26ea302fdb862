"""Keeps the store bounded, by deleting the versions that can be made again once they are old."""

import contextlib
import os
import time
from collections.abc import Iterable

from kernel_shim.undo import metadata, store
from kernel_shim.undo.store import KEPT, MADE, Store, Version

DAYS = 7  # for what a notebook was observed to write
DAYS_IF_DOUBTFUL = 30  # for a version that a report has named, so that the user can fetch it
MOST_BYTES = 1 << 30

SECONDS_OF_A_DAY = 86400

# Why a version is kept when FlowBook can't tell whose a change was.
LEFT_IN_DOUBT = "as it was before it changed, perhaps by the notebook"
UNDONE_IN_DOUBT = "undone, though it may not be the notebook's doing"

_LARGE_FILE = 1 << 22
_MOST_PATHS_TO_PRUNE_EACH_TIME = 200


def prune(kept_in: Store) -> None:
    """Delete the versions in `made` that have expired or don't fit, oldest first."""
    total, now = 0, time.time()
    seen: set[str] = set()
    for version in sorted(kept_in.versions(MADE), key=lambda version: -version.time):
        days, is_newest = (now - version.time) / SECONDS_OF_A_DAY, version.path not in seen
        seen.add(version.path)
        is_superseded = not is_newest and version.days is None and version.size > _LARGE_FILE
        # A report has just said that it is kept, so it stays for a day whatever its size.
        is_promised = is_newest and version.days is not None and days < 1
        fits = total + version.size <= MOST_BYTES or is_promised
        if days > (version.days or DAYS) or is_superseded or not fits:
            kept_in.discard(version)
        elif total + version.size <= MOST_BYTES:
            total += version.size
    store.write_own(_marker(kept_in), b"")


def thin_out(kept_in: Store, path: str) -> None:
    """
    Let all but the first and the newest of a path's doubtful versions expire. A file that changes
    in every run is a program's, and would otherwise add to the store for ever.
    """
    with contextlib.suppress(OSError):
        for why in (LEFT_IN_DOUBT, UNDONE_IN_DOUBT):
            versions = (version for version in kept_in.versions(KEPT, path) if version.why == why)
            for version in sorted(versions, key=lambda version: version.time)[1:-1]:
                age = int((time.time() - version.time) / SECONDS_OF_A_DAY)
                version.days = age + DAYS_IF_DOUBTFUL
                kept_in.recategorise(version, MADE, why)


def prune_if_due(kept_in: Store) -> None:
    """Prune a small store each time, and a large one once a day."""
    with contextlib.suppress(OSError):
        count = len(os.listdir(os.path.join(kept_in.folder, MADE)))
        age = time.time() - metadata.look(_marker(kept_in)).modified / 1e9
        if count and (count <= _MOST_PATHS_TO_PRUNE_EACH_TIME or age > SECONDS_OF_A_DAY):
            prune(kept_in)


def expiry_of(version: Version) -> float | None:
    """Return the time at which the version is deleted at the latest, or None if it never is."""
    days = version.days or DAYS
    return version.time + days * SECONDS_OF_A_DAY if version.category == MADE else None


def size_of(versions: Iterable[Version]) -> int:
    return sum(version.size for version in versions)


def _marker(kept_in: Store) -> str:
    return os.path.join(kept_in.folder, "pruned")
