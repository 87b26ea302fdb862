"""The things that a cell can read or write."""

import posixpath
from collections.abc import Mapping
from typing import NamedTuple

VARIABLE = "variable"
COLUMN = "column"  # the values of one column of one frame
HAS_COLUMN = "has-column"  # whether the frame has that column
DTYPE = "dtype"
COLUMNS = "columns"  # all of a frame's HAS_COLUMN, those of future columns too
DTYPES = "dtypes"
ROWS = "rows"
FILE = "file"  # a file's contents
ENTRY = "entry"  # whether a path exists
LISTING = "listing"  # all of a folder's ENTRY, or those with one suffix
SETTING = "setting"  # process-wide state: a group and a key, or the whole group
EVERY = "every"

FRAME_KINDS = frozenset({COLUMN, HAS_COLUMN, DTYPE, COLUMNS, DTYPES, ROWS})
FILE_KINDS = frozenset({FILE, ENTRY, LISTING})


class Location(NamedTuple):
    kind: str
    owner: str  # a name, a frame's serial number, a path or a group of settings
    part: str = ""


EVERY_VARIABLE = Location(EVERY, "globals()")
EVERY_FILE = Location(EVERY, "files")
EVERY_RUN = Location(EVERY, "Out")


def variable(name: str) -> Location:
    return Location(VARIABLE, name)


def wholes(location: Location) -> tuple[Location, ...]:
    """What else changes when `location` is written. Two parts of one whole don't meet."""
    kind, owner, _ = location
    if kind == VARIABLE:
        return (EVERY_VARIABLE,)
    if kind == HAS_COLUMN:
        return (Location(COLUMNS, owner),)
    if kind == DTYPE:
        return (Location(DTYPES, owner),)
    if kind == FILE:
        return (EVERY_FILE,)
    if kind == ENTRY:
        folder = posixpath.dirname(owner) or "."
        suffix = posixpath.splitext(owner)[1]
        return (Location(LISTING, folder), Location(LISTING, folder, suffix))
    if kind == SETTING:
        return (Location(SETTING, owner),)
    return ()


def implied_by(location: Location) -> Location | None:
    """A finding on a column or a file says all that one on its presence or type would."""
    kind = {HAS_COLUMN: COLUMN, DTYPE: COLUMN, ENTRY: FILE}.get(location.kind)
    return None if kind is None else location._replace(kind=kind)


def spell(location: Location, frame_names: Mapping[str, str]) -> str:
    """The location as the user would type it."""
    kind, owner, part = location
    if kind in FRAME_KINDS:
        frame = frame_names.get(owner, "<DataFrame>")
        if kind == COLUMN:
            return f"{frame}[{part}]"
        if kind == ROWS:
            return f"{frame}.index"
        return f"{frame}.dtypes" if kind in (DTYPE, DTYPES) else f"{frame}.columns"
    if kind in FILE_KINDS:
        return f"file:{owner}"
    return part or owner
