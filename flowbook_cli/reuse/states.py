"""The files and variables that a cell rested on, and whether they are still so."""

import ast
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli import digests
from flowbook_cli.reuse import environment
from kernel_shim.model.effects import Effects
from kernel_shim.model.hidden import UNTRACKED
from kernel_shim.model.locations import (
    ENTRY,
    EVERY_FILE,
    FILE,
    LISTING,
    TABLE,
    VARIABLE,
    Location,
    file_of,
    wholes,
)
from kernel_shim.protocol import MODULES, Reply
from kernel_shim.undo import databases, metadata

State = list[Any]  # what it is, and then a stamp by which it is known without being read

_CHANGING: State = ["changed while the notebook ran"]
_OURS = {"JPY_PARENT_PID"}

# A cell may read one line of a huge file, and hashing it would then take longer than the notebook.
# Such a file counts as changed whenever its stamp does.
_LARGEST_FILE_TO_HASH = 1 << 27
_MOST_BYTES_TO_HASH = 1 << 28  # for one notebook, besides small files
_SMALL_FILE = 1 << 20


@dataclass
class CellInputs:
    """A path that ends in a separator stands for a folder's listing."""

    read: dict[str, State] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)  # as it was spelled, and where it led
    variables: dict[str, str] = field(default_factory=dict)  # digests, since they may be secrets
    written: dict[str, State] = field(default_factory=dict)
    is_partial: bool = False  # it may rest on more, so the cell must always run


class Disk:
    def __init__(self, folder: str, variables: Mapping[str, str], own: Iterable[str]) -> None:
        """`own` are paths that no listing counts."""
        self._folder, self._variables, self._own = os.path.realpath(folder), variables, set(own)
        self._bytes_to_hash = _MOST_BYTES_TO_HASH

    def paths(self, locations: Iterable[Location]) -> set[str]:
        names = set(filter(None, map(file_of, locations)))
        return {os.path.normpath(os.path.join(self._folder, name)) for name in names}

    def expect(self, written: Iterable[str]) -> None:
        """Whether the notebook's own files are there depends on the last run, not on its inputs."""
        self._own.update(written)

    def state(self, path: str, known: State | None = None) -> State:
        """Return the path's present state. A file with the stamp of the `known` one is not read."""
        try:
            if path.endswith(os.sep + MODULES):
                return [environment.modules_in(Path(path).parent)]
            if path.endswith(os.sep):
                names = set(os.listdir(path)) - metadata.CACHES
                return [sorted(name for name in names if path + name not in self._own)]
            if not os.path.isfile(path):
                return [os.path.exists(path)]
            members = _with_logs(path)
            stamp = [
                [s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino] for s in map(os.stat, members)
            ]
            if known is not None and known[1:] == [stamp]:
                return known
            size = sum(member[0] for member in stamp)
            is_over_budget = known is None and size > max(self._bytes_to_hash, _SMALL_FILE)
            if size > _LARGEST_FILE_TO_HASH or is_over_budget:
                return [f"known by its stamp {stamp}", stamp]
            self._bytes_to_hash -= size if size > _SMALL_FILE else 0
            return ["".join(map(digests.of_file, members)), stamp]
        except OSError:
            return [None]

    def differs(self, path: str, known: State) -> bool:
        return bool(self.state(path, known)[0] != known[0])

    def changed_inputs(self, cell_inputs: CellInputs) -> bool:
        return (
            any(self._variable(name) != value for name, value in cell_inputs.variables.items())
            or any(os.path.realpath(spelled) != real for spelled, real in cell_inputs.links.items())
            or any(self.differs(path, state) for path, state in cell_inputs.read.items())
        )

    def inputs_of(
        self, replies: list[Reply], fresh: Iterable[int], started: int
    ) -> dict[int, CellInputs]:
        """Return the inputs of the cells that have just run, by their positions in the notebook."""
        changes = [[at for at in reply.effects.changes if file_of(at)] for reply in replies]
        every, found, wanted = self.paths(at for own in changes for at in own), {}, set(fresh)
        self.expect(every)
        last = {
            whole: position
            for position, own in enumerate(changes)
            for at in own
            for whole in (at, *wholes(at))
        }
        made: set[Location] = set()
        made_paths: set[str] = set()
        for position, reply in enumerate(replies):
            effects = reply.effects
            # The next run would start from what this one left.
            is_overwritten = any(
                last.get(at, -1) >= position and (at not in made or at.kind == LISTING)
                for at in (*effects.reads, *effects.mutations)
            )
            own = [at for at in changes[position] if at in effects.writes]
            made.update(own)
            made_paths |= self.paths(at for at in own if at.kind == FILE)
            made_paths.update(
                filter(os.path.isdir, self.paths(at for at in own if at.kind == ENTRY))
            )
            if position in wanted:
                inputs = set(reply.paths_read) - made_paths
                found[position] = cell_inputs = self._new_inputs(reply, inputs - every, started)
                cell_inputs.written = {
                    path: self.state(path) for path in sorted(self.paths(changes[position]))
                }
                cell_inputs.is_partial = (
                    is_overwritten or bool(inputs & every) or _rests_on_more(reply)
                )
        return found

    def _new_inputs(self, reply: Reply, inputs: set[str], started: int) -> CellInputs:
        spelled = (key[len("os.environ[") : -1] for key in reply.environment_read)
        names = {ast.literal_eval(name) if name else "" for name in spelled} - _OURS
        states = {path: self.state(path) for path in sorted(inputs)}
        return CellInputs(
            {
                path: _CHANGING if _is_newer(state, started) else state
                for path, state in states.items()
            },
            reply.links,
            {name: self._variable(name) for name in sorted(names)},
        )

    def _variable(self, name: str) -> str:
        """The empty name stands for all of them."""
        return digests.of_text(
            ascii(self._variables.get(name) if name else sorted(self._variables.items()))
        )


def _with_logs(path: str) -> list[str]:
    logs = (path + suffix for suffix in databases.LOGS)
    return [path, *(log for log in logs if os.path.isfile(log) and os.path.getsize(log))]


def _is_newer(state: State, moment: int) -> bool:
    return any(stamp[1] >= moment for stamps in state[1:] for stamp in stamps)


def _rests_on_more(reply: Reply) -> bool:
    effects = reply.effects
    return (
        reply.used_outside_world
        or reply.has_unseen_inputs
        or reply.nondeterminism.has_unseen_readings  # such as today's date
        or EVERY_FILE in effects.possible_reads
        or any(caveat.rule == UNTRACKED for caveat in effects.caveats)
        or _has_opaque_handles(effects)
        # A database in memory is known by a number, which another kernel gives out differently.
        or any(at.kind == TABLE and not file_of(at) for at in effects.inputs | effects.changes)
    )


def _has_opaque_handles(effects: Effects) -> bool:
    return any(
        at.kind == VARIABLE and not mutation.is_seen
        for at, mutation in effects.possible_mutations.items()
    )
