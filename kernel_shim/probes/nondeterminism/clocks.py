"""Notes what the clocks showed when the notebook read them, so a printed duration can be known."""

import sys
import time
import timeit
from collections.abc import Callable
from types import CodeType
from typing import Any

from kernel_shim.probes.hooks import replace_function
from kernel_shim.probes.recorder import Recorder
from kernel_shim.snapshots.origins import is_users

_CLOCKS = ("time", "perf_counter", "monotonic", "process_time")
# These read the clock all the time, and print none of it.
_INFRASTRUCTURE = frozenset(
    "kernel_shim ipykernel IPython jupyter_client tornado zmq asyncio threading selectors logging "
    "concurrent multiprocessing subprocess pexpect tqdm".split()
)
_MOST_READINGS = 500
_MOST_FUNCTIONS = 50


class Clocks:
    """Wraps the clocks of `time`, and calls `on_read` once for each statement that reads one."""

    def __init__(self, recorder: Recorder, on_read: Callable[[], None]) -> None:
        self._recorder, self._on_read = recorder, on_read
        self.begin_cell()
        for name in _CLOCKS:
            self._wrap(name, 1.0)
            self._wrap(f"{name}_ns", 1e-9)
        stock, timeit.default_timer = timeit.default_timer, time.perf_counter
        for function in (timeit.timeit, timeit.repeat, timeit.Timer.__init__):
            defaults = function.__defaults__ or ()
            function.__defaults__ = tuple(time.perf_counter if d is stock else d for d in defaults)

    def begin_cell(self) -> None:
        self.own_readings: dict[str, list[float]] = {}  # by clock
        self.library_readings: dict[CodeType, list[float]] = {}  # by the function that took them
        self._is_reported = False

    def end_statement(self) -> None:
        self._is_reported = False

    def _wrap(self, name: str, scale: float) -> None:
        original = getattr(time, name)
        recorder = self._recorder
        clock = name.removesuffix("_ns")

        def wrapper() -> Any:
            now = original()
            if recorder.is_listening:
                self._read(clock, now * scale)
            return now

        replace_function(time, name, wrapper)

    def _read(self, clock: str, seconds: float) -> None:
        caller = sys._getframe(1).f_back
        module = caller.f_globals.get("__name__") if caller else None
        if caller is None or str(module).partition(".")[0] in _INFRASTRUCTURE:
            return
        if is_users(module) or caller.f_code.co_filename == "<timeit-src>":
            readings = self.own_readings.setdefault(clock, [])
            if not self._is_reported:
                self._is_reported = True
                with self._recorder:
                    self._on_read()
        elif caller.f_code in self.library_readings or len(self.library_readings) < _MOST_FUNCTIONS:
            readings = self.library_readings.setdefault(caller.f_code, [])
        else:
            return
        readings[_MOST_READINGS:] = [seconds]  # the last stays the latest
