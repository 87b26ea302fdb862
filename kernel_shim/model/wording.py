"""Words the messages about verdicts, for both the command line and the live kernel."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from kernel_shim.model import categories, rules
from kernel_shim.model.cells import Cause, Violation
from kernel_shim.model.effects import Caveat
from kernel_shim.model.locations import (
    FILE_KINDS,
    FRAME_KINDS,
    HAS_COLUMN,
    ON_SERVER,
    TABLE,
    VARIABLE,
)

Namer = Callable[[str | None], str]  # a cell's id to "cell 3"


class Wording(NamedTuple):
    message: str
    note: str | None
    help: str


STALE = {
    "never-run": "this cell has not been run",
    "edited": "this cell was edited after its last run",
    "moved": "this cell was moved after its last run",
    "restarted": "this cell has not been run since the kernel restarted",
    "changed": "{what} modified by {other}",
    "overwritten": "{what}, which this cell sets, was then set by {other} above it",
    "dropped": "{what} came from {other}, which no longer sets it",
    "uncovered": "{what} still holds what {other} left, rather than this cell's value",
    "unblocked": "{other}, which this cell conflicted with, has changed",
}

CAVEATS = {
    "draw": (
        "this cell draws from `{subject}`, which it doesn't seed itself",
        "seed it at the top of this cell, or give the cell a generator of its own",
    ),
    "left-behind": (
        "`{subject}` is as {other} left it, which is not what it is top to bottom",
        "set it once, above this cell, and restart the kernel to drop the old value",
    ),
    "column-order": (
        "`{subject}` is in the order in which the cells ran, not in the notebook's order",
        "rerun from the cell that makes the frame",
    ),
    "run-order": (
        "`{subject}` depends on the order in which the cells ran",
        "give the value a name in the cell that computes it",
    ),
    "last-result": (
        "`{subject}` is the last result shown, so a rerun of this cell finds its own",
        "give the value a name in the cell that computes it",
    ),
    "memoised": (
        "`{subject}` answered from a cache that an earlier run filled, and a fresh call may differ",
        "pass what it needs as arguments and copy what it returns, or rerun its definition",
    ),
    "outdated-module": (
        "the file of module `{subject}` has changed since it was imported",
        "restart the kernel, or reload the module in the cell that imports it",
    ),
    "open-figure": (
        "this cell draws on `{subject}`, a figure that another cell left open",
        "start a new figure in this cell, or draw it all in one",
    ),
    "silent-import": (
        "module `{subject}` prints when it is imported, which it does only once for each kernel",
        "restart the kernel, or move the printing into a function",
    ),
    "outdated-import": (
        "module `{subject}` read `{detail}` when it was first imported, and that has changed since",
        "restart the kernel, or have the module read it inside a function",
    ),
    "kept-type": (
        "`{subject}` keeps the type that an earlier run gave it, since `loc` writes into the column",
        "assign it as `{subject} = ...`, or rerun from the cell that makes the frame",
    ),
    "kept-table": (
        "`{subject}` exists already, so it keeps the columns and rows that earlier runs gave it",
        "drop the table before it is created",
    ),
    "own-hook": (
        "`{subject}` replaces the callback through which FlowBook observes this connection's statements",
        "leave it out, or use the connection in this cell alone",
    ),
    "uncertain-change": (
        "{other} was run out of order and may have changed `{subject}`",
        "rerun from the cell that makes `{subject}`",
    ),
    "repeated-uncertain-change": (
        "{other} was run more than once, and may have changed `{subject}` each time",
        "rerun from the cell that makes `{subject}`",
    ),
    "deleted-uncertain-change": (
        "{other} may have changed `{subject}`",
        "rerun from the cell that makes `{subject}`",
    ),
    "own-uncertain-change": (
        "an earlier run of this cell may have changed `{subject}`, in a part that can't be compared",
        "rerun from the cell that makes `{subject}`, or make it and use it in one cell",
    ),
    "uncertain-change-above": (
        "{other} may change `{subject}`, and is not what it was when this cell ran",
        "rerun from the cell that makes `{subject}`",
    ),
    "file-from-below": (
        "another process or native code may have read `{subject}`, which {other} below has written",
        "if this cell reads that file, give the later version a name of its own",
    ),
    "varies": (
        "rerun on the same inputs, this cell gave another `{subject}`: a library keeps state of its own",
        "if that is a random generator, seed it in this cell; then restart the kernel",
    ),
    "shows-other": (
        "rerun on the same inputs, this cell showed something else: a library keeps state of its own",
        "if that is a random generator, seed it in this cell; then restart the kernel",
    ),
    "piles-up": (
        "`{subject}` added to its library's state again when this cell was rerun",
        "restart the kernel, or undo the earlier call first",
    ),
    "library-changed": (
        "this version of `{subject}` is not as FlowBook expects, so it is watched only in part: {detail}",
        "upgrade FlowBook, or report this with the library's version",
    ),
    "new-python": (
        "{subject} is newer than any that FlowBook knows, so reads and writes may be missed",
        "upgrade FlowBook, or check with an older Python",
    ),
    "failed": (
        "FlowBook could not watch all that {subject} did: {detail}",
        "report this, with the kind of object that the cell uses",
    ),
    "opaque": (
        "`{subject}` comes from another cell and holds something that can't be watched: {detail}",
        "make it and use it in one cell, or register an adapter for its type",
    ),
    "moved": (
        "`{subject}` moved between the GPU and host memory, so a change in place would go unseen",
        "do this step in the cell that makes it, or on a copy",
    ),
    "changed-outside": (
        "`{subject}` was changed outside the notebook's cells, by a widget or a console",
        "rerun the cell that makes it",
    ),
    "thread": (
        "the thread running `{subject}` outlives this cell, and what it does later isn't checked",
        "join the thread before the cell ends",
    ),
    "large-folder": (
        "the notebook's folder has too many files to see which of them {subject} changes",
        "keep the notebook in a smaller folder, or write the files from Python",
    ),
    "not-restored": (
        "`{subject}` could not be rolled back, and stays as this cell left it",
        "rerun the cell that makes it",
    ),
}


def listed(labels: Sequence[str], most: int = 3) -> str:
    quoted = [f"`{label}`" for label in labels]
    if len(quoted) > most + 1:
        quoted[most:] = [f"{len(quoted) - most} more"]
    return joined(quoted)


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def root_name(label: str) -> str:
    """Return the variable that a location's label starts with, or the label of a file or table."""
    return label if label.startswith(("file:", "table:")) else re.split(r"[\[.]", label)[0]


