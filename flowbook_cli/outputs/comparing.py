"""Compares one cell's outputs with another run's: what matches, differs, or can't be compared."""

import functools
import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from flowbook_cli.inputs.notebooks import Json
from flowbook_cli.outputs import chart_data, noise, pictures, reading, scripts, text
from flowbook_cli.outputs.durations import Clock
from flowbook_cli.outputs.figures import PICTURES, Figure
from flowbook_cli.outputs.masks import Masks
from flowbook_cli.outputs.pictures import DIFFERENT, SAME, UNKNOWN, FigureVerdict
from flowbook_cli.outputs.reading import IMAGE, RenderedOutput
from flowbook_cli.outputs.text import Tolerances
from kernel_shim.model.nondeterminism import Nondeterminism

# The kinds of difference, as the JSON report and a version 1 baseline name them.
NUMBERS, WORDS, FIGURE, CHANCE = "numbers", "words", "figure", "chance"
ONLY_FOR_BROWSERS = ("output", "only a browser can draw it")

_MOST_KINDS = 40
_TEXTS = ("text", "tables", "pages", "scripts")


@dataclass
class ChangedFigure:
    number: int
    reason: str
    saved: Figure
    fresh: Figure


@dataclass
class OutputComparison:
    matching: int = 0
    diff: str | None = None  # of the text
    new_lines: set[str] = field(default_factory=set)  # of the fresh text, that the saved lacks
    is_reordered: bool = False  # the text has the same words, in another order
    fresh_figures: int = 0
    fresh_pages: int = 0  # scripted ones
    figures: list[ChangedFigure] = field(default_factory=list)
    # The positions of the fresh figures that no saved one matches, each with its key below, if any.
    unmatched_figures: dict[int, tuple[str, str] | None] = field(default_factory=dict)
    page_diff: str | None = None  # of a scripted page, which another version may explain
    not_compared: Counter[tuple[str, str]] = field(default_factory=Counter)  # what, and why
    kinds: set[str] = field(default_factory=set)  # of difference
    makers: dict[str, str] = field(default_factory=dict)  # saved and fresh, where they differ

    @property
    def differs(self) -> bool:
        return self.diff is not None or bool(self.figures)

    @property
    def detail(self) -> str:
        lines = [f"figure {figure.number}: {figure.reason}" for figure in self.figures]
        return "\n".join(filter(None, [self.diff, *lines]))


