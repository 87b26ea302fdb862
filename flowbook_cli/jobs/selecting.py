"""Chooses the notebooks that a check reports on: those that a change concerns, in this shard."""

import os

from flowbook_cli.errors import FlowBookError
from flowbook_cli.graph import Graph
from flowbook_cli.inputs import discovery
from flowbook_cli.jobs.notebook_set import NotebookSet
from flowbook_cli.jobs.project import Plan
from flowbook_cli.reuse import since
from kernel_shim import system
from kernel_shim.input_states import PathState


def change_of(plan: Plan) -> since.ChangedFiles | None:
    """Return the change that limits the check, or None if nothing does."""
    if revision := plan.option("since"):
        files = since.changed_since(revision, plan.project.root)
    elif plan.changed_files is not None:
        files = since.changed_in_commit(plan.changed_files, plan.paths[0])
    else:
        return None
    settings = [plan.option(name) for name in ("baseline", "sanitize_file") if plan.option(name)]
    return since.ChangedFiles(files, [*settings, *(path.with_suffix("") for path in settings)])


def in_shard(plan: Plan, notebooks: NotebookSet) -> set[int]:
    """
    Return the notebooks of this shard. Those that `needs` connects are in the same one.

    Records play no part, since each machine has its own and all must come to the same shares.
    """
    if not (shard := plan.option("shard")):
        return set(notebooks.asked)
    declared = Graph(notebooks.declared, ())
    root = plan.project.root
    found = set()
    for number in notebooks.asked:
        paths = (notebooks.jobs[member].path for member in declared.group_of(number))
        if discovery.in_shard(
            min(paths, key=lambda path: system.relative(path, root)), root, *shard
        ):
            found.add(number)
    return found


def in_commit(plan: Plan, notebooks: NotebookSet, among: set[int]) -> set[int]:
    """Leave out, for a hook, the notebooks that are no part of the commit, such as scratch ones."""
    tracked = None if plan.changed_files is None else since.tracked_files(plan.paths[0])
    if tracked is None:
        return among
    tracked.update(map(os.path.realpath, plan.changed_files or ()))
    return {number for number in among if os.path.realpath(notebooks.jobs[number].path) in tracked}


def concerned(
    notebooks: NotebookSet, graph: Graph, change: since.ChangedFiles, among: set[int]
) -> set[int]:
    """Return those of the notebooks that the change concerns, or that read what such a one writes."""
    pending: dict[str, PathState] = {}
    for number in graph.ordered(range(len(notebooks.jobs))):
        pending |= notebooks.outputs_not_on_disk(number)

    def is_concerned(number: int) -> bool:
        found = notebooks.cache_of(number)
        try:
            return found is None or change.concerns(notebooks.jobs[number].document, found, pending)
        except (FlowBookError, OSError):  # its turn will report that
            return True

    # A producer outside this shard counts too, since its readers may be in it.
    producers = {edge.producer for edge in graph.edges}
    every = among | producers if change.files else ()
    return graph.with_readers(filter(is_concerned, every)) & among
