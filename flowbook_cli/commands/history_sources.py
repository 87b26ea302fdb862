"""Turns the command line's notebook, `--order` and history.sqlite into a history."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from flowbook_cli.commands import options
from flowbook_cli.commands.options import Command
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import saved_order
from flowbook_cli.inputs.histories import History
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.reports.text import one_line
from flowbook_cli.words import counted


def choices(command: Command) -> Command:
    for option in (
        click.option(
            "--session",
            type=int,
            metavar="N",
            help="This session of IPython's history, not the best match.",
        ),
        click.option(
            "--ipython", is_flag=True, help="Use the history.sqlite of your IPython profile."
        ),
        click.option("--order", metavar="1,3,2,2", help="Run a notebook's cells in this order."),
    ):
        command = option(command)
    return command


def resolve(
    sources: Sequence[Path], given: dict[str, Any], *, ask: bool
) -> tuple[list[Path], Callable[[Document], History]]:
    """Returns the notebooks and history files, and how to get a notebook's history."""
    order, session, use_profile = given.pop("order"), given.pop("session"), given.pop("ipython")
    databases = [path for path in sources if _is_database(path)]
    paths = [path for path in sources if path not in databases]
    from_ipython = bool(databases or use_profile or session is not None)
    if order is None and not from_ipython:
        return paths, saved_order.from_counts
    if not paths or any(path.suffix != ".ipynb" for path in paths):
        raise click.UsageError("--order and IPython's history each need the notebook (.ipynb)")
    if len(databases) > 1 or (from_ipython and order is not None):
        raise click.UsageError("give one history.sqlite or --order, not several")
    if not from_ipython:
        return paths, lambda document: saved_order.from_order(document, order)

    def history_of(document: Document) -> History:
        from flowbook_cli.inputs import ipython_history

        database = databases[0] if databases else ipython_history.default_path()
        history, foreign = ipython_history.read(database, document, session)
        if foreign and ask:
            _ask(history, foreign)
        return history

    return paths, history_of


def _is_database(path: Path) -> bool:
    if path.suffix in (".sqlite", ".db") or not path.is_file():
        return path.suffix in (".sqlite", ".db")
    try:
        with path.open("rb") as source:
            return source.read(15) == b"SQLite format 3"
    except OSError:
        return False


def _ask(history: History, foreign: list[str]) -> None:
    """That file holds code from unrelated work."""
    for note in history.notes:
        options.say(note)
    options.say(
        f"Replaying it runs {counted(len(foreign), 'piece')} of code that the notebook doesn't hold:"
    )
    for number, source in enumerate(foreign, 1):
        for row, line in enumerate(source.split("\n")):
            options.say(f"{'' if row else number:>4} | {one_line(line)}")
    if not sys.stdin.isatty():
        raise FlowBookError(
            f"{history.path}: nothing was run; read the code above, then pass --yes"
        )
    if not click.confirm("Run it?", default=False, err=True):
        raise FlowBookError(f"{history.path}: nothing was run")
