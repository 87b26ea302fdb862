"""Notes what the clocks showed when the notebook read them, so a printed duration can be known."""

import sys
import time
import timeit
from collections.abc import Callable
from types import CodeType
from typing import Any

from kernel_shim.snapshots.origins import is_users
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.recorder import Recorder

_CLOCKS = ("time", "perf_counter", "monotonic", "process_time")
# These read the clock all the time, and print none of it.
_PLUMBING = frozenset(
    "kernel_shim ipykernel IPython jupyter_client tornado zmq asyncio threading selectors logging "
    "concurrent multiprocessing subprocess pexpect tqdm".split()
)
_CALENDAR_WORDS = frozenset("now utcnow today".split())
_TIME_WORDS = frozenset("ctime asctime strftime localtime gmtime".split())
_MOST_READINGS = 500
_MOST_FUNCTIONS = 50


class Clocks:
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
        self.own: dict[str, list[float]] = {}
        self.libraries: dict[CodeType, list[float]] = {}
        self.is_noted = False  # in this statement

    def _wrap(self, name: str, scale: float) -> None:
        original, recorder, clock = getattr(time, name), self._recorder, name.removesuffix("_ns")

        def call(_: object) -> Any:
            now = original()
            if recorder.listening:
                self._read(clock, now * scale)
            return now

        # Not a function, which as a class's attribute would become a method.
        members = {
            "__slots__": (),
            "__call__": call,
            "__name__": name,
            "__getattr__": lambda _, member: getattr(original, member),
            "__doc__": original.__doc__,
            "__module__": "time",
            "__repr__": lambda _: repr(original),
            "__reduce__": lambda _: name,
        }
        setattr(time, name, type("builtin_function_or_method", (), members)())

    def _read(self, clock: str, seconds: float) -> None:
        caller = sys._getframe(1).f_back
        module = caller.f_globals.get("__name__") if caller else None
        if caller is None or str(module).partition(".")[0] in _PLUMBING:
            return
        if is_users(module) or caller.f_code.co_filename == "<timeit-src>":
            readings = self.own.setdefault(clock, [])
            if not self.is_noted:
                self.is_noted = True
                with self._recorder:
                    self._on_read()
        elif caller.f_code in self.libraries or len(self.libraries) < _MOST_FUNCTIONS:
            readings = self.libraries.setdefault(caller.f_code, [])
        else:
            return
        readings[_MOST_READINGS:] = [seconds]  # the last stays the latest


def is_read_unseen(statement: Statement) -> bool:
    """`datetime` is written in C, so only the code can tell."""
    words, packages = statement.union("words"), statement.packages
    if packages - {"builtins", "__main__"} and words & _CALENDAR_WORDS:
        return True
    chains = statement.union("loaded_chains")
    return "time" in packages and any(c[0] == "time" and c[-1] in _TIME_WORDS for c in chains)
