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
    """To be called before any other code registers an exit handler, so that this one runs last."""
    atexit.register(_spare_the_libraries, _files_being_written())


def stop_control_thread(app: Any) -> None:
    """ipykernel closes its output first, and then waits for ever if this thread has more to send."""
    thread = getattr(app, "control_thread", None)
    if thread is not None and thread.is_alive():
        with contextlib.suppress(RuntimeError):  # its loop has just closed
            thread.stop()
        thread.join(_SECONDS_TO_STOP)


def _spare_the_libraries(at_start: set[tuple[int, int]]) -> None:
    """Taking pandas and its kin apart takes Python half a second. The notebook's own objects are gone."""
    gc.collect()
    has_own_modules = any(map(is_local_module, list(sys.modules.values())))
    if has_own_modules or _files_being_written() - at_start:
        gc.unfreeze()
        _flush_files()
    else:
        gc.freeze()


def _flush_files() -> None:
    """An audit hook lives to the very end, and Python finalises nothing that ours can reach."""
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
