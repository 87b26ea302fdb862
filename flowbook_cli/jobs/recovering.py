"""`recover`: the kept versions of one project."""

import os
from pathlib import Path

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import discovery
from kernel_shim.undo import lifecycle
from kernel_shim.undo.store import CATEGORIES, WAITING, Store, Version


def project_of(path: Path) -> str:
    return os.path.realpath(discovery.repository_root(path))


class KeptVersions:
    def __init__(self, project: str | None) -> None:
        self.notes: list[str] = []
        self._project = project
        self._versions: list[Version] = []
        for store in Store.existing():
            self.notes += [
                "a command was cut short, and either its kernel still runs or its journal can't "
                f"be read; its copies of files are in {journal.folder}"
                for journal in lifecycle.adopt_abandoned(store, project)
            ]
            lifecycle.waiting(store, project)
            self._versions += [
                version for category in CATEGORIES for version in store.versions(category)
            ]
        self._versions.sort(key=lambda version: -version.time)

    def on(self, category: str) -> list[Version]:
        """Newest first."""
        return [
            version
            for version in self._versions
            if version.category == category
            and (not self._project or version.belongs_to(self._project))
        ]

    def oldest_waiting(self) -> list[Version]:
        """All moves, and each path's first original, in the order in which to put them back."""
        first = {version.path: version for version in self.on(WAITING) if not version.moved_to}
        return [v for v in self.on(WAITING) if v.moved_to or first[v.path] is v]

    def find(self, word: str, *, by_id_only: bool) -> Version:
        """A path stands for its original, if that waits, and else for its newest version."""
        if named := [version for version in self._versions if version.id == word]:
            return named[0]
        if by_id_only:
            raise FlowBookError(f"{word}: no kept version has this ID; see `flowbook recover`")
        above, name = os.path.split(os.path.abspath(word))
        paths = (os.path.join(os.path.realpath(above), name), os.path.realpath(word))
        for category in CATEGORIES:
            if found := [v for v in self._versions if v.category == category and v.path in paths]:
                return found[-1 if category == WAITING else 0]
        raise FlowBookError(f"{word}: no version of it is kept; see `flowbook recover --verbose`")
