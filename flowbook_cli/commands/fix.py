"""`flowbook fix`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowbook_cli import errors
from flowbook_cli.commands import options
from flowbook_cli.commands.options import PATH
from flowbook_cli.jobs.batch import Batch
from flowbook_cli.reports.text import one_line
from flowbook_cli.settings import LEVELS
from flowbook_cli.words import counted

if TYPE_CHECKING:
    from flowbook_cli.jobs.fix_report import FixReport


@click.command()
@click.argument("paths", nargs=-1, required=True, type=PATH)
@click.option("--diff", is_flag=True, help="Show the changes, and write nothing.")
@click.option(
    "--output",
    type=PATH,
    metavar="FILE.ipynb",
    help="Write a copy, and leave the notebook as it is.",
)
@click.option(
    "--unsafe", is_flag=True, help="Repair even where outputs vary too much to be compared."
)
@click.option("--local-only", is_flag=True, help="Leave out the sweeping repairs.")
@click.option(
    "--interactive", "-i", is_flag=True, help="Show each repair, to take, skip or name it."
)
@click.option(
    "--fail-on",
    type=click.Choice(LEVELS),
    help="Repair only what fails the gate at this level.  [default: all]",
)
@click.option(
    "--format",
    type=click.Choice(["rich", "concise", "json"]),
    default="rich",
    help="The report on stdout.",
)
@options.only_notebooks
@options.yes()
@options.running
def fix(
    paths: tuple[Path, ...],
    diff: bool,
    unsafe: bool,
    local_only: bool,
    interactive: bool,
    **given: Any,
) -> int:
    """Repair violations, keeping a repair only if a fresh run gives the same results."""
    # LibCST, which these need, is slow to import.
    from flowbook_cli.jobs.fix_report import render_json
    from flowbook_cli.jobs.fixing import FixJob

    plan = options.plan_for(paths, given)
    jobs = [
        FixJob(path, plan.settings_for(path), diff, unsafe, local_only, interactive)
        for path in plan.notebooks()
    ]
    # A trial undoes its files at once, which would pull them from under another notebook.
    batch = Batch(
        dict(enumerate(jobs)),
        1 if interactive else plan.option("jobs", 1),
        None,
        plan.progress,
        one_per_folder=True,
        notes=plan.if_cut_short,
    )
    with options.reporting_notes(plan):
        plan.pending_originals(jobs)
        reports = list(batch.run().values())
    plan.notes += [f"{r.path}: {note}" for r in reports if r.error for note in r.notes]
    for report in reports:
        if report.error:
            options.show_error(report.error, report.traceback)
    for note in plan.notes:
        options.say(f"note: {note}")
    if given["format"] == "json":
        click.echo(render_json(reports))
    else:
        for report in (report for report in reports if not report.error):
            _show(report, preview=diff)
    if any(report.error for report in reports):
        return errors.COULD_NOT_CHECK
    is_left = any(report.unrepaired or (diff and report.repairs) for report in reports)
    return errors.FINDINGS if is_left else errors.PASSED


def _show(report: "FixReport", *, preview: bool) -> None:
    for line in report.diff.splitlines() if preview else ():
        click.secho(
            one_line(line),
            fg={"-": "red", "+": "green", "@": "cyan"}.get(line[0])
            if options.uses_colour()
            else None,
        )
    if report.repairs:
        verb = "would make" if preview else "made"
        headline = f"{verb} {counted(len(report.repairs), 'repair')}, verified in {counted(report.runs, 'run')}"
    else:
        headline = "unchanged" if report.unrepaired else "nothing to repair"
    if report.written_to not in (None, report.path):
        headline += f"; written to {report.written_to}"
    lines = [f"{report.path}: {headline}"]
    for repair in sorted(report.repairs, key=lambda repair: repair.sweeping is not None):
        mark = f" (sweeping: {repair.sweeping})" if repair.sweeping else ""
        lines.append(f"  cell {repair.cell}: {repair.summary}{mark}")
    for left in report.unrepaired:
        lines += [
            f"  cell {left.cell}: not repaired: [{left.rule}] {left.message}",
            f"    {left.reason}",
        ]
    for line in (*lines, *(f"  {note}" for note in report.notes)):
        click.echo(one_line(line))
