"""
Checks the notebooks of a project, each after those that make its inputs.

The order comes from `needs` in the configuration and from the records. Where a run shows an
input that neither knew, the notebook that lacked it runs again.
"""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from flowbook_cli import graph
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import ERROR, NotebookReport
from flowbook_cli.graph import Edge, Graph
from flowbook_cli.jobs import selecting
from flowbook_cli.jobs.execution import Execution
from flowbook_cli.jobs.notebook_set import NotebookSet, missing
from flowbook_cli.jobs.project import Plan
from flowbook_cli.settings import OUTPUTS, REFUSED
from flowbook_cli.words import counted
from kernel_shim import system
from kernel_shim.input_states import PathState
from kernel_shim.model import wording


class Schedule:
    def __init__(self, plan: Plan, notebooks: NotebookSet) -> None:
        self._plan = plan
        self._notebooks = notebooks
        self._restores_files = bool(plan.option("restore_files"))
        self._reports: dict[int, NotebookReport] = {}
        self._skipped: set[int] = set()  # whose reports come from their records
        self._pending: dict[str, PathState] = {}  # the files that those would have written
        self._turns: dict[int, tuple[int, int]] = {}  # the round of each run, and its place in that
        self._handled: set[tuple[int, int]] = set()  # the pairs that were found out of order
        self._notes: dict[int, dict[str, None]] = {}  # for each reader
        recorded = (path for use in notebooks.uses.values() for path in use.contents_read)
        notebooks.add_producers_on_record(missing(recorded))
        self._graph = self._current_graph()
        self._eligible = selecting.in_commit(plan, notebooks, selecting.in_shard(plan, notebooks))
        self._selected = set(self._eligible)
        self._change = selecting.change_of(plan)
        if self._change is not None:
            self._selected = selecting.concerned(
                notebooks, self._graph, self._change, self._eligible
            )
        plan.check_outputs([notebooks.jobs[number].path for number in sorted(self._selected)])

    def run(self) -> list[NotebookReport]:
        """Return a report for each selected notebook, in the order in which they were asked for."""
        jobs = self._notebooks.jobs
        with Execution(self._plan, [jobs[number] for number in self._selected]) as execution:
            waiting, may_skip = self._skip_what_holds()
            rounds = 0
            while waiting:
                needed = self._add_producers(waiting)
                self._run_round(execution, waiting, may_skip - needed, rounds)
                waiting, may_skip = self._out_of_order(execution.is_serial), set()
                rounds += 1
        self._report_cycles()
        if (revision := self._plan.option("since")) and (left := self._eligible - self._selected):
            notebooks = counted(len(left), "notebook")
            self._plan.notes.append(
                f"{notebooks} not checked, for want of a change since {revision}"
            )
        shown = {number: self._reports[number] for number in sorted(self._selected)}
        execution.add_notes(shown)
        for number, report in shown.items():
            report.notes += self._notes.get(number, ())
            self._name_changed_files(number, report)
        return list(shown.values())

    def _current_graph(self) -> Graph:
        observed = graph.edges_between(self._notebooks.uses)
        return Graph(self._notebooks.declared, filter(self._counts, observed))

    def _counts(self, edge: Edge) -> bool:
        """Tell whether the edge is a dependency. Notebooks that share a folder seldom have one."""
        if edge.is_direct or edge[:2] in self._handled:
            return True
        report = self._reports.get(edge.reader)
        if report is not None and any(finding.rule == "cell-error" for finding in report.findings):
            return True
        is_listed = (
            os.path.join(os.path.dirname(edge.path), "") in self._notebooks.uses[edge.reader].read
        )
        return is_listed and edge.producer < edge.reader

    def _skip_what_holds(self) -> tuple[set[int], set[int]]:
        """Take the reports that need no run. Return the other notebooks, and those that still may not."""
        notebooks = self._notebooks
        waiting: set[int] = set()
        undecided: set[int] = set()
        rewritten: set[str] = set()  # by the notebooks that may run
        for number in self._graph.ordered(self._selected):
            use = notebooks.uses.get(number)
            report = None
            if use is not None and (
                not waiting.isdisjoint(self._graph.producers_of(number))
                or not rewritten.isdisjoint(use.written - use.folders_made)
            ):
                undecided.add(number)
            elif use is not None:
                with contextlib.suppress(FlowBookError, OSError):  # its turn will report that
                    report = notebooks.jobs[number].from_record(self._pending)
            if report is None or self._lists_a_pending_file(number):
                waiting.add(number)
                rewritten.update(use.written if use else ())
            else:
                self._reports[number] = report
                self._skipped.add(number)
                self._pending |= notebooks.outputs_not_on_disk(number)
        return waiting, undecided

    def _lists_a_pending_file(self, number: int) -> bool:
        edges = self._graph.inputs_of(number)
        return any(not edge.is_direct and edge.path in self._pending for edge in edges)

    def _add_producers(self, waiting: set[int]) -> set[int]:
        """Add the notebooks without which a waiting one would lack a file, and return them."""
        needed: set[int] = set()
        pending = sorted(waiting)
        while pending:
            reader = pending.pop()
            for edge in (*self._graph.inputs_of(reader), *self._possible_edges(reader)):
                if edge.producer in self._turns or not self._is_lacking(edge):
                    continue
                needed.add(edge.producer)
                if edge.producer not in self._selected:
                    self._note(edge, "ran {producer} first, since that makes {path}")
                if edge.producer not in waiting:
                    waiting.add(edge.producer)
                    pending.append(edge.producer)
        return needed

    def _possible_edges(self, reader: int) -> Iterator[Edge]:
        """Yield the skipped notebooks' files that this one may read, where its record can't tell."""
        found = self._notebooks.cache_of(reader)
        if not self._pending or found is None:
            return
        is_unknown = not found.is_edited and found.record and found.record.summary.inputs.unknown
        text = "\n".join(cell.source for cell in found.cells) if found.is_edited else ""
        for producer in sorted(self._skipped) if is_unknown or text else ():
            for path in self._notebooks.outputs_not_on_disk(producer):
                if producer < reader and (is_unknown or Path(path).name in text):
                    yield Edge(reader, producer, path, is_direct=False)

    def _is_lacking(self, edge: Edge) -> bool:
        """Tell whether the file is not as a run of its producer would leave it."""
        if not os.path.lexists(edge.path):
            return True
        # Otherwise the reader is to get the file that is there, as in a check of it alone.
        may_replace = self._restores_files or edge.producer in self._selected
        return may_replace and edge.path in self._notebooks.outputs_not_on_disk(edge.producer)

    def _run_round(
        self, execution: Execution, waiting: set[int], may_skip: set[int], round_number: int
    ) -> None:
        order = self._graph.ordered(waiting)
        for number in reversed(order):
            if number in self._turns:
                execution.undo(number)
        # Copies, so that each looks again in its turn, when others have written its inputs.
        jobs = {n: replace(self._notebooks.jobs[n], may_skip=n in may_skip) for n in order}
        for number in self._skipped & waiting:
            jobs[number].why_run = "another notebook needs a file that it makes"
        waits_for = {number: self._graph.producers_of(number) & waiting for number in order}
        # A notebook that nobody asked for must not change a file for good.
        reports = execution.run(jobs, waits_for, temporary=waiting - self._selected)
        for place, number in enumerate(order):
            self._reports[number] = report = reports[number]
            self._turns[number] = round_number, place
            if number in self._skipped:
                self._skipped.remove(number)
                for path in self._notebooks.outputs_not_on_disk(number):
                    self._pending.pop(path, None)
            if report.files is not None:
                self._notebooks.uses[number] = report.files

    def _out_of_order(self, is_serial: bool) -> set[int]:
        """Return the notebooks to run now, since one of them did not get what another makes."""
        notebooks = self._notebooks
        failed = [
            n for n in self._turns if _has_wrong_outputs(self._reports[n]) and n in notebooks.uses
        ]
        notebooks.add_producers_on_record(
            missing(p for n in failed for p in notebooks.uses[n].read)
        )
        planned, self._graph = self._graph, self._current_graph()
        in_cycles = {edge.reader for edge in self._cycles()}
        again = set()
        for edge in self._graph.edges:
            if edge[:2] in self._handled or edge.reader in in_cycles:
                continue
            if self._needs_another_run(edge, planned, is_serial):
                self._handled.add(edge[:2])
                again.add(edge.reader)
        later = self._graph.with_readers(again) & self._turns.keys()
        self._selected |= again & self._eligible
        return again | set(filter(self._may_repeat, later))

    def _needs_another_run(self, edge: Edge, planned: Graph, is_serial: bool) -> bool:
        reader, producer = edge[:2]
        if reader not in self._turns:
            found = self._notebooks.cache_of(reader)
            is_reached = producer in self._turns and reader in self._eligible
            return is_reached and (found is None or found.why_outdated(self._pending) is not None)
        report = self._reports[reader]
        if producer not in self._turns:
            is_due = producer in self._skipped or _has_wrong_outputs(report)
            if is_due and self._is_lacking(edge):
                self._note(edge, "ran twice, since it first lacked {path}, which {producer} makes")
            return is_due and self._is_lacking(edge)
        is_later = self._turns[reader] > self._turns[producer]
        is_same_round = self._turns[reader][0] == self._turns[producer][0]
        if is_later and (
            is_serial or not is_same_round or producer in planned.producers_of(reader)
        ):
            return False
        job = self._notebooks.jobs[reader]
        is_due = _has_wrong_outputs(report) or job.updates_baseline
        if is_due and self._may_repeat(reader):
            self._note(edge, "ran again after {producer}, which makes {path}; {advice}")
            return True
        self._handled.add(edge[:2])
        self._note(edge, "did not wait for {producer}, which makes {path}; {advice}")
        return False

    def _may_repeat(self, number: int) -> bool:
        """Tell whether a second run would repeat nothing that lasts."""
        use = self._reports[number].files
        if use is None:
            return False
        is_guarded = self._notebooks.jobs[number].settings.side_effects == REFUSED
        return (is_guarded or not use.used_outside_world) and (
            self._restores_files or not use.written
        )

    def _note(self, edge: Edge, template: str) -> None:
        root = self._plan.project.root
        reader, producer = (self._notebooks.jobs[number].path for number in edge[:2])
        entry = f'"{system.relative(edge.path, root)}" = "{system.relative(producer, root)}"'
        table = f'[tool.flowbook.per-file."{system.relative(reader, root)}"]'
        advice = f"to keep that order, put `needs = {{ {entry} }}` under {table}"
        note = template.format(producer=producer, path=system.relative(edge.path), advice=advice)
        self._notes.setdefault(edge.reader, {})[note] = None

    def _cycles(self) -> Iterator[Edge]:
        """Yield the edges of the cycles among the notebooks of this command, by what they surely read."""
        uses = {n: report.files for n, report in self._reports.items() if report.files is not None}
        edges = [e for e in graph.edges_between(uses) if e.path in uses[e.reader].contents_read]
        while cycle := graph.find_cycle(edges):
            yield from cycle
            members = {edge.reader for edge in cycle}
            edges = [edge for edge in edges if edge.reader not in members]

    def _report_cycles(self) -> None:
        edges = list(self._cycles())
        for edge in edges:
            group = Graph((), edges).group_of(edge.reader)
            clauses = self._notebooks.describe(e for e in edges if e.reader in group)
            report = self._reports[edge.reader]
            report.error = (
                f"{report.path}: is in a cycle, so no order of the notebooks is right: {clauses}. "
                "Have one of them write to another file"
            )

    def _name_changed_files(self, number: int, report: NotebookReport) -> None:
        """Name the changed files that a failing notebook reads, itself or through its producers."""
        if self._change is None or report.files is None or report.status != "failed":
            return
        changed = self._change.files
        names = sorted(map(system.relative, changed & report.files.read))
        report.name_changes("this change includes", names)
        for edge in {edge.producer: edge for edge in self._graph.inputs_of(number)}.values():
            use = self._notebooks.uses.get(edge.producer)
            if use is not None and (names := sorted(map(system.relative, changed & use.read))):
                source = self._notebooks.describe([edge])
                report.notes.append(f"{source}, and that reads the changed {wording.listed(names)}")


def _has_wrong_outputs(report: NotebookReport) -> bool:
    return any(f.level == OUTPUTS and f.severity == ERROR for f in report.findings)
