"""Whether two texts say the same, and how they differ."""

import difflib
import math
import re
from dataclasses import dataclass, field

from flowbook_cli.outputs import durations, masks
from flowbook_cli.outputs.durations import Clock
from kernel_shim.model.nondeterminism import CLOCK, LIBRARY

_NUMBER = re.compile(
    r"(?<![\w.])-?(?:\d{1,3}(?::\d\d){1,2}(?:\.\d{1,9})?(?![\d:])"
    rf"|\d{{1,40}}(?:\.\d{{0,40}}(?!\.))?(?:e[-+]?\d{{1,3}})?(?!\d|\.\d)(?:{durations.UNIT})?)"
    r"|(?<=\.\.)\d{1,9}\.\d{1,9}s\b"
)
FLOAT = re.compile(r"(?<![\w.])-?\d{1,40}(?:\.\d{0,40}(?:e[-+]?\d{1,3})?|e[-+]?\d{1,3})(?![\d.])")
_NUMPY_SCALAR = re.compile(
    r"\bnp\.(?:(?:u?int|float|complex)\d{1,3}|str_|bytes_)\(([^()\n]{1,200})\)|\bnp\.(True|False)_"
)
_SYNTAX = re.compile(r"""(?<![^\Wb])'[^'\n]{0,999}'|"[^"\n]{0,999}"|[\[\](){},:]""")
_MOST_NESTED_SETS = 8
_MOST_DIFF_LINES = 24
_MOST_LINES_TO_ALIGN = 400


@dataclass
class Tolerances:
    """The differences in numbers that are excused: rounding, and readings of the clock."""

    tolerance: float = 0.0
    clock: Clock = field(default_factory=Clock)
    # The tolerance is a share of each line's largest float, as for the points of a series.
    is_relative_to_line: bool = False


def are_same(saved: str, fresh: str, tolerances: Tolerances | None = None) -> bool:
    if saved == fresh:
        return True
    old, new = canonical(_with_clock_of(fresh, saved, tolerances)), canonical(fresh)
    return old == new or (
        tolerances is not None and _differ_in_excused_numbers(old, new, tolerances)
    )


def canonical(text: str) -> str:
    """Return the text with plain numbers for numpy's scalars, and with each set sorted."""
    text = _NUMPY_SCALAR.sub(lambda found: found[1] or found[2], text)
    return _with_sorted_sets(text) if "{" in text else text


def _with_clock_of(fresh: str, saved: str, tolerances: Tolerances | None) -> str:
    """The saved text, with the fresh run's time wherever that run printed the time of day."""
    stamps = masks.TIMESTAMP.finditer(fresh)
    clock = tolerances.clock if tolerances else Clock()

    def update(found: re.Match[str]) -> str:
        stamp = next(stamps, None)
        if (
            stamp
            and masks.is_now(stamp[0])
            and clock.may_reach(fresh, stamp.start(), CLOCK, LIBRARY)
        ):
            return stamp[0]
        return found[0]

    return masks.TIMESTAMP.sub(update, saved)


@dataclass
class _Braces:
    items: list[list[str]] = field(default_factory=lambda: [[]])
    depth: int = 0  # of other brackets
    is_dict: bool = False

    def text(self, *, is_closed: bool) -> str:
        items = ["".join(item) for item in self.items]
        if is_closed and not self.is_dict:
            return "{" + ", ".join(sorted(item.strip() for item in items)) + "}"
        return "{" + ",".join(items) + "}" * is_closed


def _with_sorted_sets(text: str) -> str:
    """Strings hash otherwise in each process, and so a set of them prints in another order."""
    stack, done = [_Braces()], 0
    for found in _SYNTAX.finditer(text):
        top, sign = stack[-1], found[0]
        top.items[-1].append(text[done : found.start()])
        done = found.end()
        if sign == "{" and len(stack) <= _MOST_NESTED_SETS:
            stack.append(_Braces())
        elif sign == "}" and len(stack) > 1:
            stack[-2].items[-1].append(stack.pop().text(is_closed=True))
        elif sign == "," and not top.depth:
            top.items.append([])
        else:
            top.depth += (sign in ("(", "[")) - (sign in (")", "]"))
            top.is_dict |= sign == ":" and not top.depth
            top.items[-1].append(sign)
    return "".join(braces.text(is_closed=False) for braces in stack)[1:] + text[done:]


