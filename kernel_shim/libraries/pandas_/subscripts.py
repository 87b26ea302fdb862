"""Wrappers for the subscripts that pick columns. They run in hot loops, so each is kept short."""

import functools
import sys
from collections.abc import Callable
from threading import get_ident
from typing import Any

from kernel_shim.libraries.pandas_ import access
from kernel_shim.snapshots.hashing import identity
from kernel_shim.tracking.frames.registry import Frames
from kernel_shim.tracking.frames.watch import Watch
from kernel_shim.tracking.hooks import drop_own_frame, hide

_ROWS, _UNKNOWN_LABEL, _DONE = "rows", "unknown label", "done"

# Accounts for a subscript, or returns None to leave it to the frame's own watch.
Account = Callable[[Watch, Any], str | None]


class Subscripts:
    def __init__(self, frames: Frames) -> None:
        self._watches, self._recorder = frames.watches, frames.recorder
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
        original, find, slow = kind.__getitem__, self._watches.get, self._account
        finish = self._finish

        @functools.wraps(original)
        def __getitem__(self: Any, key: Any) -> Any:
            watch = find(identity(self.obj if is_indexer else self))
            try:
                if watch is None or watch.busy:
                    return original(self, key)
                label = key[-1] if is_indexer and type(key) is tuple and key else key
                known = by_label and type(label) is str and label in watch.seen
                if known and (
                    not is_indexer
                    or (label is not key and watch.has_plain_rows and not callable(key[0]))
                ):
                    outcome: str | None = _DONE
                else:
                    outcome = slow(account, watch, key)
                if outcome is None:
                    return original(self, key)
                watch.busy = get_ident()
                try:
                    result = original(self, key)
                finally:
                    watch.busy = 0
                if outcome is not _DONE:
                    finish(watch, outcome, result)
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

    def _account(self, account: Account, watch: Watch, key: Any) -> str | None:
        outcome = None
        if self._recorder.listening and watch.is_simple:
            with self._recorder:
                watch.is_used = True
                if not access.is_assigning(watch, sys._getframe(2)):
                    outcome = account(watch, key)
        return outcome

    def _finish(self, watch: Watch, outcome: str, result: Any) -> None:
        with self._recorder:
            if (
                outcome == _ROWS
                and type(result) is type(watch.frame())
                and result is not watch.frame()
            ):
                self._follow(watch, result)
            else:
                watch.read_everything()

    def _by_label(self, watch: Watch, key: Any) -> str | None:
        if access.selects_rows(key):
            watch.read_rows()
            return _ROWS
        return self._columns(watch, key)

    def _by_label_pair(self, watch: Watch, key: Any) -> str | None:
        rows, columns = key if type(key) is tuple and len(key) == 2 else (key, slice(None))
        if callable(rows) or type(rows) is tuple or not watch.has_plain_rows:
            return None
        watch.read_rows()
        if type(columns) is slice and columns == slice(None):
            return _ROWS
        return self._columns(watch, columns)

    def _by_position_pair(self, watch: Watch, key: Any) -> str | None:
        if type(key) is tuple and len(key) == 2 and type(key[1]) is int and not callable(key[0]):
            if not 0 <= key[1] < watch.made_columns:
                return None  # which column that is depends on those added since
            watch.read_columns([list(watch.labels)[key[1]]])
            return _DONE
        if type(key) is tuple or callable(key):
            return None
        watch.read_rows()
        return _ROWS

    def _columns(self, watch: Watch, key: Any) -> str | None:
        labels = access.labels_in(watch, key)
        if labels is not None:
            watch.read_columns(labels)
            return _DONE
        if type(key) in (str, int):
            watch.read_presence(key)
            return _UNKNOWN_LABEL  # it will raise, unless pandas finds another meaning for it
        return None
