"""Observes the accesses to one DataFrame object, which a library's hooks classify."""

import weakref
from collections.abc import Callable, Hashable, Iterable
from itertools import filterfalse
from threading import get_ident
from types import FrameType
from typing import Any

from kernel_shim import collector, events
from kernel_shim.failures import inspects
from kernel_shim.model.locations import (
    COLUMN,
    COLUMNS,
    DTYPES,
    HAS_COLUMN,
    ROWS,
    Location,
    parts_of,
)
from kernel_shim.probes.recorder import Recorder
from kernel_shim.snapshots.keys import Key, arm, disarm, make_key
from kernel_shim.snapshots.layout import instance_dict, layout_of


class FrameObserver:
    """
    Holds what the running cell has done with one frame. The attributes that hold the frame's data
    get keys that report their lookups, so an access that no hook recognises is still observed.
    """

    def __init__(
        self,
        frame: Any,
        serial: str,
        guarded_attributes: tuple[str, ...],
        recorder: Recorder,
        on_access: Callable[["FrameObserver", FrameType], None],
        on_death: Callable[[Any], None],
    ) -> None:
        self.serial = serial
        self.frame = weakref.ref(frame, on_death)
        self.labels: dict[Hashable, str] = {}  # each label, and how it is spelled
        self.is_simple = True  # a label stands for exactly one column
        self.has_plain_rows = True  # so that `loc[a, b]` can only mean a row and a column
        self.original_width = 0  # how many columns it started with
        self.source: FrameObserver | None = None  # if this is a temporary selection of its rows
        self.selection_line = 0
        self.busy_thread = 0  # which is inside an access that has been reported already
        self._recorder = recorder
        self._on_access = on_access
        self._keys: list[Key] = []
        self._reported_run = 0  # the last that was reported to use the frame
        self.reset()
        self._guard(guarded_attributes)

    def reset(self) -> None:
        """Forget the cell's accesses."""
        self.labels_read: set[Hashable] = set()
        self.assigned: dict[str, int] = {}  # whole columns, with the line
        self.refilled: dict[str, str | None] = {}  # those that keep their type, and the value's
        self.elements_assigned: dict[str, int] = {}  # by column, with the line
        self.is_used = False
        self.has_read_everything = False
        self.may_be_changed_in_place = False  # in any column
        self.selections: list[FrameObserver] = []
        self._structure_line = 0  # where the cell looked at the set of columns
        for key in self._keys:
            arm(key)

    def _guard(self, names: tuple[str, ...]) -> None:
        members = instance_dict(self.frame())
        assert members is not None
        items = [(make_key(k, self._on_lookup) if k in names else k, v) for k, v in members.items()]
        members.clear()
        members.update(items)
        self._keys = [key for key, _ in items if isinstance(key, Key)]
        for key in self._keys:
            arm(key)

    def _on_lookup(self, key: Key, frame: FrameType) -> None:
        if self.busy_thread != get_ident() and self._recorder.is_listening:
            with self._recorder:
                self.is_used = True
                self._on_access(self, frame)

    def has_column(self, label: object) -> bool:
        """Tell whether the label names exactly one existing column."""
        try:
            return self.is_simple and type(label) is not bool and label in self.labels
        except TypeError:
            return False

    def read_columns(self, labels: Iterable[Hashable]) -> None:
        for label in labels:
            self.labels_read.add(label)
            self._read(COLUMN, self.labels[label])
            if self.source is not None:
                self.source.labels_read.add(label)

    def read_presence(self, label: Hashable, *, is_certain: bool = True) -> None:
        """Report a test of whether the frame has this column."""
        if self.has_column(label):
            self._read(HAS_COLUMN, self.labels[label])
        elif not self.is_simple:
            self.read_structure()
        elif is_certain:
            self._recorder.read(self._location(HAS_COLUMN, spelled(label)), is_optional=True)
        else:
            self._recorder.may_read(self._location(HAS_COLUMN, spelled(label)))

    def read_rows(self) -> None:
        self._read(ROWS)

    def read_structure(self) -> None:
        """Report a look at the set of columns."""
        if self.source is not None:
            self.source.read_structure()
        elif not self._structure_line:
            line = self._structure_line = self._recorder.line()
            self._recorder.read(self._location(COLUMNS), line, is_optional=True)
            self._read_each_column(HAS_COLUMN, line)
            self._recorder.add(events.ColumnOrderSeen(self.serial, tuple(self.labels.values())))

    def read_dtypes(self) -> None:
        self.read_structure()
        self._recorder.read(self._location(DTYPES), is_optional=True)

    def read_everything(self, line: int = 0) -> None:
        if self.has_read_everything:
            return
        self.has_read_everything = self.may_be_changed_in_place = True
        if self.source is not None:
            for key in self._keys:
                disarm(key)
            self.source.read_everything(line)
            return
        line = line or self._recorder.line()
        self.read_structure()
        self._read(ROWS, "", line)
        self._read_each_column(COLUMN, line)

    def _read_each_column(self, kind: str, line: int) -> None:
        texts = filterfalse(self.assigned.__contains__, self.labels.values())
        with collector.paused():
            self._recorder.add(events.ReadMany(tuple(parts_of(kind, self.serial, texts)), line))

    def assign(self, label: Hashable) -> None:
        """Report `df[label] = ...`. Whether that adds the column shows when the cell ends."""
        self.finish_selections()
        text = self.labels.get(label) or spelled(label)
        if text in self.assigned:
            return
        if label not in self.labels and (line := self._structure_line):
            # Rerun, the cell would find this column among those that it looked at.
            self._recorder.read(self._location(HAS_COLUMN, text), line, is_optional=True)
            if self.has_read_everything:
                self._recorder.read(self._location(COLUMN, text), line, is_optional=True)
        self.labels[label] = text
        self.assigned[text] = self._recorder.line()
        self._recorder.write(self._location(COLUMN, text), self.assigned[text])
        self._recorder.may_read(self._location(ROWS))

    def assign_elements(self, label: Hashable) -> None:
        """Report `df.loc[rows, label] = ...`."""
        self.may_be_changed_in_place = True
        text = self.labels.get(label) or spelled(label)
        if text not in self.assigned and text not in self.elements_assigned:
            self.elements_assigned[text] = self._recorder.line()

    def finish_selections(self) -> None:
        """Read everything for each selection of rows that is kept, since it copies every column."""
        for selection in self.selections:
            if selection.frame() is not None:
                selection.read_everything(selection.selection_line)
        self.selections = []

    def _read(self, kind: str, text: str = "", line: int = 0) -> None:
        if text not in (self.source or self).assigned:
            self._recorder.read(self._location(kind, text), line)

    def _location(self, kind: str, text: str = "") -> Location:
        """Return the location of a part that is about to be reported, and report the frame as used."""
        if self._reported_run != self._recorder.run_number:
            self._reported_run = self._recorder.run_number
            self._recorder.add(events.FrameUsed(self.serial))
        return Location(kind, self.serial, text)


def spelled(label: Any) -> str:
    """Return a column's label as the user would type it."""
    return repr(label) if type(label) is str or type(label) is int else _spelled_object(label)


@inspects
def _spelled_object(label: Any) -> str:
    adapter = layout_of(type(label)).adapter
    is_boxed = adapter is not None and adapter.is_data and hasattr(type(label), "item")
    return repr(label.item() if is_boxed else label)
