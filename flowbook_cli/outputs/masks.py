"""Hides the parts of an output that differ from run to run."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import text

SECONDS_FOR_A_MASK = 5.0

# Each repetition is bounded, or can start only once in a line, so that all take linear time.
_SPAN = r"(?<![\d.])[\d.]{1,12} ?(?:[nµμum]?s|min|h)\b"
_BUILT_IN = [
    (re.compile(pattern, re.MULTILINE), replacement)
    for pattern, replacement in (
        (r"(?<=\bat )0x[0-9a-fA-F]{6,16}\b|\b0x0{0,4}[57][0-9a-f]{11}\b", "0x…"),
        # Versions 3 and 5 are digests of a name.
        (r"\b[0-9a-f]{8}-[0-9a-f]{4}-(?![35])([0-9a-f]{4}-){2}[0-9a-f]{12}\b", "<uuid>"),
        (
            r"^(CPU times): (?:user|total).*|^(Wall time): (?:[\d.e+]{1,12} ?\w{1,3} ?){1,3}$",
            r"\1\2: …",
        ),
        (r"^.{1,60} per loop \(mean ± std\. dev\. of .*|^\d+ loops?, best of \d+: .*", "<timeit>"),
        (r"^(The slowest run took|Compiler( time)? *:|Parser *:) .*\n?", ""),
        (
            r"^(?=.{0,400}\[\d[\d:]{3,9}[<,]).{0,200}?(\d%\|[^|\n]{0,200}\| {0,9}\S{1,30}|\dit)"
            r" \[\d[\d:]{3,9}[<,].{0,400}\] *$",
            "<progress bar>",
        ),
        (rf"\b\d{{1,9}}s (- )?{_SPAN}/(step|epoch)", "<time>"),
        (rf"(?<=\t)total: (\d{{1,9}}[hm] ){{0,2}}{_SPAN}\tremaining: .*", "<time>"),
        (r"(?<=the overhead of testing was )[\d.]+", "…"),
        (r"^\[LightGBM\] \[\w+\] Auto-choosing .*\n(You can set .*\n)?(And if memory .*\n)?", ""),
        (r"ipykernel_\d{1,9}[/\\]\d{1,20}\.py|<ipython-input-\d{1,9}-[0-9a-f]{1,20}>", "<cell>"),
        (r"(?<=[/\\])tmp[a-z0-9_]{8}\b", "tmp…"),
        (r"^Overwriting (?=\S+$)", "Writing "),  # `%%writefile`, the second time
    )
]
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]{0,6}"
_DAY = "(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]{0,6},? )?"
_TIME = r"\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?:Z|[+-]\d\d:?\d\d| [AP]M| UTC)?"
TIMESTAMP = re.compile(
    rf"\b(?:\d{{4}}[-/]\d\d[-/]\d\d(?:[T ]{_TIME})?|\d\d/\d\d/\d{{4}}(?:,? {_TIME})?"
    rf"|{_DAY}{_MONTH} {{1,2}}\d\d?,?(?: {_TIME})? \d{{4}}|{_DAY}\d\d? {_MONTH} \d{{4}}(?: {_TIME})?"
    rf"|datetime\.datetime\(\d{{4}}(?:, \d+){{4,6}}|\d\d:\d\d:\d\d(?:[.,]\d+)?)"
    r"|(?<!\d)20\d{6}[-_T]\d{4}(?:\d\d)?(?!\d)"
)


def is_now(stamp: str) -> bool:
    """A fresh run's timestamp tells when it ran only if it is recent. Otherwise it is data."""
    stamp = re.sub(r"^(20\d\d)(\d\d)(\d\d)", r"\1-\2-\3", stamp)
    numbers = [int(number) for number in re.findall(r"\d+", stamp)]
    clocks = datetime.now(), datetime.now(timezone.utc)
    if re.fullmatch(r"\d\d:\d\d:\d\d([.,]\d+)?", stamp):
        return any((clock.hour - numbers[0]) % 24 <= 1 for clock in clocks)
    days = [clocks[1] + timedelta(days=offset) for offset in (-1, 0, 1)]
    return any(
        {day.year, day.day} <= set(numbers) and (day.month in numbers or f"{day:%b}" in stamp)
        for day in days
    )


@dataclass(frozen=True)
class Masks:
    own: tuple[tuple[Any, str], ...] = ()  # patterns of the `regex` package, which can time out
    literals: tuple[tuple[str, str], ...] = ()  # texts, each with its replacement

    def apply(self, output: str) -> str:
        output = self.apply_own(output)
        for pattern, replacement in _BUILT_IN:
            output = pattern.sub(replacement, output)
        return output

    def apply_own(self, output: str) -> str:
        for literal, replacement in self.literals:
            output = output.replace(literal, replacement)
        for pattern, replacement in self.own:
            try:
                output = pattern.sub(
                    replacement, output, concurrent=True, timeout=SECONDS_FOR_A_MASK
                )
            except TimeoutError:
                raise FlowBookError(
                    f"the mask {pattern.pattern!r} took more than {SECONDS_FOR_A_MASK:g} s on one "
                    "output; a repetition inside a repetition, as in `(a+)+`, is the usual cause"
                ) from None
        return output


def load(patterns: tuple[str, ...], sanitize_file: Path | None) -> Masks:
    own = [(_compiled(pattern, re.MULTILINE), "<masked>") for pattern in patterns]
    return Masks((*own, *(_read_sanitize_file(sanitize_file) if sanitize_file else ())))


def _compiled(pattern: str, flags: int = 0) -> Any:
    import regex  # slow to import

    try:
        return regex.compile(pattern, int(flags))
    except regex.error as error:
        raise FlowBookError(f"{pattern!r} is no regular expression: {error}") from error


def _read_sanitize_file(path: Path) -> list[tuple[Any, str]]:
    """nbval's format looks like INI, but is just adjacent `regex: ` and `replace: ` lines."""
    lines = re.split(r"\r\n?|\n", text.read(path).text)
    found = []
    for number, (line, following) in enumerate(zip(lines, [*lines[1:], ""], strict=True), 1):
        if not line.startswith("regex: "):
            continue
        if not following.startswith("replace:"):
            raise FlowBookError(f"{path}, line {number}: the next line must start with `replace: `")
        pattern = line.removeprefix("regex: ")
        replacement = following.removeprefix("replace:").removeprefix(" ")
        try:
            re.compile(pattern).sub(replacement, "")
        except (re.error, IndexError) as error:
            raise FlowBookError(f"{path}, line {number}: {error}") from error
        found.append((_compiled(pattern), replacement))
    return found
