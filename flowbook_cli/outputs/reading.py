"""All that a reader sees of a cell's outputs, sorted by how it can be compared."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field

from flowbook_cli.inputs.notebooks import Json, joined
from flowbook_cli.outputs import charts, figures, markup, scripts
from flowbook_cli.outputs.figures import Figure
from flowbook_cli.outputs.masks import Masks
from flowbook_cli.words import ANSI

IMAGE = "[image]"

_OTHER_PICTURES = ("image/", "video/", "audio/", "application/pdf")
# What IPython shows of an object that has no text of its own.
_PLACEHOLDER = re.compile(r"<[^\n]{1,300}>|Figure\(\S{1,40}\)")
_SHORT_PAGE = 2000


@dataclass
class RenderedOutput:
    text: str = ""
    tables: str = ""  # as the browser shows them, which is more than their plain text
    figures: list[Figure] = field(default_factory=list)
    unreadable: Counter[str] = field(default_factory=Counter)  # widgets, scripts and the like
    pages: list[str] = field(default_factory=list)  # a library's long HTML beside its plain text
    scripts: list[str] = field(default_factory=list)  # pages that only a browser can draw
    media: list[str] = field(default_factory=list)  # sounds, videos and other pictures


def read(outputs: list[Json], hide: Masks) -> RenderedOutput:
    shown, pieces = RenderedOutput(), []
    printed: list[str] = []
    for output in outputs:
        if output.get("output_type") == "stream":
            if output.get("name") != "stderr":
                printed.append(joined(output.get("text")) or "")
            else:
                shown.unreadable["stderr output"] = 1
        elif text := _take(output, shown):
            pieces += [as_on_screen("".join(printed)).rstrip("\n"), ANSI.sub("", text)]
            printed = []
    pieces.append(as_on_screen("".join(printed)))
    shown.pages = list(map(hide.apply, shown.pages))
    shown.scripts = [hide.apply_own(scripts.normalised(source)) for source in shown.scripts]
    shown.text, shown.tables = (
        "\n".join(line.rstrip() for line in hide.apply(whole).split("\n")).strip("\n")
        for whole in ("\n".join(filter(None, pieces)), shown.tables)
    )
    return shown


def as_text(outputs: list[Json], hide: Masks) -> str:
    return read(outputs, hide).text


def as_on_screen(stream: str) -> str:
    stream = ANSI.sub("", stream)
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


def _take(output: Json, shown: RenderedOutput) -> str:
    """Returns its part of the text."""
    if output.get("output_type") == "error":
        return f"{output.get('ename')}: {output.get('evalue')}"
    data = output.get("data")
    if not isinstance(data, dict) or charts.is_set_up(data):
        return ""
    if "application/vnd.jupyter.widget-view+json" in data:
        shown.unreadable["widget"] += 1
        return "[widget]"
    if found := charts.in_bundle(data):
        shown.figures += found
        return "\n".join(IMAGE for _ in found)
    plain = (joined(data.get("text/plain")) or "").replace("\r\n", "\n")
    has_own_text = bool(plain) and not _PLACEHOLDER.fullmatch(plain.strip())
    if picture := figures.in_bundle(data):
        picture.is_optional = has_own_text  # sympy draws one only where it can
        shown.figures.append(picture)
        return plain if has_own_text else IMAGE
    if any(kind.startswith(_OTHER_PICTURES) for kind in data):
        shown.media.append(json.dumps(data, sort_keys=True))
        return IMAGE
    return _take_text(data, plain, has_own_text, shown)


def _take_text(data: Json, plain: str, has_own_text: bool, shown: RenderedOutput) -> str:
    html = joined(data.get("text/html"))
    if html:
        page = markup.read(html, IMAGE)
        if not has_own_text:
            shown.figures += page.figures
            shown.scripts += [html] if page.is_scripted else []
            shown.tables += "" if page.is_scripted else page.cell_styles
            return page.text
        if 'class="dataframe"' in html or len(html) < _SHORT_PAGE:
            shown.tables += page.text + "\n"
        else:
            shown.pages.append(page.text)
        shown.figures += [figure for figure in page.figures if figure.kind != figures.SVG]
    if has_own_text:
        return plain
    for kind in ("text/markdown", "text/latex"):
        if rich := joined(data.get(kind)):
            return rich
    for kind, value in data.items():
        if kind.endswith("json") and value:
            return json.dumps(value, indent=1, sort_keys=True)
    if script := joined(data.get("application/javascript")):
        shown.scripts.append(script)
    return plain
