"""Runs a command's jobs, here or on a cluster, and puts their files back when all have ended."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.jobs.batch import Batch, Job
from flowbook_cli.session.restoring import Restorer

if TYPE_CHECKING:
    from flowbook_cli.jobs.project import Plan


class Execution:
    """
    A context in which jobs run, each under a number.

    Files go back only at its end, since one notebook may read what another wrote.
    """

    def __init__(self, plan: "Plan", jobs: Sequence[Job[NotebookReport]]) -> None:
        self._plan = plan
        self._scheduler = plan.option("scheduler")
        self._notes = [("", note) for note in plan.pending_originals(jobs)]
        self._folders = [job.folder for job in jobs]
        self._restorer: Restorer | None = None

    def __enter__(self) -> "Execution":
        return self

    def __exit__(self, *_: object) -> None:
        if self._restorer is not None:
            try:
                self._restorer.restore()
            finally:
                self._plan.notes += [note for _, note in self._restorer.notes]
            self._notes += self._restorer.notes

    @property
    def is_serial(self) -> bool:
        return not self._scheduler and self._plan.option("jobs", 1) == 1

    def run(
        self,
        jobs: Mapping[int, Job[NotebookReport]],
        waits_for: Mapping[int, Collection[int]] | None = None,
        temporary: Collection[int] = (),
    ) -> dict[int, NotebookReport]:
        """
        Run the jobs in their order. None starts before those that it waits for have ended.

        The files of the `temporary` ones are put back even without `--restore-files`.
        """
        plan = self._plan
        if not jobs:
            return {}
        restored = jobs.keys() if plan.option("restore_files") else temporary
        if self._restorer is None and restored:
            folder = plan.project.root if self._scheduler else self._common_folder()
            self._restorer = Restorer(folder, is_shared=bool(self._scheduler))
        scope = self._restorer.scope if self._restorer else None
        scopes = {number: scope.inner(str(number)) for number in restored} if scope else {}
        if not self._scheduler:
            # These undo files as they go, which would pull them from under another notebook.
            undoing = any(job.undoes_files for job in jobs.values())
            batch = Batch(
                jobs,
                plan.option("jobs", 1),
                scopes,
                plan.progress,
                one_per_folder=undoing,
                notes=plan.if_cut_short,
                waits_for=waits_for,
            )
            return batch.run(plan.meanwhile)
        from flowbook_cli.jobs import cluster

        try:
            return cluster.run(jobs, waits_for or {}, self._scheduler, scopes, plan.progress)
        except KeyboardInterrupt:
            if scope is not None:
                scope.interrupted()
            raise

    def undo(self, number: int) -> None:
        """Put back what a job did to files, if files are put back at all, since it is to run again."""
        if self._restorer is not None:
            self._restorer.undo(part=str(number))

    def add_notes(self, reports: Mapping[int, NotebookReport]) -> None:
        """Add each note on files to the report of its job, or else to the first."""
        for name, note in self._notes if reports else ():
            # A scope's name is that of the command, then the job's number.
            number = int("".join(name.split("/")[2:3]) or -1)
            reports.get(number, next(iter(reports.values()))).notes.append(note)

    def _common_folder(self) -> Path:
        folders = [folder for folder in self._folders if folder.drive == self._folders[0].drive]
        return Path(os.path.commonpath(folders))
