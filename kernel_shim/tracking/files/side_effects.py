"""Hears of changes that no journal can undo: to a database server, or through a web service."""

import os
import re
import sys
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any
from urllib.parse import urlsplit

from kernel_shim.tracking.files import shell_lines, sql
from kernel_shim.tracking.files.path_literals import PathLiterals
from kernel_shim.tracking.hooks import Hooks

_SERVER = "a write to a database server"

_REQUEST = re.compile(rb"(POST|PUT|PATCH|DELETE) ([^\s?]{1,200})\S* HTTP/1")
_HOST = re.compile(rb"\r\nhost: (\S{1,200})", re.IGNORECASE)
# How a write begins on the wire: SQL after a short header, and the commands of Redis and MongoDB.
_ON_THE_WIRE = re.compile(
    rb"(?![A-Z]{3,7} \S+ HTTP/).{0,40}?"
    + sql.WRITING.replace(r"\b", "", 1).encode()
    + rb"|\*\d+\r\n\$\d+\r\n(?:[hm]?set\w*|del|incr\w*|decr\w*|[lr]push|[szx]add|flush\w+|multi)\r\n"
    + rb"|.{12}\xdd\x07\0\0.{9}\x02(?:insert|update|delete|drop|findAndModify)\0",
    re.IGNORECASE | re.DOTALL,
)
_CLIENTS = frozenset("psql mysql mariadb sqlcmd clickhouse-client bq snowsql".split())
_SENDS_DATA = re.compile(
    r"-[a-zA-Z]*[dFT].*|--(?:data|form|json|upload-file|post-).*|(?:-X|--method=)?(?:POST|PUT|PATCH|DELETE)"
)


class SideEffects:
    def __init__(self, hooks: Hooks, tell: Callable[[str], None]) -> None:
        self._hooks, self._tell = hooks, tell
        self.is_listening = False

    def listen(self) -> None:
        """Only a command that repeats runs asks for this."""
        if self.is_listening:
            return
        self.is_listening, hooks = True, self._hooks
        hooks.when_imported("socket", lambda m: self._wrap(m.socket, "send", "sendall", "sendmsg"))
        hooks.when_imported("ssl", lambda module: self._wrap(module.SSLSocket, "send"))
        hooks.when_imported("ssl", lambda module: self._wrap(module.SSLObject, "write"))
        hooks.recorder.signals.sql_sent.connect(self._executing)
        hooks.on_audit("smtplib.send", self._mailed)

    def _wrap(self, holder: type, *names: str) -> None:
        for name in (name for name in names if hasattr(holder, name)):  # Windows has no `sendmsg`
            self._hooks.before_call(holder, name, self._sent)

    def _sent(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        data = arguments[1] if len(arguments) > 1 else None
        data = data[0] if type(data) in (list, tuple) and data else data
        if not isinstance(data, bytes | bytearray | memoryview):
            return
        start = bytes(data[:2048])
        if request := _REQUEST.match(start):
            host = _HOST.search(start)
            target = request[2] if b"://" in request[2] or not host else host[1] + request[2]
            self._tell(f"{request[1].decode()} {target.decode('ascii', 'replace')}")
        elif _ON_THE_WIRE.match(start):
            self._tell(_SERVER)

    def _mailed(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        if arguments[1][:9].lower() in (b"mail from", "mail from"):
            self._tell("an e-mail")

    def _executing(self, database: str, dialect: str, text: str) -> None:
        if sql.writes(text):
            self._tell(_SERVER)

    def before_statement(self, packages: Iterable[str], found: PathLiterals) -> None:
        """A driver in C sends unheard, so the statement's own text must tell."""
        if not self.is_listening or not found.has_writing_sql:
            return
        modules = (sys.modules.get(name) for name in packages)
        if any("paramstyle" in getattr(module, "__dict__", ()) for module in modules):
            self._tell(_SERVER)

    def shell_line(self, command: str) -> None:
        if not self.is_listening:
            return
        for words in shell_lines.simple_commands(shell_lines.split(command)):
            program = os.path.basename(words[0]) if words else ""
            if program in ("curl", "wget") and any(map(_sends_data(program), words[1:])):
                urls = [
                    urlsplit(word) for word in words if word.startswith(("http://", "https://"))
                ]
                target = "".join(f" to {url.hostname}{url.path}" for url in urls[:1])
                self._tell(f"a request that `{program}` sends{target}")
            elif program in _CLIENTS and (sql.writes(command) or {"-f", "<"} & set(words)):
                self._tell(_SERVER)
            elif words[:2] in (["git", "push"], ["git", "commit"], ["git", "tag"]):
                self._tell(f"`git {words[1]}`")


def _sends_data(program: str) -> Callable[[str], object]:
    """wget's short options mean other things than curl's."""
    return lambda word: (program == "curl" or word.startswith("--")) and _SENDS_DATA.fullmatch(word)
