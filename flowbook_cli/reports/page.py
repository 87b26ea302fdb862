"""One self-contained HTML page. Nothing from a notebook can run script in it or load anything."""

import base64
import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from flowbook_cli.findings.types import CellReport, NotebookReport, TimelineStep
from flowbook_cli.inputs.notebooks import Json, joined
from flowbook_cli.outputs import reading
from flowbook_cli.reports import answers, blocks, summary
from flowbook_cli.reports.blocks import FindingBlock
from flowbook_cli.reports.schemas import Schema, to_json
from flowbook_cli.words import ANSI

_HERE = Path(__file__).parent
_MOST_TEXT = 50_000
_OUTPUT_STYLE = (
    "<style>body{margin:0;font:13px system-ui,sans-serif}table{border-collapse:collapse;border:0}"
    "td,th{padding:2px 9px;border:0;border-bottom:1px solid #ddd;text-align:right}</style>"
)
# The page's script replays the timeline from these.
_STEP = Schema(
    TimelineStep,
    published="operation cell source after made_stale problems statuses is_settling".split(),
)


def render(reports: Sequence[NotebookReport]) -> str:
    script, style = ((_HERE / f"page.{kind}").read_text(encoding="utf-8") for kind in ("js", "css"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    sections = "".join(_section(report, number) for number, report in enumerate(reports))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>FlowBook report</title><style>{style}</style></head><body>"
        f"<h1>FlowBook</h1><p>{escape(summary.totals(reports))}</p>{sections}"
        f"<script>{script}</script></body></html>\n"
    )


def _section(report: NotebookReport, index: int) -> str:
    plan = summary.plan(report)
    notes = [report.error, *answers.of(report), *report.notes, plan and f"Plan: {plan}"]
    found: dict[str, list[FindingBlock]] = {}
    for block in blocks.of_each_cell(report):
        found.setdefault(block.lead.cell, []).append(block)
    cells = {
        int(n): f'<div class="markdown">{escape(text)}</div>' for n, text in report.markdown.items()
    }
    cells |= {
        cell.number: _cell(cell, found.get(cell.id, []), report, index) for cell in report.cells
    }
    steps = escape(json.dumps(to_json(report.timeline or [], [_STEP])))
    return (
        f'<section data-steps="{steps}"><h2>{escape(report.path)} '
        f'<span class="badge {report.status}">{report.status}</span></h2>'
        + "".join(f'<p class="note">{escape(note)}</p>' for note in notes if note)
        + '<div class="cells"><svg class="arcs"></svg>'
        + "".join(cells[number] for number in sorted(cells))
        + "</div></section>"
    )


def _cell(cell: CellReport, found: list[FindingBlock], report: NotebookReport, index: int) -> str:
    guilty = {finding.line for block in found for finding in block.findings}
    lines = "".join(
        f'<span class="line{" guilty" if number in guilty else ""}">{escape(line)}\n</span>'
        for number, line in enumerate(cell.source.split("\n"), 1)
    )
    feeders = [
        (report.by_id[other].number, labels)
        for other, labels in cell.fed_by.items()
        if other in report.by_id
    ]
    feeds = "".join(
        f'<a href="#n{index}-{number}">{escape(", ".join(labels[:4]))}{" …" * (len(labels) > 4)} from cell {number}</a>'
        for number, labels in sorted(feeders)
    )
    return (
        f'<article id="n{index}-{cell.number}" class="cell" data-status="{cell.status}" data-cell="{escape(cell.id)}">'
        f'<header><b>Cell {cell.number}</b> <span class="status">{cell.status}</span>'
        f'<span class="feeds">{feeds}</span></header><pre class="source">{lines}</pre>'
        f'<div class="final">{"".join(map(_finding, found))}'
        f"{''.join(map(_pictures, cell.pictures))}{''.join(_outputs(cell.outputs))}</div></article>"
    )


def _finding(block: FindingBlock) -> str:
    lead = block.lead
    details = "".join(f"<pre>{escape(text)}</pre>" for text in (lead.detail, lead.evidence) if text)
    advice = f'<div class="help">help: {_with_code(lead.help)}</div>' if lead.help else ""
    title = f"<b>{lead.severity}[{lead.rule}]</b> <span class='badge'>{lead.level}</span>"
    return f'<div class="finding">{title} {_with_code(block.headline)}{details}{advice}</div>'


def _pictures(urls: list[str]) -> str:
    figures = "".join(
        f'<figure><img alt="{name}" src="{escape(url)}"><figcaption>{name}</figcaption></figure>'
        for name, url in zip(("saved", "fresh", "difference"), urls, strict=False)
    )
    return f'<div class="pictures">{figures}</div>'


def _with_code(text: str) -> str:
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", escape(text))


def _outputs(shown: list[Json]) -> Iterator[str]:
    for output in shown:
        data = {kind: joined(value) or "" for kind, value in output.get("data", {}).items()}
        picture = next(
            (kind for kind in ("image/png", "image/jpeg", "image/svg+xml") if kind in data), None
        )
        if picture:
            encoded = (
                data[picture]
                if "svg" not in picture
                else base64.b64encode(data[picture].encode("utf-8", "replace")).decode()
            )
            yield f'<img class="output" alt="an image output" src="data:{picture};base64,{escape(encoded.strip())}">'
        elif "text/html" in data and len(data["text/html"]) < 20 * _MOST_TEXT:
            # Without allow-scripts. The same origin lets the page measure the frame's height.
            document = escape(_OUTPUT_STYLE + data["text/html"])
            yield f'<iframe class="output" title="output" sandbox="allow-same-origin" srcdoc="{document}"></iframe>'
        elif text := reading.as_on_screen(
            joined(output.get("text")) or ANSI.sub("", data.get("text/plain", ""))
        ):
            yield f'<pre class="output">{escape(text[:_MOST_TEXT])}</pre>'
