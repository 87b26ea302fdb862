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
from flowbook_cli.settings import REFUSED, REPORTED
from flowbook_cli.words import counted
from kernel_shim.protocol import WARNING_NOTE

if TYPE_CHECKING:
    from flowbook_cli.adoption.proposal import Proposal

_REFUSING = (
    "Files that they change are put back. A notebook is stopped before it sends a request that\n"
    "changes something, writes to a database server, installs a package or pushes, wherever\n"
    "FlowBook can intercept that."
)
_ALLOWING = "Files that they change are put back. All else that they do stays done."
_TWICE = "One whose outputs get pinned runs again, unless that would repeat what can't be undone."
_NOT_SET_UP = "FlowBook was not set up. The notes above say what the notebooks left behind."


@click.command()
@options.yes("Run the notebooks and make the changes without asking.")
@click.option(
    "--allow-side-effects",
    is_flag=True,
    help="Let the notebooks do what can't be undone: send requests that change something, write "
    "to database servers, install packages and push.",
)
@click.option(
    "--pin-outputs",
    is_flag=True,
    default=None,
    help="Pin the outputs of stripped notebooks too, which puts them into the repository.",
)
@click.option("--python", metavar="PATH", help="The interpreter or environment to run in.")
@options.timeout
@options.jobs
def init(yes: bool, allow_side_effects: bool, **given: Any) -> int:
    """Set up the configuration, a baseline, the pre-commit hook and a GitHub workflow.

    It asks before it runs the repository's notebooks, undoes what they did to files, and shows
    its changes before it makes them.
    """
    from flowbook_cli.adoption import changes, repository  # slow to import
    from flowbook_cli.adoption.proposal import Proposer

    found, questions = repository.around(Path.cwd()), _Questions(yes)
    given |= {"restore_files": True, "side_effects": REPORTED if allow_side_effects else REFUSED}
    plan = options.plan_for([Path(os.path.relpath(found.project))], given)

    def may_run(paths: list[Path], interpreter: str) -> bool:
        _announce_run(paths, interpreter, allow_side_effects)
        return questions.ask("Run it?" if len(paths) == 1 else "Run them?")

    with options.reporting_notes(plan):
        proposal = Proposer(found, plan).propose(may_run)
    if proposal is None:
        click.echo("Nothing was run. Nothing was changed.")
        return errors.PASSED
    _show(proposal, [*dict.fromkeys(plan.notes), *proposal.notes])
    if not proposal.changes and not proposal.command:
        click.echo("FlowBook is set up already; nothing was changed.")
        return errors.PASSED
    if not questions.ask("Make these changes?"):
        has_traces = proposal.run and (proposal.run.notes or plan.notes)
        click.echo(_NOT_SET_UP if has_traces else "Nothing was changed.")
        return errors.PASSED
    changes.write(proposal.changes)
    if proposal.command:
        _install_hook(proposal.command, found.root)
    written = counted(len(proposal.changes), "file")
    click.echo(
        f"Wrote {written}; commit them. From now on, only a new fault or a changed result fails `flowbook check`."
    )
    return errors.PASSED


def _announce_run(paths: list[Path], interpreter: str, allows_side_effects: bool) -> None:
    notebooks = counted(len(paths), "notebook")
    options.say(
        f"To record a baseline, FlowBook will run the code of {notebooks} in {interpreter}:"
    )
    for path in paths:
        options.say(f"  {one_line(str(path))}")
    options.say(_TWICE)
    options.say(_ALLOWING if allows_side_effects else _REFUSING)


def _show(proposal: "Proposal", notes: list[str]) -> None:
    for change in (change for change in proposal.changes if change.shown):
        _line(f"{change.shown_path or change.path}{' (new)' * (change.before is None)}", bold=True)
        for line in change.shown:
            _line(f"  {line}", fg={"-": "red", "+": "green"}.get(line[0]))
        click.echo()
    if proposal.command:
        _line("`pre-commit install`, so that git runs the hook here", bold=True)
        click.echo()
    if run := proposal.run:
        ran = [report for report in run.reports if not report.skipped]
        with_findings = sum(bool(report.baselined) for report in ran)
        _line(f"{counted(len(ran), 'notebook')} ran, {with_findings} with findings.")
        if run.broken:
            _line(
                f"{len(run.broken)} did not, and the gate leaves out each until you take it off `exclude`:",
                fg="yellow",
            )
        for path, reason in run.broken.items():
            _line(f"  {path}: {reason}")
        if run.refused:
            _line(
                f"{len(run.refused)} would do what can't be undone, so the gate leaves out each; "
                "`flowbook init --allow-side-effects` lets them through:",
                fg="yellow",
            )
        for path, reason in run.refused.items():
            _line(f"  {path}: {reason}")
    for note in notes:
        is_warning = note.startswith(WARNING_NOTE)
        _line(note, fg="yellow") if is_warning else _line(f"note: {note}")


def _line(text: str, **style: Any) -> None:
    click.secho(one_line(text), **(style if options.uses_colour() else {}))


class _Questions:
    def __init__(self, is_all_agreed: bool) -> None:
        self._is_all_agreed, self._has_agreed = is_all_agreed, False

    def ask(self, question: str) -> bool:
        if self._is_all_agreed:
            return True
        click.echo(f"{question} [y/N] ", nl=False, err=True)
        if answer := sys.stdin.readline():
            self._has_agreed = answer.strip().lower() in ("y", "yes")
            return self._has_agreed
        click.echo(err=True)
        if self._has_agreed and not sys.stdin.isatty():  # as in `echo y | flowbook init`
            return True
        raise FlowBookError("nothing was changed, since nobody answered; pass --yes")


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
