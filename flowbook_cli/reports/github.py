"""GitHub Actions: workflow commands for annotations, and Markdown for the step summary."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import discovery
from flowbook_cli.reports import answers, blocks, summary
from flowbook_cli.reports.text import one_line, printable
from kernel_shim import system
from kernel_shim.protocol import WARNING_NOTE

_MOST_ANSWERED = 200
_MOST_SUMMARY_BYTES = 900_000  # GitHub drops a summary of more than 1 MiB


def repository_path(path: str) -> str:
    """From the top of its repository, which `actions/checkout` may have put in any folder."""
    whole = Path(os.path.abspath(path))
    workspace = os.environ.get("GITHUB_WORKSPACE")
    inside = workspace if workspace and whole.is_relative_to(workspace) else None
    folders = [folder for folder in whole.parents if not inside or folder.is_relative_to(inside)]
    root = next(filter(_is_top, folders), inside or discovery.repository_root(Path.cwd()))
    return system.relative(whole, root)


def _is_top(folder: Path) -> bool:
    """A submodule's files belong to the repository that holds it."""
    marker = folder / ".git"
    return marker.is_dir() or (marker.is_file() and b"/modules/" not in marker.read_bytes())


def _message(text: str) -> str:
    return printable(text).replace("%", "%25").replace("\n", "%0A")


def _property(text: str) -> str:
    return _message(text).replace(":", "%3A").replace(",", "%2C")


def annotations(reports: Sequence[NotebookReport]) -> str:
    lines = []
    for report in reports:
        file = f"file={_property(repository_path(report.path))}"
        if report.error:
            lines.append(f"::error {file},title=FlowBook::{_message(report.error)}")
        for block in blocks.of_each_cell(report):
            lead, where = block.lead, summary.position(report, block.lead)
            title = _property(f"FlowBook {lead.rule} ({where})")
            text = _message(f"{where}: {summary.full_text(block)}")
            kind = lead.severity if report.counts(lead) else "notice"
            lines.append(f"::{kind} {file},line={report.file_line(lead)},title={title}::{text}")
        for note in report.notes:
            kind = "warning" if note.startswith(WARNING_NOTE) else "notice"
            lines.append(
                f"::{kind} {file},title=FlowBook::{_message(note.removeprefix(WARNING_NOTE))}"
            )
        lines += [one_line(f"{report.path}: {answer}") for answer in answers.of(report)]
    return "".join(f"{line}\n" for line in (*lines, summary.totals(reports)))


def _markdown(text: str) -> str:
    """Every ASCII punctuation mark as an entity, which no Markdown or HTML rule acts on."""
    return re.sub(
        r"[!-/:-@\[-`{-~]",
        lambda found: f"&#{ord(found[0])};" if found[0] not in ",-'" else found[0],
        one_line(text),
    )


def step_summary(reports: Sequence[NotebookReport]) -> str:
    rows = []
    for report in reports:
        name = _markdown(repository_path(report.path))
        if report.error:
            rows.append(f"| {name} | | could not be checked | {_markdown(report.error)} | |")
        for block in blocks.of_each_cell(report):
            lead = block.lead
            columns = (
                summary.position(report, lead),
                f"{lead.severity}: {lead.rule} (level: {lead.level})",
                _markdown(block.headline),
                _markdown(lead.help or ""),
            )
            rows.append(f"| {name} | {' | '.join(columns)} |")
    answered = [
        f"- {_markdown(repository_path(report.path))}: {_markdown(line)}"
        for report in reports[:_MOST_ANSWERED]
        for line in (*answers.of(report), *report.notes)
    ]
    size, kept = sum(len(line.encode()) for line in answered), []
    for row in rows:
        size += len(row.encode())
        if size < _MOST_SUMMARY_BYTES:
            kept.append(row)
    table = (
        ["| Notebook | Where | Rule | Finding | Help |", "|---|---|---|---|---|", *kept]
        if kept
        else []
    )
    rest = ["", f"{len(rows) - len(kept)} more are in the log."] if len(kept) < len(rows) else []
    return "\n".join(
        ["## FlowBook", "", summary.totals(reports), "", *table, *rest, "", *answered, ""]
    )
