"""
All that starting and ending a kernel does differently on Linux, macOS and Windows. Windows takes the
portable way, which `FLOWBOOK_PORTABLE=1` selects anywhere. Files are `kernel_shim.system`'s concern.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from kernel_shim.system import is_portable

PORTS = ("shell_port", "iopub_port", "stdin_port", "control_port", "hb_port")
STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
KILLED = -9  # the exit code that the lack of memory leaves

_LONGEST_SOCKET_FOLDER = 70  # a Unix socket's whole path must fit in about 100 bytes
_PYTHONS = ("bin/python", "Scripts/python.exe", "python.exe")
_CONDA_PROGRAMS = ("Library/mingw-w64/bin", "Library/usr/bin", "Library/bin", "Scripts")
_ACTIVATE = 'for s in "$0"/etc/conda/activate.d/*.sh; do . "$s"; done; exec "$@"'


def private_folder() -> Path:
    fits = is_portable() or len(os.fsencode(tempfile.gettempdir())) < _LONGEST_SOCKET_FOLDER
    return Path(tempfile.mkdtemp(prefix="flowbook-", dir=None if fits else "/tmp"))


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
    """What activating its environment puts on PATH."""
    own = Path(python).parent
    return [str(own), *(str(own / name) for name in _CONDA_PROGRAMS if (own / name).is_dir())]


def package_folders(environment: Path) -> list[Path]:
    return [*environment.glob("lib/*/site-packages"), *environment.glob("Lib/site-packages")]


def conda_activation(environment: Path) -> list[str]:
    """What goes before a command so that it gets the variables of packages such as GDAL."""
    has_scripts = sys.platform != "win32" and any(environment.glob("etc/conda/activate.d/*.sh"))
    shell = has_scripts and shutil.which("bash")
    return [shell, "-c", _ACTIVATE, str(environment)] if shell else []


def cache_folder(program: str) -> Path:
    import platformdirs

    return platformdirs.user_cache_path(program, appauthor=False)


class Tree:
    """A process, and all that it starts."""

    def __init__(
        self, command: Sequence[str], folder: Path, variables: Mapping[str, str], log: IO[bytes]
    ) -> None:
        self._is_portable = is_portable()
        self._seen: set[Any] = set()  # psutil's processes, which a reused id doesn't fool
        streams: dict[str, Any] = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.DEVNULL,
            "stderr": log,
        }
        self.root: subprocess.Popen[Any]
        if self._is_portable:
            import psutil
            from jupyter_client.launcher import launch_kernel

            self.root = launch_kernel(
                list(command), env=dict(variables), cwd=str(folder), **streams
            )
            with contextlib.suppress(psutil.Error):
                self._seen.add(psutil.Process(self.root.pid))
        else:
            variables = {
                **variables,
                "JPY_PARENT_PID": str(os.getpid()),
            }  # it ends if we are killed
            self.root = subprocess.Popen(
                command, cwd=folder, env=variables, start_new_session=True, **streams
            )

    def look(self) -> None:
        """Without process groups, a child is found only while its parent lives."""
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
        if sys.platform != "win32" and not self._is_portable:
            self._to_group(signal.SIGKILL)
        else:
            self._to_each(lambda process: process.kill())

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
