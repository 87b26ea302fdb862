"""Marks the words of a text that differ between two seeded runs, and matches any word there."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from flowbook_cli.outputs import durations, masks, text

WORD = "<varies>"  # alone in a line, it stands for any line
LINES = "<lines that vary>"

Shape = tuple[str, ...]  # a line's tokens, with "#" for each number that is no wildcard

_NUMBER = rf"(?<![\w.])-?\d{{1,40}}(?:\.\d{{0,40}})?(?:e[-+]?\d{{1,3}})?(?:{durations.UNIT})?(?!\w)"
_TOKEN = re.compile(rf"{WORD}|(?:{masks.TIMESTAMP.pattern})|{_NUMBER}|\w+|\S")
_NUMERIC = re.compile(rf"(?:{masks.TIMESTAMP.pattern})|{_NUMBER}")
_FEWEST_DIGITS = 4  # with fewer, two random numbers are often equal


def tokens(line: str) -> list[str]:
    return [found[0] for found in _TOKEN.finditer(line)]


def shape_of(line: str, varying: Iterable[int] = ()) -> Shape:
    shape = ["#" if _NUMERIC.fullmatch(token) else token for token in tokens(line)]
    for position in varying:
        shape[position] = WORD
    return tuple(shape)


def shape_of_difference(line: str, other: str) -> Shape | None:
    """Return the line's shape with a wildcard for each token that differs, or None if all may."""
    own, others = tokens(line), tokens(other)
    if len(own) != len(others):
        return None
    shape = shape_of(line)
    varying = {at for at, pair in enumerate(zip(own, others, strict=True)) if pair[0] != pair[1]}
    short = {at for at in varying if sum(map(str.isdigit, own[at])) < _FEWEST_DIGITS}
    # In a row of short random numbers, those that are equal are so by chance.
    row: list[int] = []
    for at, token in enumerate([*shape, "end"]):
        if token == "#":
            row.append(at)
        elif token[0].isalpha():
            varying.update(() if short.isdisjoint(row) else row)
            row = []
    return shape_of(line, varying)


def marked(line: str, shapes: Iterable[Shape]) -> str:
    """Return the line with the wildcards of every shape that fits it."""
    shapes = list(shapes)
    own = shape_of(line) if shapes else ()
    varying = {
        at
        for shape in shapes
        if len(shape) == len(own) and all(a in (b, WORD) for a, b in zip(shape, own, strict=True))
        for at, token in enumerate(shape)
        if token == WORD
    }
    return _replaced(line, dict.fromkeys(varying, WORD))


def _replaced(line: str, replacements: dict[int, str]) -> str:
    positions = iter(range(len(line)))
    if not replacements:
        return line
    return _TOKEN.sub(lambda found: replacements.get(next(positions), found[0]), line)


def merged(lines: Sequence[str], others: Sequence[str], tolerances: text.Tolerances) -> list[str]:
    """Return the lines, with wildcards wherever those of another run say something else."""
    if len(lines) != len(others):
        start = _equal_at_start(lines, others)
        end = _equal_at_start(lines[start:][::-1], others[start:][::-1])
        return [*lines[:start], LINES, *lines[len(lines) - end :]]
    shapes = {
        number: shape_of_difference(line, other)
        for number, (line, other) in enumerate(zip(lines, others, strict=True))
        if not text.are_same(other, line, tolerances)
    }
    # What varies in several rows of a table may be equal by chance in the rest.
    of_rows = [shape for shape, count in Counter(shapes.values()).items() if shape and count > 1]
    found = []
    for number, line in enumerate(lines):
        own = shapes.get(number, ())
        found.append(WORD if own is None else marked(line, [own, *of_rows] if own else of_rows))
    return found


def _equal_at_start(lines: Sequence[str], others: Sequence[str]) -> int:
    pairs = enumerate(zip(lines, others, strict=False))
    return next((n for n, (a, b) in pairs if a != b), min(len(lines), len(others)))


def marked_like(line: str, pinned: str) -> str:
    """Return a fresh line with wildcards where the pinned line has them."""
    if WORD not in pinned:
        return line
    wanted = tokens(pinned)
    if wanted == [WORD]:
        return pinned
    if len(wanted) == len(tokens(line)):
        return _replaced(line, {at: WORD for at, token in enumerate(wanted) if token == WORD})
    return pinned if _fits(line.split(), pinned.split()) else line


def _fits(fields: list[str], pinned: list[str]) -> bool:
    """Tell whether each wildcard can stand for several tokens, as for a name with dashes in it."""
    return len(fields) == len(pinned) and all(
        field == pattern
        or (
            WORD in pattern
            and field.startswith(pattern.partition(WORD)[0])
            and field.endswith(pattern.rpartition(WORD)[2])
        )
        for field, pattern in zip(fields, pinned, strict=True)
    )
