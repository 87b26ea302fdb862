"""
A small process between the command and its kernel, on Unix. It ends every process that the notebook
started once the kernel ends, the command asks for it, or the command dies, even by SIGKILL.

Its standard input is a pipe from the command. The pipe's end shows that the command has died.
"""

import contextlib
import os
import select
import signal
import time
from typing import NoReturn

from kernel_shim import system
from kernel_shim.protocol import SCRATCH_VARIABLE

# The bytes that the command sends: first to show that the pipe has got through, then to stop.
HELLO, STOP = b"h", b"s"
JOURNAL_POINTER = "journal"  # a file in the scratch folder, which holds the journal's folder

_SECONDS_BETWEEN_CHECKS = 0.5
_SECONDS_TO_END_ALL = 5.0


def fork_kernel() -> None:
    """Return in a new process, which is to become the kernel. This one stays as its supervisor."""
    is_connected = os.read(0, 1) == HELLO
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    kernel = system.fork() if is_connected else 0
    if kernel:
        _Supervisor(kernel, pipe).run()
    os.close(pipe)
    if is_connected:
        os.environ["JPY_PARENT_PID"] = str(os.getppid())  # ipykernel ends when that process does


class _Supervisor:
    def __init__(self, kernel: int, pipe: int) -> None:
        self._kernel, self._pipe, self._parent = kernel, pipe, os.getppid()
        self._status: int | None = None  # the kernel's, once it has ended

    def run(self) -> NoReturn:
        system.adopt_orphans()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupt goes to the whole group
        is_abandoned = self._wait()
        if is_abandoned:
            with contextlib.suppress(Exception):  # nothing must keep the processes alive
                _set_cutoff()
        self._end_all()
        if is_abandoned:
            _remove_scratch_folder()
        system.exit_like(self._status)

    def _wait(self) -> bool:
        """Wait until it is time to end, and tell whether that is because the command has died."""
        child_ended = system.pipe_for_child_signals()
        while self._reap() and self._status is None:
            ready, _, _ = select.select([self._pipe, child_ended], [], [], _SECONDS_BETWEEN_CHECKS)
            if self._pipe in ready:
                return os.read(self._pipe, 1) != STOP
            if child_ended in ready:
                os.read(child_ended, 4096)
            # A fork of the command may hold the pipe open.
            if os.getppid() != self._parent:
                return True
        return False

    def _reap(self) -> bool:
        """Collect the children that have ended, and tell whether any is left."""
        while (ended := system.reap_child()) is not None:
            process, status = ended
            if not process:
                return True
            if process == self._kernel:
                self._status = status
        return False

    def _end_all(self) -> None:
        own, deadline = os.getpid(), time.monotonic() + _SECONDS_TO_END_ALL
        # One that is killed may just have started another, which then falls to this process.
        while self._reap() and time.monotonic() < deadline:
            for process in system.descendants([own], system.parent_processes()) - {own}:
                system.kill(process)
            time.sleep(0.002)


def _set_cutoff() -> None:
    now = time.time()
    with open(os.path.join(os.environ[SCRATCH_VARIABLE], JOURNAL_POINTER), "rb") as pointer:
        from kernel_shim.undo import cutoffs

        cutoffs.write(os.fsdecode(pointer.read()), now, [os.getpid()])


def _remove_scratch_folder() -> None:
    from kernel_shim.undo import copies

    with contextlib.suppress(OSError, KeyError):
        copies.erase(os.environ[SCRATCH_VARIABLE])
