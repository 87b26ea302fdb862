"""`flowbook replay`."""

from pathlib import Path
from typing import Any

import click

from flowbook_cli.commands import history_sources, options
from flowbook_cli.commands.options import PATH
from flowbook_cli.jobs import project


@click.command()
@click.argument("sources", nargs=-1, required=True, type=PATH)
@click.option(
    "--settle", is_flag=True, help="Then rerun cells until the outputs are a fresh run's."
)
@click.option("--verify", is_flag=True, help="Compare the outputs with those of a fresh run.")
@history_sources.choices
@options.yes("Run code from IPython's history, and repeat runs, without asking.")
@options.reporting
@options.running
def replay(sources: tuple[Path, ...], settle: bool, verify: bool, **given: Any) -> int:
    """Play a history of edits and runs, and report on how it ends.

    A source is a history file, a notebook (in its saved execution order), or a notebook together
    with IPython's history.sqlite.
    """
    paths, history_of = history_sources.resolve(sources, given, ask=not given["yes"])
    plan = options.plan_for(paths, given)
    with options.reporting_notes(plan):
        reports = project.replay(plan, settle=settle, verify=verify, history_of=history_of)
    return options.finish(plan, reports)
