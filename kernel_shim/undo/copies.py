"""
Reads and copies files. Closing any descriptor of a file drops all of this process's locks on it,
SQLite's too, so a file that it holds open is never opened again.
"""

import contextlib
import errno
import functools
import os
import shutil
import stat
import subprocess
import sys
import uuid
from collections.abc import Callable, Iterator

from kernel_shim import system
from kernel_shim.undo import handles, metadata
from kernel_shim.undo.handles import Handles

Reader = Callable[[int, int], bytes]  # a length and an offset

_PIECE = 1 << 20
_COPIER = (
    "import shutil, sys\n"
    "try: shutil.copyfile(*sys.argv[1:])\n"
    "except OSError as error: sys.exit(error.errno or 5)"
)


class WriteOnly(OSError):
    """This process holds the file, but through no descriptor that can read."""


def _own_descriptor(path: str, held: Handles | None = None) -> int | None:
    """Return this process's descriptor of the file, or None if the file can safely be opened."""
    status = os.stat(path)
    ours = (handles.ours() if held is None else held).get((status.st_dev, status.st_ino), [])
    if not ours or not system.CLOSING_DROPS_LOCKS:
        return None
    for handle in ours:
        if handle.reads:
            return handle.number
    raise WriteOnly(errno.EBUSY, "it is open for writing", path)


@contextlib.contextmanager
def reading(path: str, held: Handles | None = None) -> Iterator[Reader]:
    if (number := _own_descriptor(path, held)) is not None:
        yield functools.partial(system.read_at, number)
        return
    with open(path, "rb") as source:

        def read(length: int, offset: int) -> bytes:
            source.seek(offset)
            return source.read(length)

        yield read


def locker(path: str, offset: int, held: Handles | None = None) -> int | None:
    if (number := _own_descriptor(path, held)) is not None:
        return system.locker(number, offset)
    with open(path, "rb") as source:
        return system.locker(source.fileno(), offset)


def temporary_beside(path: str) -> str:
    name = f"{metadata.OWN_PREFIX}{uuid.uuid4().hex[:12]}.tmp"
    return os.path.join(os.path.dirname(path), name)


def copy(source: str, target: str, held: Handles | None = None, *, flush: bool = True) -> None:
    """Copy a file or a folder, with its modes and times. `target` is new, and appears whole."""
    temporary = temporary_beside(target)
    try:
        _copy(source, temporary, handles.ours() if held is None else held, flush)
        os.rename(temporary, target)
    except BaseException:
        with contextlib.suppress(OSError):
            erase(temporary)
        raise


def _copy(source: str, target: str, held: Handles, flush: bool) -> None:
    meta = metadata.look(source)
    if meta.kind == metadata.LINK:
        system.make_link(meta.target, target)
        return
    if meta.kind == metadata.FOLDER:
        os.mkdir(target, 0o700)
        for name in os.listdir(source):
            _copy(os.path.join(source, name), os.path.join(target, name), held, flush)
    elif meta.kind == metadata.SPECIAL:
        raise OSError(errno.EINVAL, "it is no ordinary file", source)
    else:
        copy_contents(source, target, held, flush=flush)
    with contextlib.suppress(OSError):  # only root may give a file away
        system.give_to(target, meta.owner, meta.group)
    shutil.copystat(source, target)


def copy_contents(source: str, target: str, held: Handles, *, flush: bool = True) -> None:
    status = os.stat(source)
    if (status.st_dev, status.st_ino) in held and system.CLOSING_DROPS_LOCKS:
        command = [sys.executable, "-ISc", _COPIER, source, target]
        code = subprocess.run(command, capture_output=True).returncode
        if code:
            raise OSError(abs(code), os.strerror(abs(code)), source)
    else:
        shutil.copyfile(source, target)
    if flush:
        with open(target, "r+b") as written:
            os.fsync(written.fileno())


def are_equal(one: str, other: str) -> bool:
    """Tell whether two files, or two folders, have the same contents."""
    first, second = metadata.look(one), metadata.look(other)
    if (first.kind, first.size, first.target) != (second.kind, second.size, second.target):
        return False
    if first.kind == metadata.FOLDER:
        names = sorted(os.listdir(one))
        return names == sorted(os.listdir(other)) and all(
            are_equal(os.path.join(one, name), os.path.join(other, name)) for name in names
        )
    if first.kind != metadata.FILE:
        return True
    held = handles.ours()
    with reading(one, held) as left, reading(other, held) as right:
        return all(left(_PIECE, at) == right(_PIECE, at) for at in range(0, first.size, _PIECE))


def erase(path: str) -> None:
    """Delete a file or folder that is FlowBook's own, or has been copied whole."""
    meta = metadata.look(path)
    if meta.kind == metadata.FOLDER:
        if meta.mode & stat.S_IRWXU != stat.S_IRWXU:
            os.chmod(path, stat.S_IRWXU)
        for name in os.listdir(path):
            erase(os.path.join(path, name))
        os.rmdir(path)
    elif meta.kind != metadata.NOTHING:
        system.remove(path)
