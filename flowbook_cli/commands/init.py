"""`flowbook init`."""

import os
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowbook_cli import errors, git
from flowbook_cli.commands import options
from flowbook_cli.errors import FlowBookError
from flowbook_cli.reports.text import one_line
from flowbook_cli.words import counted

if TYPE_CHECKING:
    from flowbook_cli.adoption.proposal import Proposal


@click.command()
@options.yes("Make the changes without asking.")
@click.option("--python", metavar="PATH", help="The interpreter or environment to run in.")
@options.timeout
@options.jobs
def init(yes: bool, **given: Any) -> int:
    """Set up the configuration, a baseline, the pre-commit hook and a GitHub workflow.

    It runs the repository's notebooks once, undoes what they did to files, and shows its changes
    before it makes them.
    """
    from flowbook_cli.adoption import changes, repository  # slow to import
    from flowbook_cli.adoption.proposal import Proposer

    found = repository.around(Path.cwd())
    plan = options.plan_for(
        [Path(os.path.relpath(found.project))], {**given, "restore_files": True}
    )
    with options.reporting_notes(plan):
        proposal = Proposer(found, plan, options.say).propose()
    _show(proposal, [*dict.fromkeys(plan.notes), *proposal.notes])
    if not proposal.changes and not proposal.command:
        click.echo("FlowBook is set up already; nothing was changed.")
        return errors.PASSED
    if not yes and not _agrees():
        click.echo("Nothing was changed.")
        return errors.PASSED
    changes.write(proposal.changes)
    if proposal.command:
        _install_hook(proposal.command, found.root)
    written = counted(len(proposal.changes), "file")
    click.echo(
        f"Wrote {written}; commit them. From now on, only a new fault fails `flowbook check`."
    )
    return errors.PASSED


def _show(proposal: "Proposal", notes: list[str]) -> None:
    for change in proposal.changes:
        _line(f"{change.path}{' (new)' * (change.before is None)}", bold=True)
        for line in change.shown:
            _line(f"  {line}", fg={"-": "red", "+": "green"}.get(line[0]))
        click.echo()
    if proposal.command:
        _line("`pre-commit install`, so that git runs the hook here", bold=True)
        click.echo()
    if run := proposal.run:
        ran = [report for report in run.reports if not report.skipped]
        with_findings = sum(bool(report.findings) for report in ran)
        _line(f"{counted(len(ran), 'notebook')} ran, {with_findings} with findings.")
        if run.broken:
            _line(
                f"{len(run.broken)} did not, and the gate leaves out each until you take it off `exclude`:",
                fg="yellow",
            )
        for path, reason in run.broken.items():
            _line(f"  {path}: {reason}")
    for note in notes:
        _line(f"note: {note}")


def _line(text: str, **style: Any) -> None:
    click.secho(one_line(text), **(style if options.uses_colour() else {}))


def _agrees() -> bool:
    click.echo("Make these changes? [y/N] ", nl=False, err=True)
    if not (answer := sys.stdin.readline()):
        click.echo(err=True)
        raise FlowBookError("nothing was changed, since nobody answered; pass --yes")
    return answer.strip().lower() in ("y", "yes")


def _install_hook(command: list[str], root: Path) -> None:
    variables = git.without_hook_variables(os.environ)
    try:
        has_failed = subprocess.run(
            command, cwd=root, env=variables, capture_output=True
        ).returncode
    except OSError:
        has_failed = True
    if has_failed:
        options.say("note: `pre-commit install` failed; run it yourself to see why")
