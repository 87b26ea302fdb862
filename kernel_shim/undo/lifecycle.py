"""The end of a journal: in good order, or found later by another command."""

import contextlib
import time
from dataclasses import replace

from kernel_shim.undo import archive, databases, watching
from kernel_shim.undo.comparison import is_only_checkpointed
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.records import UNPROVEN
from kernel_shim.undo.store import KEPT, WAITING, Store, Version

_SECONDS_FOR_ORPHANS = 3.0  # a kernel notices within a second that its command is gone


def let_stand(journal: Journal, scope: str) -> None:
    """These changes are meant to last, as they would under a stock kernel."""
    with journal.locked():
        for step in journal.in_scope(scope):
            journal.put(replace(step, is_done=True))


def finish(journal: Journal) -> bool:
    """Returns whether it is gone. If anything in it is unsettled, it is left for the next command."""
    try:
        with journal.locked():
            is_settled = not journal.steps and not journal.watches
            if is_settled:
                journal.remove()
            return is_settled
    finally:
        journal.leave()


def adopt_abandoned(store: Store, project: str | None = None) -> list[Journal]:
    """
    Keep the originals from each command that was killed. Nothing is undone: the user may have
    worked on since. Returns the journals that can't be settled yet.
    """
    unsettled = []
    for journal in Journal.all_in(store):
        try:
            if journal.has_owner:
                continue
            with journal.locked():
                places = [Version(step.path, "", journal.origin) for step in journal.steps.values()]
                places.append(Version(journal.origin, ""))
            if project is not None and not any(place.belongs_to(project) for place in places):
                continue
            deadline = time.monotonic() + _SECONDS_FOR_ORPHANS
            while journal.has_users and time.monotonic() < deadline:
                time.sleep(0.05)
            if journal.has_users:
                unsettled.append(journal)
            else:
                _adopt(store, journal)
        except FileNotFoundError:  # another command was quicker
            continue
        except (OSError, ValueError, TypeError):
            unsettled.append(journal)
    return unsettled


def _adopt(store: Store, journal: Journal) -> None:
    with journal.locked():
        watching.end(journal, "", has_ended=True, is_timely=False)
        steps = journal.in_scope("")
        why = "as it was before a command that was cut short"
        for step in steps:
            now = databases.look(step.path, is_database=step.is_database)
            if step.source is not None:
                archive.keep_waiting(
                    store, journal, step, steps, "moved by a command that was cut short"
                )
            elif archive.is_back(journal, step, now) or is_only_checkpointed(journal, step):
                pass
            elif step.grade == UNPROVEN:
                archive.keep_original(store, journal, step, KEPT, why)
            else:
                archive.keep_waiting(store, journal, step, steps, why)
            journal.put(replace(step, is_done=True))
        journal.remove()


def waiting(store: Store, project: str | None) -> list[Version]:
    """One that is back in place by other means, such as git, waits no longer."""
    found = []
    for version in store.versions(WAITING):
        if project is None or version.belongs_to(project):
            found.append(version)
            with contextlib.suppress(OSError):
                if archive.is_in_place(version):
                    store.discard(found.pop())
    return found