def of_cause(cause: Cause, name: Namer, labels: Sequence[str] = ()) -> Wording:
    what = listed(labels or [cause.label or ""])
    message = STALE[cause.reason].format(what=what, other=name(cause.other))
    return Wording(message, None, "run this cell")


def of_caveat(caveat: Caveat, name: Namer) -> Wording:
    message, advice = CAVEATS[caveat.reason]
    values = {"subject": caveat.subject, "detail": caveat.detail, "other": name(caveat.other)}
    return Wording(message.format(**values), None, advice.format(**values))


def of_violation(violation: Violation, name: Namer, maker: str | None) -> Wording:
    """Word a violation. `maker` is the cell that the location's variable comes from."""
    what, other = f"`{violation.label}`", name(violation.other)
    adds = violation.location.kind == HAS_COLUMN
    column = f"`{violation.label.removesuffix('.columns')}[{violation.location.part}]`"
    match violation.rule:
        case rules.INVALID_MUTATION if violation.closes:
            message = f"{what} is closed" + f", but {other} opened it" * bool(violation.other)
            note = f"run again now, a cell that uses {what} would find it closed"
        case rules.INVALID_MUTATION:
            message = f"{what} is changed in place" + (
                f", but {other} made it" if violation.other else ""
            )
            note = (
                "a rerun starts from the changed object, and deleting this cell doesn't undo that"
            )
        case rules.READ_AND_WRITE:
            message = (
                f"{column} is added after this cell read {what}"
                if adds
                else f"{what} is read and then overwritten"
            )
            note = "run twice, this cell would start from its own result"
            if violation.removes:
                message, note = f"{what} is deleted", "run twice, this cell would find it gone"
        case rules.WRITE_BELOW_READ:
            verb = "written" if violation.location.kind in FILE_KINDS else "overwritten"
            message = (
                f"{column} is added after {other} read {what}"
                if adds
                else f"{what} is {verb} after {other} read it"
            )
            note = f"run again now, {other} would read what this cell left, which top to bottom it never sees"
            if violation.removes:
                message = f"{what} is deleted after {other} read it"
                note = f"run again now, {other} would find it gone"
        case rules.READ_FROM_BELOW:
            message = f"{what} is read here, but {other} below wrote it"
            note = f"top to bottom, this cell runs before {other} and can't see that value"
        case _:
            message = f"{what} is read, but no cell above wrote it"
            note = "in a fresh kernel it isn't there when this cell runs"
    return Wording(message, note, _advice(violation, name, maker))


