"""Keeps an observer and the last fingerprints for each frame that the notebook's variables reach."""

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from types import FrameType
from typing import Any

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.locations import COLUMN, ROWS, Location
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.frames import comparison, contents, naming
from kernel_shim.probes.frames.contents import FrameContents
from kernel_shim.probes.frames.observer import FrameObserver
from kernel_shim.probes.library import FrameKind, Library
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.snapshots.hashing import digest, identity


@dataclass
class _FrameRecord:
    observer: FrameObserver
    contents: FrameContents
    original: FrameContents  # when it was first seen
    is_plain: bool  # see `FrameKind.is_data`


class FrameRegistry:
    """Knows each frame by a serial number, which its columns' locations have for their owner."""

    def __init__(self, context: TrackingContext) -> None:
        self.recorder = context.recorder
        self.observers: dict[int, FrameObserver] = {}  # by the frame's identity
        self._namespace = context.namespace
        self._fingerprints = context.fingerprints
        self._records: dict[str, _FrameRecord] = {}
        self._holding_data: set[str] = set()  # and nothing else
        self._unrecorded: list[FrameObserver] = []
        self._before: dict[str, FrameContents] = {}  # of the frames that this cell may have changed
        self._used: set[str] = set()  # by this cell
        # The frames whose rows this cell selected. One that has been freed since has no record.
        self._selected_from: dict[str, FrameObserver] = {}
        self._serials = itertools.count(1)
        self._kinds: list[FrameKind] = []
        context.libraries.on_each(self._add_library)
        context.signals.read_in_child.connect(self._read_in_child)

    def _add_library(self, library: Library, module: Any) -> None:
        if library.frames is not None:
            self._kinds.insert(0, library.frames)  # a proxy is imported after what it stands for
            if library.frames.install is not None:
                library.frames.install(self)

    def _kind_of(self, frame: Any) -> FrameKind | None:
        for kind in self._kinds:
            if kind.matches(type(frame)):
                return kind
        return None

    def find(self, value: Any) -> str | None:
        """Return the serial number of a frame, which is observed from now on, or else None."""
        if self._kind_of(value) is None:
            return None
        observer = self.observers.get(identity(value))
        if observer is None or observer.source is not None:
            observer = self._observe(value, str(next(self._serials)))
            self._unrecorded.append(observer)
        return observer.serial

    def _observe(self, frame: Any, serial: str) -> FrameObserver:
        key = identity(frame)

        def forget(_: object) -> None:
            gone = self.observers.pop(key, None)
            if gone is not None and gone.source is None:
                self._records.pop(gone.serial, None)
                self._holding_data.discard(gone.serial)

        kind = self._kind_of(frame)
        assert kind is not None
        on_access = functools.partial(self._on_access, kind)
        self.observers[key] = FrameObserver(
            frame, serial, kind.guarded_attributes, self.recorder, on_access, forget
        )
        return self.observers[key]

    def _on_access(self, kind: FrameKind, observer: FrameObserver, frame: FrameType) -> None:
        self._used.add(observer.serial)
        kind.classify(observer, frame)

    def follow_selection(self, observer: FrameObserver, rows: Any) -> None:
        """Observe a selection of rows, since `df[mask]['a']` needs only that column of `df`."""
        source = observer.source or observer
        selection = self._observe(rows, source.serial)
        selection.source = source
        selection.labels = dict(source.labels)
        selection.has_plain_rows = source.has_plain_rows
        selection.selection_line = self.recorder.line()
        source.selections = [s for s in source.selections if s.frame() is not None] + [selection]
        self._selected_from[source.serial] = source

    def _read_in_child(self, names: set[str]) -> None:
        for name in names & self._fingerprints.keys():
            for serial in self._fingerprints[name].frames & self._records.keys():
                self._records[serial].observer.read_everything()

    def record_new_frames(self) -> None:
        """Take the first fingerprints of the frames that `find` has met."""
        while self._unrecorded:
            observer = self._unrecorded.pop()
            if (frame := observer.frame()) is not None:
                found = self._take(frame)
                is_plain = any(kind.is_data(type(frame)) for kind in self._kinds)
                record = _FrameRecord(observer, found, found, is_plain)
                self._records[observer.serial] = record
                self._store(record, found)
                observer.original_width = len(found.labels)
                _update_labels(record)

    @inspects
    def _take(
        self,
        frame: Any,
        earlier: FrameContents | None = None,
        only: Collection[str] | None = None,
        *,
        keep_rows: bool = False,
    ) -> FrameContents:
        kind = self._kind_of(frame)
        assert kind is not None
        parts = kind.take_apart(frame, self._namespace)
        return contents.take(parts, self._namespace, earlier, only, keep_rows=keep_rows)

    def _store(self, record: _FrameRecord, found: FrameContents) -> None:
        record.contents = found
        if record.is_plain and found.is_data:
            self._holding_data.add(record.observer.serial)
        else:
            self._holding_data.discard(record.observer.serial)

    def refresh(self, serials: set[str]) -> bool:
        """Take these frames as they are now, and tell whether any had changed."""
        self.record_new_frames()
        has_changed = False
        for record in [self._records[serial] for serial in serials & self._records.keys()]:
            before = [part.digest for part in record.contents.parts()]
            self._store(record, self._take(record.observer.frame()))
            has_changed |= before != [part.digest for part in record.contents.parts()]
            _update_labels(record)
        return has_changed

    def _used_records(self) -> list[_FrameRecord]:
        self._used.update(map(attrgetter("frame"), self.recorder.trace.of(events.FrameUsed)))
        return [record for serial in sorted(self._used) if (record := self._records.get(serial))]

    def finish_selections(self) -> None:
        for source in self._selected_from.values():
            source.finish_selections()
        self._selected_from = {}

    def compare(self, reached: Collection[str], *, is_read_only: bool) -> list[Fingerprint]:
        """Compare the frames that the cell used, and return the parts that changed in place."""
        if not is_read_only:
            self._used.update(filter(self._may_differ, reached))
        changed = []
        for record in self._used_records():
            observer = record.observer
            only: set[str] | None = set(observer.assigned)
            if is_read_only and not only:
                continue
            if not is_read_only:
                labels = observer.labels_read & observer.labels.keys()
                read = {*map(observer.labels.__getitem__, labels), *observer.assigned}
                only = None if observer.may_be_changed_in_place else read
            changed += self._compare(record, only, keep_rows=is_read_only)
        return changed

    @inspects
    def _may_differ(self, serial: str) -> bool:
        """Tell whether the frame can have changed with no lookup of a guarded attribute."""
        record = self._records.get(serial)
        if record is None or record.observer.is_used or not record.contents.is_bare:
            return True
        kind = self._kind_of(frame := record.observer.frame())
        return kind is None or not kind.is_bare(frame)

    def compare_sharers(self, shared: set[int], *, containers: bool, everything: bool) -> None:
        """Compare the columns that have any of these `shared` parts, or any container."""

        def may_share(part: Fingerprint) -> bool:
            if everything or (containers and part.has_containers):
                return True
            return not shared.isdisjoint(part.reach.shared)

        for record in list(self._records.values()):
            is_apart = all(
                reach.is_data and not reach.has_object_arrays and shared.isdisjoint(reach.shared)
                for reach in record.contents.reaches
            )
            if is_apart and not everything:
                continue
            only = {text for text, part in record.contents.columns.items() if may_share(part)}
            if only or may_share(record.contents.rows):
                self._compare(record, only)

    def _compare(
        self, record: _FrameRecord, only: set[str] | None, *, keep_rows: bool = False
    ) -> list[Fingerprint]:
        observer = record.observer
        old = record.contents
        new = self._take(observer.frame(), old, only, keep_rows=keep_rows)
        if not (observer.assigned or observer.elements_assigned) and new.is_identical(old):
            return []
        self._store(record, new)
        self._used.add(observer.serial)
        self._before.setdefault(observer.serial, old)
        event = comparison.compare(observer, old, new)
        self.recorder.add(event)
        return comparison.changed_in_place(event, old)

    def report(self, bound: Mapping[str, Fingerprint], likely_holders: list[str]) -> None:
        """Report the frames that the `bound` variables hold, and describe those that the cell used."""
        self.record_new_frames()
        for name, last in bound.items():
            for serial in sorted(last.frames & self._records.keys()):
                self.recorder.add(_binding(self._records[serial], name))
        for record in self._used_records():
            self._describe(record)
        trace = self.recorder.trace
        serials = {used.frame for used in trace.of(events.FrameUsed)}
        serials.update(self._before, (one.frame for one in trace.of(events.FrameBound)))
        frames = {s: self._records[s].observer.frame() for s in serials & self._records.keys()}
        names = naming.names_of(frames, likely_holders, self._fingerprints, self._namespace)
        for serial, name in names.items():
            self.recorder.add(events.FrameNamed(serial, name))

    def _describe(self, record: _FrameRecord) -> None:
        observer = record.observer
        for reach in record.contents.reaches if observer.is_used else ():
            for what in reach.unobservable:
                self.recorder.add(events.FrameUnobservable(observer.serial, what))
        for text in observer.assigned.keys() & record.contents.columns.keys():
            if (column := record.contents.columns[text]).reach.is_data:
                location = Location(COLUMN, observer.serial, text)
                self.recorder.add(events.ColumnDigest(location, column.digest.hex()))

    def verify_rollback(self) -> None:
        """Report the parts that differ from before the cell, now that the snapshots are restored."""
        for serial, before in self._before.items():
            if (record := self._records.get(serial)) is None:
                continue
            self._store(record, now := self._take(record.observer.frame()))
            for text in {**before.columns, **now.columns}:
                if before.digest_of(text) != now.digest_of(text):
                    self.recorder.add(events.NotRestored(Location(COLUMN, serial, text)))
            if now.rows.digest != before.rows.digest:
                self.recorder.add(events.NotRestored(Location(ROWS, serial)))

    def release(self) -> None:
        used = self._used_records()
        self._used = set()
        self._before = {}
        for record in used:
            _update_labels(record)
            record.observer.reset()
        self.record_new_frames()

    def serial_of(self, value: Any) -> str | None:
        """Return the serial number of a frame that is observed already."""
        observer = self.observers.get(identity(value))
        return observer.serial if observer and observer.source is None else None

    def is_observed(self, value: Any) -> bool:
        return identity(value) in self.observers

    def hold_data(self, serials: Iterable[str]) -> bool:
        """Tell whether all these frames hold nothing but plain data."""
        return self._holding_data.issuperset(serials)

    def packages_of(self, serials: Collection[str]) -> set[str]:
        """Return the packages that a cell uses by using these frames."""
        return {package for kind in self._kinds for package in kind.packages} if serials else set()

    def digest_of(self, serials: Iterable[str]) -> str:
        """Return one digest of the data in these frames, whatever their serial numbers."""
        each = (
            ascii(list(one.columns)).encode() + b"".join(part.digest for part in one.parts())
            for one in (self._records[serial].contents for serial in serials)
        )
        return digest(b"".join(sorted(each))).hex()

    def state_of(self, serials: Iterable[str]) -> object:
        """Return something that stays equal for as long as none of these frames changes."""
        records = filter(None, map(self._records.get, sorted(serials)))
        return [
            ([*one.contents.columns], [part.everything for part in one.contents.parts()])
            for one in records
        ]

    def column_digests(self, value: Any) -> dict[str, str] | None:
        """Return the digests of a frame of plain data by label, with that of its rows under ""."""
        observer = self.observers.get(identity(value))
        is_its_own = observer is not None and observer.frame() is value
        record = self._records.get(observer.serial) if observer and is_its_own else None
        if record is None or not self.hold_data([record.observer.serial]):
            return None
        parts = {"": record.contents.rows, **record.contents.columns}
        return {text: part.digest.hex() for text, part in parts.items()}


def _binding(record: _FrameRecord, name: str) -> events.FrameBound:
    original = record.original
    now = record.contents
    labels = unchanged = tuple(original.columns)
    if original is not now:
        unchanged = tuple(
            text for text in labels if original.digest_of(text) == now.digest_of(text)
        )
    return events.FrameBound(record.observer.serial, name, labels, unchanged)


def _update_labels(record: _FrameRecord) -> None:
    observer = record.observer
    observer.labels = dict(record.contents.labels)
    observer.is_simple = record.contents.is_simple
    observer.has_plain_rows = record.contents.has_plain_rows
