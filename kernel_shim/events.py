"""
Defines the events that probes add to a trace. Each states an observation, and holds no object of
the user's.

A `line` counts from 1 in the cell's source, and is 0 where it is not known. A `token` is a short
text that is equal for equal values.
"""

from collections.abc import Mapping
from typing import NamedTuple

from kernel_shim.model.figures import FigureData
from kernel_shim.model.locations import Location
from kernel_shim.model.tables import Access, SqlStatement

# Events that any probe may add.


class Read(NamedTuple):
    """The cell looked at a location."""

    location: Location
    line: int
    is_optional: bool = False  # no cell has to write it, as for a builtin


class ReadMany(NamedTuple):
    """The cell looked at all these locations at once, such as the columns of a wide frame."""

    locations: tuple[Location, ...]
    line: int


class PossibleRead(NamedTuple):
    """The cell may have looked at a location, in a way that can't be observed."""

    location: Location


class Write(NamedTuple):
    """The cell replaced the value of a location."""

    location: Location
    line: int


class InputUsed(NamedTuple):
    """The statement used a file or an environment variable, on which a cached result may depend."""

    location: Location


class ExternalInput(NamedTuple):
    """The statement dealt with something outside the kernel, which may answer differently next time."""

    what: str


class UnknownInput(NamedTuple):
    """The statement may have read something local that no probe can name."""

    reason: str  # a whole clause, such as "it asks for the host's name"


class NativeStateUsed(NamedTuple):
    """The statement goes on from a state that earlier cells left in a package's native code."""

    package: str
    what: str  # such as "XGBoost's random generator"


class EnvironmentRead(NamedTuple):
    """A result may depend on the environment variables that this name or pattern stands for."""

    pattern: str


class WorkerStarted(NamedTuple):
    """The statement started a Python process to do a part of its work."""


class ExternalWrite(NamedTuple):
    """The statement changed something that is no variable, such as a file or a figure."""

    what: str


class UnnamedAccess(NamedTuple):
    """The cell got at objects by another way than through a variable, and may have changed them."""

    reason: str


class PackagesUsed(NamedTuple):
    """The cell used these packages, though its code may not name them."""

    packages: frozenset[str]


class Unobservable(NamedTuple):
    """The cell used something that can't be observed or put back."""

    reason: str  # a key of `wording.CAVEATS`
    subject: str
    line: int = 0
    detail: str = ""


class InspectionFailed(NamedTuple):
    """An object of the user's or of a library's raised while a probe looked at it."""

    line: int
    detail: str


class ProbeFailed(NamedTuple):
    """A probe raised because of a bug in FlowBook."""

    traceback: str


class CellFailed(NamedTuple):
    """The cell ended with an error that it was not allowed to raise."""


# Output.


class Printed(NamedTuple):
    """The statement printed or displayed text."""

    text: str
    own_text: str  # without what libraries printed


class FiguresShown(NamedTuple):
    """The statement displayed figures."""

    identities: tuple[int | None, ...]  # of the object behind each, if that is known


class VariableEchoed(NamedTuple):
    """The statement displayed an object that it had loaded, as `model.fit(...)` does."""


class FigureLeftOpen(NamedTuple):
    """A figure is still open at the end of the cell."""


class EarlierFigureChanged(NamedTuple):
    """The cell drew on a figure that another cell left open."""


# Variables.


class NamespaceListed(NamedTuple):
    """The cell read these variables only by going through all of `globals()`."""

    names: frozenset[str]


class Imported(NamedTuple):
    """The cell ends with this variable bound to what an import gave it."""

    name: str
    identity: int
    was_bound_to_it: bool


class Bound(NamedTuple):
    """The cell left a variable that it wrote bound to a value."""

    name: str
    token: str  # equal for the same object, and for an equal constant


class Unbound(NamedTuple):
    """The cell deleted a variable."""

    name: str


class HistoryRead(NamedTuple):
    """The cell read one of IPython's own variables, such as `_` or `Out`."""

    name: str
    line: int


class ResultShown(NamedTuple):
    """The cell showed a result, which IPython keeps as `_`."""


# Values.


