"""The frames that the notebook's variables reach, and which of their parts a cell wrote."""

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
    variable,
)
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.snapshots.hashing import identity
from kernel_shim.tracking import cudf_access, frame_access, frame_contents
from kernel_shim.tracking.context import CellContext
from kernel_shim.tracking.frame_changes import FrameChange
from kernel_shim.tracking.frame_contents import Contents
from kernel_shim.tracking.frame_names import path_to
from kernel_shim.tracking.frame_reads import Subscripts
from kernel_shim.tracking.frame_watch import Watch
from kernel_shim.tracking.hooks import Hooks
from kernel_shim.tracking.recorder import Recorder


@dataclass
class _Record:
    watch: Watch
    contents: Contents
    as_made: Contents


class Frames:
    def __init__(
        self, namespace: dict[str, Any], recorder: Recorder, hooks: Hooks, context: CellContext
    ) -> None:
        self._namespace, self._recorder = namespace, recorder
        self._watches: dict[int, Watch] = {}
        self._records: dict[str, _Record] = {}
        self._unrecorded: list[Watch] = []
        self._before: dict[str, Contents] = {}  # of the frames that this cell may have changed
        self._in_play: set[str] = set()
        self._serials = itertools.count(1)
        self._frame_type: type | None = None
        self._context = context
        hooks.when_imported("pandas", self._wake)

    def _wake(self, pandas: Any) -> None:
        self._frame_type = pandas.DataFrame
        Subscripts(self._watches, self._recorder, self._follow_selection).install(pandas)

    def _is_frame(self, kind: type) -> bool:
        if self._frame_type is None:  # cuDF imports pandas too
            return False
        return issubclass(kind, self._frame_type) or cudf_access.is_frame_type(kind)

    def find(self, value: Any) -> str | None:
        """The serial number of a frame, which is watched from now on; None for anything else."""
        if not self._is_frame(type(value)):
            return None
        watch = self._watches.get(identity(value))
        if watch is None or watch.source is not None:
            watch = self._watch(value, str(next(self._serials)))
            self._unrecorded.append(watch)
        return watch.serial

    def is_watched(self, value: Any) -> bool:
        return identity(value) in self._watches

    def hold_data(self, serials: Iterable[str]) -> bool:
        records = [self._records.get(serial) for serial in serials]
        return all(
            record is not None
            and type(record.watch.frame()) is self._frame_type
            and all(part.reach.is_data for part in record.contents.parts())
            for record in records
        )

    def _watch(self, frame: Any, serial: str) -> Watch:
        key = identity(frame)

        def forget(_: object) -> None:
            gone = self._watches.pop(key, None)
            if gone is not None and gone.source is None:
                self._records.pop(gone.serial, None)

        watch = Watch(frame, serial, self._recorder, self._on_access, forget)
        self._watches[key] = watch
        return watch

    def _on_access(self, watch: Watch, frame: Any) -> None:
        self._in_play.add(watch.serial)
        is_cudf = cudf_access.is_frame_type(type(watch.frame()))
        (cudf_access if is_cudf else frame_access).classify(watch, frame)

    def _follow_selection(self, watch: Watch, rows: Any) -> None:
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
                contents = frame_contents.take(frame, self._namespace)
                self._records[watch.serial] = _Record(watch, contents, contents)
                watch.made_columns = len(contents.labels)
                _describe(watch, contents)

    def look_again(self, serials: set[str]) -> bool:
        """Take these frames as they are now. Returns whether any had changed."""
        self.watch_new_frames()
        changed = False
        for record in [self._records[serial] for serial in serials & self._records.keys()]:
            old, new = record.contents, frame_contents.take(record.watch.frame(), self._namespace)
            changed |= [part.digest for part in old.parts()] != [
                part.digest for part in new.parts()
            ]
            record.contents = new
            _describe(record.watch, new)
        return changed

    def read_in_child(self, names: set[str], known: Mapping[str, Fingerprint]) -> None:
        for name in names & known.keys():
            for serial in known[name].frames & self._records.keys():
                self._records[serial].watch.read_everything()

    def settle_selections(self) -> None:
        for record in self._used_records():
            record.watch.settle_selections()

    def _used_records(self, also: Collection[str] = ()) -> list[_Record]:
        mentioned = {at.owner for at in self._recorder.effects.reads if at.kind in FRAME_KINDS}
        self._in_play |= mentioned | set(also)
        return [r for serial in sorted(self._in_play) if (r := self._records.get(serial))]

    def compare(self, reached: Collection[str], *, is_inert: bool) -> list[Fingerprint]:
        """Record what changed in the frames in play. Returns the earlier prints of those parts."""
        disturbed = []
        for record in self._used_records(reached):
            watch = record.watch
            only: set[str] | None = set(watch.assigned)
            if is_inert and not only:
                continue
            if not is_inert:
                seen = {watch.labels[label] for label in watch.seen if label in watch.labels}
                only = None if watch.is_suspect else seen | set(watch.assigned)
            disturbed += self._update(record, only, keep_rows=is_inert)
        return disturbed

    def compare_sharers(self, shared: set[int], *, containers: bool, everything: bool) -> None:
        def may_share(part: Fingerprint) -> bool:
            if everything or (containers and part.has_containers):
                return True
            return not shared.isdisjoint(part.reach.shared)

        for record in list(self._records.values()):
            only = {text for text, part in record.contents.columns.items() if may_share(part)}
            if only or may_share(record.contents.rows):
                self._update(record, only)

    def _update(
        self, record: _Record, only: set[str] | None, *, keep_rows: bool = False
    ) -> list[Fingerprint]:
        watch, old = record.watch, record.contents
        new = frame_contents.take(watch.frame(), self._namespace, old, only, keep_rows=keep_rows)
        record.contents = new
        self._in_play.add(watch.serial)
        self._before.setdefault(watch.serial, old)
        return FrameChange(watch, old, new).record(self._recorder, self._context)

    def finish_cell(
        self, written: list[str], known: Mapping[str, Fingerprint], touched: list[str]
    ) -> None:
        self.watch_new_frames()
        effects = self._recorder.effects
        for name in written:
            for serial in sorted(known[name].frames if name in known else ()):
                self._claim(serial, effects.writes[variable(name)])
        self._name_frames(known, [*sorted(touched), *written])
        for serial, watch in self._in_play_watches():
            for part in self._records[serial].contents.parts():
                for what in part.reach.unseen if watch.is_used else ():
                    self._recorder.untracked("opaque", effects.frame_names.get(serial, ""), 0, what)

    def _claim(self, serial: str, line: int) -> None:
        """The cell that makes a frame writes all its columns and its structure."""
        record, rows = self._records.get(serial), Location(ROWS, serial)
        if record is None or self._context.is_written_by_another(rows):
            return
        record.watch.is_owned = True
        self._recorder.write(rows, line)
        for text in record.as_made.columns:
            # A frame from a cache comes back with whatever other cells did to it.
            if record.as_made.digest_of(text) == record.contents.digest_of(text):
                self._recorder.write(Location(COLUMN, serial, text), line)
            self._recorder.write(Location(HAS_COLUMN, serial, text), line)
        effects = self._recorder.effects
        for location in [at for at in effects.reads if at.owner == serial and at in effects.writes]:
            if location.kind in FRAME_KINDS and location.part not in record.watch.assigned:
                del effects.reads[location]

    def _name_frames(self, known: Mapping[str, Fingerprint], likely: list[str]) -> None:
        effects = self._recorder.effects
        mentioned = (*effects.reads, *effects.changes, *effects.guesses)
        unnamed = {at.owner for at in mentioned if at.kind in FRAME_KINDS}
        for names, search in ((likely, False), (known, False), (likely, True), (known, True)):
            for name in names if unnamed else ():
                for serial in unnamed & known[name].frames if name in known else ():
                    frame = self._records[serial].watch.frame() if serial in self._records else None
                    value = self._namespace.get(name)
                    if value is frame or search:
                        effects.frame_names[serial] = path_to(frame, value, name)
                        unnamed.discard(serial)
        for serial in unnamed:  # its variable was rebound, and it is gone
            if serial in self._context.frame_names:
                effects.frame_names[serial] = self._context.frame_names[serial]
        self._context.frame_names.update(effects.frame_names)

    def _in_play_watches(self) -> list[tuple[str, Watch]]:
        return [(s, self._records[s].watch) for s in sorted(self._in_play) if s in self._records]

    def roll_back(self) -> list[Location]:
        """After the snapshots were restored. Returns the parts that stay changed."""
        stuck = []
        for serial, before in self._before.items():
            record = self._records.get(serial)
            if record is not None:
                now = record.contents = frame_contents.take(record.watch.frame(), self._namespace)
                texts = {**before.columns, **now.columns}
                stuck += [
                    Location(COLUMN, serial, t)
                    for t in texts
                    if before.digest_of(t) != now.digest_of(t)
                ]
                if now.rows.digest != before.rows.digest:
                    stuck.append(Location(ROWS, serial))
        return stuck

    def release(self) -> None:
        self.watch_new_frames()
        for serial, watch in self._in_play_watches():
            _describe(watch, self._records[serial].contents)
            watch.reset()
        self._in_play, self._before = set(), {}


def _describe(watch: Watch, contents: Contents) -> None:
    watch.labels, watch.is_simple = dict(contents.labels), contents.is_simple
    watch.has_plain_rows = contents.has_plain_rows
