"""The repository that `init` was started in, and the project inside it."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowbook_cli import git
from flowbook_cli.adoption import changes
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import config, structured, text
from flowbook_cli.inputs.text import TextFile
from flowbook_cli.session.environments import LOCKS, MANIFESTS
from kernel_shim import system


@dataclass
class Repository:
    root: Path
    project: Path  # the root, or the folder of one project among several
    pyproject_file: TextFile | None
    pyproject: dict[str, Any]

    @property
    def subfolder(self) -> str:
        return "" if self.project == self.root else system.relative(self.project, self.root)

    @property
    def table(self) -> dict[str, Any]:
        return structured.at(self.pyproject, "tool", "flowbook") or {}

    @property
    def main_branch(self) -> str:
        remote = git.ask(self.root, "symbolic-ref", "--short", "refs/remotes/origin/HEAD") or ""
        usual = git.ask(
            self.root, "branch", "--format=%(refname:short)", "--list", "main", "master"
        )
        current = git.ask(self.root, "symbolic-ref", "--short", "HEAD")
        return remote.partition("/")[2] or (usual or "").partition("\n")[0] or current or "main"

    @property
    def lists_packages(self) -> bool:
        others = (name for name in (*LOCKS, *MANIFESTS) if name != "pyproject.toml")
        return bool(structured.at(self.pyproject, "project", "dependencies")) or any(
            map(self.has, others)
        )

    def has(self, name: str) -> bool:
        """In a fresh clone too."""
        return os.path.isfile(self.project / name) and not git.ignored(self.project, [name])

    def text_of(self, name: str) -> str:
        return text.start_of(self.project / name)


def around(start: Path) -> Repository:
    if shutil.which("git") is None:
        raise FlowBookError("`init` needs git, which is not on PATH")
    up = git.ask(start, "rev-parse", "--show-cdup")
    if up is None or git.ask(start, "rev-parse", "--is-inside-work-tree") != "true":
        raise FlowBookError(f"{start} is not in a git repository; run `git init` first")
    root = Path(os.path.normpath(start / up))
    folders = [folder for folder in (start, *start.parents) if folder.is_relative_to(root)]
    marked = (
        folder
        for names in (LOCKS, MANIFESTS)
        for folder in folders
        if any(os.path.isfile(folder / name) for name in names)
    )
    project = next(marked, root)
    path = Path(system.relative(project / "pyproject.toml"))
    file = changes.existing(path)
    data = structured.toml_table(file.text, path) if file else {}
    if not isinstance(data.get("tool", {}), dict):
        raise FlowBookError(f"{path}: `tool` must be a table")
    if file is not None:
        config.parse(file.text, path)
    return Repository(root, project, file, data)
