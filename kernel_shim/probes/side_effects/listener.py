"""Listens for side effects in one process, and records or refuses each."""

import errno
import functools
import os
import sys
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any

from kernel_shim.failures import Unsafe
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files import sql_scripts
from kernel_shim.probes.side_effects import commands, installs, psycopg2_cursors, wire

Arguments = tuple[Any, ...]

_CHANGING = os.O_WRONLY | os.O_RDWR | os.O_CREAT
_OBSERVED_DRIVERS = {"psycopg", "psycopg2", "pg8000", "pymysql", "sqlite3"}


class SideEffects:
    def __init__(
        self, context: TrackingContext, report_to_kernel: Callable[[str], None] | None
    ) -> None:
        self._hooks = context.hooks
        self._signals = context.signals
        self._report_to_kernel = report_to_kernel
        self.is_listening = self.refuses = False
        self._found: dict[str, int] = {}  # each with its line in the cell

    def listen(self, *, refuses: bool) -> None:
        """Install the hooks, which only a command that repeats runs or refuses side effects needs."""
        if self.is_listening:
            return
        self.is_listening, self.refuses, hooks = True, refuses, self._hooks
        self._wrap("socket", "socket", ["send", "sendall", "sendmsg"], self._sending)
        self._wrap("ssl", "SSLSocket", ["send", "write"], self._sending)
        self._wrap("ssl", "SSLObject", ["write"], self._sending)
        self._wrap("h2.connection", "H2Connection", ["send_headers"], self._sending_headers)
        self._signals.sql_sent.connect(lambda database, dialect, text: self._sql(text))
        hooks.on_audit("smtplib.send", self._mailing, self._is_on)
        if refuses:
            hooks.when_imported(
                "psycopg2", lambda module: psycopg2_cursors.listen(module, self._sql)
            )
            hooks.on_audit("open", self._opening, self._is_on)
            for event in ("os.mkdir", "os.remove", "os.rename"):
                hooks.on_audit(event, self._changing_path, self._is_on)

    def retire(self) -> None:
        """Stop listening, in a fork that gets hooks of its own."""
        self.is_listening = False

    def _is_on(self) -> bool:
        """Tell whether to listen, which includes between cells, where threads and exit handlers act."""
        return self.is_listening

    def take_found(self) -> dict[str, int]:
        """Return the side effects since the last call, each with its line in the cell."""
        found, self._found = self._found, {}
        return found

    def add_reports(self, side_effects: Iterable[str]) -> None:
        """Take in what the notebook's other processes have reported."""
        for side_effect in side_effects:
            self._found.setdefault(side_effect, self._hooks.recorder.statement_line)

    def before_writing_sql(self, packages: Iterable[str]) -> None:
        """Report a statement with writing SQL if it uses a driver in C, which no hook observes."""
        unobserved = set(packages) - (_OBSERVED_DRIVERS if self.refuses else set())
        modules = map(sys.modules.get, unobserved)
        if any("paramstyle" in getattr(module, "__dict__", ()) for module in modules):
            self._notice(wire.DATABASE_WRITE)

    def before_command(self, command: str, folder: str, *, has_shell: bool) -> None:
        found = commands.side_effects_of(command, folder, is_guarded=self.refuses and has_shell)
        for side_effect in found if self.is_listening else ():
            # Running an install again changes nothing more.
            if self.refuses or side_effect != commands.INSTALL:
                self._notice(side_effect)

    def _notice(self, side_effect: str | None) -> None:
        if side_effect is None or not self.is_listening:
            return
        if self._report_to_kernel is not None:
            self._report_to_kernel(side_effect)
        else:
            self._found.setdefault(side_effect, self._hooks.recorder.line())
        if self.refuses:
            raise Unsafe(errno.EPERM, f"FlowBook refused {side_effect}, since it can't be undone")

    def _wrap(
        self,
        module_name: str,
        class_name: str,
        methods: list[str],
        notice: Callable[[Arguments, dict[str, Any]], None],
    ) -> None:
        def wrap(module: Any) -> None:
            holder = getattr(module, class_name)
            for name in filter(functools.partial(hasattr, holder), methods):
                self._hooks.before_call(holder, name, notice, self._is_on)

        self._hooks.when_imported(module_name, wrap)

    def _sending(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        data = arguments[1] if len(arguments) > 1 else None
        data = data[0] if type(data) in (list, tuple) and data else data
        if isinstance(data, bytes | bytearray | memoryview):
            self._notice(wire.write_in(bytes(data[: wire.MOST_BYTES])))

    def _sending_headers(self, arguments: Arguments, keywords: dict[str, Any]) -> None:
        given = arguments[2] if len(arguments) > 2 else keywords.get("headers")
        if isinstance(given, list | tuple):
            headers = {os.fsdecode(name): os.fsdecode(value) for name, value, *_ in given}
            target = headers.get(":authority", "") + headers.get(":path", "").partition("?")[0]
            self._notice(wire.of_request(headers.get(":method", "GET"), target))

    def _mailing(self, arguments: Arguments, frame: FrameType) -> None:
        if arguments[1][:9].lower() in (b"mail from", "mail from"):
            self._notice("an e-mail")

    def _sql(self, text: str) -> None:
        with self._hooks.recorder:
            self._notice(wire.DATABASE_WRITE if sql_scripts.may_write(text) else None)

    def _opening(self, arguments: Arguments, frame: FrameType) -> None:
        if arguments[2] & _CHANGING:
            self._changing_path(arguments, frame)

    def _changing_path(self, arguments: Arguments, frame: FrameType) -> None:
        if installs.is_installing(arguments[0], frame):
            self._notice(commands.INSTALL)
