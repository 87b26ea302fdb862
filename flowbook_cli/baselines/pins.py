"""Pins one cell's fresh result, and compares a later one with the pin."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from flowbook_cli.baselines import cells, pinned_text
from flowbook_cli.baselines.results import FreshResult
from flowbook_cli.findings.accepted import PinnedFigure, PinnedOutput, PinnedText
from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.outputs import durations, masks, pictures, reading
from flowbook_cli.outputs.masks import Masks
from flowbook_cli.outputs.text import Tolerances
from kernel_shim import digests
from kernel_shim.model.figures import FigureData

# A figure holds all the digits of its data, and the last ones differ between systems. This is
# still some hundred times finer than a pixel.
FIGURE_TOLERANCE = 1e-5

_TIMES = re.compile(rf"{masks.TIMESTAMP.pattern}|(?<![\d.])[\d.]{{1,30}}{durations.UNIT}")


def digest_of_saved(cell: SavedCell) -> str:
    """Return a digest of the saved output, which stays if a rerun changes only times or an order."""
    if not cell.outputs:
        return ""
    shown = reading.read(cell.outputs, Masks())
    parts = [
        *sorted(re.findall(r"[\w.-]+", _TIMES.sub("", shown.text))),
        shown.tables,
        *shown.scripts,
    ]
    parts += [pictures.essence(one) for one in shown.figures]
    return digests.of_text(ascii(parts))[:12]


def _for_figures(tolerances: Tolerances) -> Tolerances:
    return Tolerances(max(tolerances.tolerance, FIGURE_TOLERANCE), is_relative_to_line=True)


def make(
    cell: SavedCell,
    reason: str,
    samples: Sequence[FreshResult],
    tolerances: Tolerances,
    *,
    with_text: bool,
) -> PinnedOutput:
    """Pin the first of the samples, leaving open whatever differs in the others."""
    fresh, *others = samples
    pin = PinnedOutput(cell.number, cells.own_id(cell), cells.excerpt(cell.source), reason)
    pin.saved = digest_of_saved(cell)
    if with_text:
        pin.text = pinned_text.make(fresh.text, [one.text for one in others], tolerances)
    # A table's HTML has the same rows in each order that its text has.
    if pin.text is not None and fresh.html and not pin.text.is_unordered:
        pages = [one.html for one in others]
        pin.html = pinned_text.make(fresh.html, pages, tolerances, is_for_readers=False)
    for position, figure in enumerate(fresh.figures):
        again = [one.figures[position] for one in others if position < len(one.figures)]
        pin.figures.append(_pinned_figure(figure, again, _for_figures(tolerances)))
    return pin


def _pinned_figure(
    figure: FigureData, others: list[FigureData], tolerances: Tolerances
) -> PinnedFigure:
    content = ["\n".join(one.content) for one in (figure, *others)]
    style = ["\n".join(one.style) for one in (figure, *others)]
    return PinnedFigure(
        pinned_text.make(content[0], content[1:], tolerances),
        pinned_text.make(style[0], style[1:], tolerances),
        figure.defaults,
        figure.renderer,
    )


@dataclass
class PinComparison:
    """How a fresh result compares with a pin, in the parts that were asked about."""

    text: str | None = None  # a diff
    figures: dict[int, str] = field(default_factory=dict)  # a diff for each that differs
    unpinned_figures: set[int] = field(default_factory=set)  # of which the pin tells nothing
    is_partial: bool = False

    @property
    def detail(self) -> str:
        figures = (f"figure {position + 1}:\n{diff}" for position, diff in self.figures.items())
        return "\n".join(filter(None, [self.text, *figures]))


def compare(
    pin: PinnedOutput,
    fresh: FreshResult,
    tolerances: Tolerances,
    hide: Masks,
    *,
    with_text: bool,
    figures: Collection[int],
) -> PinComparison:
    found = PinComparison()

    def difference(pinned: PinnedText, lines: str, allowed: Tolerances) -> str | None:
        found.is_partial |= pinned_text.is_partial(pinned)
        return pinned_text.difference(pinned, lines, allowed)

    if with_text and pin.text is not None:
        found.text = difference(pin.text, fresh.text, tolerances)
        if found.text is not None and hide.own:  # which may have been added since
            masked = replace(pin.text, lines=hide.apply("\n".join(pin.text.lines)).split("\n"))
            found.text = difference(masked, fresh.text, tolerances)
        if found.text is None and pin.html is not None:
            diff = difference(pin.html, fresh.html, tolerances)
            found.text = diff and f"its HTML differs: {diff}"
    for position in sorted(figures):
        figure = fresh.figures[position]
        pinned = pin.figures[position] if position < len(pin.figures) else None
        has_style = pinned is not None and pinned.defaults == figure.defaults
        if pinned is None or not (has_style or (figure.content and pinned.content.lines)):
            found.unpinned_figures.add(position)
            continue
        allowed = _for_figures(tolerances)
        diff = difference(pinned.content, "\n".join(figure.content), allowed)
        if diff is None and has_style:
            diff = difference(pinned.style, "\n".join(figure.style), allowed)
        if diff is not None:
            found.figures[position] = diff
    return found
