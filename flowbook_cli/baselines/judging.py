"""Judges a notebook's fresh outputs by their pins."""

from dataclasses import dataclass

from flowbook_cli.baselines import pinned_text, pinning
from flowbook_cli.baselines.cell_outputs import CellOutput
from flowbook_cli.baselines.pins import PinComparison
from flowbook_cli.findings.accepted import (
    FOR_UPGRADES,
    NOT_COMPARABLE,
    NOT_SAVED,
    VARIES,
    PinnedOutput,
)
from flowbook_cli.findings.types import ERROR, AcceptedItem, Finding, NotebookReport

_RULE = "output-differs"
_SEEDS = "it is pinned under fixed seeds, so a draw that is added or removed above changes it too"
_MOST_LINES = 12


@dataclass
class PinJudge:
    """Changes a report, in which the saved outputs have been compared, as the pins decide."""

    report: NotebookReport
    is_seeded: bool
    update_command: str
    has_changed_draw: bool = False  # an output that entropy reaches is not as it was pinned

    def judge(self, output: CellOutput, pin: PinnedOutput | None) -> bool:
        """Accept or reject the output, and tell whether the pin is still needed."""
        if pin is None:
            if pinning.reason_for(output) == NOT_SAVED:
                lines = output.fresh.text.split("\n")[:_MOST_LINES]
                detail = "\n".join(f"+ {line[:300]}" for line in lines)
                self._reject(output, "the baseline pins no output for this cell", detail)
            return False
        if output.outcome.comparison is None and not output.is_pinned_whole:
            return True  # nothing was compared, so there is no telling
        is_same_saved = pin.saved == output.saved_digest
        if not output.has_unverified_text and not output.unverified_figures:
            is_for_elsewhere = is_same_saved and pin.reason in (FOR_UPGRADES, NOT_COMPARABLE)
            return is_for_elsewhere or (pin.reason == VARIES and output.is_random)
        if pin.reason == FOR_UPGRADES and not is_same_saved:  # it is about another figure
            return False
        if output.is_random and not self.is_seeded:
            self._accept_unseeded(output)
        else:
            self._judge_unverified(output, pin)
        return True

    def _accept_unseeded(self, output: CellOutput) -> None:
        difference = output.outcome.difference
        if difference is not None and (difference.cause or output.is_pinned_whole):
            self.report.accept(difference)
            if self.report.verified is not None:
                self.report.verified.count("pinned output", "seeding is off")

    def _judge_unverified(self, output: CellOutput, pin: PinnedOutput) -> None:
        difference = output.outcome.difference
        found = output.compared_with(pin, output.unverified_figures)
        lacks_text = output.has_unverified_text and pin.text is None
        if found.detail:
            is_out_of_date = lacks_text or pin.reason == FOR_UPGRADES
            if is_out_of_date and difference is not None and difference.severity == ERROR:
                difference.detail = f"{difference.detail}\n{found.detail}"
            else:
                message = "this output is not the one that the baseline pins"
                self._reject(output, message, found.detail)
            return
        if difference is not None:
            # With no data to go by, a figure that the saved one contradicts is not accepted anew.
            lacks_figures = found.unpinned_figures and pin.saved != output.saved_digest
            if lacks_text or (lacks_figures and not difference.cause):
                return
            if not _is_for_this_difference(pin, output, difference):
                return
            self.report.accept(difference, is_listed=False)
        self._count(output, pin, found)

    def _reject(self, output: CellOutput, message: str, detail: str) -> None:
        report, outcome = self.report, output.outcome
        if outcome.difference is not None:
            report.findings.remove(outcome.difference)
        advice = f"if this result is right, accept it with `{self.update_command}`"
        finding = Finding(_RULE, ERROR, output.cell.id, message, advice, detail=detail)
        finding.is_about_pin = True
        if output.is_random:
            finding.note = _SEEDS
            self.has_changed_draw = True
        report.findings.append(finding)
        if report.by_id[finding.cell].status == "clean":
            report.by_id[finding.cell].status = "stale"
        if report.verified is not None:
            report.verified.differing += not (outcome.comparison and outcome.comparison.differs)
            report.verified.uncount(outcome.not_compared(output.unverified_figures))

    def _count(self, output: CellOutput, pin: PinnedOutput, found: PinComparison) -> None:
        figures = output.unverified_figures - found.unpinned_figures
        if (verified := self.report.verified) is not None:
            verified.pinned += max(len(figures), output.has_unverified_text)
            verified.uncount(output.outcome.not_compared(figures))
            if found.is_partial:
                verified.count("output", "in the parts that vary whatever the seeds")
            if output.outcome.comparison is None and output.fresh.has_unread_media:
                verified.count("output", "only a browser can play it")
            if found.unpinned_figures and output.outcome.difference is not None:
                verified.count("figure", "its data can't be read")
        reason = NOT_COMPARABLE if pin.reason == FOR_UPGRADES else pin.reason
        message = f"the output is pinned, since {reason}"
        self.report.accepted.append(AcceptedItem(output.cell.id, _RULE, message))


def _is_for_this_difference(pin: PinnedOutput, output: CellOutput, difference: Finding) -> bool:
    """Tell whether the pin excuses the saved output, which may have been replaced by a wrong one."""
    found = output.outcome.comparison
    if output.is_pinned_whole or difference.cause or found is None or not found.differs:
        return True
    is_same_saved = pin.saved == output.saved_digest
    if pin.reason in (FOR_UPGRADES, NOT_COMPARABLE):
        # Where all is drawn as it was, other pixels are a change that the data doesn't show.
        now = [(figure.renderer, figure.defaults) for figure in output.fresh.figures]
        return is_same_saved and now != [(one.renderer, one.defaults) for one in pin.figures]
    if is_same_saved or pin.text is None or found.figures:
        return is_same_saved
    return pinned_text.difference(pin.text, output.saved_text, output.tolerances) is None
