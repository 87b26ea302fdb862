"""Numbers the notebooks of a check, and collects what is known of the files between them."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from flowbook_cli import graph
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.file_use import FileUse
from flowbook_cli.graph import Edge
from flowbook_cli.jobs.checking import CheckJob
from flowbook_cli.jobs.project import Plan
from flowbook_cli.reuse.cache import Cache, NotebookCache
from kernel_shim import system
from kernel_shim.input_states import PathState


class NotebookSet:
    """The notebooks that were asked for, and after them any other that makes an input of theirs."""

    def __init__(
        self, plan: Plan, make_job: Callable[[Path], CheckJob], cache: Cache | None
    ) -> None:
        self._plan = plan
        self._make_job = make_job
        self._cache = cache
        self.jobs: list[CheckJob] = []
        self._numbers: dict[str, int] = {}  # by real path
        self._caches: dict[int, NotebookCache | None] = {}
        self._outputs: dict[int, dict[str, PathState]] = {}
        self.uses: dict[int, FileUse] = {}  # as last seen, in this command or an earlier one
        self.declared: list[Edge] = []
        for path in plan.notebooks():
            self._append(path)
        self.asked = range(len(self.jobs))
        self._take_in(0)

    def _append(self, path: Path) -> int:
        self._numbers.setdefault(os.path.realpath(path), len(self.jobs))
        self.jobs.append(self._make_job(path))
        return len(self.jobs) - 1

    def _number_of(self, path: Path) -> int | None:
        """Return a notebook's number, which it gets now if need be. An excluded one has none."""
        if (known := self._numbers.get(os.path.realpath(path))) is not None:
            return known
        found = self._plan.finder().find([Path(system.relative(path))]) if path.is_file() else []
        if found and (known := self._numbers.get(os.path.realpath(found[0]))) is not None:
            return known
        return self._append(found[0]) if found else None

    def _take_in(self, first: int) -> None:
        """Read the records and the `needs` of the jobs from this number on, which may add more."""
        number = first
        while number < len(self.jobs):
            job = self.jobs[number]
            if (found := self.cache_of(number)) and found.record:
                self.uses[number] = found.record.file_use
            for path, producer in job.settings.needs:
                if not producer.is_file():
                    self._plan.notes.append(
                        f"the `needs` of {job.path} name {system.relative(producer)}, which doesn't exist"
                    )
                elif (other := self._number_of(producer)) not in (None, number):
                    self.declared.append(Edge(number, int(other or 0), os.path.realpath(path)))
            number += 1
        if cycle := graph.find_cycle(self.declared):
            raise FlowBookError(f"`needs` in [tool.flowbook] has a cycle: {self.describe(cycle)}")

    def add_producers_on_record(self, paths: Iterable[str]) -> None:
        """Add the other notebooks whose records say that they write one of these missing files."""
        wanted = set(paths).difference(*(use.written for use in self.uses.values()))
        records = self._cache.all_records() if self._cache and wanted else {}
        first = len(self.jobs)
        while found := [
            p for p, one in records.items() if not wanted.isdisjoint(one.file_use.written)
        ]:
            for path in found:
                self._number_of(path)
                wanted |= missing(records.pop(path).file_use.contents_read)
        self._take_in(first)

    def cache_of(self, number: int) -> NotebookCache | None:
        if number not in self._caches:
            self._caches[number] = None
            with contextlib.suppress(FlowBookError, OSError):  # its own turn will report that
                self._caches[number] = self.jobs[number].notebook_cache
        return self._caches[number]

    def outputs_not_on_disk(self, number: int) -> dict[str, PathState]:
        """Return the files that a notebook wrote in its last run, and that are otherwise now."""
        if number not in self._outputs:
            found = self.cache_of(number)
            self._outputs[number] = found.outputs_not_on_disk() if found else {}
        return self._outputs[number]

    def describe(self, edges: Iterable[Edge]) -> str:
        return "; ".join(self._clauses(edges))

    def _clauses(self, edges: Iterable[Edge]) -> Iterator[str]:
        for reader, producer, path, _ in edges:
            names = self.jobs[reader].path, system.relative(path), self.jobs[producer].path
            yield "{} reads {}, which {} writes".format(*names)


def missing(paths: Iterable[str]) -> set[str]:
    return {path for path in paths if not os.path.lexists(path)}