class ProvedReadOnly(NamedTuple):
    """The cell's text proves that it changes nothing in place, so no value is compared."""


class PartsFingerprinted(NamedTuple):
    """Only the items that the cell's text takes out of this large value are being compared."""

    name: str


class LookedUpIndirectly(NamedTuple):
    """A variable was looked up in a way that the cell's text doesn't show."""

    name: str


class ValueRead(NamedTuple):
    """This is what a variable held when the cell first used it."""

    name: str
    is_mutable: bool
    # Each part that can't be observed, with the word whose use in the cell makes that harmless.
    unobservable: tuple[tuple[str, str], ...] = ()


class ValueCompared(NamedTuple):
    """A value differs from its last fingerprint, or has state that no fingerprint covers."""

    name: str
    line: int  # where the cell read it; 0 if it only shares a part with what the cell read
    data_differs: bool = False
    public_differs: bool = False  # the public attributes of libraries' objects
    anything_differs: bool = False
    altered_attributes: frozenset[str] = frozenset()  # public ones that held a number or a text
    is_comparable: bool = True  # False if only one of the two inspections failed
    has_moved: bool = False  # between a GPU and host memory
    opaque_parts: frozenset[str] = frozenset()
    observed_methods: frozenset[str] = frozenset()  # see `Scan.is_observed_through`
    cursor_methods: frozenset[str] = frozenset()  # see `Scan.has_position`


class OpaqueValues(NamedTuple):
    """These variables hold state in native code, each of the given libraries."""

    libraries: Mapping[str, frozenset[str]]


class ValueDigest(NamedTuple):
    """This is what a variable that the cell wrote holds at the end."""

    name: str
    everything: bytes  # empty for a number or a text, which `Bound` describes
    data: str | None = None  # if it holds plain data alone
    is_definition: bool = False  # a function, a class or a module


class TimeSpent(NamedTuple):
    """Fingerprinting this variable took a noticeable time."""

    name: str
    seconds: float


class MemoisedCall(NamedTuple):
    """A function behind `functools.cache` answered from its cache."""

    name: str
    line: int
    is_outdated: bool  # its globals or its stored results have changed since they were computed
    has_side_effects: bool


class CacheUsed(NamedTuple):
    """A variable that the cell used may have answered from a cache of the user's function."""

    name: str
    line: int
    skipped_inputs: tuple[Location, ...] = ()  # that the function read before, and not this time
    has_changed_inputs: bool = False


# Frames, each known by its serial number.


class FrameUsed(NamedTuple):
    """The cell read a part of this frame."""

    frame: str


class ColumnOrderSeen(NamedTuple):
    """The cell saw a frame's columns in this order."""

    frame: str
    labels: tuple[str, ...]


class ColumnAssignment(NamedTuple):
    """One `df[label] = ...`, as a part of `FrameCompared`."""

    label: str
    line: int
    existed: bool = False
    dtype_differs: bool = False
    kept_old_dtype: bool = False  # `loc` wrote a value of another type into the old column


class ColumnDifference(NamedTuple):
    """How one column differs from its last fingerprint, as a part of `FrameCompared`."""

    data_differs: bool = False  # also if it was added or removed
    public_differs: bool = False
    has_altered_attributes: bool = False


class FrameCompared(NamedTuple):
    """A frame differs from its last fingerprint, or the cell assigned to it."""

    frame: str
    labels: tuple[str, ...]  # of the columns that it had before or has now
    differences: Mapping[str, ColumnDifference] = {}
    added: frozenset[str] = frozenset()
    removed: frozenset[str] = frozenset()
    assignments: tuple[ColumnAssignment, ...] = ()
    elements_assigned: Mapping[str, int] = {}  # the columns, each with the line
    rows_differ: bool = False  # or the order of the columns, which is no one column's
    rows_may_differ: bool = False  # only where a library may keep a cache
    was_empty: bool = False
    may_be_changed_in_place: bool = False
    has_moved: bool = False  # between a GPU and host memory


class FrameBound(NamedTuple):
    """A variable that the cell wrote holds this frame."""

    frame: str
    name: str
    original_labels: tuple[str, ...]  # of the columns that it had when it was first seen
    unchanged_labels: tuple[str, ...]  # of those that still hold the same


