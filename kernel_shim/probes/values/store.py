"""Takes and keeps the fingerprint of each variable."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from kernel_shim import events
from kernel_shim.probes.context import TrackingContext
from kernel_shim.snapshots.digesting import FrameFinder
from kernel_shim.snapshots.fingerprint import Fingerprint, fingerprint

_SLOW_SECONDS = 0.001


class FingerprintStore:
    """The only code that changes `TrackingContext.fingerprints`."""

    def __init__(self, context: TrackingContext, find_frame: FrameFinder) -> None:
        self.last = context.fingerprints
        self.replaced: dict[str, Fingerprint | None] = {}  # in this run, with the one before it
        self.unverified: set[str] = set()  # code outside any cell may have changed them
        self._namespace = context.namespace
        self._recorder = context.recorder
        self._find_frame = find_frame
        self._slow: set[str] = set()

    def take(self, name: str, earlier: Fingerprint | None = None) -> Fingerprint:
        """Return a new fingerprint of the variable, without storing it."""
        started = time.perf_counter()
        found = self.take_of(name, self._namespace[name], earlier)
        if time.perf_counter() - started > _SLOW_SECONDS:
            self._slow.add(name)
        else:
            self._slow.discard(name)
        return found

    def take_of(self, name: str, value: Any, earlier: Fingerprint | None = None) -> Fingerprint:
        """Return a fingerprint of any value, and charge its time to this variable."""
        with self.timing(name):
            return fingerprint(value, self._namespace, self._find_frame, earlier)

    def is_slow(self, name: str) -> bool:
        return name in self._slow

    def replace(self, name: str, now: Fingerprint | None) -> None:
        """Store the fingerprint of a changed variable, and keep the old one for a rollback."""
        self.unverified.discard(name)
        self.replaced.setdefault(name, self.last.pop(name, None))
        if now is not None:
            self.last[name] = now

    @contextlib.contextmanager
    def timing(self, name: str) -> Iterator[None]:
        """Report the block's time as spent on this variable, if it is long enough to matter."""
        started = time.perf_counter()
        yield
        if name and (seconds := time.perf_counter() - started) > _SLOW_SECONDS:
            self._recorder.add(events.TimeSpent(name, seconds))
