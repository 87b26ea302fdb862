"""
All that the shim and the store do differently on Linux, macOS and Windows. It needs only the
standard library. What the command needs besides is in `flowbook_cli.session.system`.
"""

import contextlib
import errno
import os
import stat
import sys
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from typing import NoReturn

PORTABLE_VARIABLE = "FLOWBOOK_PORTABLE"

_stat, _lstat = os.stat, os.lstat  # before they are wrapped
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)

# Closing any descriptor of a file drops all of this process's locks on it.
CLOSING_DROPS_LOCKS = sys.platform != "win32"
HAS_PROC = os.path.isdir("/proc/self/fd")


def is_portable() -> bool:
    """Tell whether to do without the features that only Unix has."""
    return sys.platform == "win32" or os.environ.get(PORTABLE_VARIABLE, "0") not in ("", "0")


if sys.platform == "win32":
    import _winapi
    import ctypes
    import msvcrt
    from contextlib import AbstractContextManager
    from typing import Any

    _READ_AND_WRITE, _SHARE_ALL, _OPEN_EXISTING, _OPEN_ALWAYS = 0xC0000000, 7, 3, 4
    _AT_ONCE, _EXCLUSIVE = 1, 2
    _SHARING_VIOLATION, _LOCK_VIOLATION = 32, 33
    _WHOLE_FILE = (0x7FFFFFF0, 1)  # a lock also stops reads, so it lies past the end
    _MOST_DESCRIPTORS = 512

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)

    def _range(number: int, start: int) -> tuple[ctypes.c_void_p, object]:
        """
        Return the file's handle, and an OVERLAPPED structure: two pointers, and then the offset.
        """
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(number))
        return handle, (ctypes.c_size_t * 5)(0, 0, start)

    def _lock(number: int, flags: int, start: int, length: int) -> bool:
        handle, place = _range(number, start)
        if _kernel.LockFileEx(handle, flags, 0, length, 0, place):
            return True
        if ctypes.get_last_error() == _LOCK_VIOLATION:
            return False
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    def _lock_whole(number: int, shared: bool, wait: bool) -> bool:
        return _lock(number, _EXCLUSIVE * (not shared) | _AT_ONCE * (not wait), *_WHOLE_FILE)

    def lock_range(number: int, start: int, length: int) -> bool:
        return _lock(number, _EXCLUSIVE | _AT_ONCE, start, length)

    def locker(number: int, offset: int) -> int | None:
        return None  # it can only be found out by taking the lock

    def unlock(number: int) -> None:
        handle, place = _range(number, _WHOLE_FILE[0])
        _kernel.UnlockFileEx(handle, 0, _WHOLE_FILE[1], 0, place)

    def open_to_lock(path: str, *, create: bool) -> int:
        """
        Open a file so that it can be removed while it is open, and its line ends aren't translated.
        """
        how = _OPEN_ALWAYS if create else _OPEN_EXISTING
        handle = _winapi.CreateFile(path, _READ_AND_WRITE, _SHARE_ALL, 0, how, 0, 0)
        return msvcrt.open_osfhandle(handle, os.O_RDWR | os.O_NOINHERIT)

    def descriptors() -> list[int]:
        return list(range(3, _MOST_DESCRIPTORS))

    def access_mode(number: int) -> int | None:
        return os.O_RDWR

    def path_of(number: int) -> str:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))  # no call takes a `dir_fd`

    def read_at(number: int, length: int, offset: int) -> bytes:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))  # the file is just opened again

    def is_open_elsewhere(paths: list[str]) -> bool:
        for path in paths:
            try:
                _winapi.CloseHandle(
                    _winapi.CreateFile(path, _winapi.GENERIC_READ, 0, 0, _OPEN_EXISTING, 0, 0)
                )
            except OSError as error:
                if error.winerror == _SHARING_VIOLATION:
                    return True
        return False

    def is_alive(process: int) -> bool:
        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, process)
        except OSError:
            return False
        is_running = _winapi.WaitForSingleObject(handle, 0) == _winapi.WAIT_TIMEOUT
        _winapi.CloseHandle(handle)
        return is_running

    def is_link(status: os.stat_result) -> bool:
        """Tell whether this is a symbolic link or a junction, whose contents also lie elsewhere."""
        is_junction = status.st_reparse_tag == stat.IO_REPARSE_TAG_MOUNT_POINT
        return is_junction or stat.S_ISLNK(status.st_mode)

    def change_time(status: os.stat_result) -> int:
        """Return when the file last changed, in nanoseconds. Here `st_ctime` is when it was made."""
        return max(status.st_ctime_ns, status.st_mtime_ns)

    def entries_of(folder: str) -> "AbstractContextManager[Iterator[os.DirEntry[str]]]":
        return os.scandir(folder)

    def status_of(entry: "os.DirEntry[str]") -> os.stat_result:
        return _lstat(entry.path)  # the entry's own status lacks the inode

    def make_link(target: str, path: str) -> None:
        whole = os.path.join(os.path.dirname(path), target)
        try:
            os.symlink(target, path, os.path.isdir(whole))
        except OSError:  # that takes a privilege, and a junction doesn't
            if not os.path.isdir(whole):
                raise
            _winapi.CreateJunction(os.path.realpath(whole), path)

    def remove(path: str) -> None:
        try:
            os.remove(path)
        except PermissionError:  # git's objects are read-only
            if is_link(os.lstat(path)):
                raise
            os.chmod(path, stat.S_IWRITE)
            os.remove(path)

    def rename_over_empty_folder(source: str, target: str) -> None:
        os.rmdir(target)
        os.rename(source, target)

    def user() -> int:
        return 0  # as each file's owner is

    def can_give_to(owner: int, group: int) -> bool:
        return True

    def give_to(path: str, owner: int, group: int) -> None: ...

    def _unsupported(*arguments: object) -> Any:
        raise OSError(errno.ENOSYS, "a kernel has no supervisor on Windows")

    fork = adopt_orphans = pipe_for_child_signals = reap_child = kill = _unsupported

    def exit_like(status: int | None) -> NoReturn:
        os._exit(1)

