"""
Marks the time between a change's record in the journal and the change itself.

In that time the journal and the disk disagree. If another thread or process sealed the step then,
the change would pass for somebody else's and could not be undone. So whoever locks the journal
first waits for the mark to go. The lock itself can't be kept for that time, since the end of it is
sometimes noticed late, and a thread that kept the lock could then wait for one that needs it.
"""

import contextlib
import os
import threading
import time

FILE_NAME = "pending"

# A mark that stays for longer was left by a process that was killed, or by a long native call.
_LONGEST_WAIT = 1.0
_SECONDS_BETWEEN_LOOKS = 0.0002


class PendingChange:
    """The mark of one journal. It is a file, so that every process of the notebook sees it."""

    def __init__(self, folder: str) -> None:
        self._path = os.path.join(folder, FILE_NAME)
        self._owner: tuple[int, int] | None = None

    def mark(self) -> None:
        """Make other threads wait for the calling one, which must hold the journal's lock."""
        with contextlib.suppress(OSError):  # the file's copy is safe without the mark
            os.close(os.open(self._path, os.O_CREAT | os.O_WRONLY, 0o600))
            self._owner = _this_thread()

    def clear(self) -> None:
        """Remove the calling thread's mark, since its change has been made or has failed."""
        if self._owner == _this_thread():
            self._remove()

    def wait(self) -> None:
        """Wait until no other thread has a change pending. The caller holds the journal's lock."""
        if self._owner == _this_thread():
            return
        deadline = time.monotonic() + _LONGEST_WAIT
        while os.access(self._path, os.F_OK):
            if time.monotonic() > deadline:
                self._remove()
                return
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _remove(self) -> None:
        self._owner = None
        with contextlib.suppress(OSError):
            os.remove(self._path)


def _this_thread() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()
