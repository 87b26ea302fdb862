"""
Defines what the probes can be told about a library. Each module in `kernel_shim.libraries` fills
one in.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, NamedTuple, Protocol

from kernel_shim.failures import inspects
from kernel_shim.model.figures import FigureData
from kernel_shim.probes.frames.observer import FrameObserver
from kernel_shim.snapshots.adapter import Table
from kernel_shim.snapshots.reduction import Reducer

SettingsByKey = dict[str, Any]  # each key is how the user would spell the setting


@dataclass(frozen=True)
class SettingGroup:
    """A group of process-wide settings: how to read them, and how to put one back."""

    name: str
    module: str  # it is observed from the import of this module on
    read: Callable[[Any], SettingsByKey]  # is given that module
    write: Callable[[Any, str, Any], object]  # is given the module, a key and a value
    # A cell that uses one of these packages is taken to read the whole group.
    users: tuple[str, ...] = ()
    # Libraries change it for themselves, once, as they load. That is no cell's set-up.
    changed_by_imports: bool = False
    # Is given the module and an `observed_dict.Listener`, to report each use of a setting to.
    listen: Callable[[Any, Any], None] | None = None
    # Tells from an old and a new value whether the new one adds to the old.
    is_extended: Callable[[Any, Any], bool] = lambda before, after: False


SEVERAL_DRAWS = 2
ONLY_OUR_REFERENCES = 2  # what `sys.getrefcount` gives for an object that one attribute holds


class NewGenerator(Protocol):
    """Watches a random generator that was made without a seed."""

    @property
    def name(self) -> str:
        """Return the call that makes it, as the user would write it."""

    def new_draws(self) -> int:
        """Return 0, 1 or `SEVERAL_DRAWS`, for the time since the last call."""

    def is_alive(self) -> bool:
        """Tell whether anything else holds the generator, and it still rests on that seed."""


# Returns the seed for a new generator. It is given the frame that makes the generator, and a
# function that, given the seed, starts to watch it or returns None.
SeedProvider = Callable[[FrameType, Callable[[int], NewGenerator | None]], int]


@dataclass(frozen=True)
class GlobalGenerator:
    """A process-wide random generator: how to read its state, and how to put it back."""

    name: str
    module: str  # it is observed from the import of this module on
    read: Callable[[Any], object]  # is given that module; the result must support `==`
    write: Callable[[Any, Any], object]  # is given the module and a state
    seeders: tuple[str, ...]  # the functions that seed it, as `module:name`
    # Makes the module ask the provider whenever a generator is made without a seed.
    intercept_new: Callable[[SeedProvider, Any], None] | None = None


class NumericBlock(NamedTuple):
    """Columns of plain numbers that lie in one array."""

    positions: list[int]
    dtype: str
    # For some of them, by their places in it: a digest of each, and the keys of `Scan.shares`.
    digest: Callable[[list[int]], tuple[list[bytes], set[int]]]


class FrameParts(NamedTuple):
    """A frame taken apart, so that each part can be fingerprinted by itself."""

    header: Any
    rows: Any
    columns: dict[int, Any]  # by position: the arrays that are in no block
    extras: object  # None if `FrameKind.is_bare`
    is_on_device: bool = False
    blocks: Sequence[NumericBlock] = ()
    labels: list[Hashable] | None = None  # where there is a quicker way than `header.tolist()`
    # All of `rows` and of the names, where a few bytes say it, and the keys of `Scan.shares`.
    plain_rows: tuple[bytes, set[int]] | None = None


@dataclass(frozen=True)
class FrameKind:
    """A library's DataFrame class, whose columns are locations of their own."""

    matches: Callable[[type], bool]
    guarded_attributes: tuple[str, ...]  # the library can't get at the data but through these
    classify: Callable[[FrameObserver, FrameType], None]  # reports a lookup of one of them
    take_apart: Callable[[Any, dict[str, Any]], FrameParts]
    is_data: Callable[[type], bool] = lambda kind: False  # see `Adapter.is_data`
    is_bare: Callable[[Any], bool] = lambda frame: False  # the guarded attributes hold all of it
    packages: tuple[str, ...] = ()  # that a cell uses by using such a frame
    install: Callable[[Any], None] | None = None  # is given the `FrameRegistry`


class OpenFigures(NamedTuple):
    """How to find the figures that a plotting library holds open."""

    open: Callable[[], list[Any]]  # the current one last
    size: Callable[[Any], int]  # grows as one is drawn on
    settings: str  # the group that drawing reads
    # Is given the `Hooks`, and a function to call with each picture that is rendered and its data.
    describe_rendered: Callable[[Any, Callable[[bytes, FigureData], None]], None]


