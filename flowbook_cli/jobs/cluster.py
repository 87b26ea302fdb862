"""`--scheduler`: the same jobs on Dask's workers, which share this file system."""

import dataclasses
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.jobs import batch
from flowbook_cli.jobs.batch import Job
from flowbook_cli.reports.progress import Progress
from flowbook_cli.session.restoring import Scope

_SECONDS_TO_CONNECT = 15


def run(
    jobs: Mapping[int, Job[NotebookReport]],
    waits_for: Mapping[int, Collection[int]],
    address: str,
    scopes: Mapping[int, Scope],
    progress: Progress,
) -> dict[int, NotebookReport]:
    try:
        import distributed
    except ImportError:
        raise FlowBookError(
            "--scheduler needs Dask: install FlowBook with its `dask` extra"
        ) from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FlowBookError(f"can't reach the Dask scheduler at {address}: {error}") from error
    with client:
        # Dask gives a job to another worker when its own dies.
        futures: dict[int, Any] = {}
        for number, job in jobs.items():
            earlier = [futures[other] for other in waits_for.get(number, ())]
            futures[number] = client.submit(
                batch.run_alone, _anchored(job), scopes.get(number), *earlier, pure=False
            )
        reports = {}
        for number, job in jobs.items():
            try:
                report, trace = futures[number].result()
            except Exception as error:  # whatever stopped the worker is raised here
                report = job.failure(f"{job.path}: its Dask worker failed: {error}")
            else:
                progress.write(trace)
            if report.error:
                report.error = report.error.replace(os.path.abspath(job.path), str(job.path))
            report.path = str(job.path)
            reports[number] = report
    return reports


def _anchored(job: Job[NotebookReport]) -> Job[NotebookReport]:
    """A worker has its own working directory."""
    values = vars(job.settings)
    paths = {key: Path(os.path.abspath(v)) for key, v in values.items() if isinstance(v, Path)}
    settings = dataclasses.replace(job.settings, **paths)  # type: ignore[arg-type]
    if settings.python and os.path.exists(settings.python):
        settings = dataclasses.replace(settings, python=os.path.abspath(settings.python))
    return dataclasses.replace(job, path=Path(os.path.abspath(job.path)), settings=settings)