@dataclass
class Comparer:
    hide: Masks
    tolerance: float = 0.0
    density_is_coded: bool = False
    may_lack_figures: bool = (
        False  # the notebook may have been saved with a backend that shows none
    )
    _picture_verdicts: dict[tuple[str, str], FigureVerdict] = field(default_factory=dict)

    def prepare(self, saved: list[Json], fresh: list[Json]) -> None:
        """Compare the pictures ahead of `compare`, which then finds its slowest part done."""
        old, new = (reading.read(outputs, self.hide).figures for outputs in (saved, fresh))
        for pair in zip(old, new, strict=False):
            if all(figure.kind in PICTURES for figure in pair):
                self._picture_verdict(*pair)

    def _picture_verdict(self, saved: Figure, fresh: Figure) -> FigureVerdict:
        key = saved.content, fresh.content
        if key not in self._picture_verdicts:
            verdict = pictures.compare(saved, fresh, density_is_coded=self.density_is_coded)
            self._picture_verdicts[key] = verdict
        return self._picture_verdicts[key]

    def compare(
        self,
        saved: list[Json],
        fresh: list[Json],
        clock: Callable[[], Clock] = Clock,
        names: tuple[str, str] = ("saved", "fresh"),
        observed: Nondeterminism | None = None,
    ) -> OutputComparison:
        """Compare the outputs. `observed` tells which parts of the fresh ones are no results."""
        observed = observed or Nondeterminism()
        old = reading.read(saved, self.hide)
        new = reading.read(noise.without_environment_reports(fresh, observed), self.hide)
        found = OutputComparison(unmatched_figures=dict.fromkeys(range(len(new.figures))))
        if self.may_lack_figures and new.figures and not old.figures:
            why = "figure", "none is saved"
            found.not_compared[why] = len(new.figures)
            found.unmatched_figures = dict.fromkeys(found.unmatched_figures, why)
            new.text = "\n".join(line for line in new.text.split("\n") if line != IMAGE)
            new.figures = []
        _set_noise_aside(old, new, observed, found)
        is_equal = all(getattr(old, part) == getattr(new, part) for part in _TEXTS)
        tolerances = Tolerances(self.tolerance, Clock() if is_equal else clock())
        if observed.native_text and noise.is_same_but_for_native_output(
            old.text, new.text, observed.native_text, tolerances
        ):
            old.text = new.text
        self._compare_text(old, new, tolerances, names, found)
        self._compare_scripts(old.scripts, new.scripts, tolerances, names, found)
        self._compare_figures(old.figures, new.figures, observed.identifiers, found)
        found.not_compared.update(
            {(what, ""): n for what, n in (old.unreadable | new.unreadable).items()}
        )
        equal = sum(a == b for a, b in zip(old.media, new.media, strict=False))
        found.matching += equal
        if unknown := max(len(old.media), len(new.media)) - equal:
            found.not_compared["output", "only a browser can play it"] += unknown
        return found

    def _compare_scripts(
        self,
        old: list[str],
        new: list[str],
        tolerances: Tolerances,
        names: tuple[str, str],
        found: OutputComparison,
    ) -> None:
        found.fresh_pages = len(new)
        for saved, fresh in itertools.zip_longest(old, new, fillvalue=""):
            outcome = scripts.compare(saved, fresh, tolerances)
            was, now = map(scripts.without_media, (saved, fresh))
            if outcome == SAME:
                found.matching += 1
            elif outcome == DIFFERENT:
                found.diff = found.diff or text.diff(was, now, names, tolerances)
                found.kinds.add(WORDS)
            else:
                found.not_compared[ONLY_FOR_BROWSERS] += 1
                if was != now:
                    found.page_diff = found.page_diff or text.diff(was, now, names, tolerances)

    def _compare_text(
        self,
        old: RenderedOutput,
        new: RenderedOutput,
        tolerances: Tolerances,
        names: tuple[str, str],
        found: OutputComparison,
    ) -> None:
        pairs = [
            (old.text, new.text),
            *([(old.tables, new.tables)] if old.tables and new.tables else []),
        ]
        for saved, fresh in zip(old.pages, new.pages, strict=False):
            if text.skeleton(saved) == text.skeleton(fresh):
                pairs.append((saved, fresh))
            else:  # its wording changes with the library's version
                found.not_compared["HTML output", "its plain text was"] += 1
        for saved, fresh in pairs:
            if not text.are_same(saved, fresh, tolerances):
                found.diff = text.diff(saved, fresh, names, tolerances)
                found.is_reordered = (
                    sorted(re.findall(r"\w+", saved)) == sorted(re.findall(r"\w+", fresh))
                    and saved.split() != fresh.split()
                )
                was, now = text.differing_lines(saved, fresh, tolerances)
                found.kinds |= _kinds(was, now)
                found.new_lines = set(now) - set(was)
                return
        placeholders = {"", IMAGE, "[widget]", noise.ENVIRONMENT_REPORT}
        found.matching += bool(set(new.text.split("\n")) - placeholders)

    def _compare_figures(
        self, old: list[Figure], new: list[Figure], identifiers: list[str], found: OutputComparison
    ) -> None:
        found.fresh_figures = len(new)
        positions = list(range(len(new)))
        if len(old) != len(new):
            if optional := max(sum(figure.is_optional for figure in side) for side in (old, new)):
                found.not_compared["figure", "its text was"] += optional
            old = [figure for figure in old if not figure.is_optional]
            for position in [at for at in positions if new[at].is_optional]:
                positions.remove(position)
                del found.unmatched_figures[position]
        for number, (saved, position) in enumerate(zip(old, positions, strict=False), 1):
            fresh = new[position]
            verdict = self._verdict(saved, fresh, identifiers)
            if saved.maker and fresh.maker and saved.maker != fresh.maker:
                found.makers[saved.maker] = fresh.maker
            if verdict.outcome == SAME:
                found.matching += 1
                del found.unmatched_figures[position]
            elif verdict.outcome == DIFFERENT:
                found.figures.append(ChangedFigure(number, verdict.reason, saved, fresh))
                found.kinds.add(f"{FIGURE} {number}")
            else:
                found.not_compared["figure", verdict.reason] += 1
                found.unmatched_figures[position] = "figure", verdict.reason

    def _verdict(self, saved: Figure, fresh: Figure, identifiers: list[str]) -> FigureVerdict:
        if saved.kind in PICTURES and fresh.kind in PICTURES:
            return self._picture_verdict(saved, fresh)
        if saved.kind == fresh.kind:
            return chart_data.compare(saved, fresh, self.tolerance, identifiers)
        if saved.kind in PICTURES or fresh.kind in PICTURES:
            return FigureVerdict(UNKNOWN, "one is a picture, and the other a chart's data")
        return FigureVerdict(DIFFERENT, f"was drawn with {saved.kind}, now with {fresh.kind}")


def _set_noise_aside(
    old: RenderedOutput, new: RenderedOutput, observed: Nondeterminism, found: OutputComparison
) -> None:
    """Put placeholders on both sides, where the fresh run shows a random id or the environment."""
    if noise.ENVIRONMENT_REPORT in new.text:
        lines = old.text.split("\n") if old.text else []
        old.text = "\n".join(noise.collapsed(lines, new.text.split("\n"), noise.ENVIRONMENT_REPORT))
        found.not_compared["output", "it describes the environment"] += 1
    hide = functools.partial(noise.both_without_identifiers, identifiers=observed.identifiers)
    old.text, new.text = hide(old.text, new.text)
    old.tables, new.tables = hide(old.tables, new.tables)
    for saved, fresh in ((old.pages, new.pages), (old.scripts, new.scripts)):
        for position in range(min(len(saved), len(fresh))):
            saved[position], fresh[position] = hide(saved[position], fresh[position])


def _kinds(old: list[str], new: list[str]) -> set[str]:
    """Whether numbers or words differ, and in lines of which shape. A table's rows have one shape."""
    shapes = [list(map(text.skeleton, lines)) for lines in (old, new)]
    if len(old) != len(new):
        changed = [(WORDS, shape) for shape in set(shapes[0]) ^ set(shapes[1])] or [(WORDS, "")]
    else:
        rows = zip(old, new, *shapes, strict=True)
        changed = [(NUMBERS if was == now else WORDS, was) for a, b, was, now in rows if a != b]
    kinds = {
        f"{kind} {hashlib.sha256(ascii(shape).encode()).hexdigest()[:6]}" for kind, shape in changed
    }
    return kinds if len(kinds) <= _MOST_KINDS else {kind for kind, _ in changed}
