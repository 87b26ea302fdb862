"""Applies one notebook's baseline to the report of a run, and makes its baseline anew from one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from flowbook_cli.baselines import cells, entries, pinning
from flowbook_cli.baselines.cell_outputs import CellOutput
from flowbook_cli.baselines.judging import PinJudge
from flowbook_cli.findings import selection
from flowbook_cli.findings.accepted import (
    NOT_SAVED,
    UNCOMMITTED,
    UNSEEDED,
    BaselineEntry,
    NotebookBaseline,
    PinnedOutput,
)
from flowbook_cli.findings.saved_outputs import CellOutcome
from flowbook_cli.findings.types import ERROR, WARNING, Finding, NotebookReport
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.session.runs import CellRun
from flowbook_cli.settings import Settings


@dataclass
class BaselineGate:
    document: Document
    report: NotebookReport
    outcomes: Sequence[CellOutcome]
    runs: Mapping[str, CellRun]
    comparer: Comparer
    settings: Settings
    update_command: str
    find_uncommitted: Callable[[], Collection[str]]  # the cells whose outputs git strips

    @cached_property
    def _uncommitted(self) -> Collection[str]:
        return self.find_uncommitted()

    def _is_wanted(self, rule: str, cell_id: str = "") -> bool:
        source = self.report.by_id[cell_id].source if cell_id else ""
        return selection.is_wanted(Finding(rule, ERROR, cell_id, ""), source, self.settings)

    def _outputs(self, *, pins_every_output: bool, pins_unsaved: bool) -> list[CellOutput]:
        """Return the outputs that the settings let fail the gate."""
        return [
            CellOutput(
                outcome,
                self.runs,
                self.comparer,
                pins_every_output or (pins_unsaved and outcome.is_unsaved),
            )
            for outcome in self.outcomes
            if (
                outcome.difference in self.report.findings
                if outcome.difference
                else self._is_wanted("output-differs", outcome.cell.id)
            )
        ]

    def _pins_unsaved(self, baseline: NotebookBaseline) -> bool:
        """Tell whether `--pin-outputs` holds. Once given, it does until `--no-pin-outputs`."""
        asked = self.settings.pin_outputs
        is_stored = baseline.pins_every_output or any(p.reason == NOT_SAVED for p in baseline.pins)
        return is_stored if asked is None else asked

    def _only_if(self, finding: Finding) -> str | None:
        """Return the condition of the entry that may accept this finding, or None if it takes a pin."""
        if finding.is_about_pin:
            return None
        if finding.rule in ("stale", "output-differs") and finding.cell in self._uncommitted:
            return UNCOMMITTED
        if not any(finding is outcome.difference for outcome in self.outcomes):
            return ""
        return UNSEEDED if finding.cause and not self.settings.is_seeded else None

    def accept_all(
        self, old: NotebookBaseline, another_run: pinning.AnotherRun
    ) -> NotebookBaseline:
        """Return the baseline under which this run passes."""
        new = NotebookBaseline(cells.digests_of(self.document.cells))
        pins_unsaved = self._pins_unsaved(old)
        is_stripped = pins_unsaved and all(
            one.is_unsaved or one.cell.keeps_output or one.cell.id in self._uncommitted
            for one in self.outcomes
        )
        new.pins_every_output = pins_unsaved and (old.pins_every_output or is_stripped)
        outputs = self._outputs(pins_every_output=new.pins_every_output, pins_unsaved=pins_unsaved)
        new.pins = self._pins(outputs, old, another_run, keeps_unsaved=pins_unsaved)
        pinned = {self.document.cells[pin.number - 1].id for pin in new.pins}
        differences = [one.difference for one in self.outcomes if one.cell.id in pinned]
        conditions = [(f, self._only_if(f)) for f in self.report.findings if f not in differences]
        new.entries = entries.make(self.report, [(f, c) for f, c in conditions if c is not None])
        return new

    def _pins(
        self,
        outputs: list[CellOutput],
        old: NotebookBaseline,
        another_run: pinning.AnotherRun,
        *,
        keeps_unsaved: bool,
    ) -> list[PinnedOutput]:
        former = cells.pins_by_cell(old, self.document.cells)
        # A run that didn't compare a cell, or that drew other numbers, says nothing of its pin.
        unseen = {cell.id for cell in self.document.cells if cell.id not in self.runs}
        unseen |= set(former) if self.settings.update else set()
        pins: dict[str, PinnedOutput] = {}
        wanted = []
        for output in outputs:
            cell_id = output.cell.id
            if output.is_random and not self.settings.is_seeded:
                unseen.add(cell_id)
            elif (reason := pinning.reason_for(output)) is None:
                continue
            elif reason == NOT_SAVED or cell_id not in self._uncommitted:
                pin = former.get(cell_id)
                if pin := pin and pinning.renewed(pin, output, reason):
                    pins[cell_id] = pin
                else:
                    wanted.append((output, reason))
        pins |= pinning.make_all(wanted, another_run)
        for cell in self.document.cells:
            pin = former.get(cell.id)
            if pin and cell.id in unseen and (keeps_unsaved or pin.reason != NOT_SAVED):
                pins[cell.id] = replace(pin, number=cell.number)
        return sorted(pins.values(), key=lambda pin: pin.number)

    def apply(self, baseline: NotebookBaseline) -> bool:
        """Change the report. Return whether an output that entropy reaches is not as pinned."""
        report = self.report
        pins_unsaved = self._pins_unsaved(baseline)
        pins_every_output = pins_unsaved and baseline.pins_every_output
        pins = cells.pins_by_cell(baseline, self.document.cells)
        unneeded = len(baseline.pins) - len(pins)
        judge = PinJudge(report, self.settings.is_seeded, self.update_command)
        for output in self._outputs(pins_every_output=pins_every_output, pins_unsaved=pins_unsaved):
            pin = pins.get(output.cell.id)
            if pin is not None or self.settings.is_seeded or not output.is_random:
                unneeded += not judge.judge(output, pin) and pin is not None
        unused = entries.apply(baseline.entries, report, self._only_if)
        entries.apply_old(baseline.old_entries, report)
        unneeded += sum(map(self._is_unneeded, unused))
        for error in report.accepted_findings:
            if (error.rule, error.severity) == ("cell-error", ERROR) and report.unreached:
                report.findings.append(_unchecked_below(error, report.unreached))
        report.findings.sort(key=lambda finding: report.by_id[finding.cell].number)
        report.accepted.sort(key=lambda item: report.by_id[item.cell].number)
        if unneeded:
            subject = "1 entry" if unneeded == 1 else f"{unneeded} entries"
            report.notes.append(
                f"{subject} of the baseline {'is' if unneeded == 1 else 'are'} no longer needed; "
                f"`{self.update_command}` drops {'it' if unneeded == 1 else 'them'}"
            )
        return judge.has_changed_draw

    def _is_unneeded(self, entry: BaselineEntry) -> bool:
        """Tell whether this run would have shown the entry's finding, if that were still there."""
        settings = self.settings
        is_whole = not any(run.error for run in self.runs.values()) and not settings.update

        return is_whole and not entry.only_if and self._is_wanted(entry.rule)


def _unchecked_below(error: Finding, count: int) -> Finding:
    below = "the cell below never runs" if count == 1 else f"the {count} cells below never run"
    advice = "mend the cell, or tag it `raises-exception` or `skip-execution`"
    message = f"the baseline accepts this cell's error, but {below}"
    return Finding(
        "cell-error", WARNING, error.cell, message, advice, line=error.line, note=error.message
    )
