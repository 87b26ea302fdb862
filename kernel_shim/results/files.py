"""Records the files that a cell read, keeps those that it wrote, and writes them again."""

import os
import shutil
import stat
from collections.abc import Iterable

from kernel_shim import events
from kernel_shim.input_states import (
    ABSENT,
    FOLDER,
    PathReader,
    PathState,
)
from kernel_shim.model.locations import FILE, Location
from kernel_shim.protocol import MODULES, Reply
from kernel_shim.results.entry import CannotReuse, Header, Inputs, WrittenFile
from kernel_shim.snapshots.reduction import Budget
from kernel_shim.system import relative
from kernel_shim.trace import Trace
from kernel_shim.undo import copies

_ANY_FILE = PathState("any file")  # the cell asked whether it exists, and then replaced it


class CellFiles:
    """The files of a cell that has just run."""

    def __init__(self, root: str, trace: Trace, reply: Reply, began: int) -> None:
        """Take the paths from the trace. `began` is when the cell did, in nanoseconds."""
        self._root = root
        self._reply = reply
        self._began = began
        self._changes = {
            os.path.normpath(os.path.join(root, change.name)): change
            for change in trace.of(events.PathChanged)
        }

    def add_inputs(self, inputs: Inputs, modules: Iterable[str]) -> None:
        """Add the state that each path had before the cell, or raise `CannotReuse` if that is lost."""
        made = {path for path, change in self._changes.items() if not change.existed}
        reader = PathReader(unlisted=made)
        examined = {*self._reply.paths_read, *modules}
        for path in sorted(examined - self._changes.keys()):
            state = reader.state(path)
            if state.modified >= self._began:
                raise CannotReuse(f"another process changed {label_of(path, self._root)}")
            inputs.paths[path] = [state]
        for path, change in self._changes.items():
            if change.is_folder:
                inputs.paths[path] = [FOLDER if change.existed else ABSENT]
            elif not change.existed and not change.exists:  # a run would remove what is there
                inputs.paths[path] = [ABSENT]
            elif path in examined:
                inputs.paths[path] = self._states_before(path, change, reader)
        inputs.links = self._reply.links

    def _states_before(
        self, path: str, change: events.PathChanged, reader: PathReader
    ) -> list[PathState]:
        effects = self._reply.effects
        if not change.existed:
            # A library that asks before it writes, as Pillow does, leaves the same file either way.
            is_read = Location(FILE, change.name) in effects.reads
            is_indifferent = change.exists and not (change.was_tested_by_user or is_read)
            return [ABSENT, reader.state(path)] if is_indifferent else [ABSENT]
        if Location(FILE, change.name) in effects.inputs:
            raise CannotReuse(f"it reads {label_of(path, self._root)} and then changes it")
        return [_ANY_FILE]

    def keep_written(self, folder: str, budget: Budget) -> list[WrittenFile]:
        """Copy the files that the cell left into the entry's folder."""
        kept: list[WrittenFile] = []
        for path, change in sorted(self._changes.items()):
            if change.existed and not change.exists:  # only the notebook's own code may do that
                raise CannotReuse(f"it removes {label_of(path, self._root)}")
            if not change.exists:
                continue
            found = os.lstat(path)
            if not change.is_folder and (not stat.S_ISREG(found.st_mode) or found.st_nlink > 1):
                raise CannotReuse(f"{label_of(path, self._root)} is a link, or no plain file")
            name = "" if change.is_folder else f"file-{len(kept)}"
            if name:
                budget.spend(size=2 * found.st_size)
                copies.copy(path, os.path.join(folder, name), flush=False)
            kept.append(WrittenFile(path, name, stat.S_IMODE(found.st_mode)))
        return kept


def first_difference(header: Header, root: str) -> str | None:
    """Name the first path that is not as the cell found it, or that it could not write now."""
    inputs = header.inputs
    reader = PathReader()
    for spelled, real in inputs.links.items():
        if os.path.realpath(spelled) != real:
            return label_of(spelled, root)
    for path, states in inputs.paths.items():
        if not any(_is_in_state(path, state, reader) for state in states):
            return label_of(path, root)
    folders = {file.path for file in header.files if not file.copy}
    for path, copy, mode in header.files:
        holder = os.path.dirname(path)
        if os.path.lexists(path):
            is_ready = os.path.isdir(path) != bool(copy) and os.access(path, os.W_OK)
            is_ready &= not os.path.islink(path) and stat.S_IMODE(os.lstat(path).st_mode) == mode
        else:
            is_ready = holder in folders or (os.path.isdir(holder) and os.access(holder, os.W_OK))
        if not is_ready:
            return label_of(path, root)
    return None


def _is_in_state(path: str, state: PathState, reader: PathReader) -> bool:
    return os.path.isfile(path) if state == _ANY_FILE else not reader.differs(path, state)


def write_again(folder: str, header: Header) -> None:
    """Write the files with ordinary calls, so that the journal saves and undoes them as a cell's."""
    for path, copy, mode in header.files:
        if not copy:
            os.makedirs(path, exist_ok=True)
            continue
        with open(os.path.join(folder, copy), "rb") as source, open(path, "wb") as target:
            shutil.copyfileobj(source, target)
        if stat.S_IMODE(os.stat(path).st_mode) != mode:
            os.chmod(path, mode)


def label_of(path: str, root: str) -> str:
    if path.endswith((os.sep, os.sep + MODULES)):
        return f"the listing of {relative(os.path.dirname(path), root)}"
    return relative(path, root)
