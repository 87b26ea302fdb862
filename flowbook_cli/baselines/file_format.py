"""Converts one notebook's baseline to the JSON of version 2, and back."""

import json
from typing import Any

from flowbook_cli.findings.accepted import (
    REASONS,
    BaselineEntry,
    NotebookBaseline,
    OldEntry,
    PinnedFigure,
    PinnedOutput,
    PinnedText,
)

KEY = "flowbook_baseline"
VERSION = 2

Json = dict[str, Any]

_OLD_KEYS = ("rule", "location", "code", "statement", "differences", "chance", "count")


def encoded(data: Json) -> bytes:
    text = json.dumps({KEY: VERSION, **data}, indent=1, ensure_ascii=False) + "\n"
    return text.encode("utf-8", "backslashreplace")  # which for a lone surrogate is JSON's escape


def to_json(name: str, baseline: NotebookBaseline) -> Json:
    return _without_empty(
        notebook=name,
        cells=" ".join(baseline.cells),
        seed=baseline.pins and baseline.seed,
        pins_every_output=baseline.pins_every_output,
        findings=list(map(_of_entry, baseline.entries)),
        outputs=list(map(_of_pin, baseline.pins)),
        version_1_findings=[
            {"location": "", **_without_empty(**dict(zip(_OLD_KEYS, entry, strict=True)))}
            for entry in baseline.old_entries
        ],
    )


def _without_empty(**members: Any) -> Json:
    return {key: value for key, value in members.items() if value}


def _of_entry(entry: BaselineEntry) -> Json:
    return _without_empty(
        rule=entry.rule,
        location=entry.location,
        code=entry.excerpt,
        statement=entry.statement,
        only_if=entry.only_if,
        count=entry.cells > 1 and entry.cells,
    )


def _of_pin(pin: PinnedOutput) -> Json:
    data = _without_empty(
        cell=pin.number, id=pin.cell_id, code=pin.excerpt, why=pin.reason, saved=pin.saved
    )
    texts = {"text": pin.text, "html": pin.html}
    data |= {key: _of_text(text) for key, text in texts.items() if text is not None}
    figures = [
        {
            "content": _of_text(figure.content),
            "style": _of_text(figure.style),
            **_without_empty(defaults=figure.defaults, renderer=figure.renderer),
        }
        for figure in pin.figures
    ]
    return data | _without_empty(figures=figures)


def _of_text(text: PinnedText) -> list[str] | Json:
    more = _without_empty(
        any_order=text.is_unordered, length=text.length, varying=text.varying, summary=text.parts
    )
    return {"lines": text.lines, **more} if more else text.lines


def from_json(data: Json) -> NotebookBaseline:
    """Raise KeyError, TypeError or ValueError for a damaged one."""
    baseline = NotebookBaseline(
        _member(data, "cells", "").split(),
        list(map(_entry, _records(data, "findings"))),
        list(map(_pin, _records(data, "outputs"))),
        _member(data, "pins_every_output", False),
        _member(data, "seed", 0) or None,
        old_entries(_records(data, "version_1_findings")),
    )
    if not all(1 <= pin.number <= len(baseline.cells) for pin in baseline.pins):
        raise ValueError('an output is pinned for a cell that "cells" lacks')
    return baseline


def _member(data: Json, key: str, default: Any) -> Any:
    """Return the member, which must have the type of its default."""
    value = data.get(key, default)
    if type(value) is not type(default):
        raise TypeError(f'"{key}" must be of type {type(default).__name__}')
    return value


def _required(data: Json, key: str, example: Any = "") -> Any:
    if key not in data:
        raise KeyError(key)
    return _member(data, key, example)


def _list_of(kind: type, data: Json, key: str) -> list[Any]:
    items: list[Any] = _member(data, key, [])
    if not all(type(item) is kind for item in items):
        raise TypeError(f'each item of "{key}" must be of type {kind.__name__}')
    return items


def _records(data: Json, key: str) -> list[Json]:
    return _list_of(dict, data, key)


def _entry(data: Json) -> BaselineEntry:
    return BaselineEntry(
        _required(data, "rule"),
        _member(data, "location", ""),
        _required(data, "statement"),
        _member(data, "code", ""),
        _member(data, "only_if", ""),
        _member(data, "count", 1),
    )


def old_entries(records: list[Json]) -> list[OldEntry]:
    """Read a notebook's entries as version 1 has them."""
    return [
        OldEntry(
            _required(record, "rule"),
            _required(record, "location"),
            _required(record, "code"),
            _member(record, "statement", ""),
            tuple(_list_of(str, record, "differences")),
            _member(record, "chance", ""),
            int(record["count"]),
        )
        for record in records
    ]


def _pin(data: Json) -> PinnedOutput:
    if (reason := _required(data, "why")) not in REASONS:
        raise ValueError(f"unknown reason {reason!r}")
    return PinnedOutput(
        _required(data, "cell", 0),
        _member(data, "id", ""),
        _member(data, "code", ""),
        reason,
        _member(data, "saved", ""),
        _text(data, "text") if "text" in data else None,
        _text(data, "html") if "html" in data else None,
        [
            PinnedFigure(
                _text(figure, "content"),
                _text(figure, "style"),
                _member(figure, "defaults", ""),
                _member(figure, "renderer", ""),
            )
            for figure in _records(data, "figures")
        ],
    )


def _text(holder: Json, key: str) -> PinnedText:
    data = holder[key]
    if type(data) is not dict:
        return PinnedText(_list_of(str, holder, key))
    parts = _list_of(str, data, "summary")
    for part in parts:
        float(part.partition(" ")[2])
    return PinnedText(
        _list_of(str, data, "lines"),
        _member(data, "any_order", False),
        _member(data, "length", 0),
        parts,
        _list_of(str, data, "varying"),
    )
