"""Decides which outputs need a pin, and makes the pins."""

from collections.abc import Mapping
from dataclasses import replace

from flowbook_cli.baselines import cells, pins
from flowbook_cli.baselines.cell_outputs import CellOutput
from flowbook_cli.findings.accepted import (
    DIFFERS,
    FOR_UPGRADES,
    NOT_COMPARABLE,
    NOT_SAVED,
    VARIES,
    PinnedOutput,
)
from flowbook_cli.outputs import causes
from flowbook_cli.session.runs import CellRun


def reason_for(output: CellOutput) -> str | None:
    """Return why the output needs a pin, or None if it needs none."""
    found = output.outcome.comparison
    difference = output.outcome.difference
    if output.is_pinned_whole:
        return NOT_SAVED if output.shows_a_result else None
    if found is None:
        return None
    if difference is not None and found.differs:
        return VARIES if difference.cause else DIFFERS
    if output.has_unverified_text or output.unverified_figures:
        return NOT_COMPARABLE
    renderers = (figure.renderer for figure in output.fresh.figures) if found.fresh_figures else ()
    return FOR_UPGRADES if any(name.startswith("matplotlib") for name in renderers) else None


def make(output: CellOutput, reason: str, second_run: Mapping[str, CellRun]) -> PinnedOutput:
    """Pin the output, leaving open what differs in a second run with the same seeds."""
    fresh = output.fresh
    samples = [fresh]
    again = second_run.get(output.cell.id)
    if again is not None and not again.error:
        samples.append(output.in_run(second_run))
    # The saved output is one more sample of an order, or of a draw, that no seed fixes.
    is_unfixed = len(samples) == 1 and causes.takes_system_entropy(output.nondeterminism)
    is_reordered = sorted(output.saved_text.split("\n")) == sorted(fresh.text.split("\n"))
    if (reason == VARIES and is_unfixed) or (reason == DIFFERS and is_reordered):
        samples.append(replace(fresh, text=output.saved_text))
    return pins.make(
        output.cell, reason, samples, output.tolerances, with_text=output.has_unverified_text
    )


def renewed(pin: PinnedOutput, output: CellOutput, reason: str) -> PinnedOutput | None:
    """Return the pin for today's cell if it still holds, so that its file changes little."""
    count = len(output.fresh.figures)
    if output.has_unverified_text != (pin.text is not None) or len(pin.figures) != count:
        return None
    found = output.compared_with(pin, set(range(count)))
    if found.detail or found.unpinned_figures:
        return None
    cell = output.cell
    pin = replace(pin, number=cell.number, cell_id=cells.own_id(cell), reason=reason)
    pin.excerpt = cells.excerpt(cell.source)
    if reason not in (VARIES, NOT_SAVED):
        pin.saved = output.saved_digest
    if reason == FOR_UPGRADES:  # which says on what system the saved pixels came out
        pin.figures = make(output, reason, {}).figures
    return pin
