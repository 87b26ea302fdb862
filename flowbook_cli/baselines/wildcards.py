"""Marks the words of a text that differ between two seeded runs, and matches any word there."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

from flowbook_cli.outputs import durations, masks, text

WORD = "<varies>"  # alone in a line, it stands for any line
LINES = "<lines that vary>"

# A line's tokens, with `_NUMBER_TOKEN` for each number, and `_VARYING_NUMBER` or `WORD` for a wildcard.
Shape = tuple[str, ...]

_NUMBER_TOKEN, _VARYING_NUMBER = "#0", "#?"  # neither can be a token
_NUMBER = rf"(?<![\w.])-?\d{{1,40}}(?:\.\d{{0,40}})?(?:e[-+]?\d{{1,3}})?(?:{durations.UNIT})?(?!\w)"
_TOKEN = re.compile(rf"{WORD}|(?:{masks.TIMESTAMP.pattern})|{_NUMBER}|\w+|\S")
_NUMERIC = re.compile(rf"(?:{masks.TIMESTAMP.pattern})|{_NUMBER}")
_BRACKETS = re.compile(r"[\[\]]")


def tokens(line: str) -> list[str]:
    return [found[0] for found in _TOKEN.finditer(line)]


def shape_of(line: str, varying: Iterable[int] = ()) -> Shape:
    shape = [_NUMBER_TOKEN if _NUMERIC.fullmatch(token) else token for token in tokens(line)]
    for position in varying:
        shape[position] = _VARYING_NUMBER if shape[position] == _NUMBER_TOKEN else WORD
    return tuple(shape)


def shape_of_difference(line: str, other: str) -> Shape | None:
    """Return the line's shape with a wildcard for each token that differs, or None if all may."""
    own, others = tokens(line), tokens(other)
    if len(own) != len(others):
        return None
    varying = {at for at, pair in enumerate(zip(own, others, strict=True)) if pair[0] != pair[1]}
    # In an array of random integers, those that are equal are so by chance.
    integers: list[int] = []
    for at, token in enumerate([*own, "]"] if _BRACKETS.search(line) else ()):
        if token.removeprefix("-").isdigit():
            integers.append(at)
        elif token != ",":
            varying.update(() if varying.isdisjoint(integers) else integers)
            integers = []
    return shape_of(line, varying)


def marked(line: str, shapes: Iterable[Shape]) -> str:
    """Return the line with the wildcards of every shape that fits it."""
    shapes = list(shapes)
    own = shape_of(line) if shapes else ()
    varying = {
        at
        for shape in shapes
        if len(shape) == len(own) and all(map(_token_fits, shape, own))
        for at, token in enumerate(shape)
        if token in (WORD, _VARYING_NUMBER)
    }
    return _replaced(line, dict.fromkeys(varying, WORD))


def _token_fits(pattern: str, token: str) -> bool:
    is_number = token in (_NUMBER_TOKEN, WORD)  # or was one, before an earlier run marked it
    return pattern in (token, WORD) or (is_number and pattern in (_VARYING_NUMBER, _NUMBER_TOKEN))


def _replaced(line: str, replacements: dict[int, str]) -> str:
    positions = iter(range(len(line)))
    if not replacements:
        return line
    return _TOKEN.sub(lambda found: replacements.get(next(positions), found[0]), line)


def merged(lines: Sequence[str], others: Sequence[str], tolerances: text.Tolerances) -> list[str]:
    """Return the lines, with wildcards wherever those of another run say something else."""
    if len(lines) == len(others) and LINES not in lines:
        return _merged_in_pairs(lines, others, tolerances)
    own, theirs = ([_without_wildcards(line) for line in side] for side in (lines, others))
    found: list[str] = []
    for _, start, end, other_start, other_end in SequenceMatcher(None, own, theirs).get_opcodes():
        block, other_block = lines[start:end], others[other_start:other_end]
        if len(block) == len(other_block) and LINES not in block:
            found += _merged_in_pairs(block, other_block, tolerances)
        elif found[-1:] != [LINES]:
            found.append(LINES)
    return found


def _without_wildcards(line: str) -> Shape:
    return tuple(_NUMBER_TOKEN if token == WORD else token for token in shape_of(line))


def _merged_in_pairs(
    lines: Sequence[str], others: Sequence[str], tolerances: text.Tolerances
) -> list[str]:
    shapes = {
        number: shape_of_difference(line, other)
        for number, (line, other) in enumerate(zip(lines, others, strict=True))
        if not text.are_same(marked_like(other, line), line, tolerances)
    }
    # What varies in several rows of a table may be equal by chance in the rest.
    of_rows = [shape for shape, count in Counter(shapes.values()).items() if shape and count > 1]
    found = []
    for number, line in enumerate(lines):
        own = shapes.get(number, ())
        found.append(WORD if own is None else marked(line, [own, *of_rows]))
    return found


def is_of_one_kind(line: str, pinned: str) -> bool:
    """Tell whether a fresh line is the counterpart of a pinned one, though its numbers may differ."""
    return text.skeleton(marked_like(line, pinned)) == text.skeleton(pinned)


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
