"""Defines the things that a cell can read or write."""

import functools
import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import repeat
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
TABLE = "table"  # of a database; with no name, all of them
DATABASE = "database"  # changes when its file is replaced as a whole
SETTING = "setting"  # process-wide state: a group and a key, or the whole group
EVERY = "every"

FRAME_KINDS = frozenset({COLUMN, HAS_COLUMN, DTYPE, COLUMNS, DTYPES, ROWS})
FILE_KINDS = frozenset({FILE, ENTRY, LISTING})

# A database is known by its file, or by a name that starts with one of these.
IN_MEMORY, ON_SERVER = ":memory ", ":server "


ENVIRONMENT = "os.environ"  # the group of settings that holds the environment variables
_MODULE_GROUP = "module "


class Location(NamedTuple):
    """
    Something that a cell can read or write, such as a variable, a column, a file or a setting.
    """

    kind: str
    owner: str  # a name, a frame's serial number, a path or a group of settings
    part: str = ""


EVERY_VARIABLE = Location(EVERY, "globals()")
EVERY_FILE = Location(EVERY, "files")
EVERY_RUN = Location(EVERY, "Out")
LAST_RESULT = Location(SETTING, "results", "_")


def variable(name: str) -> Location:
    return Location(VARIABLE, name)


def module_setting(package: str, attribute: str = "") -> Location:
    """Return the location of an attribute in a package's modules, or with none of them all."""
    return Location(SETTING, _MODULE_GROUP + package, attribute)


def package_of_setting(location: Location) -> str:
    """Return the package that a `module_setting` lies in."""
    return location.owner.removeprefix(_MODULE_GROUP)


def generator_state(name: str) -> Location:
    """Return the location of a global random generator's state."""
    return Location(SETTING, name, name)


from_row: Callable[[Iterable[str]], Location] = functools.partial(tuple.__new__, Location)


def parts_of(kind: str, owner: str, parts: Iterable[str]) -> Iterator[Location]:
    """
    Return a location for each part.

    It runs no Python code for each, since a frame may have thousands of columns.
    """
    return map(from_row, zip(repeat(kind), repeat(owner), parts))


def file_of(location: Location) -> str | None:
    """Return the path of the file that holds the location, or None if no file does."""
    is_in_file = location.kind == TABLE and not location.owner.startswith((IN_MEMORY, ON_SERVER))
    return location.owner if is_in_file or location.kind in FILE_KINDS else None


def outlives_kernel(location: Location) -> bool:
    return bool(file_of(location)) or (
        location.kind == TABLE and location.owner.startswith(ON_SERVER)
    )


def wholes(location: Location) -> tuple[Location, ...]:
    """
    Return the larger locations that also change when `location` is written.

    Two parts of one whole don't conflict with each other.
    """
    kind, owner, _ = location
    if kind == VARIABLE:
        return (EVERY_VARIABLE,)
    if kind == HAS_COLUMN:
        return (Location(COLUMNS, owner),)
    if kind == DTYPE:
        return (Location(DTYPES, owner),)
    if kind == FILE:
        return (EVERY_FILE, Location(DATABASE, owner))
    if kind == TABLE:
        return (
            Location(TABLE, owner),
            *((Location(FILE, owner), EVERY_FILE) if file_of(location) else ()),
        )
    if kind == ENTRY:
        folder = posixpath.dirname(owner) or "."
        suffix = posixpath.splitext(owner)[1]
        return (Location(LISTING, folder), Location(LISTING, folder, suffix))
    if kind == SETTING:
        return (Location(SETTING, owner),)
    return ()


def implied_by(location: Location) -> Location | None:
    """Return the column or file whose finding makes one on its presence or type redundant."""
    kind = {HAS_COLUMN: COLUMN, DTYPE: COLUMN, ENTRY: FILE}.get(location.kind)
    return None if kind is None else location._replace(kind=kind)


def spell(location: Location, frame_names: Mapping[str, str]) -> str:
    """Return the location as the user would type it."""
    kind, owner, part = location
    if kind in FRAME_KINDS:
        frame = frame_names.get(owner, "<DataFrame>")
        if kind == COLUMN:
            return f"{frame}[{part}]"
        if kind == ROWS:
            return f"{frame}.index"
        return f"{frame}.dtypes" if kind in (DTYPE, DTYPES) else f"{frame}.columns"
    if kind == TABLE:
        return f"table:{part or '*'}"
    if kind in FILE_KINDS or kind == DATABASE:
        return f"file:{owner}"
    return part or owner
