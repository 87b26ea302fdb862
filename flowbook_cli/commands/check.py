"""`flowbook check`."""

import re
from pathlib import Path
from typing import Any

import click

from flowbook_cli import errors
from flowbook_cli.commands import options
from flowbook_cli.commands.options import PATH, flag
from flowbook_cli.jobs import gating


def _shard(
    context: click.Context, option: click.Parameter, value: str | None
) -> tuple[int, int] | None:
    if value is None:
        return None
    found = re.fullmatch(r"(\d+)/(\d+)", value)
    if found is None or not 1 <= int(found[1]) <= int(found[2]):
        raise click.BadParameter("write I/N with I from 1 to N, such as 2/8")
    return int(found[1]), int(found[2])


@click.command()
@click.argument("paths", nargs=-1, type=PATH)
@options.reporting
@options.running
@flag("compare-outputs", "Compare the saved outputs with the fresh ones.  [default: on]")
@click.option(
    "--lax",
    is_flag=True,
    default=None,
    help="As `--nbval-lax`: fail on errors, and compare only the outputs that are marked.",
)
@click.option("--update", is_flag=True, help="Save the fresh outputs into each notebook.")
@click.option(
    "--exclude", multiple=True, metavar="PATTERN", help="Leave out these files or folders."
)
@options.only_notebooks
@click.option("--baseline", type=PATH, metavar="PATH", help="Accept the findings listed there.")
@click.option("--update-baseline", is_flag=True, help="Accept today's findings and outputs.")
@flag("pin-outputs", "Pin the outputs of stripped notebooks in the baseline too.")
@flag("seed", "Fix the random seeds that a notebook leaves open.  [default: on]")
@click.option(
    "--history",
    type=PATH,
    metavar="FILE",
    help="Take staleness from this history, which is run too.",
)
@click.option("--confirm", is_flag=True, help="Rerun cells to show what each finding changes.")
@options.yes()
@click.option("--durations", is_flag=True, help="Show each cell's own time, and FlowBook's.")
@flag("cache", "Skip a notebook if nothing that it rests on has changed.")
@flag(
    "incremental", "Do that, and load the stored result of a slow cell whose inputs are the same."
)
@click.option(
    "--slow-cell",
    type=float,
    callback=options.seconds,
    metavar="SECONDS",
    help="Store the result of a cell that takes this long.  [default: 0.5]",
)
@click.option(
    "--cache-size",
    type=click.IntRange(0),
    metavar="MB",
    help="The limit for all stored results.  [default: 2000]",
)
@click.option(
    "--affected-in",
    type=click.Path(path_type=Path, exists=True, file_okay=False),
    metavar="FOLDER",
    help="Take PATHS as changed files, and check the notebooks in FOLDER that they concern.",
)
@click.option(
    "--since", metavar="REF", help="Only the notebooks that a change since this commit concerns."
)
@click.option(
    "--cache-dir",
    type=PATH,
    metavar="FOLDER",
    help="Keep the record of each run here.  [default: .flowbook_cache]",
)
@click.option("--shard", callback=_shard, metavar="I/N", help="Check only the I-th of N shares.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
def check(paths: tuple[Path, ...], **given: Any) -> int:
    """Run notebooks top to bottom, and report.

    PATHS are files or folders; without any, the current folder.
    """
    folder = given["affected_in"]
    if folder is not None and given["since"]:
        raise click.UsageError("give --since or --affected-in, not both")
    plan = options.plan_for([folder] if folder else paths or [Path()], given)
    plan.changed_files = list(paths) if folder else None
    with options.reporting_notes(plan):
        reports = gating.check(plan)
    is_a_hook = given["only_notebooks"] or folder
    if not reports and not plan.notes and is_a_hook and given["format"] == "rich":
        return errors.PASSED  # it sees every file that is committed
    return options.finish(plan, reports)
