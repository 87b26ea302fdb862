"""
Forwards what child processes and native code write to the kernel's standard streams.

ipykernel reads that from a pipe in a thread, which races with the notebook's next `print`. Here the
printing thread can empty the pipe first, so the order is always that in which it was written.
"""

import codecs
import contextlib
import os
import select
import threading
from typing import Any

_MOST_BYTES = 1 << 20  # more than a pipe holds
_SECONDS_TO_START = 5

_forwarders: dict[int, "Forwarder"] = {}  # by the identity of the stream


class Forwarder:
    def __init__(self, stream: Any) -> None:
        self.thread: int | None = None  # the one that is writing to the stream on our behalf
        self._stream = stream
        self._pipe: int = stream._fid
        self._process = os.getpid()
        self._lock = threading.Lock()
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._is_open = True

    def run(self) -> None:
        """Forward output as it arrives, until ipykernel closes the stream."""
        while self._is_open:
            self._has_data(None)
            if not self._stream._should_watch:
                return
            self.forward()

    def forward(self) -> None:
        """Write to the stream all that is in the pipe now."""
        # The stream's `write` calls this again. A fork must leave the pipe to its parent.
        if self.thread == threading.get_ident() or os.getpid() != self._process:
            return
        with self._lock:
            if not self._has_data(0):
                return
            data = os.read(self._pipe, _MOST_BYTES)
            self._is_open = bool(data)
            self.thread = threading.get_ident()
            try:
                self._stream.write(self._decoder.decode(data))
            finally:
                self.thread = None
        with contextlib.suppress(OSError):
            os.write(self._stream._original_stdstream_copy, data)

    def _has_data(self, timeout: float | None) -> bool:
        try:
            return self._is_open and bool(select.select([self._pipe], [], [], timeout)[0])
        except OSError:  # the notebook has closed every file descriptor
            self._is_open = False
            return False


def install() -> None:
    """Replace ipykernel's reader. Do so before it makes its streams."""
    from ipykernel.iostream import OutStream

    start_reader = getattr(OutStream, "_setup_stream_redirects", None)
    if start_reader is None:
        return

    def redirect(stream: Any, name: str) -> None:
        is_ready = threading.Event()

        def read() -> None:
            forwarder = _forwarders[id(stream)] = Forwarder(stream)
            is_ready.set()
            forwarder.run()

        stream._watch_pipe_fd = read
        start_reader(stream, name)
        is_ready.wait(_SECONDS_TO_START)

    OutStream._setup_stream_redirects = redirect  # type: ignore[method-assign]


def forwarder_of(stream: object) -> Forwarder | None:
    """Return None where ipykernel captures no native output, as on Windows."""
    return _forwarders.get(id(stream))
