"""A cell's outputs as the text that is compared, and the difference between two such texts."""

import difflib
import json
import re
from html.parser import HTMLParser
from typing import Any

from flowbook_cli.findings import masks
from flowbook_cli.findings.masks import Masks
from flowbook_cli.inputs.notebooks import Json, joined

IMAGE = "[image]"

_PICTURES = (
    "image/",
    "video/",
    "application/pdf",
    "application/vnd.plotly",
    "application/vnd.vega",
    "application/vnd.bokeh",
)
_PLACEHOLDER = re.compile(r"<[\w.]+( object)?( at 0x[0-9a-fA-F]+)?>")
_MOST_DIFF_LINES = 24
_MOST_LINES_TO_ALIGN = 400


def as_text(outputs: list[Json], hide: Masks) -> str:
    pieces: list[str] = []
    printed: list[str] = []
    for output in outputs:
        if output.get("output_type") == "stream":
            if output.get("name") != "stderr":
                printed.append(joined(output.get("text")) or "")
        elif shown := _shown(output):
            pieces += [as_on_screen("".join(printed)).rstrip("\n"), masks.ANSI.sub("", shown)]
            printed = []
    pieces.append(as_on_screen("".join(printed)))
    whole = hide.apply("\n".join(filter(None, pieces)))
    return "\n".join(line.rstrip() for line in whole.split("\n")).strip("\n")


def as_on_screen(stream: str) -> str:
    stream = masks.ANSI.sub("", stream)
    if "\r" not in stream and "\b" not in stream:
        return stream
    lines = []
    for line in stream.split("\n"):
        kept: list[str] = []
        for character in line.rstrip("\r").rpartition("\r")[2]:
            if character != "\b":
                kept.append(character)
            elif kept:
                kept.pop()
        lines.append("".join(kept))
    return "\n".join(lines)


def _shown(output: Json) -> str:
    if output.get("output_type") == "error":
        return f"{output.get('ename')}: {output.get('evalue')}"
    data = output.get("data")
    if not isinstance(data, dict):
        return ""
    if any(kind.startswith(_PICTURES) for kind in data):
        return IMAGE
    if "application/vnd.jupyter.widget-view+json" in data:
        return "[widget]"
    plain = (joined(data.get("text/plain")) or "").replace("\r\n", "\n")
    if plain and not _PLACEHOLDER.fullmatch(plain.strip()):
        return plain
    for kind in ("text/markdown", "text/latex", "text/html"):
        if rich := joined(data.get(kind)):
            return html_as_text(rich) if kind == "text/html" else rich
    if "application/json" in data:
        return json.dumps(data["application/json"], indent=1, sort_keys=True)
    return plain


class _HtmlText(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._is_hidden = False

    def handle_starttag(self, tag: str, attrs: Any) -> None:
        self._is_hidden = tag in ("script", "style")
        if tag in ("tr", "br", "p", "div", "li", "h1", "h2", "h3", "h4"):
            self.pieces.append("\n")
        elif tag in ("td", "th"):
            self.pieces.append("  ")
        elif tag in ("img", "svg", "video"):
            self.pieces.append(f"\n{IMAGE}\n")

    def handle_endtag(self, tag: str) -> None:
        self._is_hidden = False

    def handle_data(self, data: str) -> None:
        if not self._is_hidden:
            self.pieces.append(" ".join(data.split()))


def html_as_text(html: str) -> str:
    parser = _HtmlText()
    parser.feed(html)
    parser.close()
    return "\n".join(filter(None, map(str.strip, "".join(parser.pieces).split("\n"))))


def are_same(saved: str, fresh: str) -> bool:
    return saved == fresh or _with_clock_of(fresh, saved) == fresh


def _with_clock_of(fresh: str, saved: str) -> str:
    """The saved text, with the fresh run's time wherever that run printed the time of day."""
    stamps = iter(masks.TIMESTAMP.findall(fresh))

    def update(found: re.Match[str]) -> str:
        stamp = next(stamps, None)
        return stamp if stamp is not None and masks.is_now(stamp) else found[0]

    return masks.TIMESTAMP.sub(update, saved)


def diff(saved: str, fresh: str, names: tuple[str, str] = ("saved", "fresh")) -> str:
    old, new = _with_clock_of(fresh, saved).splitlines(), fresh.splitlines()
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
