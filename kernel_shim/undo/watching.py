"""
Steps for the changes that can't be heard: those of child processes and native code. They are found
by looking before and after, which says nothing of who made them. The caller holds the journal's lock.
"""

import contextlib
import os
from collections.abc import Collection, Iterator
from dataclasses import replace

from kernel_shim.undo import backups, databases, metadata, observed
from kernel_shim.undo.comparison import Comparison
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, Scan
from kernel_shim.undo.records import (
    Watch,
    is_in_scope,
)


def begin(journal: Journal, wanted: Watch, needed: Collection[str] = ()) -> bool:
    """
    Watch these paths too. Those `needed` are saved at any size, or OSError is raised. Returns
    whether all could be watched.
    """
    known = journal.watches.get(wanted.scope) or Watch(wanted.scope)
    observed.seal_all(journal, wanted.scope, has_ended=False)
    claims = {}
    for path, claim in wanted.claims.items():
        claims[path] = claim
        for log in (*databases.LOGS, databases.INDEX) if databases.kind_of(path) else ():
            claims[path + log] = claim
    more = replace(wanted, claims=claims, before={}, closed=[])
    is_whole = True
    if wanted.root and not known.root:
        is_whole = _add(more, metadata.scan_project(wanted.root, wanted.ignored))
        more.root = wanted.root if is_whole else None
    for path, claim in list(claims.items()):
        closed = (*known.closed, *more.closed)
        is_seen = known.covers(path) or bool(more.root and metadata.is_within(path, more.root))
        if is_seen and not any(
            metadata.is_within(a, b) for c in closed for a, b in ((c, path), (path, c))
        ):
            continue
        # A new folder above it goes with it.
        top = [path, *(above for above in metadata.lineage(path) if not os.path.lexists(above))][-1]
        more.claims.setdefault(top, claim)
        if not _add(more, metadata.scan(top, most=metadata.MOST_PATHS)):
            is_whole = False
            del more.claims[top]
    if known.claims or known.root:  # what it has covered all along may be new by now
        closed_before = set(known.closed)
        more.closed = [path for path in more.closed if not known.covers(path)]
        more.before = {
            path: meta
            for path, meta in more.before.items()
            if not known.covers(path) or not closed_before.isdisjoint(metadata.lineage(path))
        }
    vital = {}
    for path in needed:
        for log in ("", *databases.LOGS):
            vital.update(
                (metadata.scan(path + log, most=metadata.MOST_PATHS) or Scan({}, set())).found
            )
    # One that has changed since the watch began is past saving.
    vital = {p: m for p, m in vital.items() if m == more.before.get(p, known.before.get(p))}
    at_risk = {
        path: meta
        for path, meta in more.before.items()
        if path.endswith(tuple(wanted.endings))
        or not more.claims.keys().isdisjoint(metadata.lineage(path))
    }
    if known.root and set(wanted.endings) - set(known.endings):
        at_risk |= {p: m for p, m in known.before.items() if metadata.look(p) == m}
    at_risk |= {p: known.before[p] for p in claims if known.before.get(p) == metadata.look(p)}
    backups.take(journal, at_risk | vital, vital)
    journal.watch(more)
    return is_whole


def end(journal: Journal, scope: str, *, has_ended: bool = False, is_timely: bool = True) -> None:
    """Make steps of what changed under the watches of this scope, and seal its steps."""
    observed.seal_all(journal, scope, has_ended=has_ended, is_timely=is_timely)
    for watch in [w for w in journal.watches.values() if is_in_scope(w.scope, scope)]:
        Comparison(journal, watch, is_timely=is_timely).record()
        journal.unwatch(watch.scope)


@contextlib.contextmanager
def paused(journal: Journal, watches: Collection[Watch]) -> Iterator[None]:
    """What happens in the block is none of their business."""
    for watch in watches:
        end(journal, watch.scope)
    try:
        yield
    finally:
        for watch in watches:
            begin(journal, replace(watch, steps=[]))


def catch_up(journal: Journal, paths: Collection[str], *, is_move: bool = False) -> None:
    """Before a change that is heard. What a child did to those paths must come first in the log."""
    behind = []
    for watch in list(journal.watches.values()):
        covered = list(filter(watch.covers, paths))
        news = {place for path in covered for place in _news_above(journal, watch, path)}
        is_shared = any(m.kind == metadata.FILE and m.links > 1 for m in map(metadata.look, paths))
        folders = list(filter(os.path.isdir, paths)) if is_move else []
        takes_a_claim = any(
            metadata.is_within(c, folder) for c in watch.claims for folder in folders
        )
        if is_shared or takes_a_claim or any(map(watch.covers, folders)):
            behind.append(watch)
        elif news and news <= set(paths) and all(_is_plain(watch, path) for path in news):
            Comparison(journal, watch, is_timely=True, only=news).record()
        elif news:
            behind.append(watch)
    with paused(journal, behind):
        pass


def _is_plain(watch: Watch, path: str) -> bool:
    """Whether it is a file that was made or rewritten, and so needs no look at any other."""
    now, was = metadata.look_directly(path), watch.before.get(path, ABSENT)
    if now.kind != metadata.FILE or now.links > 1 or databases.kind_of(path):
        return False
    if was.identity == now.identity:
        return was.kind == metadata.FILE
    return was == ABSENT and all(meta.inode != now.inode for meta in watch.before.values())


def _news_above(journal: Journal, watch: Watch, path: str) -> Iterator[str]:
    for place in filter(watch.covers, metadata.lineage(path)):
        now, step = metadata.look_directly(place), journal.latest(place)
        if step is not None and (step.after is None or step.after[""].is_untouched(now)):
            continue
        was = watch.before.get(place, ABSENT)
        if not was.is_untouched(now) or was.identity != now.identity:
            yield place


def _add(watch: Watch, found: Scan | None) -> bool:
    if found is not None:
        watch.before.update(found.found)
        watch.closed = [*(c for c in watch.closed if c not in found.found), *found.closed]
    return found is not None
