"""Which differences between two states of a frame are writes, and which are mutations."""

import operator
from dataclasses import replace
from itertools import compress

from kernel_shim.model.effects import PossibleMutation
from kernel_shim.model.locations import COLUMN, DTYPE, HAS_COLUMN, ROWS, Location
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.tracking.context import CellContext
from kernel_shim.tracking.frames.contents import Contents
from kernel_shim.tracking.frames.watch import Watch
from kernel_shim.tracking.recorder import Recorder


class FrameChange:
    def __init__(self, watch: Watch, old: Contents, new: Contents, *, is_commanded: bool) -> None:
        self._is_commanded = is_commanded
        self._has_moved = new.rows.has_moved(old.rows)
        if self._has_moved:  # only the set of columns can be compared
            columns = {text: new.columns.get(text, part) for text, part in old.columns.items()}
            old = replace(old, columns=columns, rows=new.rows)
        self._watch, self._old, self._new = watch, old, new
        self._columns = list({**old.columns, **new.columns})
        self._is_alike = old.labels is new.labels
        pairs = map(operator.is_not, old.columns.values(), new.columns.values())
        self._renewed = list(compress(self._columns, pairs)) if self._is_alike else self._columns

    def record(self, recorder: Recorder, context: CellContext) -> list[Fingerprint]:
        """Returns the earlier fingerprints of the parts that changed in place."""
        watch, old, new = self._watch, self._old, self._new
        if self._has_moved and watch.is_suspect:
            recorder.untracked("moved", context.frame_names.get(watch.serial, "a frame"))
        self._record_assignments(recorder, context)
        rows, rows_changed = Location(ROWS, watch.serial), self._have_rows_changed()
        brings_rows = (rows_changed and not old.length) or rows in context.last_run.writes
        if watch.assigned and brings_rows:  # as the first column of an empty frame does
            recorder.write(rows, min(watch.assigned.values()))
            rows_changed = rows_changed and old.length > 0
        changed = [t for t in self._renewed if self._is_certain(t)]
        if watch.poked:
            changed = list(filter({*changed, *watch.poked}.__contains__, self._columns))
        self._record_mutations(recorder, self._columns if rows_changed else changed)
        for text in set(self._renewed) - {*changed, *watch.assigned}:
            if old.columns[text].everything != new.columns[text].everything:
                location = Location(COLUMN, watch.serial, text)
                line = recorder.effects.reads.get(location, 0)
                recorder.effects.possible_mutations[location] = PossibleMutation(
                    line, is_seen=True, is_command=False
                )
        in_place = [t for t in changed if watch.is_suspect or t not in watch.assigned]
        disturbed = [old.columns[text] for text in in_place if text in old.columns]
        if rows_changed:
            recorder.effects.mutations.setdefault(rows, 0)
            disturbed.append(old.rows)
        return disturbed

    def _is_certain(self, text: str) -> bool:
        """A query may fill a cache in a public attribute, as a spatial index is."""
        old, new = self._old.columns.get(text), self._new.columns.get(text)
        if old is None or new is None or old.digest != new.digest:
            return True
        is_altered = any(new.reach.plain.get(key) != was for key, was in old.reach.plain.items())
        return old.public != new.public and (self._is_commanded or is_altered)

    def _have_rows_changed(self) -> bool:
        """The order of the columns counts too, since it is no one column's."""
        old, new = self._old, self._new
        if self._is_alike:
            return new.rows.digest != old.rows.digest
        kept_as_now = [text for text in new.columns if text in old.columns]
        kept_as_before = [text for text in old.columns if text in new.columns]
        return new.rows.digest != old.rows.digest or kept_as_now != kept_as_before

    def _record_assignments(self, recorder: Recorder, context: CellContext) -> None:
        watch, old, new = self._watch, self._old, self._new
        for text, line in watch.assigned.items():
            presence, dtype = (Location(kind, watch.serial, text) for kind in (HAS_COLUMN, DTYPE))
            is_input = not watch.is_owned and text in old.columns
            if not is_input and not context.is_written_above(presence):
                recorder.write(presence, line)
                if watch.refilled.get(text) not in (None, new.dtypes.get(text)):
                    recorder.hidden_state(
                        "kept-type", f"{context.frame_names.get(watch.serial, 'df')}[{text}]", line
                    )
            elif old.dtypes.get(text) != new.dtypes.get(text) or dtype in context.last_run.writes:
                recorder.write(dtype, line)

    def _record_mutations(self, recorder: Recorder, texts: list[str]) -> None:
        watch, mutations = self._watch, recorder.effects.mutations
        for text in texts:
            was_there, is_there = text in self._old.columns, text in self._new.columns
            if text in watch.assigned and (is_there or not was_there):
                continue
            line = watch.poked.get(text, 0)
            mutations.setdefault(Location(COLUMN, watch.serial, text), line)
            if was_there != is_there:
                mutations.setdefault(Location(HAS_COLUMN, watch.serial, text), line)
