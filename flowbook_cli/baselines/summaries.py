"""
Summarises a long text in bounded space, in a way that still lets its floats differ by a tolerance.

Each part of the text gets a digest of all but its floats, and a sum of their logarithms with
pseudo-random signs. Rounding errors mostly cancel in that sum, and a changed value moves it.
"""

import math
import random
from collections.abc import Sequence
from typing import NamedTuple

from flowbook_cli.outputs import text
from flowbook_cli.outputs.text import Tolerances
from kernel_shim import digests

_PARTS = 16
_DEVIATIONS = 6  # by which a sum of errors with random signs practically never exceeds its spread
_ROUNDING = 1e-12


class _Part(NamedTuple):
    lines: range
    digest: str
    total: float
    terms: int  # how many the total has


def of_lines(lines: Sequence[str], tolerances: Tolerances) -> list[str]:
    return [f"{part.digest} {part.total!r}" for part in _parts(lines, tolerances)]


def first_changed(
    summary: Sequence[str], lines: Sequence[str], tolerances: Tolerances
) -> range | None:
    """Return the first part of the lines that the summary doesn't describe."""
    parts = _parts(lines, tolerances)
    if len(parts) != len(summary):
        return range(len(lines))
    for pinned, part in zip(summary, parts, strict=True):
        digest, _, total = pinned.partition(" ")
        errors = min(part.terms, _DEVIATIONS * math.sqrt(part.terms))
        bound = 2 * errors * (tolerances.tolerance + _ROUNDING)  # no weight is above 2
        if digest != part.digest or not abs(float(total) - part.total) <= bound:
            return part.lines
    return None


def _parts(lines: Sequence[str], tolerances: Tolerances) -> list[_Part]:
    size = max(math.ceil(len(lines) / _PARTS), 1)
    parts = []
    for start in range(0, len(lines), size):
        own = [text.canonical(line) for line in lines[start : start + size]]
        signs, terms = _terms(own, is_relative_to_line=tolerances.is_relative_to_line)
        fixed = "\n".join("".join(text.FLOAT.sub("#", line).split()) for line in own)
        weights = random.Random(0)  # whose `random` gives the same numbers in every Python
        total = math.fsum(term * _weight(weights.random()) for term in terms)
        digest = digests.of_text(fixed + signs)[:12]
        parts.append(_Part(range(start, start + len(own)), digest, total, len(terms)))
    return parts


def _weight(uniform: float) -> float:
    """Return a number between 1 and 2, or between -2 and -1."""
    return 2 * uniform if uniform >= 0.5 else 2 * uniform - 2


def _terms(lines: list[str], *, is_relative_to_line: bool) -> tuple[str, list[float]]:
    """Return what must be equal of the floats, and numbers that may each move by the tolerance."""
    signs = []
    terms = []
    for line in lines:
        values = [value for value in map(float, text.FLOAT.findall(line)) if math.isfinite(value)]
        if not is_relative_to_line:
            signs += ["+" if value > 0 else "-" if value else "0" for value in values]
            terms += [math.log(abs(value)) for value in values if value]
        elif largest := max(map(abs, values), default=0.0):
            terms += [math.log(largest), *(value / largest for value in values)]
    return "".join(signs), terms
