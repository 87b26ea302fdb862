"""Decides what the cell's changes to paths amount to, given how each path was before and after."""

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import ENTRY, FILE, Location
from kernel_shim.undo import metadata


def run(analysis: Analysis) -> None:
    for name, line, existed in analysis.trace.of(events.DatabaseOpened):
        entry = Location(ENTRY, name)
        if not existed or entry in analysis.context.last_run.writes:
            analysis.drop_read(entry, "connecting makes the database if it is missing")
            analysis.write(entry, line, "from the top, connecting makes the database")
    for change in analysis.trace.of(events.PathChanged):
        _take_change(analysis, change)
    _keep_made_folders(analysis)


def _take_change(analysis: Analysis, change: events.PathChanged) -> None:
    effects = analysis.effects
    context = analysis.context
    contents = Location(FILE, change.name)
    entry = Location(ENTRY, change.name)
    line = effects.writes[contents]
    if not change.existed and not change.exists and contents not in context.ever_written:
        reason = "it is a scratch file, which existed neither before the cell nor after it"
        analysis.drop_write(contents, reason)
        analysis.drop_read(contents, reason)
        analysis.drop_read(entry, reason)
        effects.possible_reads.add(entry)  # the cell would remove it if another made it
        return
    if not change.exists:
        effects.removed |= {contents, entry}
        analysis.explain("deletes", contents, "the path is gone")
    if change.is_folder:
        analysis.drop_write(contents, "a folder has no contents of its own")
        analysis.drop_read(entry, "making a folder twice is making it once")
    elif not change.was_tested_by_user:
        analysis.drop_read(entry, "the cell ends alike whether or not the path existed")
    if change.existed != change.exists:
        analysis.write(entry, line, "it made or removed the path")
    elif not context.is_written_above(entry) or context.is_made_above(entry) != change.exists:
        analysis.write(entry, line, "from the top, it would make or remove the path")


def _keep_made_folders(analysis: Analysis) -> None:
    """
    Keep the writes of the last run's folders. `if not exists: mkdir` makes nothing when rerun, but is
    still where the folder comes from. So is `makedirs` for the folders above the one that it tests.
    """
    folders = analysis.trace.of(events.FolderStillExists)
    if not folders:
        return
    makes_folders = any("mkdir" in word or "makedirs" in word for word in analysis.words)
    if analysis.context.is_edited and not makes_folders:
        return
    effects = analysis.effects
    used = (at.owner for at in (*effects.reads, *effects.writes) if at.kind == ENTRY)
    above = {folder for name in used for folder in metadata.lineage(name)}
    for (name,) in folders:
        entry = Location(ENTRY, name)
        if name in above and entry not in effects.writes:
            reason = "its last run made the folder, and from the top it would again"
            analysis.drop_read(entry, reason)
            analysis.write(entry, analysis.context.last_run.writes[entry], reason)
