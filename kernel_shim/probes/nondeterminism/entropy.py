"""Observes the notebook take randomness from the system, as a generator with no seed does."""

import os
import random
from collections.abc import Callable
from types import FrameType
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.probes.hooks import Hooks, caller_of_wrapper
from kernel_shim.probes.library import Libraries, Library
from kernel_shim.snapshots.origins import is_users
from kernel_shim.static_analysis.bytecode import words_on_line

NEW_GENERATOR = "a new generator"

# These make up names and keys, or copy a generator by making a new one and setting its state.
_INCIDENTAL_USERS = (
    *("tempfile", "comm", "ipykernel", "jupyter_client", "IPython.core.display"),
    *("multiprocessing", "importlib", "_frozen_importlib", "ssl", "copy", "pickle"),
)
_INTERMEDIARIES = ("random", "secrets", "os", "uuid", "kernel_shim")


def install(hooks: Hooks, libraries: Libraries, on_taken: Callable[[str], None]) -> None:
    def taken(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if subject := _subject(caller_of_wrapper(), libraries.each()):
            on_taken(subject)

    def seeding(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        has_seed = any(value is not None for value in (*arguments[1:2], keywords.get("a")))
        if not has_seed and (subject := _subject(caller_of_wrapper(), libraries.each())):
            on_taken("random.Random()" if subject == "os.urandom" else subject)

    hooks.before_call(os, "urandom", taken)
    hooks.before_call(random, "_urandom", taken)
    hooks.before_call(random.Random, "seed", seeding)


@inspects
def _subject(frame: FrameType | None, libraries: list[Library]) -> str | None:
    """Return what to call the use of entropy in this frame, or None if no result can depend on it."""
    passed = set()
    while frame is not None and (module := _package(frame)) in _INTERMEDIARIES:
        passed.add(module)
        frame = frame.f_back
    if frame is None:
        return None
    words = words_on_line(frame.f_code, frame.f_lineno)
    answers = (one.entropy_subject(words, frame) for one in libraries if one.entropy_subject)
    subject = next((answer for answer in answers if answer is not None), None)
    if subject == "":
        return None
    if is_users(frame.f_globals.get("__name__")):
        return subject or next(
            (name for name in ("uuid", "secrets") if name in passed), "os.urandom"
        )
    if "uuid" in passed:
        return None
    incidental = [
        *_INCIDENTAL_USERS,
        *(part for one in libraries for part in one.incidental_entropy),
    ]
    while frame is not None and not is_users(name := frame.f_globals.get("__name__")):
        if any(f"{name}.".startswith(f"{part}.") for part in incidental):
            return None
        frame = frame.f_back
    return frame and NEW_GENERATOR


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]