class FrameNamed(NamedTuple):
    """This is how the user would refer to a frame."""

    frame: str
    name: str


class FrameUnobservable(NamedTuple):
    """A frame that the cell used holds something that can't be observed."""

    frame: str
    what: str


class ColumnDigest(NamedTuple):
    """This is what a column that the cell assigned holds at the end."""

    location: Location
    data: str


# Files, each known by its name from the notebook's folder.


class PathChanged(NamedTuple):
    """This is how a path that the cell wrote to was before the cell, and how it is at the end."""

    name: str
    existed: bool
    exists: bool
    is_folder: bool = False
    was_tested_by_user: bool = False  # the user's own code asked whether it exists


class FolderStillExists(NamedTuple):
    """A folder that the cell's last run made is still there, and this run didn't make it again."""

    name: str


class DatabaseOpened(NamedTuple):
    """The cell connected to a database file."""

    name: str
    line: int
    existed: bool


class PathsExamined(NamedTuple):
    """The cell's result may depend on these whole paths, also where they are no locations."""

    paths: frozenset[str]
    links: Mapping[str, str]  # paths as they were spelled, and where they led


# Databases, each known by the owner of its tables' locations.


class DatabaseUsed(NamedTuple):
    """The statement sent SQL to a database."""

    database: str
    is_new: bool = False  # it is in memory, and this run made it


class TableAccessed(NamedTuple):
    """An SQL statement used a table."""

    database: str
    access: Access
    line: int
    definition: str = ""  # the text of a `CREATE TABLE IF NOT EXISTS`
    is_file_new: bool = False  # the cell had replaced the database's file by then
    library: str = ""  # that wrote the SQL, unless it is known only to pass on the user's


class AppendPlanned(NamedTuple):
    """A library is about to add rows to this table, and to create it if it is missing."""

    table: str


class TransactionBoundary(NamedTuple):
    """A transaction began, or ended."""

    database: str
    kind: str  # `sql.BEGIN`, `sql.COMMIT` or `sql.ROLLBACK`


class DatabaseOptionSet(NamedTuple):
    """The user's SQL set an option or defined a function."""

    database: str
    option: str
    token: str


class SqlSent(NamedTuple):
    """The cell sent SQL to a server."""

    statement: SqlStatement


# Process-wide settings.


class SettingRead(NamedTuple):
    """The statement used a setting, or with no key a whole group of them."""

    location: Location
    line: int


class SettingChanged(NamedTuple):
    """The statement changed a setting, or assigned it the value that it had."""

    location: Location
    before: str  # tokens
    after: str


class SettingUnchanged(NamedTuple):
    """A setting that the cell's last run changed has this value at the end of the cell."""

    location: Location
    token: str
    is_generator: bool = False


class SettingExtended(NamedTuple):
    """The cell added to a setting's old value, as `logger.addHandler` does."""

    location: Location


class SettingGroupUsed(NamedTuple):
    """The cell used packages that read this group of settings with no hook in the way."""

    group: str
    packages: frozenset[str]


class SetUpEndedAlike(NamedTuple):
    """A library's call left these settings as it did the first time, given the same files."""

    locations: tuple[Location, ...]


class GeneratorSeeded(NamedTuple):
    """The statement called the function that seeds a global random generator."""

    generator: str
    has_seed: bool = True  # False for `seed()`, which takes entropy
    by_library: bool = False


class GeneratorDrawn(NamedTuple):
    """The statement drew from a global random generator before it seeded it."""

    generator: str
    line: int


class GeneratorCompared(NamedTuple):
    """The statement seeded a global random generator, or left it in another state."""

    generator: str
    before: str  # tokens
    after: str
    has_advanced: bool  # beyond the draws on which no result depends


# Modules.


class AttributeRead(NamedTuple):
    """The statement loads an attribute of a module or of a library's class."""

    location: Location
    is_compared: bool  # the probe compares its value at the end of the cell


class AttributeCompared(NamedTuple):
    """This is an attribute of a module or of a library's class, before the cell and after it."""

    location: Location
    before: str  # tokens
    after: str
    is_assigned: bool = False  # by a statement that can't have skipped the assignment


