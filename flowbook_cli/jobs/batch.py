"""Runs a job for each notebook, some at a time, and gives the results in the order asked."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from flowbook_cli import failures
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs.pages import kinds, quarto
from flowbook_cli.reports import trace
from flowbook_cli.reports.progress import Progress
from flowbook_cli.session import interpreters, restoring
from flowbook_cli.session.interpreters import Interpreter
from flowbook_cli.session.process import Processes
from flowbook_cli.session.restoring import Scope
from flowbook_cli.session.session import ExecutionContext
from flowbook_cli.settings import TRACE, Settings
from kernel_shim.protocol import WARNING_NOTE

_SECONDS_TO_STOP = 3
_OF_THE_MACHINE = {"CUDA_VISIBLE_DEVICES", "HOSTNAME"}


class JobResult(Protocol):
    """What a batch needs of the report that a job returns."""

    notes: list[str]
    traceback: str | None


Result = TypeVar("Result", bound=JobResult)


@dataclass
class Job(Generic[Result]):
    path: Path
    settings: Settings
    # The command's own, also where a worker of a cluster does the job.
    environment: dict[str, str] = field(default_factory=os.environ.copy, kw_only=True, repr=False)

    needs_kernel = wants_warm_kernel = True

    @property
    def folder(self) -> Path:
        whole = Path(os.path.abspath(self.path))
        return (whole.suffix == kinds.QUARTO and quarto.folder_of(whole)) or whole.parent

    @functools.cached_property
    def interpreter(self) -> Interpreter:
        return interpreters.choose(self.settings, self.folder, self.environment)

    @property
    def is_seeded(self) -> bool:
        """Tell whether its kernel is to have the seeds fixed that the notebook leaves open."""
        return False

    @property
    def undoes_files(self) -> bool:
        return False

    @property
    def may_need_no_kernel(self) -> bool:
        return False

    def run(self, context: ExecutionContext) -> Result:
        raise NotImplementedError

    def failure(self, message: str) -> Result:
        raise NotImplementedError

    def shortcut(self) -> Result | None:
        """The result, if it can be had without a kernel."""
        return None


def _guarded(job: Job[Result], work: Callable[[], Result]) -> Result:
    """Do the work, and turn an exception into a failed report, so that the other jobs go on."""
    try:
        return work()
    except Exception as error:
        failure = failures.explain(error)
        names_it = isinstance(error, FlowBookError) and str(error).startswith(str(job.path))
    result = job.failure(failure.message if names_it else f"{job.path}: {failure.message}")
    result.traceback = failure.traceback
    return result


def _with_interpreter_warning(job: Job[Result], result: Result) -> Result:
    if job.needs_kernel and (
        text := interpreters.warning(job.interpreter, job.folder, job.environment)
    ):
        result.notes.append(WARNING_NOTE + text)
    return result


def _run_with_notes(job: Job[Result], context: ExecutionContext) -> Result:
    """Run the job, and report what was kept or repeated even if the job then fails."""
    result = _guarded(job, lambda: job.run(context))
    result.notes += context.notes
    return result


def _context_for(
    job: Job[Result], processes: Processes, write_trace: Callable[[str], None]
) -> ExecutionContext:
    context = ExecutionContext(job.folder, job.interpreter, processes)
    context.side_effects = job.settings.side_effects
    if TRACE in job.settings.debug:
        context.on_trace = lambda cell, lines: write_trace(trace.render(job.path, cell, lines))
    return context


class Batch(Generic[Result]):
    def __init__(
        self,
        jobs: Mapping[int, Job[Result]],
        at_once: int = 1,
        scopes: Mapping[int, Scope] | None = None,
        progress: Progress | None = None,
        *,
        one_per_folder: bool = False,
        notes: list[str] | None = None,
        waits_for: Mapping[int, Collection[int]] | None = None,
    ) -> None:
        """
        Prepare the jobs, each under its number. One comes after all that it `waits_for`.

        `notes` also collects the jobs' notes on files, in case the jobs never get to report.
        """
        self._numbers, self._jobs = list(jobs), list(jobs.values())
        self._turns = {job.folder: threading.Lock() for job in self._jobs} if one_per_folder else {}
        self._at_once = at_once or os.cpu_count() or 1
        self._waits_for = waits_for or {}
        self._notes = [] if notes is None else notes
        self._scopes, self._progress = scopes or {}, progress or Progress()
        self._processes = Processes()
        self._warm: dict[int, ExecutionContext | None] = {}  # None once a job has begun
        self._lock = threading.Lock()

    def run(self, meanwhile: Callable[[], object] = lambda: None) -> dict[int, Result]:
        """Jobs run in other threads even when there is one, so that a signal finds this one free."""
        pool = ThreadPoolExecutor(self._at_once)
        futures: dict[Future[Result], int] = {}  # of the jobs that are running, with their numbers
        waiting = dict(enumerate(self._numbers))
        results: dict[int, Result] = {}
        clock = restoring.InterruptClock()

        def start_those_ready() -> None:
            for index, number in list(waiting.items()):
                if len(futures) == self._at_once:
                    break
                if all(other in results for other in self._waits_for.get(number, ())):
                    futures[pool.submit(self._work, index)] = waiting.pop(index)

        try:
            start_those_ready()
            meanwhile()
            while futures:
                for future in wait(futures, clock.TICK, FIRST_COMPLETED).done:
                    results[futures.pop(future)] = future.result()
                start_those_ready()
                clock.tick()
            return {number: results[number] for number in self._numbers}
        except BaseException:
            self._processes.cancel(clock.moment_of_interrupt())
            pool.shutdown(wait=False, cancel_futures=True)
            # A job that is stuck in our own code is left behind, but not while it puts files back.
            running = [future for future in futures if future.running()]
            while wait(running, _SECONDS_TO_STOP).not_done and restoring.is_at_work():
                pass
            raise
        finally:
            pool.shutdown(wait=False)
            self._processes.close()

    def _work(self, index: int) -> Result:
        job = self._jobs[index]
        with self._lock:
            context, self._warm[index] = self._warm.get(index), None
        self._progress.started(job.path)
        try:
            with self._turns.get(job.folder) or contextlib.nullcontext():
                return _guarded(
                    job,
                    lambda: _with_interpreter_warning(
                        job, job.shortcut() or self._run(index, context)
                    ),
                )
        finally:
            if context is not None and context.warm is not None:
                context.warm.close()
            self._progress.finished(job.path)

    def _run(self, index: int, warmed: ExecutionContext | None) -> Result:
        job = self._jobs[index]
        context = warmed or self._prepare(job)
        context.scope = self._scopes.get(self._numbers[index])
        context.ask = lambda text: self._progress.ask(f"{job.path}: {text}", self._processes.check)
        context.prompt = lambda text: self._progress.prompt(text, self._processes.check)

        def on_run() -> None:
            self._progress.ran_cell(job.path)
            self._warm_up(index + self._at_once)

        context.on_run = on_run
        try:
            return _run_with_notes(job, context)
        finally:
            self._notes += context.notes
            if context.warm is not None:
                context.warm.close()

    def _prepare(self, job: Job[Result]) -> ExecutionContext:
        context = _context_for(job, self._processes, self._progress.write)
        if job.wants_warm_kernel and job.path.is_file():
            variables = context.variables_for(is_seeded=job.is_seeded)
            context.warm = self._processes.start(context.interpreter, context.folder, variables)
        return context

    def _warm_up(self, index: int) -> None:
        with self._lock:
            if (
                index < len(self._jobs)
                and index not in self._warm
                and not self._jobs[index].may_need_no_kernel
            ):
                try:
                    self._warm[index] = self._prepare(self._jobs[index])
                except FlowBookError:  # its own turn will report it
                    self._warm[index] = None


def run_alone(job: Job[Result], scope: Scope | None, *earlier: object) -> tuple[Result, str]:
    """
    Run a job on a worker of a cluster. Return its result, and the trace for the command to print.

    Dask starts it only when it has the results of the `earlier` jobs, which are of no other use.
    """
    for name in _OF_THE_MACHINE & os.environ.keys():
        job.environment[name] = os.environ[name]
    processes = Processes(job.environment)
    traces: list[str] = []

    def work() -> Result:
        if scope is not None and not os.path.isdir(scope.journal):
            raise FlowBookError(f"its Dask worker can't see {scope.journal}")
        context = _context_for(job, processes, traces.append)
        context.scope = scope
        return _run_with_notes(job, context)

    try:
        result = _guarded(job, lambda: _with_interpreter_warning(job, job.shortcut() or work()))
        return result, "".join(traces)
    finally:
        processes.close()
