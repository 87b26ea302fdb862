"""The result of `fix` for one notebook, and its JSON form."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field

from flowbook_cli.repair.search import Applied
from flowbook_cli.reports.schemas import Schema, to_json

VERSION = 1


@dataclass
class Unrepaired:
    cell: int
    rule: str
    message: str
    reason: str


@dataclass
class FixReport:
    path: str
    repairs: list[Applied] = field(default_factory=list)
    unrepaired: list[Unrepaired] = field(default_factory=list)
    diff: str = ""
    written_to: str | None = None
    runs: int = 0
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    traceback: str | None = None  # of the bug behind `error`, if its log could not be written


_SCHEMAS = (
    Schema(
        FixReport,
        published="path repairs unrepaired diff written_to runs notes error".split(),
        internal=["traceback"],
    ),
    Schema(Applied, published="cell kind summary sweeping".split()),
    Schema(Unrepaired, published="cell rule message reason".split()),
)


def render_json(reports: Sequence[FixReport]) -> str:
    notebooks = [to_json(report, _SCHEMAS) for report in reports]
    return json.dumps({"version": VERSION, "notebooks": notebooks}, indent=1)