def _table_advice(violation: Violation, other: str) -> str:
    if violation.rule == rules.INVALID_MUTATION and violation.other:
        advice = (
            f"write to a table of this cell's own, or move this line into {other}, which makes it"
        )
    elif violation.rule == rules.WRITE_BELOW_READ:
        advice = f"write to a table that {other} doesn't read"
    else:
        advice = "write to a new table, and have this cell drop and create it each time"
    is_remote = violation.location.owner.startswith(ON_SERVER)
    return advice + "; on a server, FlowBook can't undo the change" * is_remote


def _advice(violation: Violation, name: Namer, maker: str | None) -> str:
    root, other, kind = root_name(violation.label), name(violation.other), violation.location.kind
    into_maker = f"into {name(maker)}, which makes `{root}`" if maker else "up to where it is made"
    if violation.rule == rules.READ_UNWRITTEN:
        return f"make `{violation.label}` in a cell above this one, and run that cell first"
    if kind == TABLE and violation.rule != rules.READ_FROM_BELOW:
        return _table_advice(violation, other)
    if violation.closes:
        return f"open, use and close `{root}` in one cell, or leave it open"
    if violation.removes and kind in FILE_KINDS:
        return (
            "if it is a scratch file, make, use and delete it in one cell, as with "
            "`tempfile.TemporaryDirectory()`; or leave it in place"
        )
    if violation.removes:
        return f"make, use and delete `{root}` in one cell or a function, or leave it"
    if violation.category == categories.MUTATION:
        return f"change a copy of `{root}` under a new name, or move this line {into_maker}"
    if violation.rule == rules.READ_FROM_BELOW:
        return f"move this cell below {other}, or rerun from the cell that first makes `{root}`"
    if violation.category == categories.DIAGNOSTIC_INSPECTION:
        return f"move {other} below this cell, or mark it with `# flowbook: diagnostic`"
    if kind in FILE_KINDS:
        return "write to a path that no cell above reads or lists, and don't append to it"
    if kind in FRAME_KINDS:
        target = "a copy of the frame" if kind == HAS_COLUMN else "a new column"
        return f"write to {target}, or move this line {into_maker}"
    if violation.category == categories.TRANSFORMATION_CHAIN:
        return f"put the steps that build `{root}` in one cell or a function, or name each step"
    if violation.category == categories.VARIABLE_REUSE and kind == VARIABLE:
        return (
            f"use one name for each purpose: call this `{root}` something else, such as `{root}_2`"
        )
    return f"write the result to a new name, such as `{root}_2`, and use that below"
