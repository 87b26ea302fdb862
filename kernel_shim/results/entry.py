"""Defines a stored result: a folder with a header, two pickles, and the files that the cell wrote."""

import os
from dataclasses import dataclass, field
from typing import NamedTuple

from kernel_shim import checksummed, digests, serialization
from kernel_shim.input_states import PathState
from kernel_shim.protocol import OUTPUTS_FILE

HEADER, VALUES, TRACE = "header.json", "values.pickle", "trace.pickle"


class CannotReuse(Exception):
    """The cell can't be stored or loaded. The message is a clause that says why."""


class Piece(NamedTuple):
    """One part of a result: the value of a variable, or the new state of one of the inputs' objects."""

    variable: str  # empty for an object
    number: int  # the object's, in the graph of the inputs
    digest: str


class WrittenFile(NamedTuple):
    path: str
    copy: str  # its name in the entry; empty for a folder
    mode: int


@dataclass
class Inputs:
    """What must be the same for the result to be loaded."""

    conditions: dict[str, str] = field(
        default_factory=dict
    )  # digests, by what a message calls each
    values: dict[str, str] = field(default_factory=dict)  # by variable or module, in a fixed order
    shared_memory: str = ""  # which of the objects share it; set if the cell changed any of those
    settings: dict[str, str] = field(default_factory=dict)  # by group
    generators: dict[str, str] = field(default_factory=dict)
    seeds_given: dict[str, int] = field(default_factory=dict)  # to new generators, by their key
    variables: dict[str, str] = field(default_factory=dict)  # of the environment, by pattern
    paths: dict[str, list[PathState]] = field(default_factory=dict)  # each state that will do
    links: dict[str, str] = field(default_factory=dict)
    imported_above: list[str] = field(default_factory=list)
    module_files: list[str] = field(default_factory=list)  # of installed packages
    modules_digest: str = ""


@dataclass
class Header:
    seconds: float = 0.0  # that the cell took
    inputs: Inputs = field(default_factory=Inputs)
    pieces: list[Piece] = field(default_factory=list)
    variables_written: list[str] = field(default_factory=list)  # in order; also the deleted ones
    # The variables that were made or changed but can't be stored, each with the reason.
    left_out: dict[str, str] = field(default_factory=dict)
    # The objects that share memory which their copies won't, as a piece's position and a number in
    # its graph. The inputs have position -1.
    sharing: list[list[int]] = field(default_factory=list)
    frames: dict[str, list[int]] = field(default_factory=dict)  # likewise, by their serial numbers
    packages: list[str] = field(default_factory=list)  # whose code it may have run
    modules_imported: list[str] = field(default_factory=list)
    settings_after: dict[str, str] = field(default_factory=dict)
    files: list[WrittenFile] = field(default_factory=list)
    cells: dict[str, str] = field(default_factory=dict)  # a digest of each cell's source, by id
    own_cell: str = ""
    checksums: dict[str, str] = field(default_factory=dict)  # of the entry's other files


def write_header(folder: str, header: Header) -> None:
    header.checksums = {
        name: digests.of_file(os.path.join(folder, name)) for name in sorted(os.listdir(folder))
    }
    checksummed.write(os.path.join(folder, HEADER), serialization.to_json(header, compresses=True))


def headers_in(folder: str) -> dict[str, Header]:
    """Return the headers of a cell's whole entries, by their folders. The last used comes first."""
    try:
        entries = [os.path.join(folder, name) for name in os.listdir(folder)]
        whole = [entry for entry in entries if os.path.isfile(os.path.join(entry, OUTPUTS_FILE))]
        whole.sort(key=os.path.getmtime, reverse=True)
    except OSError:
        return {}
    found = {}
    for entry in whole:
        try:
            if (data := checksummed.read(os.path.join(entry, HEADER))) is not None:
                found[entry] = serialization.from_json(Header, data)
        except (LookupError, TypeError, ValueError):  # another version of FlowBook wrote it
            continue
    return found


def is_intact(folder: str, header: Header) -> bool:
    try:
        return checksummed.read(os.path.join(folder, OUTPUTS_FILE)) is not None and all(
            digests.of_file(os.path.join(folder, name)) == checksum
            for name, checksum in header.checksums.items()
        )
    except OSError:
        return False
