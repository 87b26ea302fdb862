"""Provides adapters for iterators, files, connections and processes."""

import functools
import gc
from typing import Any

from kernel_shim.snapshots.adapter import Adapter, Restore, Scan, Table
from kernel_shim.snapshots.hashing import identity

_ITERTOOLS = (
    "accumulate batched chain combinations combinations_with_replacement compress count cycle "
    "dropwhile filterfalse groupby _grouper islice pairwise permutations product repeat starmap "
    "takewhile _tee zip_longest"
)


def _raw_fields(value: Any) -> bytes:
    """Return the C struct itself, for positions that a type gives no harmless way to ask for."""
    import ctypes

    kind, header = type(value), object.__basicsize__
    fields = bytearray(ctypes.string_at(id(value), kind.__basicsize__))
    for offset in (kind.__weakrefoffset__, kind.__dictoffset__):
        if offset > 0:
            fields[offset : offset + tuple.__itemsize__] = bytes(tuple.__itemsize__)
    return bytes(fields[header:])


def _native_iterator(iterator: Any, scan: Scan) -> object:
    scan.shares(identity(iterator))
    return _raw_fields(iterator), gc.get_referents(iterator)


def _binary_file(file: Any, scan: Scan) -> object:
    scan.shares(identity(file))
    if file.closed:
        return "closed"
    if not file.seekable():
        scan.cannot_see("an open pipe")
        return None
    return file.tell()


def _save_position(file: Any) -> Restore:
    if file.writable():
        raise OSError("what was written can't be taken back")
    return functools.partial(file.seek, file.tell())


def _text_file(file: Any, scan: Scan) -> object:
    # tell() would flush, and fails during iteration.
    return "closed" if file.closed else (_raw_fields(file), file.buffer)


def _memory_file(file: Any, scan: Scan) -> object:
    scan.shares(identity(file))
    return "closed" if file.closed else (file.getvalue(), file.tell())


def _save_memory_file(file: Any) -> Restore:
    return functools.partial(file.__setstate__, file.__getstate__())


def _thread(thread: Any, scan: Scan) -> object:
    if thread.is_alive():
        scan.cannot_see("a running thread")
    return None


def _future(future: Any, scan: Scan) -> object:
    return scan.once_there(future, future._result)


def _unseen(what: str) -> Adapter:
    return Adapter(lambda value, scan: scan.cannot_see(what))


def _socket(socket: Any, scan: Scan) -> object:
    if socket.fileno() >= 0:
        scan.cannot_see("a socket")
    return None


def _process(child: Any, scan: Scan) -> object:
    if child.returncode is None:
        scan.cannot_see("a process")
    return None if child.returncode is None else child.stdout


ADAPTERS: Table = {
    **{f"itertools.{name}": Adapter(_native_iterator) for name in _ITERTOOLS.split()},
    **dict.fromkeys(
        ("_io.FileIO", "_io.BufferedReader", "_io.BufferedWriter", "_io.BufferedRandom"),
        Adapter(_binary_file, _save_position),
    ),
    **dict.fromkeys(("_io.StringIO", "_io.BytesIO"), Adapter(_memory_file, _save_memory_file)),
    "_io.TextIOWrapper": Adapter(_text_file),
    "_csv.reader": Adapter(lambda reader, scan: (reader.line_num, gc.get_referents(reader))),
    "threading.Thread": Adapter(_thread),
    "concurrent.Future": Adapter(_future),
    "_asyncio.Future": Adapter(_future),
    "socket.socket": Adapter(_socket),
    "subprocess.Popen": Adapter(_process),
    "multiprocessing.Pool": _unseen("a pool of processes"),
    "multiprocessing.BaseProxy": _unseen("an object in another process"),
    "concurrent.ProcessPoolExecutor": _unseen("a pool of processes"),
}