class ImportRepeated(NamedTuple):
    """The statement imported a local package again, which ran none of its code."""

    package: str
    first_cell: str
    inputs: tuple[Location, ...]  # that the first import read
    changed_inputs: tuple[Location, ...]


class ImportPrintsOnce(NamedTuple):
    """The cell imported a local module again that printed when it was first imported."""

    module: str
    first_cell: str


class ModuleFileChanged(NamedTuple):
    """The file of a local module has changed since the module was imported."""

    module: str


class ModulesLoaded(NamedTuple):
    """The files of these installed modules have been loaded since the last such event."""

    paths: tuple[str, ...]


class PatchesAdded(NamedTuple):
    """The statement adds these attributes to other modules or classes, or did so before."""

    names: frozenset[str]


class PatchesUsed(NamedTuple):
    """The statement names attributes that an import or a call has added."""

    names: frozenset[str]


class LibraryCalled(NamedTuple):
    """The statement calls into a library and drops the result, or stores into one of its objects."""

    location: Location
    line: int
    arguments: frozenset[str] = frozenset()  # the variables that it was given
    is_named_like_set_up: bool = False
    builds_on_itself: bool = False  # as `lib.option += 1` does
    has_grown_library: bool = False  # on a rerun, the library's containers hold more than before
    signature: int = 0  # equal for two runs that make the call with the same values
    is_constant: bool = False  # a function of the user's always makes it, and with the same values
    shares_statement: bool = False  # with other code, which may be what has an effect
    setting_groups: frozenset[str] = frozenset()  # the observed ones that the library has a part in
    may_draw: bool = False  # the library makes figures


class MutableArguments(NamedTuple):
    """These arguments of the cell's calls into libraries are objects that a call can fill."""

    names: frozenset[str]


class HookFailed(NamedTuple):
    """A library is not as its hooks expect, so it is observed only in part."""

    package: str
    detail: str


class UnsupportedPython(NamedTuple):
    """The kernel runs on a Python that is newer than any that FlowBook knows."""

    version: str


# Clocks and entropy.


class NondeterminismUsed(NamedTuple):
    """The statement read a clock or took entropy from the system."""

    kind: str  # `nondeterminism.CLOCK` or `nondeterminism.ENTROPY`
    subject: str
    line: int
    cell: str = ""  # that has the line, as for a generator that was made earlier; else this one


class GeneratorMade(NamedTuple):
    """The statement made a random generator with no seed, which it may never draw from."""


class IdentifiersShown(NamedTuple):
    """The cell's outputs hold these texts, which were made from the system's entropy."""

    texts: tuple[str, ...]


class TemporaryPathShown(NamedTuple):
    """The cell's outputs hold the path or the name of a temporary file or folder."""

    text: str
    source: NondeterminismUsed


class StdoutWritten(NamedTuple):
    """The cell wrote to its standard output."""

    length: int
    # The start and the end of each part that describes the machine, as an installer's log does.
    environment_reports: tuple[tuple[int, int], ...]
    native_text: str  # what came from child processes and native code


class FigureRendered(NamedTuple):
    """A figure was rendered as a picture with this digest."""

    digest: str
    data: FigureData


class FiguresNumbered(NamedTuple):
    """These are the serial numbers of the figures that the statement drew on and showed."""

    drawn_on: tuple[int, ...]
    shown: tuple[int | None, ...]


class NondeterminismTracked(NamedTuple):
    """Clocks and entropy were observed for the whole cell, with these results."""

    began: float
    ended: float
    readings: Mapping[str, list[float]] = {}  # by the user's code, by clock
    library_readings: tuple[list[float], ...] = ()  # for each function of a library
    mutable_variables: frozenset[str] = frozenset()  # among those that the cell binds
    packages_without_times: frozenset[str] = frozenset()  # which print no time of their own accord


# Rollbacks.


class NotRestored(NamedTuple):
    """A rollback could not put this location back."""

    location: Location


class FileNotRestored(NamedTuple):
    """A rollback could not put this file back."""

    name: str


class DatabaseRolledBack(NamedTuple):
    """A database was rolled back through its connection, so its file must be left alone."""

    path: str
