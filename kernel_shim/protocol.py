"""The messages between the two sides, carried in the metadata of execute requests and replies."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from kernel_shim.model import operations
from kernel_shim.model.effects import Caveat, Change, Effects
from kernel_shim.model.locations import Location
from kernel_shim.model.operations import Operation

VERSION = 1
KEY = "flowbook"
LIVE_KEY = "flowbook_live"  # between the JupyterLab extension and the kernel

Json = dict[str, Any]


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
    journals: list[str] = field(
        default_factory=list
    )  # folders in which to save files before they change
    seed: int | None = None  # for every generator that the notebook leaves unseeded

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
    values: dict[str, list[str]] = field(default_factory=dict)  # a probe's [before, after]
    types: dict[str, str] = field(default_factory=dict)  # of the variables written or mutated
    # For the cache: every file and folder looked at, and what else the result may rest on.
    paths_read: list[str] = field(default_factory=list)
    environment_read: list[str] = field(default_factory=list)
    used_outside_world: bool = False
    fault: str | None = None  # the traceback of a bug in the tracking

    def to_json(self) -> Json:
        return {**vars(self), "version": VERSION, "effects": _encode(self.effects)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Reply":
        return cls(**{**_known(cls, data), "effects": _decode(data["effects"])})


def _known(message: type[Request | Reply], data: Mapping[str, Any]) -> Json:
    if data.get("version") != VERSION:
        raise ValueError(f"protocol version {data.get('version')}, but {VERSION} is needed")
    return {member.name: data[member.name] for member in fields(message)}


_MAPS = ("reads", "writes", "mutations", "imports", "settings_used", "settings_changed")
_SETS = ("optional", "guesses", "reimports", "stuck")


def _encode(effects: Effects) -> Json:
    data = dict(vars(effects))
    data.update({name: list(data[name].items()) for name in _MAPS})
    data.update({name: list(data[name]) for name in _SETS})
    return data


def _decode(data: Mapping[str, Any]) -> Effects:
    values = dict(data)
    values.update({name: {Location(*at): v for at, v in data[name]} for name in _MAPS})
    values.update({name: {Location(*at) for at in data[name]} for name in _SETS})
    values["settings_changed"] = {at: Change(*v) for at, v in values["settings_changed"].items()}
    values["caveats"] = [Caveat(*caveat) for caveat in data["caveats"]]
    return Effects(**values)
