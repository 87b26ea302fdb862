"""Runs a job for each notebook, some at a time, and gives the results in the order asked."""

import contextlib
import os
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from flowbook_cli.errors import FlowBookError
from flowbook_cli.session import interpreters
from flowbook_cli.session.process import Processes
from flowbook_cli.session.restoring import Restorer
from flowbook_cli.session.session import Workplace
from flowbook_cli.settings import Settings
from kernel_shim.journal import Journal

Result = TypeVar("Result")


@dataclass
class Job(Generic[Result]):
    path: Path
    settings: Settings

    wants_warm_kernel = True

    @property
    def folder(self) -> Path:
        return Path(os.path.abspath(self.path)).parent

    @property
    def undoes_files(self) -> bool:
        return False

    def run(self, place: Workplace) -> Result:
        raise NotImplementedError

    def failure(self, message: str) -> Result:
        raise NotImplementedError

    def shortcut(self) -> Result | None:
        """The result, if it can be had without a kernel."""
        return None


class Progress:
    def started(self, path: Path) -> None: ...
    def ran_cell(self, path: Path) -> None: ...
    def finished(self, path: Path) -> None: ...


def _guarded(job: Job[Result], work: Callable[[], Result]) -> Result:
    """One bad file doesn't stop the others."""
    try:
        return work()
    except FlowBookError as error:
        names_it = str(error).startswith(str(job.path))
        return job.failure(str(error) if names_it else f"{job.path}: {error}")
    except Exception:
        return job.failure(
            f"{job.path}: a bug in FlowBook stopped its check:\n{traceback.format_exc()}"
        )


class Batch(Generic[Result]):
    def __init__(
        self,
        jobs: Sequence[Job[Result]],
        at_once: int = 1,
        restorer: Restorer | None = None,
        progress: Progress | None = None,
        *,
        one_per_folder: bool = False,
    ) -> None:
        self._turns = {job.folder: threading.Lock() for job in jobs} if one_per_folder else {}
        self._jobs, self._at_once = jobs, at_once or os.cpu_count() or 1
        self._restorer, self._progress = restorer, progress or Progress()
        self._processes = Processes()
        self._warm: dict[int, Workplace | None] = {}  # None once a job has begun
        self._lock = threading.Lock()

    def run(self, meanwhile: Callable[[], object] = lambda: None) -> list[Result]:
        """Jobs run in other threads even when there is one, so that a signal finds this one free."""
        pool = ThreadPoolExecutor(self._at_once)
        try:
            futures = [pool.submit(self._work, index) for index in range(len(self._jobs))]
            meanwhile()
            return [future.result() for future in futures]
        except BaseException:
            self._processes.cancel()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
            self._processes.close()

    def _work(self, index: int) -> Result:
        job = self._jobs[index]
        with self._lock:
            place, self._warm[index] = self._warm.get(index), None
        self._progress.started(job.path)
        try:
            with self._turns.get(job.folder) or contextlib.nullcontext():
                return _guarded(job, lambda: job.shortcut() or self._run(index, place))
        finally:
            if place is not None and place.warm is not None:
                place.warm.close()
            self._progress.finished(job.path)

    def _run(self, index: int, warmed: Workplace | None) -> Result:
        job = self._jobs[index]
        place = warmed or self._prepare(job)
        own = Restorer() if self._restorer and len(self._jobs) > 1 else None
        place.journals = [r.journal for r in (self._restorer, own) if r is not None]

        def on_run() -> None:
            self._progress.ran_cell(job.path)
            self._warm_up(index + self._at_once)

        place.on_run = on_run
        try:
            return job.run(place)
        finally:
            if place.warm is not None:
                place.warm.close()
            if own is not None and self._restorer is not None:
                self._restorer.notebook_finished({entry.path for entry, _ in own.journal.changed()})
                own.journal.discard()

    def _prepare(self, job: Job[Result]) -> Workplace:
        place = Workplace(
            job.folder, interpreters.choose(job.settings, job.folder), self._processes
        )
        if job.wants_warm_kernel and job.path.is_file():
            place.warm = self._processes.start(place.interpreter, place.folder)
        return place

    def _warm_up(self, index: int) -> None:
        with self._lock:
            if index < len(self._jobs) and index not in self._warm:
                try:
                    self._warm[index] = self._prepare(self._jobs[index])
                except FlowBookError:  # its own turn will report it
                    self._warm[index] = None


def run_alone(job: Job[Result], journal: Journal | None) -> Result:
    """On a worker of a cluster."""
    processes = Processes()

    def work() -> Result:
        interpreter = interpreters.choose(job.settings, job.folder)
        return job.run(Workplace(job.folder, interpreter, processes, [journal] if journal else []))

    try:
        return _guarded(job, lambda: job.shortcut() or work())
    finally:
        processes.close()
