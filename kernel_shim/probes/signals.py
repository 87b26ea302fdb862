"""
Calls by which a hook reaches a probe at once. They are for what can't wait until the trace is read,
such as copying a value before the cell gets it, and may carry the user's objects.
"""

from collections.abc import Callable
from types import FrameType
from typing import Any, Generic, ParamSpec

from kernel_shim.model.tables import Access
from kernel_shim.probes.sql.databases import Database

Arguments = ParamSpec("Arguments")


class Signal(Generic[Arguments]):
    """Calling it calls every listener that is connected to it."""

    def __init__(self) -> None:
        self._listeners: list[Callable[Arguments, object]] = []

    def connect(self, listener: Callable[Arguments, object]) -> None:
        self._listeners.append(listener)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        for listener in self._listeners:
            listener(*arguments, **keywords)


class Signals:
    """The signals that the probes of one process share."""

    def __init__(self) -> None:
        self.value_read: Signal[[str, Any]] = Signal()  # a variable, just before its first use
        self.history_read: Signal[[str, Any]] = Signal()  # one of IPython's, such as `_`
        self.import_resolved: Signal[[str]] = Signal()  # a variable's `lazy import` has run
        self.may_change: Signal[[Any]] = Signal()  # a value that no variable leads to
        self.result_shown: Signal[[]] = Signal()
        self.output_shown: Signal[[object]] = Signal()  # a text, or the data of a display
        self.shell_line: Signal[[str]] = Signal()
        self.spawning: Signal[[]] = Signal()
        self.forking: Signal[[]] = Signal()
        self.read_in_child: Signal[[set[str]]] = Signal()  # variables, in a fork's copy
        self.folder_used: Signal[[]] = Signal()  # by a relative path
        self.path_used: Signal[[str]] = Signal()  # in any way, by its whole name
        # An environment variable, or with None all of them, and the frame that asks.
        self.environment_read: Signal[[str | bytes | None, FrameType]] = Signal()
        self.source_used: Signal[[str]] = Signal()  # the file behind a local module
        self.will_write: Signal[[str]] = Signal()  # a path, by native code
        self.will_read: Signal[[str]] = Signal()  # a path or a pattern, by native code
        self.database_opened: Signal[[str]] = Signal()  # a file whose statements will be observed
        self.database_used: Signal[[str]] = Signal()
        self.sql_ran: Signal[[Database, list[Access], str]] = Signal()  # with its text
        self.sql_sent: Signal[[str, str, str]] = Signal()  # to a server: database, dialect, text
        self.transaction: Signal[[Database, str]] = Signal()  # it begins, commits or rolls back
        # A global generator is about to reach this state by a draw that no result depends on.
        self.unused_draw: Signal[[str, Any]] = Signal()
