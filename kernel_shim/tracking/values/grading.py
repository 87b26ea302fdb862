"""Whether a difference between two looks at a value is a certain change, or an uncertain one."""

from kernel_shim.model.effects import PossibleMutation
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.tracking.values.usage import Usage


def is_certain(name: str, before: Fingerprint, now: Fingerprint, usage: Usage) -> bool:
    if now.reach.has_failed != before.reach.has_failed:
        return False
    if now.digest != before.digest:
        return True
    if name in usage.stored and (now.everything != before.everything or now.reach.opaque):
        return True
    if now.public == before.public:
        return False
    # Libraries also keep caches in public attributes. Those start out empty, and queries fill them.
    is_altered = any(now.reach.plain.get(key) != was for key, was in before.reach.plain.items())
    return is_altered or name in usage.commanded


def doubt(
    name: str, before: Fingerprint, now: Fingerprint, usage: Usage, line: int
) -> PossibleMutation | None:
    """`line` is where the cell read it; 0 if it didn't."""
    is_seen, reach = now.everything != before.everything, now.reach
    is_unheard = bool(reach.heard and usage.methods.get(name, set()) - reach.heard)
    moves_on = reach.readers & usage.words and usage.words.isdisjoint(
        reach.heard - {"commit", "close"}
    )
    if is_seen or (line and (reach.opaque or is_unheard or moves_on)):
        return PossibleMutation(line, is_seen, name in usage.commanded)
    return None
