"""
A kernel's process. It imports nothing heavy, so that a kernel can start while the rest of the
command is still loading.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError, reason
from flowbook_cli.session.interpreters import Interpreter
from kernel_shim import launch

_PORTS = ("shell_port", "iopub_port", "stdin_port", "control_port", "hb_port")
_LONGEST_SOCKET_FOLDER = 70  # a Unix socket's whole path must fit in about 100 bytes


class Cancelled(BaseException):
    """The command is being interrupted. It unwinds a worker thread."""


class Processes:
    """The live kernels of one command, so that an interrupt can end them all."""

    def __init__(self) -> None:
        self.is_cancelled = False
        self._live: set[KernelProcess] = set()
        self._lock = threading.Lock()

    def start(
        self, interpreter: Interpreter, folder: Path, variables: Mapping[str, str] | None = None
    ) -> "KernelProcess":
        with self._lock:
            self.check()
            process = KernelProcess(self, interpreter, folder, variables or {})
            self._live.add(process)
            return process

    def check(self) -> None:
        if self.is_cancelled:
            raise Cancelled

    def cancel(self) -> None:
        with self._lock:
            self.is_cancelled = True
            for process in list(self._live):
                process.kill()

    def forget(self, process: "KernelProcess") -> None:
        self._live.discard(process)

    def close(self) -> None:
        for process in list(self._live):
            process.close()


class KernelProcess:
    def __init__(
        self, owner: Processes, interpreter: Interpreter, folder: Path, variables: Mapping[str, str]
    ) -> None:
        self.owner, self.interpreter = owner, interpreter
        fits = (
            len(os.fsencode(tempfile.gettempdir())) < _LONGEST_SOCKET_FOLDER or os.name != "posix"
        )
        # Only this user can enter the folder, and sockets in it need no free port.
        self.scratch = Path(tempfile.mkdtemp(prefix="flowbook-", dir=None if fits else "/tmp"))
        self.connection_file = self.scratch / "kernel.json"
        self.connection: dict[str, Any] = {
            "transport": "ipc",
            "ip": str(self.scratch / "socket"),
            "key": os.urandom(24).hex(),
            "signature_scheme": "hmac-sha256",
            **{name: number for number, name in enumerate(_PORTS, 1)},
        }
        self.connection_file.write_text(json.dumps(self.connection))
        command = [interpreter.executable, launch.__file__, "-f", str(self.connection_file)]
        try:
            with (self.scratch / "log").open("wb") as log:
                self._child = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=self._environment(variables),
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=log,
                    start_new_session=True,
                )
        except OSError as error:
            shutil.rmtree(self.scratch, ignore_errors=True)
            raise FlowBookError(
                f"can't start {interpreter.executable} in {folder}: {reason(error)}"
            ) from error
        self.pid = self._child.pid
        self._is_closed = False

    def _environment(self, extra: Mapping[str, str]) -> dict[str, str]:
        variables = {**os.environ, **dict(self.interpreter.variables), **extra}
        variables["JPY_PARENT_PID"] = str(os.getpid())  # so that it ends if we are killed
        variables[launch.SCRATCH_VARIABLE] = str(self.scratch)
        variables.pop("PYTEST_CURRENT_TEST", None)  # ipykernel would stop capturing native output
        if self.interpreter.executable != sys.executable:  # for `!python` and `!pip`
            programs = os.path.dirname(self.interpreter.executable)
            variables["PATH"] = os.pathsep.join([programs, *os.get_exec_path(variables)])
        return variables

    @property
    def exit_code(self) -> int | None:
        return self._child.poll()

    def why_it_would_not_start(self) -> str:
        python = self.interpreter.executable
        if self.exit_code == launch.NO_IPYKERNEL:
            return (
                f"{self.interpreter} has no ipykernel; install it with "
                f"`{python} -m pip install ipykernel`, or choose another with --python"
            )
        if self.exit_code == launch.OLD_PYTHON:
            return f"{self.interpreter} is older than Python 3.10; choose another with --python"
        lines = (self.scratch / "log").read_text(errors="replace").strip().splitlines()
        return f"the kernel in {self.interpreter} did not start: {lines[-1] if lines else 'no message'}"

    def interrupt(self) -> None:
        self._signal(signal.SIGINT)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)

    def _signal(self, number: int) -> None:
        if not self._is_closed:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, number)

    def close(self, grace: float = 0) -> None:
        """Wait that long for it to end by itself, then end it and all that it started."""
        if self._is_closed:
            return
        if grace:
            deadline = threading.Timer(grace, self.kill)  # `wait(timeout)` would poll
            deadline.start()
            self._child.wait()
            deadline.cancel()
        self.kill()
        self._child.wait()
        self._is_closed = True
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.owner.forget(self)
