"""Spells a figure's numbers and colours as short texts, however many there are."""

import hashlib
import math
import sys
from collections.abc import Iterable
from typing import Any

_MOST_LISTED = 8
_LONGEST_LIST = 160  # characters
_MODULUS = 8191


def number(value: Any) -> str:
    """Spell a float so that it looks like one, since only floats are compared with a tolerance."""
    text = f"{float(value) + 0.0:.7g}"
    return text + ".0" if text.lstrip("-").isdigit() else text


def as_floats(values: Any) -> Any:
    numpy = sys.modules["numpy"]
    return numpy.ma.filled(numpy.ma.asarray(values).astype(float), numpy.nan)


def numbers(values: Any) -> str:
    """List a few numbers. Of more, give the range, the mean and a sum that any change moves."""
    flat = as_floats(values).ravel()
    origin = _origin(flat[sys.modules["numpy"].isfinite(flat)])
    return f"{_summary(flat - origin)} from origin_{origin:.15g}" if origin else _summary(flat)


def _origin(values: Any) -> float:
    """
    Return a round number near values that lie close together far from zero, as times do, or else 0.

    The tolerance is a share of the largest number, and would hide any change within their range.
    """
    if len(values) < 2:
        return 0.0
    low, size = float(values.min()), float(abs(values).max())
    spread = float(values.max()) - low
    # In single precision, rounding errors are large beside such a range.
    if not 1e-11 * size < spread < 0.01 * size or (values.astype("f4") == values).all():
        return 0.0
    # The odd constants keep round data away from the points at which the result would jump.
    step = 10.0 ** math.ceil(math.log10(spread * 1.37))
    return math.floor(low / step + 0.437) * step


def _summary(flat: Any) -> str:
    numpy = sys.modules["numpy"]
    if len(flat) <= _MOST_LISTED:
        return f"[{', '.join(map(number, flat))}]"
    is_finite = numpy.isfinite(flat)
    finite = flat[is_finite]
    if not len(finite):
        return f"{len(flat)} missing values"
    # With random signs, rounding errors don't add up, and the order of the values counts.
    positions = numpy.flatnonzero(is_finite) % _MODULUS
    scrambled = (positions * positions * 7919 + positions * 104729 + 13) % _MODULUS
    weights = (1 + scrambled / _MODULUS) * numpy.where(scrambled % 2, 1, -1)
    checksum = (weights * finite).sum() / len(finite) ** 0.5
    missing = f", {len(flat) - len(finite)} missing" if len(finite) < len(flat) else ""
    return (
        f"{len(flat)} values from {number(finite.min())} to {number(finite.max())}, "
        f"mean {number(finite.mean())}, checksum {number(checksum)}{missing}"
    )


def colour(value: Any, alpha: Any = None) -> str:
    if value is None or (isinstance(value, str) and value in ("auto", "face", "inherit")):
        return "auto"
    opacity = alpha if isinstance(alpha, int | float) else None
    channels = sys.modules["matplotlib.colors"].to_rgba(value, opacity)
    # Halves are common, and a last bit would decide which way they round.
    text = "".join(f"{int(channel * 255 + 0.51):02x}" for channel in channels)
    return "none" if text.endswith("00") else "#" + text.removesuffix("ff")


def colours(values: Any) -> str:
    """Spell the colours of a collection's members."""
    rows = as_floats(values).reshape(-1, 4)
    if (rows == rows[:1]).all():
        return colour(tuple(rows[0])) if len(rows) else "none"
    return texts(map(colour, map(tuple, rows))) if len(rows) <= _MOST_LISTED else numbers(rows)


def texts(values: Iterable[str]) -> str:
    """List texts. If they are all equal, give one, and of many give the first and a digest."""
    items = list(values)
    if len(set(items)) == 1:
        return items[0]
    text = ", ".join(items)
    if len(text) <= _LONGEST_LIST:
        return text
    digest = hashlib.sha256(ascii(items).encode()).hexdigest()[:10]
    return f"{text[:_LONGEST_LIST]}… ({len(items)} in all, digest_{digest})"
