"""Pins a text, and tells how a fresh one differs from it."""

import re
from collections.abc import Sequence

from flowbook_cli.baselines import summaries, wildcards
from flowbook_cli.findings.accepted import PinnedText
from flowbook_cli.outputs import masks, noise, text
from flowbook_cli.outputs.text import Tolerances

NAMES = ("pinned", "fresh")

_MOST_LINES, _MOST_CHARACTERS = 200, 12_000  # of a text that is kept as it is
_FIRST_LINES, _WIDEST = 10, 200  # what is kept of a longer one, for readers
_MOST_SHAPES, _LONGEST_SHAPE = 20, 100
_LINES_TO_SHOW = 6
_MAY_BE_A_TIME = re.compile(r"\d(?:\.\d|[ :]?[a-zµμ\d])")


def make(
    fresh: str, others: Sequence[str], tolerances: Tolerances, *, is_for_readers: bool = True
) -> PinnedText:
    """
    Pin the fresh text, leaving open whatever differs in the `others`, which more runs have given.

    A text that is not for readers, such as a page's source, is only summarised.
    """
    lines = _lines(fresh)
    varied = [_lines(other) for other in others if not text.are_same(other, fresh, tolerances)]
    is_unordered = any(sorted(other) == sorted(lines) for other in varied)
    if is_unordered:
        lines, varied = sorted(lines), list(map(sorted, varied))
    is_short = len(lines) <= _MOST_LINES and len(fresh) <= _MOST_CHARACTERS
    if not (is_short and is_for_readers) and lines:
        samples = [sorted(one) if is_unordered else one for one in map(_lines, others)]
        if (shapes := _varying_shapes(lines, samples, tolerances)) is not None:
            marked = [wildcards.marked(line, shapes) for line in lines]
            first = [line[:_WIDEST] for line in marked[: _FIRST_LINES if is_for_readers else 0]]
            varying = ["\t".join(shape) for shape in shapes]
            parts = summaries.of_lines(marked, tolerances)
            return PinnedText(first, is_unordered, len(lines), parts, varying)
    for other in varied:
        lines = wildcards.merged(lines, other, tolerances)
    return PinnedText(
        _shortened(lines if is_for_readers or not lines else [wildcards.LINES]), is_unordered
    )


def _lines(whole: str) -> list[str]:
    return whole.split("\n") if whole else []


def _shortened(lines: list[str]) -> list[str]:
    """Leave the rest open, of a long text that varies too much to be summarised."""
    size = 0
    for number, line in enumerate(lines):
        size += len(line)
        if number >= _MOST_LINES or size > _MOST_CHARACTERS:
            return [*lines[:number], wildcards.LINES]
    return lines


def _varying_shapes(
    lines: list[str], samples: list[list[str]], tolerances: Tolerances
) -> list[wildcards.Shape] | None:
    """Return the shapes of the lines that vary or tell a time, or None if they are too many."""
    shapes: dict[wildcards.Shape | None, None] = {}
    rounding = Tolerances(tolerances.tolerance, is_relative_to_line=tolerances.is_relative_to_line)
    for others in samples:
        if len(others) != len(lines):
            return None
        for line, other in zip(lines, others, strict=True):
            if not text.are_same(other, line, rounding):
                shapes[wildcards.shape_of_difference(line, other)] = None
    # A summary can't excuse a time later on, and two runs may have printed the same.
    for line in (line[:_WIDEST] for line in (*lines[:_MOST_LINES], *lines[-_FIRST_LINES:])):
        tokens = wildcards.tokens(line) if _MAY_BE_A_TIME.search(line) else []
        if times := [at for at, token in enumerate(tokens) if _is_a_time(token, line, tolerances)]:
            shapes[wildcards.shape_of(line, times)] = None
    found = [shape for shape in shapes if shape is not None and len(shape) <= _LONGEST_SHAPE]
    return found if len(found) == len(shapes) <= _MOST_SHAPES else None


def _is_a_time(token: str, line: str, tolerances: Tolerances) -> bool:
    if masks.TIMESTAMP.fullmatch(token):
        return masks.is_now(token)
    is_number = text.skeleton(token) == "#"
    return is_number and tolerances.clock.explains(token, line, line.find(token))


def is_partial(pinned: PinnedText) -> bool:
    """Tell whether some of the text is left open."""
    marks = (wildcards.WORD, wildcards.LINES)
    return bool(pinned.varying) or any(mark in line for line in pinned.lines for mark in marks)


def difference(pinned: PinnedText, fresh: str, tolerances: Tolerances) -> str | None:
    """Return a diff of the pinned and the fresh text, or None if the pin accepts the text."""
    lines = sorted(_lines(fresh)) if pinned.is_unordered else _lines(fresh)
    if pinned.parts:
        return _difference_from_summary(pinned, lines, tolerances)
    expected = pinned.lines
    if is_partial(pinned):
        lines = noise.collapsed(lines, expected, wildcards.LINES, wildcards.is_of_one_kind)
        pairs = zip(lines, [*expected, *[""] * len(lines)], strict=False)
        lines = [wildcards.marked_like(line, pattern) for line, pattern in pairs]
        # A table's padding follows the widths of the values that vary.
        if _are_same_but_for_spaces(expected, lines, tolerances):
            return None
    old, new = "\n".join(expected), "\n".join(lines)
    return None if text.are_same(old, new, tolerances) else text.diff(old, new, NAMES, tolerances)


def _are_same_but_for_spaces(old: list[str], new: list[str], tolerances: Tolerances) -> bool:
    if len(old) != len(new):
        return False
    pairs = zip(old, new, strict=True)
    respaced = [
        now if wildcards.tokens(was) == wildcards.tokens(now) else was for was, now in pairs
    ]
    return text.are_same("\n".join(respaced), "\n".join(new), tolerances)


def _difference_from_summary(
    pinned: PinnedText, lines: list[str], tolerances: Tolerances
) -> str | None:
    shapes = [tuple(shape.split("\t")) for shape in pinned.varying]
    lines = [wildcards.marked(line, shapes) for line in lines]
    is_as_long = len(lines) == pinned.length
    changed = summaries.first_changed(pinned.parts, lines, tolerances) if is_as_long else range(0)
    if changed is None:
        return None
    old = "\n".join(pinned.lines)
    new = "\n".join(line[:_WIDEST] for line in lines[: len(pinned.lines)])
    if not text.are_same(old, new, tolerances):
        return text.diff(old, new, NAMES, tolerances)
    if not is_as_long:
        return f"{pinned.length} lines are pinned, and the fresh output has {len(lines)}"
    sample = [f"+ {lines[number][:_WIDEST]}" for number in changed[:_LINES_TO_SHOW]]
    where = f"lines {changed.start + 1} to {changed.stop} of {len(lines)}"
    return "\n".join([f"only a summary is pinned, and something in {where} has changed:", *sample])
