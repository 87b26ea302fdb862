"""Describes how two states of a frame differ, as an event."""

import operator
from dataclasses import replace
from itertools import compress

from kernel_shim import events
from kernel_shim.probes.frames.contents import FrameContents
from kernel_shim.probes.frames.observer import FrameObserver
from kernel_shim.snapshots.fingerprint import Fingerprint


def compare(
    observer: FrameObserver, old: FrameContents, new: FrameContents
) -> events.FrameCompared:
    has_moved = new.rows.has_moved(old.rows)
    if has_moved:  # only the set of columns can be compared
        columns = {text: new.columns.get(text, part) for text, part in old.columns.items()}
        old = replace(old, columns=columns, rows=new.rows)
    labels = tuple({**old.columns, **new.columns})
    rows_differ = new.rows.digest != old.rows.digest
    if old.labels is new.labels:
        # A column that is as it was keeps its very fingerprint.
        is_renewed = map(operator.is_not, old.columns.values(), new.columns.values())
        candidates = tuple(compress(labels, is_renewed))
    else:
        candidates = labels
        rows_differ |= _are_reordered(old, new)
    found = (
        (text, _difference(old.columns.get(text), new.columns.get(text))) for text in candidates
    )
    differences = {text: difference for text, difference in found if difference is not None}
    return events.FrameCompared(
        observer.serial,
        labels,
        differences,
        added=frozenset(text for text in differences if text not in old.columns),
        removed=frozenset(text for text in differences if text not in new.columns),
        assignments=tuple(_assignment(observer, text, old, new) for text in observer.assigned),
        elements_assigned=dict(observer.elements_assigned),
        rows_differ=rows_differ,
        rows_may_differ=new.rows.everything != old.rows.everything,
        was_empty=not old.length,
        may_be_changed_in_place=observer.may_be_changed_in_place,
        has_moved=has_moved,
    )


def changed_in_place(event: events.FrameCompared, old: FrameContents) -> list[Fingerprint]:
    """Return the earlier fingerprints of the parts whose change may show through an alias."""
    differing = (
        t for t, one in event.differences.items() if one.data_differs or one.public_differs
    )
    texts = {*differing, *event.elements_assigned}
    if not event.may_be_changed_in_place:
        texts.difference_update(assignment.label for assignment in event.assignments)
    parts = [old.columns[text] for text in texts if text in old.columns]
    return [*parts, old.rows] if event.rows_differ else parts


def _are_reordered(old: FrameContents, new: FrameContents) -> bool:
    order_now = [text for text in new.columns if text in old.columns]
    order_before = [text for text in old.columns if text in new.columns]
    return order_now != order_before


def _difference(old: Fingerprint | None, new: Fingerprint | None) -> events.ColumnDifference | None:
    if old is None or new is None:
        return events.ColumnDifference(data_differs=True)
    if old is new or old.everything == new.everything:
        return None
    return events.ColumnDifference(
        data_differs=old.digest != new.digest,
        public_differs=old.public != new.public,
        has_altered_attributes=bool(new.altered_attributes(old)),
    )


def _assignment(
    observer: FrameObserver, text: str, old: FrameContents, new: FrameContents
) -> events.ColumnAssignment:
    return events.ColumnAssignment(
        text,
        observer.assigned[text],
        existed=text in old.columns,
        dtype_differs=old.dtypes.get(text) != new.dtypes.get(text),
        kept_old_dtype=observer.refilled.get(text) not in (None, new.dtypes.get(text)),
    )