else:
    import fcntl
    import operator
    import signal
    import struct
    from collections.abc import Callable

    def _lock_whole(number: int, shared: bool, wait: bool) -> bool:
        kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(number, kind | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
        return True

    def lock_range(number: int, start: int, length: int) -> bool:
        try:
            fcntl.lockf(number, fcntl.LOCK_EX | fcntl.LOCK_NB, length, start)
        except (BlockingIOError, PermissionError):
            return False
        return True

    def locker(number: int, offset: int) -> int | None:
        """Return the id of the other process that has locked this byte, if there is one."""
        values = {
            "type": fcntl.F_WRLCK,
            "whence": os.SEEK_SET,
            "start": offset,
            "length": 1,
            "pid": 0,
        }
        is_linux = sys.platform.startswith("linux")
        names = list(values) if is_linux else ["start", "length", "pid", "type", "whence"]
        layout = struct.Struct("hhqqi8x" if is_linux else "qqihh8x")
        try:
            answer = fcntl.fcntl(number, fcntl.F_GETLK, layout.pack(*map(values.get, names)))
        except OSError:  # a file system without locks
            return None
        found = dict(zip(names, layout.unpack(answer), strict=True))
        return None if found["type"] == fcntl.F_UNLCK else int(found["pid"])

    def unlock(number: int) -> None:
        fcntl.flock(number, fcntl.LOCK_UN)

    def open_to_lock(path: str, *, create: bool) -> int:
        return os.open(path, os.O_RDWR | os.O_CREAT * create, 0o600)

    def descriptors() -> list[int]:
        """Return this process's file descriptors. Some of them may not be open."""
        return list(map(int, os.listdir("/proc/self/fd" if HAS_PROC else "/dev/fd")))

    def access_mode(number: int) -> int | None:
        """
        Return a descriptor's access mode, or None if it only names a file and so holds no locks.
        """
        flags = fcntl.fcntl(number, fcntl.F_GETFL)
        return None if flags & getattr(os, "O_PATH", 0) else flags & os.O_ACCMODE

    def path_of(number: int) -> str:
        if HAS_PROC:
            return os.readlink(f"/proc/self/fd/{number}")
        asked = fcntl.fcntl(number, getattr(fcntl, "F_GETPATH", 50), bytes(1024))
        return os.fsdecode(asked.partition(b"\0")[0])

    def read_at(number: int, length: int, offset: int) -> bytes:
        return os.pread(number, length, offset)

    def is_open_elsewhere(paths: list[str]) -> bool:
        """
        Tell whether `lsof` finds one of these paths open. This serves systems that have no /proc.
        """
        import shutil
        import subprocess

        lsof = shutil.which("lsof")
        return bool(lsof and subprocess.run([lsof, "-t", "--", *paths], capture_output=True).stdout)

    def is_alive(process: int) -> bool:
        try:
            os.kill(process, 0)
        except OSError:
            return False
        return True

    def is_link(status: os.stat_result) -> bool:
        return stat.S_ISLNK(status.st_mode)

    @contextlib.contextmanager
    def entries_of(folder: str) -> "Iterator[Iterator[os.DirEntry[str]]]":
        """List it through a descriptor, which spares each entry's status the walk down the path."""
        number = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            with os.scandir(number) as entries:
                yield entries
        finally:
            os.close(number)

    change_time: Callable[[os.stat_result], int] = operator.attrgetter("st_ctime_ns")
    status_of: Callable[["os.DirEntry[str]"], os.stat_result] = operator.methodcaller(
        "stat", follow_symlinks=False
    )

    def make_link(target: str, path: str) -> None:
        os.symlink(target, path)

    def remove(path: str) -> None:
        os.remove(path)

    def rename_over_empty_folder(source: str, target: str) -> None:
        os.rename(source, target)

    def user() -> int:
        return os.getuid()

    def can_give_to(owner: int, group: int) -> bool:
        is_ours = owner == os.geteuid() and group in (os.getegid(), *os.getgroups())
        return is_ours or os.geteuid() == 0

    def give_to(path: str, owner: int, group: int) -> None:
        os.chown(path, owner, group)

    def fork() -> int:
        return os.fork()

    def adopt_orphans() -> None:
        """Become the parent of each descendant whose own parent ends. This works only on Linux."""
        with contextlib.suppress(ImportError, OSError, AttributeError):
            import ctypes

            set_child_subreaper, on = 36, ctypes.c_ulong(1)
            ctypes.CDLL(None).prctl(set_child_subreaper, on, 0, 0, 0)

    def pipe_for_child_signals() -> int:
        """Return a descriptor that becomes readable whenever a child process ends."""
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda number, frame: None)
        return reader

    def reap_child() -> tuple[int, int] | None:
        """Return the ID and status of a child that has ended, zeros if all run, or None if none is left."""
        try:
            return os.waitpid(-1, os.WNOHANG)
        except ChildProcessError:
            return None

    def kill(process: int) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.kill(process, signal.SIGKILL)

    def exit_like(status: int | None) -> NoReturn:
        """End this process in the way that a child with this status ended."""
        code = -signal.SIGKILL if status is None else os.waitstatus_to_exitcode(status)
        if code < 0:
            import resource

            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            if code != -signal.SIGKILL:
                signal.signal(-code, signal.SIG_DFL)
            os.kill(os.getpid(), -code)
        os._exit(abs(code))


