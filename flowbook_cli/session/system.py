"""
All that starting and ending a kernel does differently on Linux, macOS and Windows. Windows takes the
portable way, which `FLOWBOOK_PORTABLE=1` selects anywhere. Files are `kernel_shim.system`'s concern.
"""

import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from kernel_shim import launch, supervisor
from kernel_shim.system import is_portable
from kernel_shim.undo.project import SCRATCH_PREFIX

PORTS = ("shell_port", "iopub_port", "stdin_port", "control_port", "hb_port")
STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
KILLED = -9  # the exit code that the lack of memory leaves

_LONGEST_SOCKET_FOLDER = 70  # a Unix socket's whole path must fit in about 100 bytes
_SECONDS_FOR_THE_SUPERVISOR = 2.0
_PYTHONS = ("bin/python", "Scripts/python.exe", "python.exe")
_CONDA_PROGRAMS = ("Library/mingw-w64/bin", "Library/usr/bin", "Library/bin", "Scripts")
_ACTIVATE = 'for s in "$0"/etc/conda/activate.d/*.sh; do . "$s"; done; exec "$@"'


def private_folder() -> Path:
    fits = is_portable() or len(os.fsencode(tempfile.gettempdir())) < _LONGEST_SOCKET_FOLDER
    return Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=None if fits else "/tmp"))


def transport(folder: Path) -> dict[str, Any]:
    """No port is chosen ahead: a kernel that is given 0 binds a free one, and writes it back."""
    if is_portable():
        return {"transport": "tcp", "ip": "127.0.0.1", **dict.fromkeys(PORTS, 0)}
    ports = {name: number for number, name in enumerate(PORTS, 1)}
    return {"transport": "ipc", "ip": str(folder / "socket"), **ports}


def python_in(environment: Path) -> str | None:
    candidates = (environment / name for name in _PYTHONS)
    return next((os.path.abspath(path) for path in candidates if os.path.isfile(path)), None)


def environment_of(python: str) -> Path:
    folder = Path(python).parent
    return folder.parent if folder.name in ("bin", "Scripts") else folder


def program_folders(python: str) -> list[str]:
    """Return what activating its environment puts on PATH."""
    own = Path(python).parent
    return [str(own), *(str(own / name) for name in _CONDA_PROGRAMS if (own / name).is_dir())]


def package_folders(environment: Path) -> list[Path]:
    return [*environment.glob("lib/*/site-packages"), *environment.glob("Lib/site-packages")]


def conda_activation(environment: Path) -> list[str]:
    """Return what goes before a command so that it gets the variables of packages such as GDAL."""
    has_scripts = sys.platform != "win32" and any(environment.glob("etc/conda/activate.d/*.sh"))
    shell = has_scripts and shutil.which("bash")
    return [shell, "-c", _ACTIVATE, str(environment)] if shell else []


def cache_folder(program: str) -> Path:
    import platformdirs

    return platformdirs.user_cache_path(program, appauthor=False)


if sys.platform == "win32":
    import ctypes

    def _tie_to_this_process(process: "subprocess.Popen[Any]") -> Callable[[], object]:
        """
        Put the process in a job object, so that Windows ends it and all that it starts when this
        process dies. Return a function that ends them now.
        """
        kernel32, pointer = ctypes.WinDLL("kernel32"), ctypes.c_void_p
        kernel32.CreateJobObjectW.restype = pointer
        job = pointer(kernel32.CreateJobObjectW(None, None))
        # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, whose flags follow two 64-bit fields.
        limits = (ctypes.c_uint32 * (36 if ctypes.sizeof(pointer) == 8 else 28))()
        limits[4], extended_limits = 0x2000, 9  # JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
        kernel32.SetInformationJobObject(job, extended_limits, limits, ctypes.sizeof(limits))
        kernel32.AssignProcessToJobObject(job, pointer(int(vars(process)["_handle"])))
        return functools.cache(lambda: kernel32.CloseHandle(job))

else:

    def _tie_to_this_process(process: "subprocess.Popen[Any]") -> Callable[[], object]:
        return lambda: None


class Tree:
    """A kernel's process and all that it starts, none of which outlives the command."""

    def __init__(
        self, command: Sequence[str], folder: Path, variables: Mapping[str, str], log: IO[bytes]
    ) -> None:
        self._is_portable = is_portable()
        self._seen: set[Any] = set()  # psutil's processes, which a reused id doesn't fool
        self._pipe: int | None = None  # to the supervisor
        self._lock = threading.Lock()
        streams: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": log}
        self.root: subprocess.Popen[Any]
        if self._is_portable:
            import psutil
            from jupyter_client.launcher import launch_kernel

            self.root = launch_kernel(
                list(command),
                env=dict(variables),
                cwd=str(folder),
                stdin=subprocess.DEVNULL,
                **streams,
            )
            self._end_job = _tie_to_this_process(self.root)
            with contextlib.suppress(psutil.Error):
                self._seen.add(psutil.Process(self.root.pid))
            return
        # Should a wrapper keep the pipe from the supervisor, the kernel still ends if we are killed.
        variables = {
            **variables,
            launch.SUPERVISE_VARIABLE: "1",
            "JPY_PARENT_PID": str(os.getpid()),
        }
        reader, self._pipe = os.pipe()
        try:
            os.write(self._pipe, supervisor.HELLO)
            self.root = subprocess.Popen(
                command, cwd=folder, env=variables, start_new_session=True, stdin=reader, **streams
            )
        except BaseException:
            os.close(self._pipe)
            raise
        finally:
            os.close(reader)

    def look(self) -> None:
        """Note the children: without process groups, one is found only while its parent lives."""
        if self._is_portable:
            import psutil

            found: set[Any] = set()
            for process in list(self._seen):
                with contextlib.suppress(psutil.Error):
                    if process not in found and process.is_running():
                        found.update([process, *process.children(recursive=True)])
            self._seen = found

    def interrupt(self) -> None:
        if sys.platform == "win32":
            from jupyter_client.win_interrupt import send_interrupt

            send_interrupt(vars(self.root)["win32_interrupt_event"])
        elif self._is_portable:
            self._to_each(lambda process: process.send_signal(signal.SIGINT))
        else:
            self._to_group(signal.SIGINT)

    def kill(self) -> None:
        """End all the processes. Those that have left the group are the supervisor's to find."""
        if self._is_portable:
            self._to_each(lambda process: process.kill())
            self._end_job()
            return
        with self._lock:
            pipe, self._pipe = self._pipe, None
            if pipe is not None:
                with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                    os.write(pipe, supervisor.STOP)
                    self.root.wait(_SECONDS_FOR_THE_SUPERVISOR)
                os.close(pipe)
        if sys.platform != "win32":
            self._to_group(signal.SIGKILL)

    def _to_each(self, act: Any) -> None:
        import psutil

        self.look()
        for process in list(self._seen):
            with contextlib.suppress(psutil.Error):
                act(process)

    def _to_group(self, number: int) -> None:
        if sys.platform != "win32":
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.root.pid, number)
