"""Tells from the call stack on whose behalf entropy is taken."""

from collections.abc import Iterable
from types import FrameType

from kernel_shim.probes.hooks import stack
from kernel_shim.probes.library import Library
from kernel_shim.snapshots.origins import is_users

# These make up names and keys, or copy a generator by making a new one and setting its state.
_INCIDENTAL_USERS = (
    *("tempfile", "comm", "ipykernel", "jupyter_client", "IPython.core.display"),
    *("multiprocessing", "ssl", "copy", "pickle"),
)
_INTERMEDIARIES = ("random", "secrets", "os", "uuid", "kernel_shim")


def module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def past_intermediaries(frame: FrameType) -> tuple[FrameType | None, set[str]]:
    """Return the frame that asked for entropy, and the standard modules that passed its request on."""
    passed: set[str] = set()
    for one in stack(frame):
        package = module_of(one).partition(".")[0]
        if package not in _INTERMEDIARIES:
            return one, passed
        passed.add(package)
    return None, passed


def library_frames(frame: FrameType) -> list[FrameType] | None:
    """Return the frames from this one up to the user's code, or None if that is not on the stack."""
    found: list[FrameType] = []
    for one in stack(frame):
        if is_users(module_of(one)):
            return found
        found.append(one)
    return None


def is_incidental(frames: list[FrameType], libraries: Iterable[Library]) -> bool:
    """Tell whether one of these frames is known to take entropy on which no result depends."""
    modules = [*_INCIDENTAL_USERS, *(name for one in libraries for name in one.incidental_entropy)]
    prefixes = tuple(f"{module}." for module in modules)
    return any(f"{module_of(frame)}.".startswith(prefixes) for frame in frames)


def module_being_loaded(frames: list[FrameType]) -> str | None:
    """Return the innermost module whose import these frames are running, if there is one."""
    return next((module_of(one) for one in frames if one.f_code.co_name == "<module>"), None)