@dataclass(frozen=True)
class Library:
    """All that is known of one library. With the defaults, it is treated like an unknown one."""

    adapters: Table = field(default_factory=dict)
    settings: Sequence[SettingGroup] = ()
    generators: Sequence[GlobalGenerator] = ()
    reads_settings: Sequence[str] = ()  # whole groups that aren't its own
    # How to take apart the objects for which neither their attributes nor their pickles will do.
    reductions: Mapping[str, Reducer] = field(default_factory=dict)
    # Is given the module, and returns why no cell that uses it may be stored from now on, or "".
    why_not_storable: Callable[[Any], str] = lambda module: ""
    frames: FrameKind | None = None
    figures: OpenFigures | None = None
    # Functions that hand native code a path, which doesn't go through `expanduser` first.
    native_calls: Sequence[str] = ()
    install: Callable[[Any, Any], None] | None = (
        None  # is given the `TrackingContext` and the module
    )
    only_passes_sql_on: bool = False  # every table that it uses is the user's choice
    # Its classes with no adapter keep no caches in public attributes, so a change there is certain.
    has_no_public_caches: bool = False
    has_front_end: bool = False  # which changes its objects between cells
    runs_workers: bool = False
    # Modules whose `get_preparation_data` hands each new process a dict to unpickle.
    spawners: Sequence[str] = ()

    # Each of the following switches a precaution off, so each is a claim about the whole library.

    # Only calls that are named like set-up change its process-wide state, beyond `settings`.
    has_known_set_up: bool = False
    # Every file that it reads is opened by Python, passes `expanduser` or is in `native_calls`.
    has_observed_paths: bool = False
    # Beyond that, it reads nothing unseen: no file, no date, no variable but those named after it.
    # And all that its results depend on is in its objects, its `settings` or its set-up calls.
    has_known_inputs: bool = False
    # Other libraries keep their data in its objects, and it reads nothing unless the user calls it.
    backs_other_values: bool = False
    # The programs that it starts by itself only describe the machine, or are its own workers.
    starts_harmless_programs: bool = False
    has_plain_methods: bool = False  # `sum`, `head` and the like change none of its data
    prints_no_time: bool = False  # unless it is asked for it
    has_no_server: bool = False  # its databases are files
    # Modules that draw or take entropy only to make up names, or to copy a generator.
    incidental_entropy: Sequence[str] = ()


class Libraries:
    """The known libraries that the notebook has imported."""

    def __init__(self) -> None:
        self._imported: dict[str, Library] = {}
        self._listeners: list[Callable[[Library, Any], None]] = []
        # Finds a library by its package, also one that the statement is yet to import.
        self.find: Callable[[str], Library | None] = lambda package: None

    def on_each(self, listener: Callable[[Library, Any], None]) -> None:
        """Have the listener called with each library and its module, as they are imported."""
        self._listeners.append(listener)

    def add(self, package: str, library: Library, module: Any) -> None:
        self._imported[package] = library
        for listener in self._listeners:
            listener(library, module)

    def each(self) -> list[Library]:
        return list(self._imported.values())

    def among(self, packages: Iterable[str]) -> list[Library]:
        return [self._imported[package] for package in packages if package in self._imported]

    def where(self, condition: Callable[[Library], object]) -> set[str]:
        """Return the packages of the libraries that meet the condition."""
        return {package for package, library in self._imported.items() if condition(library)}

    @property
    def with_known_set_up(self) -> set[str]:
        return self.where(lambda library: library.has_known_set_up)

    def readers_of(self, group: str) -> set[str]:
        """Return the packages that read this group of settings, though it isn't their own."""
        return self.where(lambda library: group in library.reads_settings)

    def setting_groups_of(self, package: str) -> frozenset[str]:
        """Return the groups of settings that the package declares or reads."""
        names = {g.name for one in self.each() for g in one.settings if package in g.users}
        for library in self.among([package]):
            names |= {*library.reads_settings, *(group.name for group in library.settings)}
        return frozenset(names)

    def draws(self, package: str) -> bool:
        """Tell whether the package reads the settings with which figures are drawn."""
        groups = self.setting_groups_of(package)
        return any(one.figures and one.figures.settings in groups for one in self.each())

    @inspects
    def open_figures(self) -> list[tuple[OpenFigures, Any]]:
        kinds = [library.figures for library in self._imported.values() if library.figures]
        return [(kind, figure) for kind in kinds for figure in kind.open()]