def lock(number: int, *, shared: bool = False, wait: bool = True) -> bool:
    """
    Lock a whole file, and tell whether that succeeded.

    If the file system has no locks, a caller that would wait goes ahead, and any other is refused.
    """
    try:
        return _lock_whole(number, shared, wait)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return wait


def pin(path: str) -> int | None:
    """
    Return a descriptor that only keeps the file from vanishing, or None if there is no such kind.
    """
    if sys.platform == "linux":
        return os.open(path, os.O_PATH | os.O_NOFOLLOW)
    else:  # noqa: RET505
        return None


def device_numbers(device: int) -> tuple[int, int]:
    if sys.platform == "win32":
        return 0, device
    else:  # noqa: RET505
        return os.major(device), os.minor(device)


def process_ids() -> list[int]:
    """Return the ID of each process in `/proc`."""
    return [int(name) for name in os.listdir("/proc") if name.isdigit()]


def parent_processes() -> dict[int, int]:
    """Return the parent of each process, on Unix."""
    parents = {}
    if not HAS_PROC:
        import subprocess

        table = subprocess.run(["ps", "-A", "-o", "pid=", "-o", "ppid="], capture_output=True)
        rows = (line.split() for line in table.stdout.splitlines())
        return {int(process): int(parent) for process, parent in rows}
    for process in process_ids():
        with contextlib.suppress(OSError, IndexError):  # it has just ended
            with open(f"/proc/{process}/stat", "rb", buffering=0) as source:
                fields = source.read().rpartition(b")")[2].split()
            parents[process] = int(fields[1])
    return parents


