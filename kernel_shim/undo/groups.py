"""Finds the steps that belong together, and so are undone together or not at all."""

import collections
import os
from collections.abc import Iterable, Mapping, Sequence

from kernel_shim.undo import metadata, project
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER
from kernel_shim.undo.records import UNPROVEN, Step


def by_statement(steps: Iterable[Step], inside: Mapping[int, Sequence[Step]]) -> dict[int, str]:
    """
    Return the name of each step's group, by the step's number. A group holds the steps of one
    statement. Statements that had a part in the same step, or in the same new folder, share one.
    """
    leaders: dict[str, str] = {}

    def leader_of(statement: str) -> str:
        while (leader := leaders.setdefault(statement, statement)) != statement:
            leaders[statement] = leaders[leader]
            statement = leader
        return statement

    first: dict[int, str] = {}
    for step in steps:
        statements = [s for one in (step, *inside.get(step.number, ())) for s in one.statements]
        if statements and step.grade != UNPROVEN:
            first[step.number] = statements[0]
            for statement in statements:
                leaders[leader_of(statement)] = leader_of(statements[0])
    return {number: leader_of(statement) for number, statement in first.items()}


def held_back(
    steps: Sequence[Step], groups: Mapping[int, str], failed: Iterable[Step]
) -> dict[int, Step]:
    """Return the steps that must stay because these failed, each by its number with the cause."""
    members, under = collections.defaultdict(list), collections.defaultdict(list)
    for step in steps:
        for above in {above for end in step.ends for above in metadata.lineage(end)}:
            under[above].append(step)
        if step.number in groups:
            members[groups[step.number]].append(step)
    causes = {step.number: step for step in failed}
    # A scratch folder that stays is no part of what the statement wrote.
    pending = [step for step in causes.values() if not is_scratch(step)]
    while pending:
        step = pending.pop()
        together = members.pop(groups.get(step.number, ""), [])
        # Bringing back some of the files that were only removed mixes nothing up.
        if all(map(is_removal, together)):
            together = []
        # What happened earlier at these paths, or in them, can be undone only after this step.
        earlier = [other for end in step.ends for other in under[end] if other.number < step.number]
        for other in (*together, *earlier):
            if other.number not in causes and other.grade != UNPROVEN:
                causes[other.number] = causes[step.number]
                pending.append(other)
    return causes


def is_scratch(step: Step) -> bool:
    """Tell whether the step made a path directly in the folder for temporary files."""
    is_new = step.source is None and step.before[""] == ABSENT
    return is_new and os.path.dirname(step.path) == project.temporary_folder()


def is_removal(step: Step) -> bool:
    return step.source is None and step.after is not None and step.after[""] == ABSENT


def inside_new_folders(steps: Iterable[Step]) -> dict[int, list[Step]]:
    """Return the steps that only made something in a new folder, by the step that made the folder."""
    inside: dict[int, list[Step]] = {}
    maker: dict[str, int] = {}  # of each new folder's outermost new folder
    last: dict[str, int] = {}  # the last other step at or under each path
    for step in steps:
        top = maker.get(os.path.dirname(step.path))
        is_made = step.source is None and step.before[""] == ABSENT and step.grade != UNPROVEN
        is_folder = step.after is not None and step.after[""].kind == FOLDER
        # A hard link changes when a write through its other name is undone, so it goes in its turn.
        is_link = (
            step.after is not None and step.after[""].kind == FILE and step.after[""].links > 1
        )
        if top is not None and is_made and not is_link and last.get(step.path, -1) < top:
            inside[top].append(step)
            last[step.path] = step.number
            maker.update({step.path: top} if is_folder else {})
            continue
        for end in step.ends:
            last[end] = step.number
            if end in maker:
                maker = {p: n for p, n in maker.items() if not metadata.is_within(p, end)}
        is_new_folder = is_folder and step.before[""].kind != FOLDER
        if step.source is None and is_new_folder and step.grade != UNPROVEN:
            maker[step.path], inside[step.number] = step.number, []
    return inside
