"""Distinguishes a printed duration from the result beside it."""

import bisect
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from kernel_shim.model.nondeterminism import CLOCK

_SECONDS_IN = {
    **dict.fromkeys(("ns", "nanosecond"), 1e-9),
    **dict.fromkeys(("us", "µs", "μs", "microsecond", "usec"), 1e-6),
    **dict.fromkeys(("ms", "millisecond", "msec"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("m", "min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
}
UNIT = r" ?(?:" + "|".join(sorted(_SECONDS_IN, key=len, reverse=True)) + r")s?\b(?!/)"
_UNIT = re.compile(r" ?([^\W\d]+)")
_LABEL = re.compile(
    r"(?<!\bon )time(?!s)|took|taken|elapsed|duration|seconds|\bsecs?\b|minutes|latency|\beta\b",
    re.I,
)
_LIBRARYS_LABEL = re.compile(r"(fit|score)_time")  # scikit-learn also gives means of them
_SPREAD = re.compile(rf" ?(?:±|\+/?-) ?[\d.e-]{{1,30}}{UNIT}")
_RATIO = re.compile(r" ?(?:[x×]|times)(?!\w)")
_RATE = re.compile(r" ?[\w ]{0,20}(?:/s(?:ec)?\b|per sec)")
_WORD = re.compile(r"[^\W\d][\w ]*")
_MOST_FOR_RATIOS = 60
_WINDOW = 4  # readings between the start and the end of one measurement


@dataclass
class Clock:
    """What is known of the clock readings behind a cell's output."""

    # The longest time that the notebook's own code can have measured; None if it read no clock.
    span: float | None = None
    own: list[float] = field(default_factory=list)  # the intervals between its readings, sorted
    libraries: list[float] = field(default_factory=list)  # those of libraries, in this cell
    earlier: list[float] = field(default_factory=list)  # and in the cells before it
    lines: Mapping[str, list[str]] = field(default_factory=dict)  # see `Nondeterminism`

    def may_reach(self, text: str, start: int, *kinds: str) -> bool:
        """False if the line around `start` was printed by a statement that none of them reached."""
        begin, end = (
            text.rfind("\n", max(start - 2000, 0), start),
            text.find("\n", start, start + 2000),
        )
        reaching = self.lines.get(
            ascii(text[max(begin + 1, start - 2000) : end if end >= 0 else start + 2000])
        )
        return reaching is None or any(kind in reaching for kind in kinds)

    def explains(self, token: str, text: str, start: int) -> bool:
        """Whether the fresh run's number, which stands at `start`, is a time that it measured."""
        if self.span is None and not (self.libraries or self.earlier):
            return False
        number = re.match(r"[\d.:]+(?:e[-+]?\d+)?", token.lstrip("-"))
        if number is None:
            return False
        value, slack = _value(number[0])
        end, unit = start + len(token), _UNIT.match(token.lstrip("-")[number.end() :])
        label = _label(text, start, end)
        named = [*([unit[1]] if unit else []), *(w for w in label.lower().split() if len(w) > 1)]
        units = (_SECONDS_IN.get(name) or _SECONDS_IN.get(name.removesuffix("s")) for name in named)
        scale = next(filter(None, units), 1.0 if ":" in token else None)
        scales = [scale] if scale else [1.0, 1e-3]
        is_labelled = bool(unit or ":" in token or _LABEL.search(label) or _SPREAD.match(text, end))
        digits = len(re.sub(r"\D", "", number[0].partition("e")[0]).lstrip("0"))

        def is_among(intervals: Sequence[float]) -> bool:
            return any(_holds(intervals, (value - slack) * s, (value + slack) * s) for s in scales)

        if self.span is not None and self.may_reach(text, start, CLOCK):
            if _RATE.match(text, end) or (digits >= 3 and is_among(self.own)):
                return True
            if is_labelled and (is_among(self.own) or (value - slack) * scales[0] <= self.span):
                return True
            if _RATIO.match(text, end) and any(
                _holds(self.own, (value - slack) * one, (value + slack) * one)
                for one in self.own[:_MOST_FOR_RATIOS]
            ):
                return True
        return bool(_LIBRARYS_LABEL.search(label)) or (
            is_labelled and (is_among(self.libraries) or (digits >= 4 and is_among(self.earlier)))
        )


def _holds(intervals: Sequence[float], low: float, high: float) -> bool:
    return bisect.bisect_left(intervals, low) < bisect.bisect(intervals, high)


def intervals(series: Iterable[Sequence[float]], *, with_readings: bool = False) -> list[float]:
    found: list[float] = []
    for readings in series:
        found += readings if with_readings else ()
        for at, reading in enumerate(readings):
            found += [
                reading - start
                for start in (*readings[:1], *readings[max(at - _WINDOW, 1) : at])
                if at
            ]
    return sorted(found)


def _value(number: str) -> tuple[float, float]:
    """With how far rounding, or cutting off, may have moved it."""
    mantissa, _, exponent = number.partition("e")
    total = 0.0
    for part in mantissa.split(":"):
        total = total * 60 + float(part)
    scale = 10.0 ** max(min(int(exponent or 0), 99), -99)
    return total * scale, max(10.0 ** -len(mantissa.partition(".")[2]) * scale, 1e-9)


def _label(text: str, start: int, end: int) -> str:
    """The heading of its column, or the words just before it."""
    line_start = text.rfind("\n", max(start - 2000, 0), start) + 1
    above = text[max(line_start - 20_000, 0) : line_start].split("\n")[-70:]
    rest = text[end : end + 2000].partition("\n")[0]
    if text[start - 1 : start] == "\t" or rest[:1] == "\t":  # a row of an HTML table
        rows = [line.split("\t") for line in above if "\t" in line]
        column = [row[-1 - rest.count("\t")] for row in rows if len(row) > rest.count("\t")]
        if heading := next((cell for cell in reversed(column) if _LABEL.search(cell)), ""):
            return heading
    before = re.sub(r"\b(?:array|np\.float\d\d)\(|e-\d", "", text[max(start - 400, 0) : start])
    words = _WORD.findall(before)
    if words and _LABEL.search(words[-1]) and "  " not in words[-1].strip():
        return str(words[-1])
    for line in reversed(above):
        heading = line[: end - line_start].rpartition(" ")[2]
        if line[end - line_start : end - line_start + 1] in ("", " ") and heading[:1].isalpha():
            return heading
    return ""