def skeleton(text: str) -> str:
    """Without its numbers, and the padding that follows their widths."""
    return re.sub(r"\s+|\.{3,}", "", _NUMBER.sub("#", text))


def _differ_in_excused_numbers(saved: str, fresh: str, tolerances: Tolerances) -> bool:
    old, new = list(_NUMBER.finditer(saved)), list(_NUMBER.finditer(fresh))
    if len(old) != len(new) or skeleton(saved) != skeleton(fresh):
        return False
    pairs = [(a[0], b) for a, b in zip(old, new, strict=True) if a[0] != b[0]]
    return bool(pairs) and all(
        _are_close(was, now[0], tolerances.tolerance, _scale_at(now, tolerances))
        or (
            was[-1].isalpha() == now[0][-1].isalpha()
            and tolerances.clock.explains(now[0], fresh, now.start())
        )
        for was, now in pairs
    )


def _scale_at(number: re.Match[str], tolerances: Tolerances) -> float:
    if not tolerances.is_relative_to_line:
        return 0.0
    text = number.string
    line = text[text.rfind("\n", 0, number.start()) + 1 :].partition("\n")[0]
    return max((abs(float(one)) for one in FLOAT.findall(line)), default=0.0)


def _are_close(saved: str, fresh: str, tolerance: float, scale: float) -> bool:
    (old, old_unit), (new, new_unit) = (_split(token) for token in (saved, fresh))
    if old_unit != new_unit or ":" in old + new or not all(set(n) & {".", "e"} for n in (old, new)):
        return False
    if float(old) == float(new):  # `1.50` for `1.5` is another format, but `-0.0` is rounding
        return old.lstrip("-") == new.lstrip("-") or min(len(old), len(new)) > 15
    return math.isclose(float(old), float(new), rel_tol=tolerance, abs_tol=tolerance * scale)


def _split(token: str) -> tuple[str, str]:
    end = (
        max(
            at
            for at, character in enumerate(token)
            if character in "0123456789." or character.isdigit()
        )
        + 1
    )
    return token[:end], token[end:]


def differing_lines(
    saved: str, fresh: str, tolerances: Tolerances | None
) -> tuple[list[str], list[str]]:
    """Both texts' lines, with the fresh one in place of each saved line that says the same."""
    old, new = _with_clock_of(fresh, saved, tolerances).splitlines(), fresh.splitlines()
    if len(old) == len(new):
        old = [b if are_same(a, b, tolerances) else a for a, b in zip(old, new, strict=True)]
    return old, new


def diff(
    saved: str,
    fresh: str,
    names: tuple[str, str] = ("saved", "fresh"),
    tolerances: Tolerances | None = None,
) -> str:
    old, new = differing_lines(saved, fresh, tolerances)
    same = next(
        (n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b),
        min(len(old), len(new)),
    )
    window = slice(max(same - 2, 0), same + _MOST_LINES_TO_ALIGN)
    lines = list(difflib.unified_diff(old[window], new[window], lineterm="", n=2))[3:]
    lines = ["  …" if line.startswith("@@") else f"{line[0]} {line[1:300]}" for line in lines]
    for sign in "-+":
        changed = [n for n, line in enumerate(lines) if line[:1] == sign][_MOST_DIFF_LINES // 2 :]
        if len(changed) > 1:
            lines[changed[0]] = f"{sign} … and {len(changed)} more lines"
            lines = [line for n, line in enumerate(lines) if n not in changed[1:]]
    return "\n".join([f"--- {names[0]}", f"+++ {names[1]}", *lines[: 2 * _MOST_DIFF_LINES]])
