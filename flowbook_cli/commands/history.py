"""`flowbook history import` and `flowbook history show`."""

from pathlib import Path
from typing import Any

import click

from flowbook_cli import atomic
from flowbook_cli.commands import history_sources, options
from flowbook_cli.commands.options import PATH
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import histories, notebooks
from flowbook_cli.reports.text import one_line
from flowbook_cli.words import counted
from kernel_shim.model.operations import Insert, Move, Restart, Run


@click.group()
def history() -> None:
    """Make and read history files. Neither runs any code."""


@history.command("import")
@click.argument("sources", nargs=-1, required=True, type=PATH)
@click.option(
    "--output",
    "-o",
    type=PATH,
    metavar="FILE",
    help="Where to write it; - for stdout.  [default: NAME.history.jsonl]",
)
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@history_sources.choices
def import_(sources: tuple[Path, ...], output: Path | None, force: bool, **given: Any) -> None:
    """Write a notebook's saved order, or its session in history.sqlite, as a history."""
    paths, history_of = history_sources.resolve(sources, given, ask=False)
    if len(paths) != 1:
        raise click.UsageError("give one notebook")
    found = history_of(notebooks.read(paths[0]))
    for note in found.notes:
        options.say(f"note: {note}")
    if output == Path("-"):
        click.echo(histories.render(found), nl=False)
        return
    target = output or histories.beside(paths[0])
    atomic.refuse_to_overwrite(target, list(sources))
    if target.exists() and not force:
        raise FlowBookError(f"{target}: exists already; pass --force to replace it")
    atomic.write(target, histories.render(found).encode())
    options.say(f"wrote {counted(len(found.operations), 'operation')} to {one_line(str(target))}")


@history.command()
@click.argument("path", type=PATH)
def show(path: Path) -> None:
    """Print a history, with all the code in it."""
    found = histories.read(path)
    for number, operation in enumerate(found.operations, 1):
        words = [type(operation).__name__.lower()]
        if not isinstance(operation, Restart):
            words.append(operation.cell)
        if isinstance(operation, Insert | Move):
            words.append("at the top" if operation.after is None else f"after {operation.after}")
        if isinstance(operation, Run) and operation.enforce:
            words.append("(enforcing)")
        click.echo(f"{number:>4}  {one_line(' '.join(words))}")
        for line in getattr(operation, "source", "").splitlines():
            click.echo(f"      | {one_line(line)}")
    for note in found.notes:
        options.say(note)
