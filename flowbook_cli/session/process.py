"""
A kernel's process. It imports nothing heavy, so that a kernel can start while the rest of the
command is still loading.
"""

import contextlib
import json
import os
import shutil
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError, reason
from flowbook_cli.session import system
from flowbook_cli.session.interpreters import Interpreter
from kernel_shim import launch, protocol, supervisor
from kernel_shim.undo import cutoffs


class Cancelled(BaseException):
    """The command is being interrupted. It unwinds a worker thread."""


class Processes:
    """The live kernels of one command, so that an interrupt can end them all."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        self.environment = environment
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

    def cancel(self, moment: float) -> None:
        """End all the kernels. No change to a file after `moment` counts as their notebooks'."""
        with self._lock:
            self.is_cancelled, live = True, list(self._live)
            for journal in {process.journal for process in live if process.journal}:
                with contextlib.suppress(OSError):  # the journal has just ended
                    cutoffs.write(journal, moment, [process.pid for process in live])
            for process in live:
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
        self.variables = dict(variables)  # those that it has beyond its environment
        self.scratch = system.private_folder()
        self.connection_file = self.scratch / "kernel.json"
        self._connection: dict[str, Any] = {
            "key": os.urandom(24).hex(),
            "signature_scheme": "hmac-sha256",
            **system.transport(self.scratch),
        }
        self.connection_file.write_text(json.dumps(self._connection), "ascii")
        command = interpreter.command(launch.__file__, "-f", str(self.connection_file))
        command = interpreter.activated(command, owner.environment)
        variables = {
            **interpreter.environment(owner.environment),
            **variables,
            protocol.SCRATCH_VARIABLE: str(self.scratch),
        }
        try:
            with (self.scratch / "log").open("wb") as log:
                self._tree = system.Tree(command, folder, variables, log)
        except OSError as error:
            shutil.rmtree(self.scratch, ignore_errors=True)
            raise FlowBookError(f"can't start {command[0]} in {folder}: {reason(error)}") from error
        self._child, self.pid = self._tree.root, self._tree.root.pid
        self._is_closed = False
        self.journal: str | None = None  # the folder of the one that its notebook writes to

    def use_journal(self, folder: str) -> None:
        """Note the journal whose cutoff is to be set if the command is interrupted or killed."""
        self.journal = folder
        (self.scratch / supervisor.JOURNAL_POINTER).write_bytes(os.fsencode(folder))

    @property
    def connection(self) -> dict[str, Any] | None:
        """Return how to connect, or None until the kernel has chosen its ports."""
        if not self._connection["shell_port"]:
            try:
                written = json.loads(self.connection_file.read_bytes())
            except (OSError, ValueError):  # it is being written
                return None
            self._connection.update({name: written[name] for name in system.PORTS})
        return self._connection if self._connection["shell_port"] else None

    @property
    def exit_code(self) -> int | None:
        return self._child.poll()

    def why_it_would_not_start(self) -> str:
        if self.exit_code == launch.NO_IPYKERNEL:
            return self.interpreter.lacks_ipykernel
        if self.exit_code == launch.OLD_PYTHON:
            return f"{self.interpreter} is older than Python 3.10; choose another with --python"
        lines = (self.scratch / "log").read_text("utf-8", "replace").strip().splitlines()
        return f"the kernel in {self.interpreter} did not start: {lines[-1] if lines else 'no message'}"

    def note_children(self) -> None:
        self._tree.look()

    def interrupt(self) -> None:
        if not self._is_closed:
            self._tree.interrupt()

    def kill(self) -> None:
        if not self._is_closed:
            self._tree.kill()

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
