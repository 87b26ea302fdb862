"""Ends a journal: in good order, or when another command finds it abandoned."""

import contextlib
import os
import time
from dataclasses import replace

from kernel_shim.undo import archive, backups, cutoffs, groups, metadata, retention, watching
from kernel_shim.undo.archive import Archiver
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.records import ANOTHER_WRITER, UNPROVEN, is_in_scope
from kernel_shim.undo.store import WAITING, Store, Version

_SECONDS_FOR_ORPHANS = 3.0  # a kernel notices within a second that its command is gone
_SECONDS_AFTER_THE_LAST_RECORD = 1.0  # in which what it announced is taken to have happened


def let_stand(journal: Journal, scope: str) -> None:
    """Mark these changes as meant to last, as they would under a stock kernel."""
    with journal.locked():
        for step in journal.in_scope(scope):
            journal.put(replace(step, is_done=True))
        for watched in [name for name in journal.watches if is_in_scope(name, scope)]:
            journal.unwatch(watched, None)


def finish(journal: Journal) -> bool:
    """Delete the journal and return True, or leave it for the next command if it is unsettled."""
    try:
        with journal.locked():
            is_settled = not journal.steps and not journal.watches
            if is_settled:
                journal.remove_log()
        if is_settled:
            journal.remove_folder()
        return is_settled
    finally:
        backups.release_pins(journal)
        journal.leave()


def adopt_abandoned(store: Store, project: str | None = None) -> list[Journal]:
    """
    Keep the originals from each command that was killed. Nothing is undone, since the user may
    have worked on. Return the journals that can't be settled yet.
    """
    unsettled = []
    for journal in Journal.all_in(store):
        is_wanted = True
        try:
            if journal.has_owner:
                continue
            last_record = os.path.getmtime(journal.file("log"))
            with journal.locked():
                places = [Version(step.path, "", journal.origin) for step in journal.steps.values()]
                places.append(Version(journal.origin, ""))
            is_wanted = project is None or any(place.belongs_to(project) for place in places)
            # Its copies must not stay for ever because no command runs in that project again.
            is_old = time.time() - last_record > retention.DAYS * retention.SECONDS_OF_A_DAY
            if not is_wanted and not is_old:
                continue
            deadline = time.monotonic() + _SECONDS_FOR_ORPHANS
            while journal.has_users and time.monotonic() < deadline:
                time.sleep(0.05)
            if not journal.has_users:
                cutoffs.estimate(journal.folder, last_record + _SECONDS_AFTER_THE_LAST_RECORD)
                _adopt(store, journal)
                continue
        except FileNotFoundError:  # another command was quicker
            continue
        except (OSError, ValueError, TypeError, KeyError):
            pass
        if is_wanted:
            unsettled.append(journal)
    return unsettled


def _adopt(store: Store, journal: Journal) -> None:
    with journal.locked():
        if not journal.origin and journal.has_copies:
            raise ValueError("its log is damaged, so nothing tells what its copies are of")
        watching.end(journal, "", has_ended=True, is_timely=False, is_thorough=True)
        steps = journal.in_scope("")
        archiver = Archiver(store, journal, steps, groups.by_statement(steps, {}))
        for step in steps:
            if step.source is not None:
                if step.grade != UNPROVEN:
                    archiver.keep_waiting(step, "moved by a command that was cut short")
            elif archiver.is_back(step):
                pass
            elif step.grade == UNPROVEN and step.objection != ANOTHER_WRITER:
                archiver.keep_earlier_version(step)
            else:  # one with an objection waits too, but goes back only if it is asked for by name
                archiver.keep_waiting(step, "as it was before a command that was cut short")
            journal.put(replace(step, is_done=True))
        journal.remove_log()
    journal.remove_folder()


def waiting(store: Store, project: str | None) -> list[Version]:
    """Return the originals that wait, and drop those that are back by other means, such as git."""
    versions = [v for v in store.versions(WAITING) if project is None or v.belongs_to(project)]
    moved_on = {version.path for version in versions if version.moved_to}
    found = []
    for version in versions:
        found.append(version)
        # That nothing is where it was moved to means little if it was then moved on.
        is_in_transit = not moved_on.isdisjoint(metadata.lineage(version.moved_to or ""))
        with contextlib.suppress(OSError):
            if not is_in_transit and archive.is_in_place(version):
                store.discard(found.pop())
    return found
