"""Finds, and chooses among, the kept versions of one project for `flowbook recover`."""

import contextlib
import os
import time
from pathlib import Path

from flowbook_cli.errors import FlowBookError
from kernel_shim.undo import archive, lifecycle, metadata, project, retention
from kernel_shim.undo.store import CATEGORIES, KEPT, MADE, WAITING, Store, Version


def project_of(path: Path) -> str:
    return project.root_of(os.path.realpath(path))


class KeptVersions:
    def __init__(self, root: str | None) -> None:
        """`root` is that of the project, or None for all projects."""
        self.notes: list[str] = []
        self._root = root
        self._versions: list[Version] = []
        for store in Store.existing():
            self.notes += [
                "a command was cut short, and either its kernel still runs or its journal can't "
                f"be read; its copies of files are in {journal.folder}"
                for journal in lifecycle.adopt_abandoned(store, root)
            ]
            lifecycle.waiting(store, root)
            with contextlib.suppress(OSError):  # a store that can't be changed can still be listed
                retention.prune(store)
            self._versions += [v for category in CATEGORIES for v in store.versions(category)]
        self._versions.sort(key=lambda version: -version.time)

    def of(self, *categories: str) -> list[Version]:
        """Return the project's versions in these categories, newest first."""
        return [
            version
            for version in self._versions
            if version.category in categories and (not self._root or version.belongs_to(self._root))
        ]

    @property
    def size(self) -> int:
        return retention.size_of(self.of(*CATEGORIES))

    @property
    def size_of_store(self) -> int:
        return retention.size_of(self._versions)

    def prunable(self, older_than_days: float | None) -> list[Version]:
        """Return what would expire in any case, or with a number of days all that is older."""
        if older_than_days is None:
            return self.of(MADE)
        moment = time.time() - older_than_days * retention.SECONDS_OF_A_DAY
        return [version for version in self.of(MADE, KEPT) if version.time < moment]

    def companions(self, version: Version) -> list[Version]:
        """Return the other originals that must go back with this one, newest first."""
        waiting = self.of(WAITING) if version.category == WAITING else []
        return [one for one in archive.companions(version, waiting) if one.path != version.path]

    def waiting_groups(self) -> list[list[Version]]:
        """Return the waiting originals, those of one statement together, newest first."""
        groups: dict[str, list[Version]] = {}
        for version in self.of(WAITING):
            groups.setdefault(version.group or version.id, []).append(version)
        return list(groups.values())

    def find(self, word: str, *, by_id_only: bool) -> Version:
        """Return the version with this ID, or the path's waiting original, or else its newest version."""
        if named := [version for version in self._versions if version.id == word]:
            return named[0]
        if by_id_only:
            raise FlowBookError(f"{word}: no kept version has this ID; see `flowbook recover`")
        above, name = os.path.split(os.path.abspath(word))
        paths = (os.path.join(os.path.realpath(above), name), os.path.realpath(word))
        found = [version for version in self._versions if version.path in paths]
        waiting = [version for version in found if version.category == WAITING]
        named = [version for version in found if version.needs_a_lasting_store]
        if found:
            return waiting[-1] if waiting else (named or found)[0]
        raise FlowBookError(f"{word}: no version of it is kept; see `flowbook recover --verbose`")


def changed_since(group: list[Version]) -> list[Version]:
    """Return the originals whose paths somebody else has changed. The group is newest first."""
    changed: list[Version] = []
    moved: set[str] = set()
    later: dict[str, Version] = {}  # by path: what will be there by then
    for version in group:
        is_as_left = archive.is_as_the_notebook_left_it(version, later.get(version.path))
        # A path that a later move bears on can be judged only once that is back.
        if not is_as_left and moved.isdisjoint(metadata.lineage(version.path)):
            changed.append(version)
        later[version.path] = version
        moved.update((version.path, version.moved_to) if version.moved_to else ())
    return changed
