"""
Finds the changes that can't be observed as they are made: those of native code, and of programs
other than Python. It compares the disk with the journal's snapshot. The caller holds the journal's lock.
"""

import os
import time
from collections.abc import Collection, Iterable
from dataclasses import replace

from kernel_shim.undo import backups, databases, metadata, observed, processes, snapshot
from kernel_shim.undo.comparison import Comparison
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, Metadata
from kernel_shim.undo.records import SUSPECTED, UNPROVEN, WRITTEN, Watch, is_in_scope, stem_of
from kernel_shim.undo.snapshot import Changes

_MOST_REPOSITORIES = 50
_MOST_STEMS = 20  # of one statement, since each takes a listing of its folder


def protect(journal: Journal, root: str, scope: str) -> bool:
    """
    Take the project into the snapshot and keep its originals, unless that has been done. Return
    False if it has too many paths for all to be watched.
    """
    if journal.snapshot.covers(root):
        return True
    if journal.watches or any(metadata.is_within(r, root) for r in journal.snapshot.roots):
        record_changes(journal, scope, is_thorough=True)
    counters, scan = processes.counters(journal.family), snapshot.scan_project(root)
    # git is asked after the scan, so that a file which is edited in between counts as modified.
    repositories = [folder for folder, listing in scan.listings.items() if ".git" in listing]
    found, is_backed_up = dict(scan.paths()), True
    try:
        backups.take(journal, found, repositories=repositories[:_MOST_REPOSITORIES])
    except OSError:  # a full disk stops the notebook only once it puts files at risk
        is_backed_up = False
    journal.add_project(scan, counters)
    if not is_backed_up:
        journal.note_known(found)
    _open_closed_folders(journal, {path for w in journal.watches.values() for path in w.claims})
    return scan.is_complete


def begin(journal: Journal, wanted: Watch, needed: Collection[str] = ()) -> bool:
    """
    Watch what a statement is about to put at risk, in addition to what is watched for it already.
    The paths in `needed` are kept at any size, or OSError is raised. Return whether all is watched.
    """
    scope, known = wanted.scope, journal.watches.get(wanted.scope) or Watch(wanted.scope)
    observed.seal_all(journal, scope, has_ended=False)
    is_whole, at_risk = True, {}
    if wanted.root and not known.root:
        if journal.snapshot.covers(wanted.root):
            record_changes(journal, scope)
        is_whole = protect(journal, wanted.root, scope)
    if wanted.root and (not known.root or (wanted.programs_began and not known.programs_began)):
        at_risk = _changed_since_the_scan(journal, wanted)
    claims, stems = _widened(wanted.claims), _new_stems(wanted, known)
    siblings = [path for stem in stems for path in _files_with_stem(stem)]
    new = [path for path in {*claims, *siblings} if path not in known.claims]
    too_large = _bring_up_to_date(journal, scope, new)
    claims = {path: claim for path, claim in claims.items() if path not in too_large}
    vital = _known_under(journal, (p + log for p in needed for log in ("", *databases.LOGS)))
    at_risk |= _known_under(journal, [*claims, *siblings]) | vital
    # A file that has changed since the watch began is past saving.
    backups.take(journal, {p: m for p, m in at_risk.items() if metadata.look(p) == m}, vital)
    now = time.time()
    more = replace(wanted, claims=claims, claimed=dict.fromkeys(claims, now), began=now)
    more.stems, more.siblings = stems, siblings
    more.programs_began = wanted.programs_began and now
    if scope not in journal.watches:
        more.counters = processes.counters(journal.family)
    journal.watch(more)
    return is_whole and not too_large


def end(
    journal: Journal,
    scope: str,
    *,
    has_ended: bool = False,
    is_timely: bool = True,
    is_thorough: bool = False,
) -> None:
    """
    Seal the steps of this scope, make steps of what changed under its watches, and close them.
    `has_ended` tells that its processes have. `is_thorough` looks at every file of each project.
    """
    observed.seal_all(journal, scope, has_ended=has_ended, is_timely=is_timely)
    ending = [watch for watch in journal.watches.values() if is_in_scope(watch.scope, scope)]
    if is_thorough or any(watch.root or watch.claims for watch in ending):
        record_changes(
            journal,
            scope,
            is_timely=is_timely,
            is_thorough=is_thorough,
            is_only_claims=not is_thorough and not any(w.root for w in journal.watches.values()),
        )
    for watch in ending:
        is_needed_later = watch.root and not journal.snapshot.is_small
        activity = watch.activity_of_others(journal.family) if is_needed_later else None
        journal.unwatch(watch.scope, activity)


def record_changes(
    journal: Journal,
    scope: str,
    *,
    is_timely: bool = True,
    is_thorough: bool = False,
    is_only_claims: bool = False,
) -> None:
    """Make steps of all that has changed at the claimed paths and, unless told not to, in the projects."""
    changes, watches = Changes(), journal.watches.values()
    if not is_only_claims:
        roots = journal.snapshot.roots | {watch.root for watch in watches if watch.root}
        is_quick = not is_thorough and not journal.snapshot.is_small
        journal.snapshot.compare(roots, changes, is_quick=is_quick)
    journal.snapshot.compare(_claimed_paths(journal), changes)
    Comparison(journal, changes, scope).record(is_timely=is_timely)


