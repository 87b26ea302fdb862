"""Formats of plain lines: a line for each cause, and the time that each cell took."""

from collections.abc import Sequence

from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.reports import answers, blocks, summary
from flowbook_cli.reports.text import one_line


def concise(reports: Sequence[NotebookReport]) -> str:
    lines = []
    for report in reports:
        for block in blocks.of_each_cell(report):
            lead = block.lead
            place = f"{report.path}:cell {report.by_id[lead.cell].number}:{lead.line or 1}"
            place = summary.file_position(report, lead) if report.is_text else place
            lines.append(
                f"{place}: {lead.severity}[{', '.join(block.rules)}] {block.headline} (level: {lead.level})"
            )
        lines += [f"{report.path}: {note}" for note in (*answers.of(report), *report.notes)]
        if plan := summary.plan(report):
            lines.append(f"{report.path}: plan: {plan}")
    return "".join(f"{one_line(line)}\n" for line in (*lines, summary.totals(reports)))


def durations(reports: Sequence[NotebookReport]) -> str:
    lines = []
    for report in reports:
        timed = [cell for cell in report.cells if cell.cell_seconds is not None]
        if not timed:
            continue
        title = (
            f"Durations of {one_line(report.path)}{' (from the cache)' if report.cached else ''}"
        )
        lines += ["", title, f"{'cell':>6} {'its own':>11} {'FlowBook':>11}"]
        rows = [
            (str(c.number), c.cell_seconds or 0, c.tracking_seconds or 0, c.source) for c in timed
        ]
        rows.append(("all", sum(row[1] for row in rows), sum(row[2] for row in rows), ""))
        for name, own, ours, source in rows:
            code = one_line(source.strip().partition("\n")[0])[:46]
            lines.append(f"{name:>6} {own * 1000:>8.1f} ms {ours * 1000:>8.1f} ms  {code}".rstrip())
    return "".join(f"{line}\n" for line in lines)
