"""Hides the parts of an output that differ from run to run."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import text

ANSI = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(\x07|\x1b\\))")

_SPAN = r"[\d.]+ ?(?:[nµμum]?s|min|h)\b"
_BUILT_IN = [
    (re.compile(pattern, re.MULTILINE), replacement)
    for pattern, replacement in (
        (r"(?<=\bat )0x[0-9a-fA-F]{6,16}\b|\b0x0*[57][0-9a-f]{11}\b", "0x…"),
        (r"\b[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b", "<uuid>"),
        (r"^(CPU times|Wall time): .*", r"\1: …"),
        (r"^.* per loop \(mean ± std\. dev\. of .*|^\d+ loops?, best of \d+: .*", "<timeit>"),
        (r"^(The slowest run took|Compiler( time)? *:|Parser *:) .*\n?", ""),
        (r"^.*(\d+%\|.*\| *\S+|\d+it) \[\d[\d:]+[<,].*\]\s*$", "<progress bar>"),
        (rf"\b\d+s {_SPAN}/(step|epoch)|\b\d+s - {_SPAN}/(step|epoch)", "<time>"),
        (rf"(?<=\t)total: (\d+[hm] )*{_SPAN}\tremaining: .*", "<time>"),
        (r"(?<=the overhead of testing was )[\d.]+", "…"),
        (r"^\[LightGBM\] \[\w+\] Auto-choosing .*\n(You can set .*\n)?(And if memory .*\n)?", ""),
        (r"ipykernel_\d+[/\\]\d+\.py|<ipython-input-\d+-[0-9a-f]+>", "<cell>"),
        (r"(?<=[/\\])tmp[a-z0-9_]{8}\b", "tmp…"),
    )
]
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*"
_DAY = "(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
_TIME = r"\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?:Z|[+-]\d\d:?\d\d| [AP]M| UTC)?"
TIMESTAMP = re.compile(
    rf"\b(?:\d{{4}}[-/]\d\d[-/]\d\d(?:[T ]{_TIME})?|\d\d/\d\d/\d{{4}}(?:,? {_TIME})?"
    rf"|{_DAY}{_MONTH} +\d\d?,?(?: {_TIME})? \d{{4}}|{_DAY}\d\d? {_MONTH} \d{{4}}(?: {_TIME})?"
    rf"|datetime\.datetime\(\d{{4}}(?:, \d+){{4,6}}|\d\d:\d\d:\d\d(?:[.,]\d+)?)"
)


def is_now(stamp: str) -> bool:
    """A fresh run's timestamp tells when it ran only if it is recent. Otherwise it is data."""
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
    own: tuple[tuple[re.Pattern[str], str], ...] = ()

    def apply(self, output: str) -> str:
        for pattern, replacement in (*self.own, *_BUILT_IN):
            output = pattern.sub(replacement, output)
        return output


def load(patterns: tuple[str, ...], sanitize_file: Path | None) -> Masks:
    own = [(re.compile(pattern, re.MULTILINE), "<masked>") for pattern in patterns]
    return Masks((*own, *(_read_sanitize_file(sanitize_file) if sanitize_file else ())))


def _read_sanitize_file(path: Path) -> list[tuple[re.Pattern[str], str]]:
    """nbval's format looks like INI, but is just adjacent `regex: ` and `replace: ` lines."""
    lines = re.split(r"\r\n?|\n", text.read(path).text)
    found = []
    for number, (line, following) in enumerate(zip(lines, [*lines[1:], ""], strict=True), 1):
        if not line.startswith("regex: "):
            continue
        if not following.startswith("replace:"):
            raise FlowBookError(f"{path}, line {number}: the next line must start with `replace: `")
        replacement = following.removeprefix("replace:").removeprefix(" ")
        try:
            pattern = re.compile(line.removeprefix("regex: "))
            pattern.sub(replacement, "")
        except (re.error, IndexError) as error:
            raise FlowBookError(f"{path}, line {number}: {error}") from error
        found.append((pattern, replacement))
    return found
