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
from kernel_shim.undo import archive, messages, retention, store
from kernel_shim.undo.store import KEPT, MADE, WAITING, Store, Version

_HEADING_OF_WAITING = "Originals that are not back in place:"
_HEADING_OF_KEPT = "Versions that were set aside, and may hold your work:"
_HEADING_OF_MADE = f"What notebooks wrote (kept for {retention.DAYS} days at most):"


@click.command()
@click.argument("wanted", nargs=-1, metavar="[PATH|ID]...")
@click.option("--all", "all_waiting", is_flag=True, help="Put back every original that waits.")
@click.option("--discard", is_flag=True, help="Delete the versions with these IDs, for good.")
@click.option("--prune", is_flag=True, help="Delete now the versions that would expire later.")
@click.option(
    "--older-than",
    type=click.FloatRange(min=0),
    metavar="DAYS",
    help="With --prune: delete every version of this age, except the originals that wait.",
)
@click.option("--verbose", "-v", is_flag=True, help="Also list what notebooks wrote themselves.")
@click.option("--everywhere", is_flag=True, help="All projects, not only this one.")
@click.option("--format", type=click.Choice(["rich", "json"]), default="rich", help="Of the list.")
def recover(
    wanted: tuple[str, ...],
    all_waiting: bool,
    discard: bool,
    prune: bool,
    older_than: float | None,
    verbose: bool,
    everywhere: bool,
    format: str,
) -> int:
    """List the versions of files that were set aside, put some back, or delete some.

    What a path holds now is kept before another version takes its place.
    """
    if discard and (all_waiting or not wanted):
        raise click.UsageError("--discard needs the ID of each version")
    if prune and (wanted or all_waiting):
        raise click.UsageError("--prune goes with no path, ID or --all")
    if older_than is not None and not prune:
        raise click.UsageError("--older-than goes with --prune")
    kept = KeptVersions(None if everywhere else recovering.project_of(Path.cwd()))
    for note in kept.notes:
        options.say(f"note: {one_line(note)}")
    if prune:
        return _prune(kept.prunable(older_than), kept.size_of_store)
    if not wanted and not all_waiting:
        click.echo(_as_json(kept) if format == "json" else "\n".join(_listing(kept, verbose)))
        return errors.PASSED
    named = list({v.id: v for v in (kept.find(w, by_id_only=discard) for w in wanted)}.values())
    if discard:
        results = list(map(_discard, named))
    else:
        results = _put_back_named(kept, named)
        results += _put_back_all(kept, has_named=bool(named)) if all_waiting else []
    return errors.PASSED if all(results) else errors.COULD_NOT_CHECK


def _put_back_named(kept: KeptVersions, named: list[Version]) -> list[bool]:
    """Put back these versions whatever their paths hold, and the originals that belong with them."""
    companions = {one.id: one for version in named for one in kept.companions(version)}
    others = [one for one in companions.values() if all(one.path != v.path for v in named)]
    ordered = sorted([*named, *others], key=lambda v: -v.time) if others else named
    return [_put_back(version, is_named=version in named) for version in ordered]


def _put_back_all(kept: KeptVersions, *, has_named: bool) -> list[bool]:
    results = []
    groups = kept.waiting_groups()
    if not groups and not has_named:
        click.echo("No original is waiting.")
    for group in ([v for v in group if os.path.isdir(v.folder)] for group in groups):
        if changed := recovering.changed_since(group):
            _say_left(changed, [version for version in group if version not in changed])
        else:
            results += [_put_back(version, is_named=False) for version in group]
    return results


def _put_back(version: Version, *, is_named: bool) -> bool:
    name = _shown(version.path)
    try:
        is_the_notebooks = archive.is_as_the_notebook_left_it(version)
        if not is_named and not is_the_notebooks:
            _say_left([version], [])
            return True
        may_expire = is_the_notebooks and version.left_may_expire
        displaced = archive.put_back(Store.open(), version, is_the_notebooks=may_expire)
    except OSError as error:
        options.say(f"error: {name}: can't be put back: {one_line(errors.reason(error))}")
        return False
    click.echo(
        f"put back {name}" + (f"; what was there is kept as {displaced.id}" if displaced else "")
    )
    return True


def _say_left(changed: list[Version], others: list[Version]) -> None:
    names = messages.listed([_shown(version.path) for version in changed])
    along = messages.listed([_shown(version.path) for version in others])
    click.echo(
        f"left {names}, which may hold somebody else's work by now"
        + (f", and with that {along}" if others else "")
        + f"; `flowbook recover {changed[0].id}` puts the original back all the same"
    )


def _discard(version: Version) -> bool:
    name = _shown(version.path)
    try:
        Store.discard(version)
    except OSError as error:
        options.say(f"error: {name}: can't be discarded: {one_line(errors.reason(error))}")
        return False
    click.echo(f"discarded {version.id} ({name})")
    return True


def _prune(versions: list[Version], size_of_store: int) -> int:
    for version in versions:
        Store.discard(version)
    freed = retention.size_of(versions)
    click.echo(
        f"Deleted {counted(len(versions), 'version')} ({_size(freed)}). "
        f"The store now holds {_size(size_of_store - freed)}."
    )
    return errors.PASSED


def _shown(path: str) -> str:
    return one_line(messages.shown(path, os.path.realpath(os.getcwd())))


def _listing(kept: KeptVersions, verbose: bool) -> list[str]:
    made = [version for version in kept.of(MADE) if not version.needs_a_lasting_store]
    sections = {
        _HEADING_OF_WAITING: kept.of(WAITING),
        _HEADING_OF_KEPT: [v for v in kept.of(KEPT, MADE) if v.needs_a_lasting_store],
        _HEADING_OF_MADE: made if verbose else [],
    }
    lines = []
    for heading, versions in sections.items():
        if versions:
            lines += [heading, *(line for version in versions for line in _entry(version)), ""]
    if made and not verbose:
        count = counted(len(made), "version")
        lines += [f"{count} that notebooks wrote themselves: see --verbose.", ""]
    size = f"The store, {one_line(store.home())}, holds {_size(kept.size_of_store)}"
    if not lines:
        return ["Nothing is kept for this project.", f"{size}."]
    share = (
        "" if kept.size == kept.size_of_store else f", {_size(kept.size)} of it for this project"
    )
    example = "`flowbook recover PATH` or `flowbook recover ID` puts one back"
    return [
        *lines,
        example + (", and `--all` each original." if kept.of(WAITING) else "."),
        f"{size}{share}; `--prune` makes room.",
    ]


def _entry(version: Version) -> list[str]:
    when = time.strftime("%Y-%m-%d %H:%M", time.localtime(version.time))
    where = f"now at {_shown(version.moved_to)}" if version.moved_to else one_line(version.file)
    size = "" if version.moved_to else f" ({_size(version.size)})"
    title = f"  {version.id}  {when}  {_shown(version.path)}{size}: {one_line(version.why)}"
    if version.days is not None and (expiry := retention.expiry_of(version)):
        title += time.strftime("; kept until %Y-%m-%d at most", time.localtime(expiry))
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
            "expires": retention.expiry_of(version),
            "size": version.size,
            "file": version.moved_to or version.file,
        }
        for category in store.CATEGORIES
        for version in kept.of(category)
    ]
    return json.dumps(
        {"version": 1, "size": kept.size, "store_size": kept.size_of_store, "kept": versions},
        indent=1,
    )
