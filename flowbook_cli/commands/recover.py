"""`flowbook recover`."""

import json
import os
import time
from pathlib import Path

import click

from flowbook_cli import errors
from flowbook_cli.commands import options
from flowbook_cli.jobs import recovering
from flowbook_cli.jobs.recovering import KeptVersions
from flowbook_cli.reports.text import one_line
from flowbook_cli.words import counted
from kernel_shim.undo import archive, messages, store
from kernel_shim.undo.store import KEPT, MADE, WAITING, Store, Version

_HEADINGS = {
    WAITING: "Originals that are not back in place:",
    KEPT: "Versions that were set aside, and may hold your work:",
    MADE: f"What notebooks wrote (kept for {store.MOST_DAYS_FOR_MADE} days at most):",
}


@click.command()
@click.argument("wanted", nargs=-1, metavar="[PATH|ID]...")
@click.option("--all", "all_waiting", is_flag=True, help="Put back every original that waits.")
@click.option("--discard", is_flag=True, help="Delete the versions with these IDs, for good.")
@click.option("--verbose", "-v", is_flag=True, help="Also list what notebooks wrote themselves.")
@click.option("--everywhere", is_flag=True, help="All projects, not only this one.")
@click.option("--format", type=click.Choice(["rich", "json"]), default="rich", help="Of the list.")
def recover(
    wanted: tuple[str, ...],
    all_waiting: bool,
    discard: bool,
    verbose: bool,
    everywhere: bool,
    format: str,
) -> int:
    """List the versions of files that were set aside, or put some back.

    What a path holds now is kept before another version takes its place.
    """
    if discard and (all_waiting or not wanted):
        raise click.UsageError("--discard needs the ID of each version")
    kept = KeptVersions(None if everywhere else recovering.project_of(Path.cwd()))
    for note in kept.notes:
        options.say(f"note: {one_line(note)}")
    if not wanted and not all_waiting:
        click.echo(_as_json(kept) if format == "json" else "\n".join(_listing(kept, verbose)))
        return errors.PASSED
    chosen = [kept.find(word, by_id_only=discard) for word in wanted]
    chosen += kept.oldest_waiting() if all_waiting else []
    if not chosen:
        click.echo("No original is waiting.")
    results = [_carry_out(v, discard) for v in {v.id: v for v in chosen}.values()]
    return errors.PASSED if all(results) else errors.COULD_NOT_CHECK


def _carry_out(version: Version, discard: bool) -> bool:
    name = _shown(version.path)
    try:
        if discard:
            Store.discard(version)
        displaced = None if discard else archive.put_back(Store.open(), version)
    except OSError as error:
        verb = "discarded" if discard else "put back"
        options.say(f"error: {name}: can't be {verb}: {one_line(errors.reason(error))}")
        return False
    kept = f"; what was there is kept as {displaced.id}" if displaced else ""
    click.echo(f"discarded {version.id} ({name})" if discard else f"put back {name}{kept}")
    return True


def _shown(path: str) -> str:
    return one_line(messages.shown(path, os.path.realpath(os.getcwd())))


def _listing(kept: KeptVersions, verbose: bool) -> list[str]:
    lines = []
    for category, heading in _HEADINGS.items():
        versions = kept.on(category)
        if versions and category == MADE and not verbose:
            count = counted(len(versions), "version")
            lines += [f"{count} that notebooks wrote themselves: see --verbose.", ""]
        elif versions:
            lines += [heading, *(line for version in versions for line in _entry(version)), ""]
    if not lines:
        return ["Nothing is kept for this project."]
    example = "`flowbook recover PATH` or `flowbook recover ID` puts one back"
    return [*lines, example + (", and `--all` each original." if kept.on(WAITING) else ".")]


def _entry(version: Version) -> list[str]:
    when = time.strftime("%Y-%m-%d %H:%M", time.localtime(version.time))
    where = f"now at {_shown(version.moved_to)}" if version.moved_to else one_line(version.file)
    size = "" if version.moved_to else f" ({_size(version.size)})"
    title = f"  {version.id}  {when}  {_shown(version.path)}{size}: {one_line(version.why)}"
    return [title, f"      {where}"]


def _size(size: float) -> str:
    for unit in ("bytes", "kB", "MB"):
        if size < 1000:
            return f"{size:.0f} {unit}"
        size /= 1000
    return f"{size:.1f} GB"


def _as_json(kept: KeptVersions) -> str:
    versions = [
        {
            "id": version.id,
            "path": version.path,
            "kind": category,
            "why": version.why,
            "time": version.time,
            "size": version.size,
            "file": version.moved_to or version.file,
        }
        for category in store.CATEGORIES
        for version in kept.on(category)
    ]
    return json.dumps({"version": 1, "kept": versions}, indent=1)
