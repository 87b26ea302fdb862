"""Collects what a run of a notebook rested on, and tells what of it has changed."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from flowbook_cli.findings.file_use import FileUse, path_of
from kernel_shim import input_states, system
from kernel_shim.input_states import ABSENT, CHANGING, FOLDER, PathReader, PathState
from kernel_shim.model.hidden import UNTRACKED
from kernel_shim.model.locations import ENTRY, FILE, LISTING, Location, file_of, wholes
from kernel_shim.protocol import MODULES, Reply

_SET_FOR_EACH_KERNEL = {"JPY_PARENT_PID"}


@dataclass
class NotebookInputs:
    """A path that ends in a separator stands for a folder's listing."""

    read: dict[str, PathState] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)  # as it was spelled, and where it led
    variables: dict[str, str] = field(default_factory=dict)  # digests, since they may be secrets
    modules: list[str] = field(default_factory=list)  # the files of the installed ones
    modules_digest: str = ""
    written: dict[str, PathState] = field(default_factory=dict)
    unknown: str = ""  # why there may be other inputs


def of_run(
    replies: Sequence[Reply], use: FileUse, folder: str, variables: Mapping[str, str], began: int
) -> NotebookInputs:
    """Return the inputs of a run that has just ended. It `began` at that time, in nanoseconds."""
    reader = PathReader(unlisted=use.written)
    found = NotebookInputs(unknown=next(_unknown_inputs(replies, folder), ""))
    for path in sorted(use.read):
        state = reader.state(path)
        found.read[path] = CHANGING if state.modified >= began else state
    found.written = {path: reader.state(path) for path in sorted(use.written)}
    for holder in sorted(set(map(os.path.dirname, use.written)) - use.written):
        found.read.setdefault(holder, reader.state(holder))  # a write fails without its folder
    for reply in replies:
        found.links |= reply.links
        found.modules += reply.modules_loaded
        # `mkdir` fails where the folder is there.
        found.read |= {path_of(name, folder): ABSENT for name in reply.folders_made}
        for pattern in sorted(set(reply.environment_read) - _SET_FOR_EACH_KERNEL):
            found.variables[pattern] = input_states.digest_of_variables(pattern, variables)
    found.modules_digest = input_states.digest_of_modules(found.modules)
    return found


def _unknown_inputs(replies: Sequence[Reply], folder: str) -> Iterator[str]:
    for reply in replies:
        yield from reply.unknown_inputs
        if any(caveat.rule == UNTRACKED for caveat in reply.effects.caveats):
            yield "it uses something that can't be observed"
    changes = [[at for at in reply.effects.changes if file_of(at)] for reply in replies]
    last = {w: n for n, own in enumerate(changes) for at in own for w in (at, *wholes(at))}
    written = {path_of(at.owner, folder) for own in changes for at in own}
    made: set[Location] = set()
    made_paths: set[str] = set()
    for position, reply in enumerate(replies):
        effects = reply.effects
        # The next run would start from what this one left.
        for at in (*effects.reads, *effects.mutations):
            if last.get(at, -1) >= position and (at not in made or at.kind == LISTING):
                yield f"it reads {at.owner}, and then changes it"
        own = [at for at in changes[position] if at in effects.writes]
        made.update(own)
        paths = {at: path_of(at.owner, folder) for at in own}
        made_paths.update(
            path
            for at, path in paths.items()
            if at.kind == FILE or (at.kind == ENTRY and os.path.isdir(path))
        )
        for path in sorted(written.intersection(reply.paths_read) - made_paths):
            yield f"it reads {system.relative(path, folder)}, and then changes it"


def changes(
    inputs: NotebookInputs, variables: Mapping[str, str], pending: Mapping[str, PathState]
) -> Iterator[str]:
    """
    Yield a name for each input that has changed.

    `pending` has the states that skipped notebooks would have given their files.
    """
    reader = PathReader(unlisted=inputs.written)
    for path, then in inputs.read.items():
        expected = pending.get(path)
        # Whichever notebook comes first makes a folder that several of them write to.
        if expected is None or (expected == FOLDER and then != FOLDER):
            expected = reader.state(path, then)
        if expected.contents != then.contents:
            yield label_of(path)
    for spelled, real in inputs.links.items():
        if os.path.realpath(spelled) != real:
            yield label_of(spelled)
    for pattern, digest in inputs.variables.items():
        if input_states.digest_of_variables(pattern, variables) != digest:
            yield input_states.label_of_variables(pattern)
    if input_states.digest_of_modules(inputs.modules) != inputs.modules_digest:
        yield "an installed package"


def label_of(path: str) -> str:
    if path.endswith((os.sep, os.sep + MODULES)):
        return f"the listing of {system.relative(os.path.dirname(path))}"
    return system.relative(path)
