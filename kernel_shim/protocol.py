"""
Defines the messages between the two sides, carried in the metadata of execute requests and replies.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kernel_shim import serialization
from kernel_shim.model.effects import Effects
from kernel_shim.model.figures import FigureData
from kernel_shim.model.locations import Location
from kernel_shim.model.nondeterminism import Nondeterminism
from kernel_shim.model.operations import Operation
from kernel_shim.model.tables import SqlStatement

VERSION = 1
KEY = "flowbook"
LIVE_KEY = "flowbook_live"  # between the JupyterLab extension and the kernel
SCRATCH_VARIABLE = "FLOWBOOK_SCRATCH"  # names a private folder for the kernel's use
COVERAGE_VARIABLE = "FLOWBOOK_COVERAGE"  # holds the arguments of a `coverage.Coverage`, as JSON
WARNING_NOTE = "warning: "  # a note that starts so is shown loudly
MODULES = "*.py"  # ends a path in `Reply.paths_read` that stands for the modules in a folder
ALL_VARIABLES = "*"  # in `Reply.environment_read`
ALL_VARIABLES_BUT_THE_RUNS = "**"  # without those that a shell or a CI service sets for each run
OUTPUTS_FILE = "outputs.json"  # the command adds it to a stored result, which is whole only then

Json = dict[str, Any]


class VariableDigest(NamedTuple):
    """What a variable holds."""

    digest: str
    loads: list[str]  # the globals that its functions would read
    columns: dict[str, str]  # a frame's digests, by label; under "" that of its rows


@dataclass
class ReuseRequest:
    """Asks the kernel to load a cell's result if it may, and else to store it if the cell is slow."""

    folder: str  # has a folder for each stored result of this cell
    slow_seconds: float
    most_bytes: int
    # Digests of what only the command knows, each under what a message calls it.
    conditions: dict[str, str] = field(default_factory=dict)
    why_not_loaded: str = ""  # if set, the cell runs in any case
    may_store: bool = True


@dataclass
class ReuseOutcome:
    """What came of a `ReuseRequest`."""

    loaded: str = ""  # the folder of the result that took the cell's place
    seconds_saved: float = 0.0
    stored: str = ""  # the folder of a new result
    why_run: str = ""  # for a slow cell that ran
    # The loaded cells that should have run, each with the reason. The run can't be trusted then.
    insufficient: dict[str, str] = field(default_factory=dict)


@dataclass
class Request:
    """What the command asks of the kernel along with a cell's code."""

    cell: str
    operations: list[Operation] = field(default_factory=list)  # since the previous request
    enforce: bool = False
    allow_error: bool = False
    # Run and roll back in any case, reporting how these variables change.
    probe: list[str] | None = None
    forget: list[str] = field(default_factory=list)  # variables to remove first
    files_written: list[Location] = field(default_factory=list)  # by kernels before a restart
    files_undone: list[str] = field(default_factory=list)
    journal: str | None = None  # the folder of the command's, if it is to undo changes to files
    scope: str = ""  # this kernel's part of it
    observes_side_effects: bool = False  # whether to listen for changes that can't be undone
    refuses_side_effects: bool = False  # whether to stop them too
    command_process: int = 0  # from which the processes of all the command's notebooks descend
    tracks_nondeterminism: bool = False  # whether to tell what makes outputs vary
    tracks_inputs: bool = False  # whether to tell all that a cached result would rest on
    reuse: ReuseRequest | None = None
    describes_figures: bool = False  # whether to fill `Reply.figures`
    collects_digests: bool = False  # whether to tell what each variable holds
    afterwards: str = ""  # code to run as the cell's last part, unless it fails
    seed: int | None = None  # for every generator that the notebook leaves unseeded
    sends_trace: bool = False  # whether to fill `Reply.trace`

    def to_json(self) -> Json:
        return {"version": VERSION, **serialization.to_json(self)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Request":
        request: Request = serialization.from_json(cls, _without_version(data))
        return request


@dataclass
class Reply:
    """What the kernel reports of one run of a cell."""

    effects: Effects = field(default_factory=Effects)
    rolled_back: bool = False
    cell_seconds: float = 0.0
    tracking_seconds: float = 0.0
    costs: dict[str, float] = field(default_factory=dict)  # the part of that for each variable
    values: dict[str, list[str]] = field(default_factory=dict)  # a probe's [before, after]
    types: dict[str, str] = field(default_factory=dict)  # of the variables written or mutated
    variable_digests: dict[str, VariableDigest | None] = field(
        default_factory=dict
    )  # those that changed
    # For the cache: every file and folder looked at, and what else the result may rest on.
    paths_read: list[str] = field(default_factory=list)
    links: dict[str, str] = field(default_factory=dict)  # paths as spelled, and where they led
    folders_made: list[str] = field(default_factory=list)  # by their names in locations
    environment_read: list[str] = field(default_factory=list)  # names, and patterns with `*`
    modules_loaded: list[str] = field(default_factory=list)  # the files of installed ones
    unknown_inputs: list[str] = field(default_factory=list)  # why there may be others
    used_outside_world: bool = False
    reuse: ReuseOutcome = field(default_factory=ReuseOutcome)
    side_effects: dict[str, int] = field(default_factory=dict)  # each with its line in the cell
    installs: list[str] = field(default_factory=list)  # what it did to installed packages
    file_notes: list[str] = field(default_factory=list)  # on what a rollback kept or left
    statements: list[SqlStatement] = field(default_factory=list)  # sent to database servers
    nondeterminism: Nondeterminism = field(default_factory=Nondeterminism)
    figures: dict[str, FigureData] = field(default_factory=dict)  # by their pictures' digests
    problem: str | None = None  # such as a full disk
    fault: str | None = None  # the traceback of a bug in the tracking
    trace: list[str] = field(default_factory=list)  # the cell's events, as lines ready to print

    def to_json(self, *, compresses: bool = False) -> Json:
        return {"version": VERSION, **serialization.to_json(self, compresses=compresses)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Reply":
        reply: Reply = serialization.from_json(cls, _without_version(data))
        return reply


def _without_version(data: Mapping[str, Any]) -> Mapping[str, Any]:
    if data.get("version") != VERSION:
        raise ValueError(f"protocol version {data.get('version')}, but {VERSION} is needed")
    return {name: value for name, value in data.items() if name != "version"}