def descendants(ancestors: Collection[int], parents: Mapping[int, int]) -> set[int]:
    """Return these processes, and all that descend from them."""
    found = set(ancestors)
    while more := {child for child, parent in parents.items() if parent in found} - found:
        found |= more
    return found


def mode_of(path: str) -> int:
    """Return the mode of the path itself, not of a link's target, or 0 if nothing is there."""
    try:
        return _lstat(path).st_mode
    except (OSError, ValueError):
        return 0


def may_lead_elsewhere(mode: int) -> bool:
    """Tell whether a path with this mode may be a link. On Windows, only `realpath` can know."""
    return os.name == "nt" or stat.S_ISLNK(mode)


def identity_of(path: str) -> tuple[int, int] | None:
    try:
        status = _stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def state_folder() -> str:
    """
    Return the user's folder for lasting state. It is not among the caches, which cleaners empty.
    """
    usual = {"darwin": "~/Library/Application Support", "win32": "~/AppData/Local"}
    chosen = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or ""
    is_usable = os.path.isabs(chosen)  # WSL may pass on a path of Windows
    return chosen if is_usable else os.path.expanduser(usual.get(sys.platform, "~/.local/state"))


def own_folders() -> list[str]:
    """Return the folders of the operating system and of its devices."""
    unix = (
        "/proc /sys /dev /etc /lib /bin /sbin /System /Library/Fonts /Library/Frameworks "
        "/private/etc /usr/bin /usr/sbin /usr/lib /usr/lib64 /usr/libexec /usr/include /usr/share "
        "/usr/local/bin /usr/local/lib /usr/local/etc /usr/local/share/fonts /usr/local/share/jupyter"
    )
    windows = [os.environ.get("SYSTEMROOT", ""), "\\\\."]
    return windows if sys.platform == "win32" else unix.split()


def relative(path: str | os.PathLike[str], start: str | os.PathLike[str] = ".") -> str:
    """
    Return the relative path with forward slashes, or the absolute one if it is on another drive.
    """
    try:
        return os.path.relpath(path, start).replace(os.sep, "/")
    except ValueError:
        return os.path.abspath(path).replace(os.sep, "/")


class Spelling:
    """One name for each file, where the file system takes `Data.csv` for `data.csv`."""

    def __init__(self) -> None:
        # On Windows `realpath` sees to it, and Linux rarely folds names.
        self._may_fold = sys.platform == "darwin" or (sys.platform != "win32" and is_portable())
        self._known: dict[str, dict[str, str]] = {}  # by folder, and by folded name

    def of(self, real: str) -> str:
        above, name = os.path.split(real) if self._may_fold else ("", "")
        if not name:
            return real
        above = self.of(above)
        if above not in self._known:
            self._known[above] = {_folded(entry): entry for entry in _listed(above)}
        path = os.path.join(above, name)
        if self._known[above].setdefault(_folded(name), name) == name or not os.path.lexists(path):
            return path
        entries = _listed(above)  # it is there, so either as itself or as its twin
        twins = (entry for entry in entries if _folded(entry) == _folded(name))
        return path if name in entries else os.path.join(above, next(twins, name))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _listed(folder: str) -> list[str]:
    with contextlib.suppress(OSError):
        return os.listdir(folder)
    return []
