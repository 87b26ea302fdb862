"""Decides which changes to a frame are writes and which are mutations, and which cell made it."""

from collections.abc import Iterable, Mapping
from itertools import filterfalse
from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.effects import PossibleMutation
from kernel_shim.model.locations import (
    COLUMN,
    DTYPE,
    FRAME_KINDS,
    HAS_COLUMN,
    ROWS,
    Location,
    parts_of,
    variable,
)


class _KnownFrames(NamedTuple):
    """Both are by serial number."""

    made_by_cells: frozenset[str] = frozenset()  # the others are inputs, such as a module's
    names: Mapping[str, str] = {}


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    if not trace.has_any(events.FrameUsed, events.FrameCompared, events.FrameBound):
        return
    effects = analysis.effects
    known = analysis.recall(_KnownFrames)
    if inputs := {used.frame for used in trace.of(events.FrameUsed)} - known.made_by_cells:
        effects.optional.update(_parts_among(effects.reads, inputs))
    for frame, labels in trace.of(events.ColumnOrderSeen):
        effects.column_orders[frame] = list(labels)
    for event in trace.of(events.FrameCompared):
        _take_comparison(analysis, event, known)
    made = _write_new_frames(analysis)
    _name_frames(analysis, known)
    for frame, what in trace.of(events.FrameUnobservable):
        analysis.untracked("opaque", effects.frame_names.get(frame, ""), 0, what)
    analysis.remember(
        _KnownFrames(known.made_by_cells | made, {**known.names, **effects.frame_names})
    )


def _take_comparison(analysis: Analysis, event: events.FrameCompared, known: _KnownFrames) -> None:
    if event.has_moved and event.may_be_changed_in_place:
        analysis.untracked("moved", known.names.get(event.frame, "a frame"))
    for assignment in event.assignments:
        _take_assignment(analysis, event.frame, assignment, known)
    rows = Location(ROWS, event.frame)
    are_rows_mutated = event.rows_differ
    gets_first_rows = event.rows_differ and event.was_empty
    if event.assignments and (gets_first_rows or rows in analysis.context.last_run.writes):
        line = min(assignment.line for assignment in event.assignments)
        analysis.write(rows, line, "the first column of an empty frame brings its rows")
        are_rows_mutated = event.rows_differ and not event.was_empty
    changed = _changed_columns(analysis, event)
    assigned = {assignment.label for assignment in event.assignments}
    if are_rows_mutated:
        _mutate_columns(analysis, event, event.labels, assigned, "the frame's rows changed")
        analysis.mutate(rows, 0, "the index or the order of the columns differs")
    elif changed:
        labels = filter(changed.__contains__, event.labels)
        _mutate_columns(analysis, event, labels, assigned, "it changed, and was not assigned whole")
    are_rows_uncertain = event.rows_may_differ and not event.rows_differ  # every column shows them
    others = set(event.labels if are_rows_uncertain else event.differences) - changed - assigned
    uncertain = [Location(COLUMN, event.frame, label) for label in sorted(others)]
    for location in [*uncertain, rows] if are_rows_uncertain else uncertain:
        line = analysis.effects.reads.get(location, 0)
        change = PossibleMutation(line, is_seen=True, is_command=False)
        analysis.may_mutate(location, change, "it differs only where a library may keep a cache")


def _changed_columns(analysis: Analysis, event: events.FrameCompared) -> set[str]:
    """Return those that changed for certain. A query may fill a public cache, such as a spatial index."""

    def is_commanded() -> bool:
        values = analysis.trace.of(events.ValueRead)
        return any(one.is_mutable and one.name in analysis.usage.commanded for one in values)

    changed = {
        label
        for label, one in event.differences.items()
        if one.data_differs
        or (one.public_differs and (one.has_altered_attributes or is_commanded()))
    }
    return changed.union(filter(event.labels.__contains__, event.elements_assigned))


def _take_assignment(
    analysis: Analysis, frame: str, assignment: events.ColumnAssignment, known: _KnownFrames
) -> None:
    label, line = assignment.label, assignment.line
    presence = Location(HAS_COLUMN, frame, label)
    dtype = Location(DTYPE, frame, label)
    is_an_inputs_column = assignment.existed and frame not in known.made_by_cells
    if not is_an_inputs_column and not analysis.context.is_written_above(presence):
        analysis.write(presence, line, "no cell above adds the column")
        if assignment.kept_old_dtype:
            analysis.hidden_state("kept-type", f"{known.names.get(frame, 'df')}[{label}]", line)
    elif assignment.dtype_differs or dtype in analysis.context.last_run.writes:
        analysis.write(dtype, line, "the assignment gives the column another type")


def _mutate_columns(
    analysis: Analysis,
    event: events.FrameCompared,
    labels: Iterable[str],
    assigned: set[str],
    reason: str,
) -> None:
    for label in labels:
        if label in assigned and label not in event.removed:
            continue
        line = event.elements_assigned.get(label, 0)
        analysis.mutate(Location(COLUMN, event.frame, label), line, reason)
        if label in event.added or label in event.removed:
            analysis.mutate(Location(HAS_COLUMN, event.frame, label), line, reason)


def _write_new_frames(analysis: Analysis) -> set[str]:
    """Count all the columns and the structure of each frame that the cell made. Return those frames."""
    effects = analysis.effects
    made = set()
    for event in analysis.trace.of(events.FrameBound):
        rows = Location(ROWS, event.frame)
        if analysis.context.is_written_by_another(rows):
            continue
        made.add(event.frame)
        # A frame from a cache comes back with whatever other cells did to it.
        columns = parts_of(COLUMN, event.frame, event.unchanged_labels)
        parts = (rows, *columns, *parts_of(HAS_COLUMN, event.frame, event.original_labels))
        new = filterfalse(effects.writes.__contains__, parts)
        effects.writes.update(dict.fromkeys(new, effects.writes[variable(event.name)]))
        analysis.explain(
            "writes every part of", f"the frame in {event.name}", "no other cell made it"
        )
    compared = analysis.trace.of(events.FrameCompared)
    assigned = {(event.frame, one.label) for event in compared for one in event.assignments}
    for location in _parts_among(effects.reads, made) if made else ():
        if location in effects.writes and (location.owner, location.part) not in assigned:
            analysis.drop_read(location, "the cell made the frame itself")
    return made


def _name_frames(analysis: Analysis, known: _KnownFrames) -> None:
    """Name each frame that the effects mention. One that is gone keeps its last name."""
    effects = analysis.effects
    mentioned = (*effects.reads, *effects.changes, *effects.possible_reads)
    frames = {location.owner for location in mentioned if location.kind in FRAME_KINDS}
    found = dict(analysis.trace.of(events.FrameNamed))
    for frame in sorted(frames):
        if name := found.get(frame) or known.names.get(frame):
            effects.frame_names[frame] = name


def _parts_among(locations: Iterable[Location], frames: set[str]) -> list[Location]:
    return [at for at in locations if at.owner in frames and at.kind in FRAME_KINDS]
