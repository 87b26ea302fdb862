"""
A notebook and its kernel. The model is kept on both sides: the kernel needs it to decide on a
rollback, and ours outlives a restart or a crash.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowbook_cli.errors import FlowBookError, InternalError
from flowbook_cli.session import server_tables
from flowbook_cli.session.interpreters import Interpreter
from flowbook_cli.session.process import KernelProcess, Processes
from flowbook_cli.session.repeats import RepeatGuard
from flowbook_cli.session.restoring import Restorer, Scope
from flowbook_cli.session.runs import CellRun
from flowbook_cli.settings import DEFAULT_TIMEOUT, IGNORED, REFUSED
from kernel_shim.model import sources
from kernel_shim.model.cells import Cell
from kernel_shim.model.notebook import Notebook
from kernel_shim.model.operations import Delete, Edit, Insert, Move, Operation, Restart
from kernel_shim.protocol import Reply, Request, ReuseRequest

if TYPE_CHECKING:
    from flowbook_cli.session.client import KernelClient

REFUSAL = "refused "  # comes before the side effect in the error of a notebook that had one
_HASH_SEED = "PYTHONHASHSEED"
_MOST_QUOTED = 100  # characters of a statement


@dataclass
class ExecutionContext:
    """Where and with what a job runs its kernels."""

    folder: Path
    interpreter: Interpreter
    processes: Processes
    scope: Scope | None = None  # if the command is to put files back at its end
    warm: KernelProcess | None = None  # started ahead of need
    on_run: Callable[[], None] = lambda: None
    # Takes the name of a cell and the trace of its run. If None, kernels send no traces.
    on_trace: Callable[[str, list[str]], None] | None = None
    ask: Callable[[str], bool] = lambda question: True
    prompt: Callable[[str], str | None] = lambda text: None
    repeats: RepeatGuard | None = None
    side_effects: str = IGNORED  # what to do about them, in a run that is not repeated
    cell_numbers: Mapping[str, int] = field(default_factory=dict)  # by id, for notes
    file_notes: list[str] = field(default_factory=list)  # on what was kept, or not put back

    def expect_repeats(self, *, yes: bool) -> None:
        self.repeats = RepeatGuard(self.cell_numbers, (lambda question: True) if yes else self.ask)

    def add_notes(self, notes: Iterable[str]) -> None:
        """Add notes for the report, leaving out those that it already has."""
        self.file_notes += [note for note in dict.fromkeys(notes) if note not in self.file_notes]

    @property
    def notes(self) -> list[str]:
        return [*self.file_notes, *(self.repeats.notes() if self.repeats else ())]

    @contextlib.contextmanager
    def trial(self) -> Iterator[Restorer]:
        """Put back, at the end of the block, the files that the run inside it changes."""
        restorer = Restorer(self.folder, self.scope)
        try:
            yield restorer
        finally:
            restorer.restore()
            self.add_notes(note for _, note in restorer.notes)
            if self.repeats is not None:
                self.repeats.add(f"a change to {path}" for path in restorer.left)

    def variables_for(self, *, is_seeded: bool) -> dict[str, str]:
        """Return the variables that fix the hashes of strings, unless the user has fixed them."""
        given = self.interpreter.environment(self.processes.environment).get(_HASH_SEED)
        is_open = given in (None, "", "random")
        return {_HASH_SEED: "0"} if is_seeded and is_open else {}

    def kernel(self, variables: Mapping[str, str]) -> KernelProcess:
        if self.warm is None or self.warm.variables != variables:
            return self.processes.start(self.interpreter, self.folder, variables)
        warm, self.warm = self.warm, None
        return warm


class Session:
    def __init__(
        self,
        context: ExecutionContext,
        timeout: float | None,
        scope: Scope | None = None,
        seed: int | None = None,
        *,
        tracks_nondeterminism: bool = False,
        tracks_inputs: bool = False,
        collects_digests: bool = False,
        describes_figures: bool = False,
    ) -> None:
        self._describes_figures = describes_figures
        self._tracks_inputs = tracks_inputs
        self.notebook = Notebook()
        self.runs: dict[str, CellRun] = {}
        self.widgets: dict[str, Any] | None = None
        self.folder, self.python_version = context.folder, ""
        self._tracks_nondeterminism, self._collects_digests = (
            tracks_nondeterminism,
            collects_digests,
        )
        self._context, self._seed = context, seed
        self._timeout = DEFAULT_TIMEOUT if timeout is None else timeout
        self._outer = scope or context.scope
        self._scope: Scope | None = None  # of the kernel that is running
        self._client: KernelClient | None = None
        self._next = Request("")
        self._crashed: str | None = None
        self._ran: list[tuple[str, str]] = []  # since the kernel started
        self._inherits_files = False

    def __enter__(self) -> "Session":
        if self._context.repeats is not None:
            self._context.repeats.before_another_run()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._stop(gently=kind is None)

    def apply(self, operation: Insert | Edit | Move | Delete | Restart) -> list[Cell]:
        if isinstance(operation, Restart):
            self._stop(gently=True)
            self._crashed, self._ran = None, []
        elif isinstance(operation, Delete):
            self.runs.pop(operation.cell, None)
        self._next.operations.append(operation)
        return self.notebook.apply(operation)

    def clear_leftovers(self, names: list[str], files: list[str]) -> None:
        self.notebook.forget(names, files)
        self._next.forget += names
        self._next.files_undone += files

    def run(
        self,
        cell_id: str,
        *,
        enforce: bool = False,
        allow_error: bool = False,
        afterwards: str = "",
        reuse: ReuseRequest | None = None,
    ) -> tuple[CellRun, list[Cell]]:
        """Run the cell. Return the run, and the cells that it made stale."""
        stale = self._recover()
        run = self._send(
            cell_id, enforce=enforce, allow_error=allow_error, afterwards=afterwards, reuse=reuse
        )
        self.runs[cell_id] = run
        self._ran.append((cell_id, self.notebook.cells[cell_id].source))
        stale += self.notebook.record_run(
            cell_id, run.reply.effects, rolled_back=run.reply.rolled_back
        )
        return run, stale

    def adopt(self, cell_id: str, run: CellRun) -> None:
        """Take in a run that another kernel made."""
        self.runs[cell_id] = run
        self.notebook.record_run(cell_id, run.reply.effects, rolled_back=run.reply.rolled_back)

    def probe(self, cell_id: str, names: Sequence[str]) -> CellRun | None:
        """Run a cell and roll it back, to see what a rerun would give."""
        return None if self._crashed else self._send(cell_id, probe=list(names))

    def ask_kernel_to_end(self) -> None:
        """Let the kernel shut down while the caller works on, since no more cells are to run."""
        if self._client is not None:
            self._client.ask_to_end()

    @property
    def is_pristine(self) -> bool:
        """Tell whether the kernel has done nothing but run the notebook once from the top."""
        cells = [(c.id, c.source) for c in self.notebook.cells if not sources.is_blank(c.source)]
        ran = [(cell, source) for cell, source in self._ran if not sources.is_blank(source)]
        return not self._inherits_files and ran == cells[: len(ran)]

    def _recover(self) -> list[Cell]:
        """Jupyter restarts a kernel that died."""
        crashed = self._crashed
        if crashed is None:
            return []
        cells = self.notebook.cells
        is_unchanged = crashed in cells and cells[crashed].failed
        stale = self.apply(Restart())
        if is_unchanged:
            cells[crashed].failed, cells[crashed].causes = True, []
        return stale

    def _send(self, cell_id: str, **options: Any) -> CellRun:
        client = self._client or self._start()
        waiting, self._next = self._next, Request("")
        request = Request(
            **{
                **vars(waiting),
                "cell": cell_id,
                "journal": self._scope and self._scope.journal,
                "scope": self._scope.name if self._scope else "",
                "observes_side_effects": self._context.repeats is not None
                or self._context.side_effects != IGNORED,
                "refuses_side_effects": self._context.side_effects == REFUSED,
                "command_process": os.getpid(),
                "seed": self._seed,
                "tracks_nondeterminism": self._tracks_nondeterminism,
                "tracks_inputs": self._tracks_inputs,
                "describes_figures": self._describes_figures,
                "collects_digests": self._collects_digests,
                "sends_trace": self._context.on_trace is not None,
                **options,
            }
        )
        run = client.run(self.notebook.cells[cell_id].source, request, self._timeout)
        self._report_trace(request, run.reply)
        self._context.on_run()
        self._context.add_notes(run.reply.file_notes)
        self._take_side_effects(cell_id, run.reply)
        if run.reply.problem:
            raise FlowBookError(run.reply.problem)
        if run.reply.fault:
            details = f"\nIn the kernel, under Python {self.python_version}:\n{run.reply.fault}"
            raise InternalError("the tracking of a cell failed", details)
        if run.reply.statements:
            cells = self.notebook.cells
            is_written_above = functools.partial(cells.is_written_above, cells[cell_id])
            server_tables.refine(run.reply.effects, run.reply.statements, is_written_above)
        if run.killed_kernel:
            self._crashed = cell_id
        return run

    def _report_trace(self, request: Request, reply: Reply) -> None:
        if self._context.on_trace is None:
            return
        number = self._context.cell_numbers.get(request.cell)
        cell = f"cell {number}" if number else f"cell with id {request.cell}"
        if request.probe is not None:
            cell += " (rerun and rolled back)"
        self._context.on_trace(cell, reply.trace)

    def _take_side_effects(self, cell_id: str, reply: Reply) -> None:
        """
        Report the cell's irreversible side effects, or stop the notebook if they were refused.
        """
        context, number = self._context, self._context.cell_numbers.get(cell_id)
        cell = f"cell {number}" if number else "a cell"
        context.add_notes(
            f"{cell} {what}, and FlowBook doesn't undo that" for what in reply.installs
        )
        if context.repeats is not None:
            context.repeats.add(reply.side_effects, cell_id)
        lines = self.notebook.cells[cell_id].source.split("\n")
        for what, line in reply.side_effects.items() if context.side_effects != IGNORED else ():
            statement = (
                f"{cell}, `{lines[min(max(line, 1), len(lines)) - 1].strip()[:_MOST_QUOTED]}`"
            )
            if context.side_effects == REFUSED:
                raise FlowBookError(f"{statement}: {REFUSAL}{what}")
            context.add_notes([f"{statement}, did what can't be undone: {what}"])

    def _start(self) -> "KernelClient":
        process = self._context.kernel(
            self._context.variables_for(is_seeded=self._seed is not None)
        )
        from flowbook_cli.session.client import KernelClient  # slow, and the kernel is starting

        self._client, self._scope = KernelClient(process), self._outer and self._outer.inner()
        if self._scope is not None:
            process.use_journal(self._scope.journal)
            self._context.add_notes(self._scope.kernel_starting(self.folder))
        self._client.connect()
        self.python_version = self._client.python_version
        cells = list(self.notebook.cells)
        above = [None, *(cell.id for cell in cells)]
        layout: list[Operation] = [
            Insert(c.id, a, c.source, c.tags) for c, a in zip(cells, above, strict=False)
        ]
        self._next = Request("", layout, files_written=list(self.notebook.last_writer))
        self._inherits_files = bool(self.notebook.last_writer)
        return self._client

    def _stop(self, *, gently: bool) -> None:
        client, self._client = self._client, None
        if client is not None:
            self.widgets = client.widget_state
            client.close(gently=gently)
            if self._scope is not None:
                self._scope.kernel_ended()
