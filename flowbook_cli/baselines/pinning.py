"""Decides which outputs need a pin, and makes the pins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from flowbook_cli.baselines import cells, pinned_text, pins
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

# Runs the notebook again down to the cell with this id. It returns no runs if that isn't safe.
AnotherRun = Callable[[str], Mapping[str, CellRun]]

_MOST_REPEATS = 4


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
    if found.fresh_pages:
        return FOR_UPGRADES
    renderers = (figure.renderer for figure in output.fresh.figures) if found.fresh_figures else ()
    return FOR_UPGRADES if any(name.startswith("matplotlib") for name in renderers) else None


def make_all(
    wanted: Sequence[tuple[CellOutput, str]], another_run: AnotherRun
) -> dict[str, PinnedOutput]:
    """
    Pin these outputs, each for its reason, leaving open what differs in runs with the same seeds.

    Two runs are enough if they agree. Where something varies, a part of it may agree by chance.
    """
    runs: list[Mapping[str, CellRun]] = []
    made = {output.cell.id: _make(output, reason, runs) for output, reason in wanted}
    unsure = [(output, reason) for output, reason in wanted if reason != FOR_UPGRADES]
    while unsure and len(runs) < _MOST_REPEATS and (again := another_run(unsure[-1][0].cell.id)):
        runs.append(again)
        made |= {output.cell.id: _make(output, reason, runs) for output, reason in unsure}
        unsure = [pair for pair in unsure if _may_vary(made[pair[0].cell.id], pair[0])]
    return made


def _may_vary(pin: PinnedOutput, output: CellOutput) -> bool:
    found = output.outcome.comparison
    is_reordered = found is not None and found.is_reordered and pin.reason == DIFFERS
    return is_reordered or is_partial(pin) or (pin.text is not None and pin.text.is_unordered)


def is_partial(pin: PinnedOutput) -> bool:
    """Tell whether some of the output is left open."""
    texts = [
        pin.text,
        pin.html,
        *(text for one in pin.figures for text in (one.content, one.style)),
    ]
    return any(pinned_text.is_partial(text) for text in texts if text is not None)


def _make(output: CellOutput, reason: str, runs: Sequence[Mapping[str, CellRun]]) -> PinnedOutput:
    cell_id = output.cell.id
    usable = (one for one in runs if cell_id in one and not one[cell_id].error)
    samples = [output.fresh, *map(output.in_run, usable)]
    # With no second run, the saved output is another sample of what no seed fixes.
    if (
        len(samples) == 1
        and reason == VARIES
        and causes.takes_system_entropy(output.nondeterminism)
    ):
        samples.append(replace(output.fresh, text=output.saved_text))
    return pins.make(
        output.cell, reason, samples, output.tolerances, with_text=output.needs_pinned_text
    )


def renewed(pin: PinnedOutput, output: CellOutput, reason: str) -> PinnedOutput | None:
    """Return the pin for today's cell if it still holds, so that its file changes little."""
    count = len(output.fresh.figures)
    if output.needs_pinned_text != (pin.text is not None) or len(pin.figures) != count:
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
        return _make(output, reason, [])
    return pin
