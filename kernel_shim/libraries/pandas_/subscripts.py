"""Wraps the subscripts that pick columns. They run in hot loops, so each is kept short."""

import functools
import sys
from collections.abc import Callable
from threading import get_ident
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.libraries.pandas_ import access
from kernel_shim.probes.frames.observer import FrameObserver
from kernel_shim.probes.frames.registry import FrameRegistry
from kernel_shim.probes.hooks import drop_own_frame, hide
from kernel_shim.snapshots.hashing import identity

_ROWS, _UNKNOWN_LABEL, _DONE = "rows", "unknown label", "done"

# Accounts for a subscript, or returns None to leave it to the frame's own watch.
Account = Callable[[FrameObserver, Any], str | None]


class Subscripts:
    def __init__(self, frames: FrameRegistry) -> None:
        self._observers, self._recorder = frames.observers, frames.recorder
        self._follow = frames.follow_selection

    def install(self, pandas: Any) -> None:
        indexing = sys.modules["pandas.core.indexing"]
        self._wrap(pandas.DataFrame, self._by_label, is_indexer=False)
        self._wrap(indexing._LocIndexer, self._by_label_pair, is_indexer=True)
        self._wrap(indexing._AtIndexer, self._by_label_pair, is_indexer=True)
        self._wrap(indexing._iLocIndexer, self._by_position_pair, is_indexer=True, by_label=False)
        self._wrap(indexing._iAtIndexer, self._by_position_pair, is_indexer=True, by_label=False)

    def _wrap(
        self, kind: Any, account: Account, *, is_indexer: bool, by_label: bool = True
    ) -> None:
        original, find, slow = kind.__getitem__, self._observers.get, self._account
        finish = self._finish
        account = inspects(account)

        @functools.wraps(original)
        def __getitem__(self: Any, key: Any) -> Any:
            observer = find(identity(self.obj if is_indexer else self))
            try:
                if observer is None or observer.busy_thread:
                    return original(self, key)
                label = key[-1] if is_indexer and type(key) is tuple and key else key
                known = by_label and type(label) is str and label in observer.labels_read
                if known and (
                    not is_indexer
                    or (label is not key and observer.has_plain_rows and not callable(key[0]))
                ):
                    outcome: str | None = _DONE
                else:
                    outcome = slow(account, observer, key)
                if outcome is None:
                    return original(self, key)
                observer.busy_thread = get_ident()
                try:
                    result = original(self, key)
                finally:
                    observer.busy_thread = 0
                if outcome is not _DONE:
                    finish(observer, outcome, result)
                return result
            except BaseException as error:
                drop_own_frame(error)
                raise

        # pandas blames a warning on the first frame outside its own folder.
        filename = access.library_folder() + "<flowbook>"
        wrapper: Any = __getitem__
        wrapper.__code__ = wrapper.__code__.replace(co_filename=filename)
        hide(wrapper)
        kind.__getitem__ = wrapper

    def _account(self, account: Account, observer: FrameObserver, key: Any) -> str | None:
        outcome = None
        if self._recorder.is_listening and observer.is_simple:
            with self._recorder:
                observer.is_used = True
                if not access.is_assigning(observer, sys._getframe(2)):
                    outcome = account(observer, key)
        return outcome

    def _finish(self, observer: FrameObserver, outcome: str, result: Any) -> None:
        with self._recorder:
            if (
                outcome == _ROWS
                and type(result) is type(observer.frame())
                and result is not observer.frame()
            ):
                self._follow(observer, result)
            else:
                observer.read_everything()

    def _by_label(self, observer: FrameObserver, key: Any) -> str | None:
        if access.selects_rows(key):
            observer.read_rows()
            return _ROWS
        return self._columns(observer, key)

    def _by_label_pair(self, observer: FrameObserver, key: Any) -> str | None:
        rows, columns = key if type(key) is tuple and len(key) == 2 else (key, slice(None))
        if callable(rows) or type(rows) is tuple or not observer.has_plain_rows:
            return None
        observer.read_rows()
        if type(columns) is slice and columns == slice(None):
            return _ROWS
        return self._columns(observer, columns)

    def _by_position_pair(self, observer: FrameObserver, key: Any) -> str | None:
        if type(key) is tuple and len(key) == 2 and type(key[1]) is int and not callable(key[0]):
            if not 0 <= key[1] < observer.original_width:
                return None  # which column that is depends on those added since
            observer.read_columns([list(observer.labels)[key[1]]])
            return _DONE
        if type(key) is tuple or callable(key):
            return None
        observer.read_rows()
        return _ROWS

    def _columns(self, observer: FrameObserver, key: Any) -> str | None:
        labels = access.labels_in(observer, key)
        if labels is not None:
            observer.read_columns(labels)
            return _DONE
        if type(key) in (str, int):
            observer.read_presence(key)
            return _UNKNOWN_LABEL  # it will raise, unless pandas finds another meaning for it
        return None
