"""`--settle`: rerun cells until the notebook's outputs can be trusted."""

import os
from collections.abc import Callable

from flowbook_cli.findings.types import Remedy
from flowbook_cli.session.restoring import Restorer
from flowbook_cli.session.session import Session
from kernel_shim.model import planning
from kernel_shim.model.locations import file_of
from kernel_shim.model.notebook import CLEAN, DIAGNOSTIC
from kernel_shim.model.operations import Operation, Restart, Run
from kernel_shim.undo import metadata

Play = Callable[[Operation], None]


def settle_enforcing(session: Session, play: Play) -> Remedy:
    """The paper's way: run the first cell that isn't clean, until all are or one is stuck."""
    notebook, done = session.notebook, Remedy(carried_out=True)
    settled = (CLEAN, DIAGNOSTIC)
    # The theorem that this ends assumes deterministic cells.
    for _ in range(len(list(notebook.cells)) ** 2 + 1):
        cell = next((cell for cell in notebook.cells if notebook.status(cell) not in settled), None)
        if cell is None:
            break
        play(Run(cell.id))
        done.cells.append(cell.id)
        if notebook.status(cell) not in settled:
            break
    return done


def settle_observing(session: Session, play: Play, originals: Restorer) -> Remedy:
    """A rerun can show that a cell reads more than was known, so the plan is made anew each time."""
    notebook, done = session.notebook, Remedy(carried_out=True)
    patience = 3 * len(list(notebook.cells))

    def clear(plan: planning.RerunPlan) -> None:
        root = os.path.realpath(session.folder)
        paths = {name: os.path.normpath(os.path.join(root, name)) for name in plan.undo_files}
        undone = originals.undo_with_all_they_affect(set(paths.values()))
        written = {
            name
            for name in filter(None, map(file_of, notebook.last_writer))
            if not undone.isdisjoint(metadata.lineage(os.path.normpath(os.path.join(root, name))))
        }
        done.undo_files += [path for path in plan.undo_files if path not in done.undo_files]
        session.clear_leftovers(plan.forget, sorted({*plan.undo_files, *written}))

    def rerun(cell_id: str) -> bool:
        play(Run(cell_id))
        done.cells.append(cell_id)
        return not notebook.cells[cell_id].failed

    def next_plan() -> planning.RerunPlan:
        plan = planning.plan(notebook, is_pristine=session.is_pristine)
        return plan if plan.cells else planning.without_orphans(notebook)

    while (plan := next_plan()).cells or plan.undo_files:
        if plan.restart or len(done.cells) >= patience:
            break
        clear(plan)
        if plan.undo_files:  # the cells that wrote what has gone with them must run again too
            continue
        first = notebook.cells[plan.cells[0]]
        if not rerun(first.id) and not first.misled:
            if session.is_pristine:
                return done
            break  # state that isn't tracked may be to blame
    else:
        return done
    plan, done.restart = planning.from_scratch(notebook), True
    play(Restart())
    clear(plan)
    all(map(rerun, plan.cells))
    return done
