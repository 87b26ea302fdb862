"""The text and the pictures of an HTML output."""

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

from flowbook_cli.outputs import figures
from flowbook_cli.outputs.figures import Figure

_EMBEDDED = re.compile(r"data:(image/(?:png|jpeg|jpg|svg\+xml));base64, ?(.*)", re.DOTALL)
_NEW_LINE = frozenset("tr br p div li h1 h2 h3 h4".split())
_CELL_RULE = re.compile(r"#T_\w{1,40}?_?(row\d+_col\d+)|\{([^{}]*)\}")


@dataclass
class ParsedHtml:
    text: str = ""
    figures: list[Figure] = field(default_factory=list)
    cell_styles: str = ""  # inline styles, and the highlights of a pandas Styler
    is_scripted: bool = False


def read(html: str, placeholder: str) -> ParsedHtml:
    parser = _Parser(placeholder)
    # The parser would lower the case of an SVG's names, so those are cut out first.
    rest = html
    while (start := rest.find("<svg")) >= 0 and (end := rest.find("</svg>", start)) >= 0:
        parser.feed(rest[:start])
        if not parser.hidden:
            parser.add(Figure(figures.SVG, rest[start : end + len("</svg>")]))
        rest = rest[end + len("</svg>") :]
    parser.feed(rest)
    parser.close()
    lines = map(str.strip, "".join(parser.pieces).split("\n"))
    parser.page.text = "\n".join(filter(None, lines))
    return parser.page


class _Parser(HTMLParser):
    def __init__(self, placeholder: str) -> None:
        super().__init__()
        self.page, self._placeholder = ParsedHtml(), placeholder
        self.pieces: list[str] = []
        self.hidden = ""

    def add(self, figure: Figure) -> None:
        self.page.figures.append(figure)
        self.pieces.append(f"\n{self._placeholder}\n")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.hidden = tag if tag in ("script", "style") else ""
        self.page.is_scripted |= tag in ("script", "iframe", "video", "audio", "canvas", "object")
        source = dict(attrs).get("src") or ""
        if style := dict(attrs).get("style"):
            self.page.cell_styles += f"{tag}: {''.join(style.split())}\n"
        if tag in _NEW_LINE:
            self.pieces.append("\n")
        elif tag in ("td", "th"):
            self.pieces.append("\t")
        elif tag == "img" and (embedded := _EMBEDDED.match(source)):
            self.add(figures.embedded(embedded[1], embedded[2]))
        elif tag in ("img", "iframe") and source and not source.startswith("data:"):
            self.pieces.append(f"\n[{source}]\n")

    def handle_endtag(self, tag: str) -> None:
        self.hidden = ""

    def handle_data(self, data: str) -> None:
        if not self.hidden:
            self.pieces.append(" ".join(data.split()))
        elif self.hidden == "style" and "#T_" in data:
            cells: list[str] = []
            styles: dict[str, str] = {}
            for cell, rule in _CELL_RULE.findall(data):
                if cell:
                    cells.append(cell)
                    continue
                styles.update(
                    {name: styles.get(name, "") + "".join(rule.split()) for name in cells}
                )
                cells = []
            self.page.cell_styles += "".join(f"{c}: {s}\n" for c, s in sorted(styles.items()) if s)
