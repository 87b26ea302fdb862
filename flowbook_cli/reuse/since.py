"""Finds the files that a change consists of, and tells whether it may concern a notebook."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from flowbook_cli import git
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import pairing
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.reuse.cache import NotebookCache
from flowbook_cli.session.environments import LOCKS, MANIFESTS
from kernel_shim.input_states import PathState
from kernel_shim.protocol import MODULES
from kernel_shim.undo import metadata


def changed_since(revision: str, folder: Path) -> set[str]:
    """Return the files that differ from the commit, whether committed or not, and the new ones."""
    top = git.ask(folder, "rev-parse", "--show-toplevel")
    if top is None:
        raise FlowBookError(f"--since: {folder} is not in a git repository")
    commit = git.ask(
        folder, "rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}"
    )
    if commit is None:
        raise FlowBookError(
            f"--since: git knows no commit {revision!r}; a shallow clone may lack it"
        )
    lists = [
        git.ask(Path(top), "diff", "--name-only", "--no-renames", "-z", commit, "--"),
        git.ask(Path(top), "ls-files", "--others", "--exclude-standard", "-z"),
    ]
    if None in lists:
        raise FlowBookError(f"--since: git can't compare the files with {revision!r}")
    return _paths(top, map(str, lists))


def changed_in_commit(named: Iterable[Path], folder: Path) -> set[str]:
    """Return the files that a hook was given, and the removed ones, of which it is not told."""
    arguments = (
        "diff",
        "--name-only",
        "--no-renames",
        "--diff-filter=D",
        "--relative",
        "-z",
        "HEAD",
    )
    removed = _paths(str(folder), [git.ask(folder, *arguments) or ""])
    return removed | {os.path.join(os.path.realpath(path.parent), path.name) for path in named}


def tracked_files(folder: Path) -> set[str] | None:
    """Return the files in the folder that git keeps, or None outside a repository."""
    names = git.ask(folder, "ls-files", "-z")
    return None if names is None else _paths(str(folder), [names])


def _paths(top: str, lists: Iterable[str]) -> set[str]:
    names = (name for text in lists for name in text.split("\0") if name)
    return {os.path.join(os.path.realpath(top), os.path.normpath(name)) for name in names}


@dataclass
class ChangedFiles:
    files: set[str]  # whose folders are real paths
    settings: list[Path]  # the files and folders that every check reads, such as the baseline

    def __post_init__(self) -> None:
        settings = set(map(os.path.realpath, self.settings))
        above = {folder for path in self.files for folder in metadata.lineage(path)}
        names = set(map(os.path.basename, self.files))
        self._concerns_all = bool(settings & above or names.intersection((*LOCKS, *MANIFESTS)))
        # A new file changes the listing of its folder, and a new folder that of the one above.
        listings = {os.path.join(folder, "") for folder in above}
        modules = (path for path in self.files if path.endswith(".py"))
        self._inputs = (
            self.files | listings | {os.path.join(os.path.dirname(p), MODULES) for p in modules}
        )

    def concerns(
        self, document: Document, notebook_cache: NotebookCache, pending: Mapping[str, PathState]
    ) -> bool:
        """Tell whether the notebook may end otherwise. Where its inputs aren't all known, it may."""
        if not self.files:
            return False
        own = [document.path, *(paired.path for paired in pairing.paired_documents(document))]
        if self._concerns_all or any(os.path.realpath(path) in self.files for path in own):
            return True
        if notebook_cache.record is None:
            return True
        # The record may be of a run after the change, and then shows no difference.
        inputs = notebook_cache.record.summary.inputs
        on_the_way = (folder for path in inputs.links for folder in metadata.lineage(path))
        return (
            not self._inputs.isdisjoint((*inputs.read, *inputs.written))
            or not self.files.isdisjoint(on_the_way)
            or bool(notebook_cache.record.summary.changed_since_pass)
            or notebook_cache.why_outdated(pending) is not None
        )
