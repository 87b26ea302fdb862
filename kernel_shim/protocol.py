"""The messages between the two sides, carried in the metadata of execute requests and replies."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import chain, groupby, repeat, starmap
from operator import itemgetter
from typing import Any, NamedTuple

from kernel_shim.model import operations
from kernel_shim.model.effects import Caveat, Effects, PossibleMutation, SettingChange
from kernel_shim.model.locations import Location, from_row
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

Json = dict[str, Any]


class VariableDigest(NamedTuple):
    """What a variable holds."""

    digest: str
    loads: list[str]  # the globals that its functions would read
    columns: dict[str, str]  # a frame's digests, by label; under "" that of its rows


@dataclass
class Request:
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
    collects_digests: bool = False  # whether to tell what each variable holds
    afterwards: str = ""  # code to run as the cell's last part, unless it fails
    seed: int | None = None  # for every generator that the notebook leaves unseeded
    sends_trace: bool = False  # whether to fill `Reply.trace`

    def to_json(self) -> Json:
        encoded = [operations.to_json(operation) for operation in self.operations]
        return {**vars(self), "version": VERSION, "operations": encoded}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Request":
        request = cls(**_known(cls, data))
        request.operations = [operations.from_json(record) for record in data["operations"]]
        request.files_written = [Location(*location) for location in data["files_written"]]
        return request


@dataclass
class Reply:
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
    has_unseen_inputs: bool = False
    digests: dict[str, str] = field(default_factory=dict)  # of the data that it wrote, by label
    may_have_aliases: bool = False  # it changed something in place
    environment_read: list[str] = field(default_factory=list)
    used_outside_world: bool = False
    side_effects: dict[str, int] = field(default_factory=dict)  # each with its line in the cell
    installs: list[str] = field(default_factory=list)  # what it did to installed packages
    file_notes: list[str] = field(default_factory=list)  # on what a rollback kept or left
    statements: list[SqlStatement] = field(default_factory=list)  # sent to database servers
    nondeterminism: Nondeterminism = field(default_factory=Nondeterminism)
    problem: str | None = None  # such as a full disk
    fault: str | None = None  # the traceback of a bug in the tracking
    trace: list[str] = field(default_factory=list)  # the cell's events, as lines ready to print

    def to_json(self, *, compresses: bool = False) -> Json:
        pack = _compressed if compresses else _packed
        return {
            **vars(self),
            "version": VERSION,
            "effects": _encode(self.effects, pack),
            "nondeterminism": vars(self.nondeterminism),
            "paths_read": pack(self.paths_read),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Reply":
        reply = cls(**_known(cls, data))
        reply.effects, reply.nondeterminism = (
            _decode(data["effects"]),
            Nondeterminism.from_json(data["nondeterminism"]),
        )
        reply.statements = [SqlStatement(*statement) for statement in data["statements"]]
        reply.variable_digests = {
            name: row and VariableDigest(*row) for name, row in data["variable_digests"].items()
        }
        reply.paths_read = list(_unpacked(data["paths_read"]))
        return reply


def _known(message: type[Request | Reply], data: Mapping[str, Any]) -> Json:
    if data.get("version") != VERSION:
        raise ValueError(f"protocol version {data.get('version')}, but {VERSION} is needed")
    return {member.name: data[member.name] for member in fields(message)}


_FEWEST_TO_PACK = 100
_ANY_TEXT = "surrogatepass"  # a file's name need not be valid Unicode
_MAPS = (
    "reads",
    "writes",
    "mutations",
    "imports",
    "settings_used",
    "settings_changed",
    "bound",
    "possible_mutations",
)
_SETS = (
    "optional",
    "possible_reads",
    "reimports",
    "not_restored",
    "removed",
    "closed",
    "filled",
    "set_by_imports",
)


def _packed(column: Sequence[Any]) -> Any:
    """A frame's thousands of locations differ only in their last part."""
    if len(column) > _FEWEST_TO_PACK and len(list(groupby(column[:_FEWEST_TO_PACK]))) < 10:
        return {"runs": [(value, len(list(run))) for value, run in groupby(column)]}
    return column


def _compressed(column: Sequence[Any]) -> Any:
    """Sending JSON takes several times its size in memory, and a cell may name thousands of files."""
    packed = _packed(column)
    if packed is not column or len(column) <= _FEWEST_TO_PACK or set(map(type, column)) != {str}:
        return packed
    text = "\0".join(column).encode(errors=_ANY_TEXT)
    if text.count(0) >= len(column):
        return column
    return {"texts": b64encode(zlib.compress(text, 1)).decode()}


def _unpacked(column: Any) -> Iterable[Any]:
    if not isinstance(column, dict):
        return list(column)
    if "texts" in column:
        text: bytes = zlib.decompress(b64decode(column["texts"]))
        return text.decode(errors=_ANY_TEXT).split("\0")
    return chain.from_iterable(starmap(repeat, column["runs"]))


def _encode(effects: Effects, pack: Callable[[Sequence[Any]], Any]) -> Json:
    data = dict(vars(effects))
    for name in (*_MAPS, *_SETS):
        places = data[name]
        columns = [list(map(itemgetter(part), places)) for part in range(3)]
        data[name] = list(map(pack, [*columns, list(places.values()) if name in _MAPS else []]))
    return data


def _decode(data: Mapping[str, Any]) -> Effects:
    values = dict(data)
    for name in (*_MAPS, *_SETS):
        *columns, own = map(_unpacked, data[name])
        places = map(from_row, zip(*columns, strict=True))
        values[name] = dict(zip(places, own, strict=True)) if name in _MAPS else set(places)
    values["settings_changed"] = {
        at: SettingChange(*v) for at, v in values["settings_changed"].items()
    }
    values["possible_mutations"] = {
        at: PossibleMutation(*v) for at, v in values["possible_mutations"].items()
    }
    values["caveats"] = [Caveat(*caveat) for caveat in data["caveats"]]
    return Effects(**values)
