"""Compares one cell's outputs with another run's: what matches, differs, or can't be compared."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from flowbook_cli.inputs.notebooks import Json
from flowbook_cli.outputs import chart_data, pictures, reading, text
from flowbook_cli.outputs.durations import Clock
from flowbook_cli.outputs.figures import PICTURES, Figure
from flowbook_cli.outputs.masks import Masks
from flowbook_cli.outputs.pictures import DIFFERENT, SAME, UNKNOWN, FigureVerdict
from flowbook_cli.outputs.reading import IMAGE, RenderedOutput
from flowbook_cli.outputs.text import Tolerances

NUMBERS, WORDS, FIGURE = "numbers", "words", "figure"

_RANDOM_ID = re.compile(
    r"(?<![0-9a-f])(?:[0-9a-f]{32}|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})"
)
_MOST_KINDS = 40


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
    figures: list[ChangedFigure] = field(default_factory=list)
    not_compared: Counter[tuple[str, str]] = field(default_factory=Counter)  # what, and why
    kinds: set[str] = field(default_factory=set)  # of difference, for a baseline to tell apart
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

    def compare(
        self,
        saved: list[Json],
        fresh: list[Json],
        clock: Callable[[], Clock] = Clock,
        names: tuple[str, str] = ("saved", "fresh"),
    ) -> OutputComparison:
        old, new = reading.read(saved, self.hide), reading.read(fresh, self.hide)
        found = OutputComparison()
        if self.may_lack_figures and new.figures and not old.figures:
            found.not_compared["figure", "none is saved"] = len(new.figures)
            new.text = "\n".join(line for line in new.text.split("\n") if line != IMAGE)
            new.figures = []
        is_equal = (old.text, old.tables, old.pages) == (new.text, new.tables, new.pages)
        self._compare_text(
            old, new, Tolerances(self.tolerance, Clock() if is_equal else clock()), names, found
        )
        self._compare_figures(old.figures, new.figures, found)
        found.not_compared.update(
            {(what, ""): n for what, n in (old.unreadable | new.unreadable).items()}
        )
        pages = [[_RANDOM_ID.sub("", page) for page in shown.scripts] for shown in (old, new)]
        found.matching += sum(a == b for a, b in zip(*pages, strict=False))
        if unknown := max(map(len, pages)) - sum(a == b for a, b in zip(*pages, strict=False)):
            found.not_compared["output", "only a browser can draw it"] += unknown
        return found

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
        found.matching += bool(set(new.text.split("\n")) - {"", IMAGE, "[widget]"})

    def _compare_figures(
        self, old: list[Figure], new: list[Figure], found: OutputComparison
    ) -> None:
        found.fresh_figures = len(new)
        if len(old) != len(new):
            if optional := max(sum(figure.is_optional for figure in side) for side in (old, new)):
                found.not_compared["figure", "its text was"] += optional
            old, new = (
                [figure for figure in side if not figure.is_optional] for side in (old, new)
            )
        for number, (saved, fresh) in enumerate(zip(old, new, strict=False), 1):
            verdict = self._verdict(saved, fresh)
            if saved.maker and fresh.maker and saved.maker != fresh.maker:
                found.makers[saved.maker] = fresh.maker
            if verdict.outcome == SAME:
                found.matching += 1
            elif verdict.outcome == DIFFERENT:
                found.figures.append(ChangedFigure(number, verdict.reason, saved, fresh))
                found.kinds.add(f"{FIGURE} {number}")
            else:
                found.not_compared["figure", verdict.reason] += 1

    def _verdict(self, saved: Figure, fresh: Figure) -> FigureVerdict:
        if saved.kind in PICTURES and fresh.kind in PICTURES:
            return pictures.compare(saved, fresh, density_is_coded=self.density_is_coded)
        if saved.kind == fresh.kind:
            return chart_data.compare(saved, fresh, self.tolerance)
        if saved.kind in PICTURES or fresh.kind in PICTURES:
            return FigureVerdict(UNKNOWN, "one is a picture, and the other a chart's data")
        return FigureVerdict(DIFFERENT, f"was drawn with {saved.kind}, now with {fresh.kind}")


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
