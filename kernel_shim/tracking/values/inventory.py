"""What every variable holds after a cell, in a form that another kernel's can be set against."""

from collections.abc import Callable, Iterable
from types import CodeType
from typing import Any

from kernel_shim.model.locations import variable
from kernel_shim.protocol import VariableDigest
from kernel_shim.snapshots import portable
from kernel_shim.snapshots.hashing import digest, identity
from kernel_shim.tracking.frames.registry import Frames
from kernel_shim.tracking.watcher import Scene


class Inventory:
    def __init__(
        self, scene: Scene, frames: Frames, names_used_by: Callable[[Iterable[CodeType]], set[str]]
    ) -> None:
        self._scene, self._frames, self._names_used_by = scene, frames, names_used_by
        self._stamps: dict[str, object] = {}
        self._told: dict[str, VariableDigest] = {}

    def changes(self) -> dict[str, VariableDigest | None]:
        """Since the last call. A variable that is gone has None."""
        namespace, writes = self._scene.namespace, self._scene.recorder.effects.writes
        now = {}
        for name, known_fingerprint in self._scene.known.items():
            if name not in namespace:
                continue
            value = namespace[name]
            stamp = (
                identity(value),
                known_fingerprint.everything,
                self._frames.stamp_of(known_fingerprint.frames),
            )
            is_known = name in self._told and variable(name) not in writes
            is_still = is_known and stamp == self._stamps[name]
            holding = self._told[name] if is_still else self._look_at(value)
            now[name] = holding._replace(
                loads=sorted(self._names_used_by(known_fingerprint.reach.code))
            )
            self._stamps[name] = stamp
        before, self._told = self._told, now
        return {
            name: now.get(name) for name in {**before, **now} if now.get(name) != before.get(name)
        }

    def _look_at(self, value: Any) -> VariableDigest:
        whole = portable.digest_of(value, self._scene.namespace, self._digest_of_frame)
        return VariableDigest(whole, [], self._frames.column_digests(value) or {})

    def _digest_of_frame(self, value: Any) -> str | None:
        columns = self._frames.column_digests(value)
        return (columns and digest(ascii(columns).encode()).hex()) or None
