"""Ends a kernel sooner, where that can lose nothing."""

import atexit
import contextlib
import gc
import io
import os
import stat
import sys
from typing import Any

from kernel_shim import system
from kernel_shim.snapshots.origins import is_local_module
from kernel_shim.undo import handles, metadata, store

_SECONDS_TO_STOP = 5


def hasten() -> None:
    """
    Register the exit handler that shortens the kernel's end.

    Call this before any other code registers one, so that it runs last.
    """
    atexit.register(_skip_finalising_libraries, _files_being_written())


def stop_control_thread(app: Any) -> None:
    """
    Stop ipykernel's control thread.

    ipykernel closes its output first, and would then wait for ever if this thread had more to send.
    """
    thread = getattr(app, "control_thread", None)
    if thread is not None and thread.is_alive():
        with contextlib.suppress(RuntimeError):  # its loop has just closed
            thread.stop()
        thread.join(_SECONDS_TO_STOP)


def _skip_finalising_libraries(at_start: set[tuple[int, int]]) -> None:
    """
    Skip the finalising of libraries, unless a local module or an open file may need it.

    Finalising pandas and the like takes half a second. The notebook's own objects are gone by now.
    """
    gc.collect()
    has_own_modules = any(map(is_local_module, list(sys.modules.values())))
    if has_own_modules or _files_being_written() - at_start:
        gc.unfreeze()
        _flush_files()
    else:
        gc.freeze()


def _flush_files() -> None:
    """
    Flush every open file.

    An audit hook lives to the very end, and Python finalises nothing that ours can reach.
    """
    buffered = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)
    for file in (one for one in gc.get_objects() if issubclass(type(one), buffered)):
        with contextlib.suppress(Exception):  # it is closed, or a subclass has its own errors
            file.flush()


def _files_being_written() -> set[tuple[int, int]]:
    return {
        identity
        for identity, held in handles.ours().items()
        if any(handle.writes and _may_hold_data(handle.number) for handle in held)
    }


def _may_hold_data(number: int) -> bool:
    try:
        is_file = stat.S_ISREG(os.fstat(number).st_mode)
        return is_file and not metadata.is_within(system.path_of(number), store.home())
    except OSError:
        return True
