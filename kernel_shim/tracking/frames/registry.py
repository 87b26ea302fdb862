"""The frames that the notebook's variables reach, and which of their parts a cell wrote."""

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from kernel_shim.model.locations import (
    COLUMN,
    FRAME_KINDS,
    HAS_COLUMN,
    ROWS,
    Location,
    parts_of,
    variable,
)
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.snapshots.hashing import digest, identity
from kernel_shim.tracking.frames.changes import FrameChange
from kernel_shim.tracking.frames.contents import Contents, take
from kernel_shim.tracking.frames.spelling import paths_to
from kernel_shim.tracking.frames.watch import Watch
from kernel_shim.tracking.library import FrameKind, Library
from kernel_shim.tracking.watcher import Scene, Watcher


@dataclass
class _Record:
    watch: Watch
    contents: Contents
    as_made: Contents
    is_plain: bool  # see `FrameKind.is_data`


class Frames(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.recorder = scene.recorder
        self.watches: dict[int, Watch] = {}
        self._records: dict[str, _Record] = {}
        self._holding_data: set[str] = set()  # and nothing else
        self._unrecorded: list[Watch] = []
        self._before: dict[str, Contents] = {}  # of the frames that this cell may have changed
        self._in_play: set[str] = set()
        self._is_commanded = False
        self._serials = itertools.count(1)
        self._kinds: list[FrameKind] = []
        scene.libraries.on_each(self._wake)
        scene.recorder.signals.read_in_child.connect(self._read_in_child)

    def _wake(self, library: Library, module: Any) -> None:
        if library.frames is not None:
            self._kinds.insert(0, library.frames)  # a stand-in comes after what it stands in for
            if library.frames.install is not None:
                library.frames.install(self)

    def _kind_of(self, frame: Any) -> FrameKind | None:
        for kind in self._kinds:
            if kind.matches(type(frame)):
                return kind
        return None

    def _take(
        self,
        frame: Any,
        earlier: Contents | None = None,
        only: Collection[str] | None = None,
        *,
        keep_rows: bool = False,
    ) -> Contents:
        kind = self._kind_of(frame)
        assert kind is not None
        parts = kind.take_apart(frame, self._namespace)
        return take(parts, self._namespace, earlier, only, keep_rows=keep_rows)

    def packages_of(self, serials: Collection[str]) -> set[str]:
        return {package for kind in self._kinds for package in kind.packages} if serials else set()

    def find(self, value: Any) -> str | None:
        """The serial number of a frame, which is watched from now on; None for anything else."""
        if self._kind_of(value) is None:
            return None
        watch = self.watches.get(identity(value))
        if watch is None or watch.source is not None:
            watch = self._watch(value, str(next(self._serials)))
            self._unrecorded.append(watch)
        return watch.serial

    def is_watched(self, value: Any) -> bool:
        return identity(value) in self.watches

    def hold_data(self, serials: Iterable[str]) -> bool:
        return self._holding_data.issuperset(serials)

    def _note(self, record: _Record, contents: Contents) -> None:
        record.contents, is_data = contents, record.is_plain and contents.is_data
        (self._holding_data.add if is_data else self._holding_data.discard)(record.watch.serial)

    def digest_of(self, serials: Iterable[str]) -> str:
        records = (self._records[serial] for serial in serials)
        each = (
            ascii(list(one.columns)).encode() + b"".join(part.digest for part in one.parts())
            for one in (record.contents for record in records)
        )
        return digest(b"".join(sorted(each))).hex()

    def stamp_of(self, serials: Iterable[str]) -> object:
        """Equal for as long as none of them changes."""
        records = filter(None, map(self._records.get, sorted(serials)))
        return [
            ([*one.contents.columns], [p.everything for p in one.contents.parts()])
            for one in records
        ]

    def column_digests(self, value: Any) -> dict[str, str] | None:
        """Of a frame that holds only data. Those of its rows are under the empty label."""
        watch = self.watches.get(identity(value))
        record = self._records.get(watch.serial) if watch and watch.frame() is value else None
        if record is None or not self.hold_data([record.watch.serial]):
            return None
        parts = {"": record.contents.rows, **record.contents.columns}
        return {text: part.digest.hex() for text, part in parts.items()}

    def assigned_digests(self) -> dict[str, str]:
        """Of the columns that the cell assigned, if they hold plain data."""
        found = {}
        for serial, watch in self._in_play_watches():
            columns = self._records[serial].contents.columns
            for text in watch.assigned.keys() & columns.keys():
                if columns[text].reach.is_data:
                    label = self._recorder.effects.spell(Location(COLUMN, serial, text))
                    found[label] = columns[text].digest.hex()
        return found

    def _watch(self, frame: Any, serial: str) -> Watch:
        key = identity(frame)

        def forget(_: object) -> None:
            gone = self.watches.pop(key, None)
            if gone is not None and gone.source is None:
                self._records.pop(gone.serial, None)
                self._holding_data.discard(gone.serial)

        kind = self._kind_of(frame)
        assert kind is not None
        on_access = functools.partial(self._on_access, kind)
        watch = Watch(frame, serial, kind.doors, self._recorder, on_access, forget)
        self.watches[key] = watch
        return watch

    def _on_access(self, kind: FrameKind, watch: Watch, frame: Any) -> None:
        self._in_play.add(watch.serial)
        kind.classify(watch, frame)

    def follow_selection(self, watch: Watch, rows: Any) -> None:
        """`df[mask]['a']` needs only that column of `df`, so wait and see what is asked for."""
        source = watch.source or watch
        selection = self._watch(rows, source.serial)
        selection.source, selection.labels = source, dict(source.labels)
        selection.has_plain_rows, selection.made_at = source.has_plain_rows, self._recorder.line()
        source.selections = [s for s in source.selections if s.frame() is not None] + [selection]

    def watch_new_frames(self) -> None:
        while self._unrecorded:
            watch = self._unrecorded.pop()
            frame = watch.frame()
            if frame is not None:
                contents = self._take(frame)
                is_plain = any(kind.is_data(type(frame)) for kind in self._kinds)
                record = self._records[watch.serial] = _Record(watch, contents, contents, is_plain)
                self._note(record, contents)
                watch.made_columns = len(contents.labels)
                _describe(watch, contents)

    def look_again(self, serials: set[str]) -> bool:
        """Take these frames as they are now. Returns whether any had changed."""
        self.watch_new_frames()
        changed = False
        for record in [self._records[serial] for serial in serials & self._records.keys()]:
            old, new = record.contents, self._take(record.watch.frame())
            changed |= [part.digest for part in old.parts()] != [
                part.digest for part in new.parts()
            ]
            self._note(record, new)
            _describe(record.watch, new)
        return changed

    def _read_in_child(self, names: set[str]) -> None:
        known = self._scene.known
        for name in names & known.keys():
            for serial in known[name].frames & self._records.keys():
                self._records[serial].watch.read_everything()

    def settle_selections(self) -> None:
        for record in self._used_records():
            record.watch.settle_selections()

    def _used_records(self, also: Iterable[str] = ()) -> list[_Record]:
        mentioned = {at.owner for at in self._recorder.effects.reads if at.kind in FRAME_KINDS}
        self._in_play |= mentioned | set(also)
        return [r for serial in sorted(self._in_play) if (r := self._records.get(serial))]

    def compare(
        self, reached: Collection[str], *, is_inert: bool, is_commanded: bool
    ) -> list[Fingerprint]:
        """Record what changed in the frames in play. Returns the earlier prints of those parts."""
        disturbed, self._is_commanded = [], is_commanded
        for record in self._used_records(() if is_inert else filter(self._may_differ, reached)):
            watch = record.watch
            only: set[str] | None = set(watch.assigned)
            if is_inert and not only:
                continue
            if not is_inert:
                seen = {watch.labels[label] for label in watch.seen if label in watch.labels}
                only = None if watch.is_suspect else seen | set(watch.assigned)
            disturbed += self._update(record, only, keep_rows=is_inert)
        return disturbed

    def _may_differ(self, serial: str) -> bool:
        """Though no door was opened. A change through a view is found with the view's own."""
        record = self._records.get(serial)
        if record is None or record.watch.is_used or not record.contents.is_bare:
            return True
        kind = self._kind_of(frame := record.watch.frame())
        return kind is None or not kind.is_bare(frame)

    def compare_sharers(self, shared: set[int], *, containers: bool, everything: bool) -> None:
        def may_share(part: Fingerprint) -> bool:
            if everything or (containers and part.has_containers):
                return True
            return not shared.isdisjoint(part.reach.shared)

        for record in list(self._records.values()):
            reaches = record.contents.reaches
            is_apart = all(
                r.is_data and not r.has_object_arrays and shared.isdisjoint(r.shared)
                for r in reaches
            )
            if is_apart and not everything:
                continue
            only = {text for text, part in record.contents.columns.items() if may_share(part)}
            if only or may_share(record.contents.rows):
                self._update(record, only)

    def _update(
        self, record: _Record, only: set[str] | None, *, keep_rows: bool = False
    ) -> list[Fingerprint]:
        watch, old = record.watch, record.contents
        new = self._take(watch.frame(), old, only, keep_rows=keep_rows)
        if not (watch.assigned or watch.poked) and new.is_alike(old):
            return []
        self._note(record, new)
        self._in_play.add(watch.serial)
        self._before.setdefault(watch.serial, old)
        return FrameChange(watch, old, new, is_commanded=self._is_commanded).record(
            self._recorder, self._context
        )

    def claim_and_name(self, written: list[str], touched: list[str]) -> None:
        known = self._scene.known
        self.watch_new_frames()
        effects = self._recorder.effects
        claimed = {
            serial
            for name in written
            for serial in sorted(known[name].frames if name in known else ())
            if self._claim(serial, effects.writes[variable(name)])
        }
        for location in [
            at for at in effects.reads if at.owner in claimed and at in effects.writes
        ]:
            watch = self._records[location.owner].watch
            if location.kind in FRAME_KINDS and location.part not in watch.assigned:
                del effects.reads[location]
        self._name_frames(known, [*sorted(touched), *written])
        for serial, watch in self._in_play_watches():
            for reach in self._records[serial].contents.reaches if watch.is_used else ():
                for what in reach.unseen:
                    self._recorder.untracked("opaque", effects.frame_names.get(serial, ""), 0, what)

    def _claim(self, serial: str, line: int) -> bool:
        """The cell that makes a frame writes all its columns and its structure."""
        record, rows = self._records.get(serial), Location(ROWS, serial)
        if record is None or self._context.is_written_by_another(rows):
            return False
        record.watch.is_owned = True
        made, now, writes = record.as_made, record.contents, self._recorder.effects.writes
        # A frame from a cache comes back with whatever other cells did to it.
        own = [t for t in made.columns if made is now or made.digest_of(t) == now.digest_of(t)]
        parts = (rows, *parts_of(COLUMN, serial, own), *parts_of(HAS_COLUMN, serial, made.columns))
        new = itertools.filterfalse(writes.__contains__, parts)
        writes.update(dict.fromkeys(new, line or self._recorder.line()))
        return True

    def _name_frames(self, known: Mapping[str, Fingerprint], likely: list[str]) -> None:
        effects = self._recorder.effects
        mentioned = (*effects.reads, *effects.changes, *effects.possible_reads)
        unnamed = {at.owner for at in mentioned if at.kind in FRAME_KINDS}
        for names, search in ((likely, False), (known, False), (likely, True), (known, True)):
            for name in names if unnamed else ():
                value, held = self._namespace.get(name), known[name].frames if name in known else ()
                frames = {s: self._frame(s) for s in unnamed.intersection(held)}
                wanted = {s: identity(f) for s, f in frames.items() if search or f is value}
                paths = paths_to(set(wanted.values()), value, name) if wanted else {}
                effects.frame_names.update({serial: paths[key] for serial, key in wanted.items()})
                unnamed -= wanted.keys()
        for serial in unnamed:  # its variable was rebound, and it is gone
            if serial in self._context.frame_names:
                effects.frame_names[serial] = self._context.frame_names[serial]
        self._context.frame_names.update(effects.frame_names)

    def _frame(self, serial: str) -> Any:
        return self._records[serial].watch.frame() if serial in self._records else None

    def _in_play_watches(self) -> list[tuple[str, Watch]]:
        return [(s, self._records[s].watch) for s in sorted(self._in_play) if s in self._records]

    def roll_back(self) -> None:
        """After the snapshots were restored."""
        stuck: list[Location] = []
        for serial, before in self._before.items():
            record = self._records.get(serial)
            if record is not None:
                self._note(record, now := self._take(record.watch.frame()))
                texts = {**before.columns, **now.columns}
                stuck += [
                    Location(COLUMN, serial, t)
                    for t in texts
                    if before.digest_of(t) != now.digest_of(t)
                ]
                if now.rows.digest != before.rows.digest:
                    stuck.append(Location(ROWS, serial))
        self._recorder.effects.not_restored.update(stuck)

    def release(self) -> None:
        self.watch_new_frames()
        for serial, watch in self._in_play_watches():
            _describe(watch, self._records[serial].contents)
            watch.reset()
        self._in_play, self._before = set(), {}


def _describe(watch: Watch, contents: Contents) -> None:
    watch.labels, watch.is_simple = dict(contents.labels), contents.is_simple
    watch.has_plain_rows = contents.has_plain_rows
