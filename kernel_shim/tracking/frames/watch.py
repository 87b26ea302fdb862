"""One DataFrame object: what it held when last seen, and what the running cell did with it."""

import weakref
from collections.abc import Callable, Hashable, Iterable
from itertools import filterfalse
from threading import get_ident
from types import FrameType
from typing import Any

from kernel_shim import collector
from kernel_shim.model.locations import (
    COLUMN,
    COLUMNS,
    DTYPES,
    HAS_COLUMN,
    ROWS,
    Location,
    parts_of,
)
from kernel_shim.snapshots.keys import Key, arm, disarm, make_key
from kernel_shim.snapshots.layout import instance_dict, layout_of
from kernel_shim.tracking.recorder import Recorder


class Watch:
    def __init__(
        self,
        frame: Any,
        serial: str,
        doors: tuple[str, ...],
        recorder: Recorder,
        on_access: Callable[["Watch", FrameType], None],
        on_death: Callable[[Any], None],
    ) -> None:
        self.serial = serial
        self.frame = weakref.ref(frame, on_death)
        self.labels: dict[Hashable, str] = {}  # each label, and how it is spelled
        self.is_simple = True  # a label stands for exactly one column
        self.has_plain_rows = True  # so that `loc[a, b]` can only mean a row and a column
        self.made_columns = 0  # how many it started with
        self.is_owned = False  # some cell has claimed to have made it
        self.source: Watch | None = None  # if this is a passing selection of that frame's rows
        self.made_at = 0  # the line of that selection
        self.busy = 0  # the thread that is inside an access which is already accounted for
        self._recorder, self._on_access = recorder, on_access
        self._keys: list[Key] = []
        self.selections: list[Watch] = []
        self.reset()
        self._guard(doors)

    def reset(self) -> None:
        self.seen: set[Hashable] = set()
        self.assigned: dict[str, int] = {}  # whole columns, with the line
        self.refilled: dict[str, str | None] = {}  # those that keep their type, and the value's
        self.poked: dict[str, int] = {}  # columns in which elements were assigned
        self.is_used = self.saw_everything = self.saw_structure = False
        self.is_suspect = False  # any column may have changed
        self.selections = []
        for key in self._keys:
            arm(key)

    def _guard(self, doors: tuple[str, ...]) -> None:
        members = instance_dict(self.frame())
        assert members is not None
        items = [(self._door(k) if k in doors else k, v) for k, v in members.items()]
        members.clear()
        members.update(items)
        self._keys = [key for key, _ in items if isinstance(key, Key)]
        for key in self._keys:
            arm(key)

    def _door(self, name: str) -> Key:
        return make_key(name, self._on_lookup)

    def _on_lookup(self, key: Key, frame: FrameType) -> None:
        if self.busy != get_ident() and self._recorder.listening:
            with self._recorder:
                self.is_used = True
                self._on_access(self, frame)

    def knows(self, label: object) -> bool:
        try:
            return self.is_simple and type(label) is not bool and label in self.labels
        except TypeError:
            return False

    def read_columns(self, labels: Iterable[Hashable]) -> None:
        for label in labels:
            self.seen.add(label)
            self._read(COLUMN, self.labels[label])
            if self.source is not None:
                self.source.seen.add(label)

    def read_presence(self, label: Hashable, *, certain: bool = True) -> None:
        if self.knows(label):
            self._read(HAS_COLUMN, self.labels[label])
        elif not self.is_simple:
            self.read_structure()
        elif certain:
            self._recorder.read(Location(HAS_COLUMN, self.serial, spelled(label)), optional=True)
        else:
            self._recorder.guess(Location(HAS_COLUMN, self.serial, spelled(label)))

    def read_rows(self) -> None:
        self._read(ROWS)

    def read_structure(self) -> None:
        if self.source is not None:
            self.source.read_structure()
        elif not self.saw_structure:
            self.saw_structure = True
            line = self._recorder.line()
            self._recorder.read(Location(COLUMNS, self.serial), line, optional=True)
            self._read_each_column(HAS_COLUMN, line)
            self._recorder.effects.column_orders[self.serial] = list(self.labels.values())

    def read_dtypes(self) -> None:
        self.read_structure()
        self._recorder.read(Location(DTYPES, self.serial), optional=True)

    def read_everything(self, line: int = 0) -> None:
        if self.saw_everything:
            return
        self.saw_everything = self.is_suspect = True
        if self.source is not None:
            for key in self._keys:
                disarm(key)
        if self.source is not None:
            self.source.read_everything(line)
            return
        line = line or self._recorder.line()
        self.read_structure()
        self._read(ROWS, "", line)
        self._read_each_column(COLUMN, line)

    def _read_each_column(self, kind: str, line: int) -> None:
        texts = filterfalse(self.assigned.__contains__, self.labels.values())
        with collector.paused():
            self._recorder.read_all(
                parts_of(kind, self.serial, texts), line, optional=not self.is_owned
            )

    def assign(self, label: Hashable) -> None:
        """`df[label] = ...`. Whether that adds the column is settled when the cell ends."""
        self.settle_selections()
        text = self.labels.get(label) or spelled(label)
        if text in self.assigned:
            return
        effects, presence = self._recorder.effects, Location(HAS_COLUMN, self.serial, text)
        if label not in self.labels and self.saw_structure:
            # Rerun, the cell would find this column among those that it looked at.
            line = effects.reads[Location(COLUMNS, self.serial)]
            self._recorder.read(presence, line, optional=True)
            if self.saw_everything:
                self._recorder.read(Location(COLUMN, self.serial, text), line, optional=True)
        self.labels[label] = text
        self.assigned[text] = line = self._recorder.line()
        self._recorder.write(Location(COLUMN, self.serial, text), line)
        self._recorder.guess(Location(ROWS, self.serial))

    def poke(self, label: Hashable) -> None:
        """`df.loc[rows, label] = ...`."""
        self.is_suspect = True
        text = self.labels.get(label) or spelled(label)
        if text not in self.assigned:
            self.poked.setdefault(text, self._recorder.line())

    def settle_selections(self) -> None:
        """A selection of rows that is kept holds a copy of every column."""
        for selection in self.selections:
            if selection.frame() is not None:
                selection.read_everything(selection.made_at)
        self.selections = []

    def _read(self, kind: str, text: str = "", line: int = 0) -> None:
        owner = self.source or self
        if text not in owner.assigned:
            self._recorder.read(
                Location(kind, self.serial, text), line, optional=not owner.is_owned
            )


def spelled(label: Any) -> str:
    if type(label) is str or type(label) is int:
        return repr(label)
    adapter = layout_of(type(label)).adapter
    is_boxed = adapter is not None and adapter.is_data and hasattr(type(label), "item")
    return repr(label.item() if is_boxed else label)