def catch_up(
    journal: Journal, scope: str, paths: Collection[str], *, is_deep: bool = False
) -> None:
    """
    Record what has happened to these paths unobserved, since it must come first in the log. With
    `is_deep` that includes all in them.
    """
    watched, changes = list(filter(journal.is_watched, paths)), Changes()
    if is_deep:
        given = set(paths)
        inner = (p for p in _claimed_paths(journal) if not given.isdisjoint(metadata.lineage(p)))
        journal.snapshot.compare({*watched, *inner}, changes)
    for place in {above for path in watched for above in metadata.lineage(path)}:
        step = journal.latest(place)
        if journal.is_watched(place) and (step is None or step.after is not None):
            was, now = journal.snapshot.get(place), metadata.look_directly(place)
            if snapshot.differs(was, now):
                changes.add(place, was, now)
    is_running = any(watch.root or watch.claims for watch in journal.watches.values())
    is_shared = is_running and any(
        m.kind == FILE and m.links > 1 for m in map(metadata.look, paths)
    )
    changed = changes.before.keys() | changes.after.keys()
    # A change that may be in doubt must be judged together with the statement's others.
    is_certain = not is_running or all(
        any(watch.claim_on(path) == WRITTEN for watch in journal.watches.values())
        for path in changed
    )
    if is_shared or not is_certain or not all(_is_plain_write(changes, path) for path in changed):
        record_changes(journal, scope, is_thorough=is_shared)
        changes = Changes()
        # A quick comparison misses what was changed in place.
        journal.snapshot.compare(watched if is_deep else filter(os.path.isfile, watched), changes)
    if changes:
        Comparison(journal, changes, scope).record(is_timely=True)


def _is_plain_write(changes: Changes, path: str) -> bool:
    """Tell whether it is a file that was made or rewritten, and so needs no look at any other."""
    was, now = changes.before.get(path, ABSENT), changes.after.get(path, ABSENT)
    if now.kind != FILE or now.links > 1 or databases.kind_of(path):
        return False
    if was.identity == now.identity:
        return was.kind == FILE
    return was == ABSENT and now.changed == now.modified  # a move changes only the former


def _claimed_paths(journal: Journal) -> set[str]:
    """Return the paths that running statements name, and the new files that belong with them."""
    paths = {path for watch in journal.watches.values() for path in watch.claims}
    for watch in journal.watches.values():
        paths.update(sibling for stem in watch.stems for sibling in _files_with_stem(stem))
        paths.update(watch.siblings)
    return paths


def _widened(claims: dict[str, int]) -> dict[str, int]:
    """Add the paths that go with those claimed: a database's logs, and a new folder above."""
    widened = dict(claims)
    for path, claim in claims.items():
        for log in (*databases.LOGS, databases.INDEX) if databases.kind_of(path) else ():
            widened[path + log] = claim
        missing = [above for above in metadata.lineage(path) if not os.path.lexists(above)]
        if missing:
            widened.setdefault(missing[-1], claim)
    return widened


def _new_stems(wanted: Watch, known: Watch) -> list[str]:
    """Return the stems of the claimed files, which writers such as GDAL give several suffixes."""
    targets = (path for path, claim in wanted.claims.items() if claim >= SUSPECTED)
    stems = {stem_of(path) for path in targets if stem_of(path) != path}.difference(known.stems)
    return sorted(stems)[: max(_MOST_STEMS - len(known.stems), 0)]


def _files_with_stem(stem: str) -> list[str]:
    folder, name = os.path.split(stem)
    try:
        return [os.path.join(folder, n) for n in os.listdir(folder) if n.startswith(name + ".")]
    except OSError:
        return []


def _bring_up_to_date(journal: Journal, scope: str, tops: list[str]) -> set[str]:
    """Make the snapshot true for these paths and all in them. Return those that hold too much."""
    if not tops:
        return set()
    catch_up(journal, scope, tops, is_deep=True)
    unwatched = [path for path in tops if not journal.is_watched(path)]
    scans = {path: metadata.scan(path, most=metadata.MOST_PATHS) for path in unwatched}
    if whole := {path: scan for path, scan in scans.items() if scan is not None}:
        known = {path: meta for scan in whole.values() for path, meta in scan.found.items()}
        journal.note_known(known, [p for scan in whole.values() for p in scan.closed], whole)
    _open_closed_folders(journal, set(tops).difference(unwatched))
    return scans.keys() - whole.keys()


def _open_closed_folders(journal: Journal, tops: set[str]) -> None:
    """
    Scan the unlisted folders that a command names, such as `.git`, since it may change all in them.
    """
    for folder in sorted(journal.snapshot.closed) if tops else ():
        if not tops.isdisjoint(metadata.lineage(folder)):
            scan = metadata.scan(folder, most=metadata.MOST_PATHS)
            if scan is not None:
                journal.note_known(scan.found, scan.closed, [folder])


def _known_under(journal: Journal, tops: Iterable[str]) -> dict[str, Metadata]:
    return {path: meta for top in tops for path, meta in journal.snapshot.under(top).items()}


def _changed_since_the_scan(journal: Journal, watch: Watch) -> dict[str, Metadata]:
    """Return the project's files whose present contents may have no copy yet."""
    found = {}
    for path in journal.snapshot.updated:
        if not watch.covers(path) or metadata.is_in_a_cache(path):
            continue
        # Native code rewrites files, where a program may also move them about.
        step = journal.latest(path)
        is_own = step is not None and step.scope == watch.scope and step.grade != UNPROVEN
        if watch.programs_began or not is_own:
            found[path] = journal.snapshot.get(path)
    return found
