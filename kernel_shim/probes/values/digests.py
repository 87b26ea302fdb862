"""Digests of what variables hold, for comparing one run or one kernel with another."""

from typing import Any

from kernel_shim import events
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import variable
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.frames.registry import FrameRegistry
from kernel_shim.protocol import VariableDigest
from kernel_shim.snapshots import portable
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.snapshots.hashing import digest, identity

_DEFINITIONS = ("function", "type", "module")


def of_variable(
    name: str, value: Any, last: Fingerprint, frames: FrameRegistry
) -> events.ValueDigest:
    """Return the event that describes a variable which the cell wrote."""
    data = None
    if last.digest and last.reach.is_data and frames.hold_data(last.frames):
        # The fingerprint has the frames' serial numbers, which are new each time.
        data = frames.digest_of(last.frames) if last.frames else last.digest.hex()
    return events.ValueDigest(
        name,
        last.everything,
        data,
        is_definition=type(value).__name__ in _DEFINITIONS,
    )


class PortableDigests:
    """Gives what every variable holds in a form that is equal in two kernels for equal values."""

    def __init__(self, context: TrackingContext, frames: FrameRegistry) -> None:
        self._context = context
        self._frames = frames
        self._states: dict[str, object] = {}  # equal for as long as the variable is unchanged
        self._reported: dict[str, VariableDigest] = {}

    def changes(self, effects: Effects) -> dict[str, VariableDigest | None]:
        """Return the digests that changed since the last call, with None for a deleted variable."""
        namespace = self._context.namespace
        now = {}
        for name, last in self._context.fingerprints.items():
            if name not in namespace:
                continue
            value = namespace[name]
            state = identity(value), last.everything, self._frames.state_of(last.frames)
            is_known = name in self._reported and variable(name) not in effects.writes
            is_unchanged = is_known and state == self._states[name]
            found = self._reported[name] if is_unchanged else self._digest_of(value)
            loads = self._context.statements.names_used_by(last.reach.code)
            now[name] = found._replace(loads=sorted(loads))
            self._states[name] = state
        before = self._reported
        self._reported = now
        return {
            name: now.get(name) for name in {**before, **now} if now.get(name) != before.get(name)
        }

    def _digest_of(self, value: Any) -> VariableDigest:
        whole = portable.digest_of(value, self._context.namespace, self._digest_of_frame)
        return VariableDigest(whole, [], self._frames.column_digests(value) or {})

    def _digest_of_frame(self, value: Any) -> str | None:
        columns = self._frames.column_digests(value)
        return digest(ascii(columns).encode()).hex() if columns else None
