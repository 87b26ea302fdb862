"""Where each cell lies in a notebook's JSON text, so that an edit leaves every other byte alone."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs.notebooks import Document

_SPACE = re.compile(r"[ \t\r\n,:]*")
_DECODER = json.JSONDecoder()

Span = tuple[int, int]


@dataclass
class CellText:
    span: Span
    members: dict[str, Span]


def _children(text: str, start: int) -> Iterator[tuple[Any, Span]]:
    """The members of the object, or the items of the array, that opens at `start`."""
    is_object, at, key = text[start] == "{", _skip(text, start + 1), None
    while text[at] not in "]}":
        if is_object:
            key, at = _DECODER.raw_decode(text, at)
            at = _skip(text, at)
        end = _DECODER.raw_decode(text, at)[1]
        yield key, (at, end)
        at = _skip(text, end)


def _skip(text: str, at: int) -> int:
    found = _SPACE.match(text, at)
    return found.end() if found else at


def locate(text: str) -> list[CellText]:
    cells = dict(_children(text, _skip(text, 0))).get("cells")
    if cells is None:
        return []
    return [CellText(span, dict(_children(text, span[0]))) for _, span in _children(text, cells[0])]


def source_lines(document: Document) -> dict[str, list[int]]:
    """For each cell, the line of the file on which each line of its source stands."""
    if document.page is not None:
        return {c.id: lines for c, lines in zip(document.cells, document.page.lines, strict=True)}
    text, found = document.file.text, {}
    line, counted = 1, 0
    for cell, cell_text in zip(
        document.cells, [] if document.is_converted else locate(text), strict=False
    ):
        start = cell_text.members.get("source", cell_text.span)[0]
        starts = [span[0] for _, span in _children(text, start)] if text[start] == "[" else []
        lines = []
        for at in starts or [start]:
            line, counted = line + text.count("\n", counted, at), at
            lines.append(line)
        found[cell.id] = lines
    return found


def edited(document: Document, changes: Mapping[int, Mapping[str, Any] | None]) -> bytes:
    """`changes` gives, by a cell's number, the members to set, or None to remove the cell."""
    if document.is_converted:
        raise FlowBookError(
            f"{document.path}: can't be changed in its old format; save it as nbformat 4"
        )
    text = document.file.text
    cell_texts, style = locate(text), _Style(text)
    edits: list[tuple[Span, str]] = []
    for number, members in changes.items():
        cell_text = cell_texts[number - 1]
        if members is None:  # with the comma before it, or if no cell stays above, the one after
            if any(changes.get(above, {}) is not None for above in range(1, number)):
                edits.append(((cell_texts[number - 2].span[1], cell_text.span[1]), ""))
            else:
                edits.append(((cell_text.span[0], cell_texts[number].span[0]), ""))
            continue
        saved = document.data["cells"][number - 1]
        last = max(cell_text.members.values())
        for key, value in members.items():
            if key not in cell_text.members:
                edits.append(((last[1], last[1]), style.new_member(key, value, last[0])))
            elif value != saved[key]:
                edits.append(
                    (cell_text.members[key], style.render(value, cell_text.members[key][0]))
                )
    pieces, done = [], 0
    for (start, end), replacement in sorted(edits):
        pieces += [text[done:start], replacement]
        done = end
    return document.file.encode("".join([*pieces, text[done:]]))


class _Style:
    def __init__(self, text: str) -> None:
        self._text = text
        indent = re.match(r"\s*\{(\r?\n)([ \t]*)", text)
        self._newline = indent[1] if indent else "\n"
        self._indent: str | None = indent[2] if indent else None
        self._is_ascii = text.isascii() and bool(re.search(r"\\u(?!00[01])[0-9a-f]{4}", text))
        self._colon = ": " if re.search(r'"cells": ', text) else ":"

    def _margin(self, at: int) -> str:
        if self._indent is None:
            return ""
        line = self._text[self._text.rfind("\n", 0, at) + 1 : at]
        return self._newline + line[: len(line) - len(line.lstrip())]

    def render(self, value: Any, at: int) -> str:
        comma = ", " if self._indent is None and self._colon == ": " else ","
        rendered = json.dumps(
            value, indent=self._indent, ensure_ascii=self._is_ascii, separators=(comma, self._colon)
        )
        return rendered.replace("\n", self._margin(at))

    def new_member(self, key: str, value: Any, beside: int) -> str:
        return f",{self._margin(beside)}{json.dumps(key)}{self._colon}{self.render(value, beside)}"
