"""What the watchers can be told about a library. `kernel_shim.libraries` does the telling."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, NamedTuple

from kernel_shim.snapshots.adapter import Table
from kernel_shim.tracking.frames.watch import Watch

Values = dict[str, Any]


@dataclass(frozen=True)
class Source:
    """A group of process-wide settings: how to read them, and how to put one back."""

    group: str
    module: str  # it is watched from the import of this module on
    read: Callable[[Any], Values]  # keyed by how the user would spell each setting
    write: Callable[[Any, str, Any], object]
    # A cell that uses one of these packages is taken to read the whole group.
    users: tuple[str, ...] = ()
    # For a generator: the functions that seed it, as `module:name`.
    seeders: tuple[str, ...] = ()
    # Libraries change it for themselves, once, as they load. That is no cell's set-up.
    changed_by_imports: bool = False
    # Called with the module and a `watched_dict.Listener`, to report each use of a setting.
    listen: Callable[[Any, Any], None] | None = None
    # Called with the module and a seed, for the generators that the notebook makes without one.
    seed_others: Callable[[Any, int], None] | None = None


class Block(NamedTuple):
    """Columns of plain numbers that lie in one array."""

    positions: list[int]
    dtype: str
    # For some of them, by their places in it: a digest of each, and the keys of `Scan.shares`.
    digest: Callable[[list[int]], tuple[list[bytes], set[int]]]


class Parts(NamedTuple):
    header: Any
    rows: Any
    columns: dict[int, Any]  # by position: the arrays that are in no block
    extras: object  # None if `FrameKind.is_bare`
    is_on_device: bool = False
    blocks: Sequence[Block] = ()
    labels: list[Hashable] | None = None  # where there is a quicker way than `header.tolist()`
    # All of `rows` and of the names, where a few bytes say it, and the keys of `Scan.shares`.
    plain_rows: tuple[bytes, set[int]] | None = None


@dataclass(frozen=True)
class FrameKind:
    matches: Callable[[type], bool]
    doors: tuple[str, ...]  # the library can't get at a frame's data but through these attributes
    classify: Callable[[Watch, FrameType], None]  # accounts for a lookup of one of them
    take_apart: Callable[[Any, dict[str, Any]], Parts]
    is_data: Callable[[type], bool] = lambda kind: False  # see `Adapter.is_data`
    is_bare: Callable[[Any], bool] = lambda frame: False  # all of it lies behind the doors
    packages: tuple[str, ...] = ()  # that a cell uses by using such a frame
    install: Callable[[Any], None] | None = None  # is given the `Frames`


class Figures(NamedTuple):
    open: Callable[[], list[Any]]  # the current one last
    size: Callable[[Any], int]  # grows as one is drawn on
    settings: str  # the group that drawing reads


@dataclass(frozen=True)
class Library:
    adapters: Table = field(default_factory=dict)
    settings: Sequence[Source] = ()
    reads_settings: Sequence[str] = ()  # whole groups that aren't its own
    frames: FrameKind | None = None
    figures: Figures | None = None
    # Functions that hand native code a path, which doesn't go through `expanduser` first.
    native_calls: Sequence[str] = ()
    install: Callable[[Any, Any], None] | None = None  # is given the `Scene` and the module
    has_plain_methods: bool = False  # `sum`, `head` and the like change none of its data
    prints_no_time: bool = False  # unless it is asked for it
    has_front_end: bool = False  # which changes its objects between cells
    is_known_in_part: bool = False  # its objects and globals have not been gone through
    runs_workers: bool = False
    # Modules whose `get_preparation_data` hands each new process a dict to unpickle.
    spawners: Sequence[str] = ()
    has_no_server: bool = False  # its databases are files
    # Modules that take entropy only to make up names, or to copy a generator.
    entropy_plumbing: Sequence[str] = ()
    # Given the words on a line and its frame: what took entropy there. "" if no result can depend
    # on that, and None if it was not this library.
    entropy_subject: Callable[[frozenset[str], FrameType], str | None] | None = None


class Libraries:
    """Those that the notebook has imported."""

    def __init__(self) -> None:
        self._awake: dict[str, Library] = {}
        self._listeners: list[Callable[[Library, Any], None]] = []
        # Also for one that the statement is yet to import.
        self.find: Callable[[str], Library | None] = lambda package: None

    @property
    def well_known(self) -> set[str]:
        return self.where(lambda library: not library.is_known_in_part)

    def on_each(self, listener: Callable[[Library, Any], None]) -> None:
        self._listeners.append(listener)

    def add(self, package: str, library: Library, module: Any) -> None:
        self._awake[package] = library
        for listener in self._listeners:
            listener(library, module)

    def among(self, packages: Iterable[str]) -> list[Library]:
        return [self._awake[package] for package in packages if package in self._awake]

    def where(self, holds: Callable[[Library], object]) -> set[str]:
        return {package for package, library in self._awake.items() if holds(library)}

    def each(self) -> list[Library]:
        return list(self._awake.values())

    def open_figures(self) -> list[tuple[Figures, Any]]:
        kinds = filter(None, (library.figures for library in self._awake.values()))
        return [(kind, figure) for kind in kinds for figure in kind.open()]
