"""Observes the notebook take randomness from the system, which no seed can fix."""

import os
import random
from collections.abc import Callable
from types import FrameType
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.model.nondeterminism import SECRETS, SYSTEM_BYTES, UUID
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import caller_of_wrapper
from kernel_shim.probes.library import Library
from kernel_shim.probes.nondeterminism import callers
from kernel_shim.probes.nondeterminism.identifiers import RandomIdentifiers


def install(
    context: TrackingContext, identifiers: RandomIdentifiers, on_taken: Callable[[str], None]
) -> None:
    """Call `on_taken` with the name of the function, whenever a result may depend on its bytes."""

    def taken(data: bytes, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        frame = caller_of_wrapper()
        identifiers.add_bytes(data, frame)
        if subject := _subject(frame, context.libraries.each()):
            on_taken(subject)

    context.hooks.after_call(os, "urandom", taken)
    context.hooks.after_call(random, "_urandom", taken)


@inspects
def _subject(frame: FrameType, libraries: list[Library]) -> str | None:
    """Return what to call the use of entropy in this frame, or None if no result can depend on it."""
    caller, passed = callers.past_intermediaries(frame)
    frames = callers.library_frames(caller) if caller else None
    if frames is None:
        return None
    if frames and (
        UUID in passed
        or callers.module_being_loaded(frames)
        or callers.is_incidental(frames, libraries)
    ):
        return None
    return next((name for name in (UUID, SECRETS) if name in passed), SYSTEM_BYTES)
