"""One cell's fresh output, with all that decides whether and how it is pinned."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from flowbook_cli.baselines import pins, results
from flowbook_cli.baselines.results import FreshResult
from flowbook_cli.findings.accepted import PinnedOutput
from flowbook_cli.findings.saved_outputs import CellOutcome
from flowbook_cli.outputs import causes, noise, reading
from flowbook_cli.outputs.comparing import ONLY_FOR_BROWSERS, Comparer
from flowbook_cli.outputs.text import Tolerances
from flowbook_cli.session.runs import CellRun
from kernel_shim.model.nondeterminism import ENTROPY


@dataclass
class CellOutput:
    outcome: CellOutcome  # of the comparison with the saved output
    runs: Mapping[str, CellRun]  # of all the notebook's cells
    comparer: Comparer
    is_pinned_whole: bool  # as `--pin-outputs` asks, since no output is committed

    def __post_init__(self) -> None:
        self.cell = self.outcome.cell
        self.nondeterminism = self.runs[self.cell.id].reply.nondeterminism

    def in_run(self, runs: Mapping[str, CellRun]) -> FreshResult:
        return results.of_run(runs[self.cell.id], self.comparer.hide, results.figures_of(runs))

    @cached_property
    def fresh(self) -> FreshResult:
        return self.in_run(self.runs)

    @cached_property
    def tolerances(self) -> Tolerances:
        observed = {cell: run.reply.nondeterminism for cell, run in self.runs.items()}
        return Tolerances(self.comparer.tolerance, causes.clock_of(self.cell.id, observed))

    @cached_property
    def saved_digest(self) -> str:
        return pins.digest_of_saved(self.cell)

    @property
    def saved_text(self) -> str:
        return reading.as_text(self.cell.outputs, self.comparer.hide)

    @property
    def shows_a_result(self) -> bool:
        text = self.fresh.text.replace(noise.ENVIRONMENT_REPORT, "")
        return bool(text.strip() or self.fresh.html)

    @property
    def is_random(self) -> bool:
        """Tell whether entropy reaches the cell or one of its figures."""
        observed = self.nondeterminism
        sources = [*observed.sources, *(one for figure in observed.figures for one in figure)]
        return any(source.kind == ENTROPY for source in sources)

    @property
    def has_unverified_text(self) -> bool:
        """Tell whether the saved output fails to vouch for the text, or for a scripted page."""
        found = self.outcome.comparison
        if found is None or self.is_pinned_whole:
            return self.is_pinned_whole
        return found.diff is not None or found.page_diff is not None

    @property
    def needs_pinned_text(self) -> bool:
        """Tell whether to pin the text. With no pin, a change to a page's code is only a warning."""
        found = self.outcome.comparison
        return self.has_unverified_text or (found is not None and found.fresh_pages > 0)

    @property
    def unverified_figures(self) -> set[int]:
        """Return the positions of the figures for which the saved output doesn't vouch."""
        found = self.outcome.comparison
        if self.is_pinned_whole:
            return set(range(len(self.fresh.figures)))
        if found is None:
            return set()
        is_unplayed = found.not_compared[ONLY_FOR_BROWSERS] and self.fresh.has_animation
        return {*found.unmatched_figures, *([len(self.fresh.figures) - 1] if is_unplayed else [])}

    def compared_with(self, pin: PinnedOutput, figures: set[int]) -> pins.PinComparison:
        return pins.compare(
            pin,
            self.fresh,
            self.tolerances,
            self.comparer.hide,
            with_text=self.has_unverified_text,
            figures=figures,
        )
