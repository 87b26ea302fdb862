"""
Reads and writes a baseline on disk: a folder with a file for each notebook.

Version 1 was a single JSON file. Where that is what the user names, it stays, and only says which
folder holds the rest. So a configuration or a command line that names it keeps working.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from flowbook_cli.baselines import conflicts, file_format
from flowbook_cli.baselines.file_format import KEY, VERSION, Json
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.accepted import NotebookBaseline
from flowbook_cli.inputs import text
from kernel_shim import system

SUFFIX = ".json"
_MARKER = "baseline.json"  # git keeps no empty folder. A notebook's file has two suffixes
_PARENT = "_parent_"  # stands for ".." in the path of a notebook's file
_RECOVER = "`flowbook check --update-baseline` writes it anew"


class FileChange(NamedTuple):
    path: Path
    data: bytes | None  # None removes the file
    before: bytes | None


@dataclass
class Baseline:
    path: Path  # as the user names it
    folder: Path
    is_updated: bool  # by this command, which may then pass over conflict markers
    version_1: dict[str, NotebookBaseline] | None = None  # if `path` is such a file
    _claimed: set[str] = field(default_factory=set)

    def name_of(self, notebook: Path) -> str:
        return system.relative(os.path.realpath(notebook), os.path.realpath(self.folder.parent))

    def _file_of(self, name: str) -> Path:
        parts = [_PARENT if part == ".." else part.replace(":", "") for part in name.split("/")]
        return self.folder.joinpath(*parts[:-1], parts[-1] + SUFFIX)

    def of(self, notebook: Path) -> NotebookBaseline:
        """Return what is accepted of this notebook, also if it had another name then."""
        name = self.name_of(notebook)
        if (file := self._file_of(name)).exists():
            return self._read(file)
        if name in (self.version_1 or ()):
            return (self.version_1 or {})[name]
        former = self._former_name(notebook)
        if former is None:
            return NotebookBaseline()
        self._claimed.add(former)
        return self.orphans[former]

    def unclaimed_orphans(self) -> list[str]:
        """Return the notebooks that are gone, and that none of those asked about has replaced."""
        return [name for name in self.orphans if name not in self._claimed]

    def _read(self, file: Path) -> NotebookBaseline:
        documents = _documents(file, may_conflict=self.is_updated, may_be_broken=True)
        with _reading(file):
            sides = [file_format.from_json(data) for data in documents]
        if len(sides) == 1:
            return sides[0]
        # Of a conflict, only the wish to pin a stripped notebook can't be worked out again.
        return NotebookBaseline(
            pins_every_output='"pins_every_output": true' in text.start_of(file)
        )

    def _former_name(self, notebook: Path) -> str | None:
        if not self.orphans:
            return None
        from flowbook_cli.baselines import renames  # slow to import, and seldom needed

        return renames.former_name(notebook, self.orphans)

    @cached_property
    def orphans(self) -> dict[str, NotebookBaseline]:
        """Return the baselines of the notebooks that are gone, by their names."""
        found = {}
        for file in sorted(self.folder.rglob(f"*.*{SUFFIX}")):
            parts = file.relative_to(self.folder).with_suffix("").parts
            name = "/".join(".." if part == _PARENT else part for part in parts)
            if not (self.folder.parent / name).exists():
                # A file that isn't ours, or that is damaged, is never removed.
                with contextlib.suppress(FlowBookError):
                    (data,) = _documents(file, may_conflict=False)
                    if data.get("notebook") == name:
                        found[name] = self._read(file)
        return found

    def changes(
        self, updated: Mapping[Path, NotebookBaseline], all_notebooks: Callable[[], list[Path]]
    ) -> list[FileChange]:
        """Return what to write and to remove, in an order in which an interruption loses nothing."""
        baselines = {
            name: old
            for name, old in (self.version_1 or {}).items()
            if (self.folder.parent / name).exists() and not self._file_of(name).exists()
        }
        for notebook in all_notebooks() if self.orphans else ():
            name = self.name_of(notebook)
            if not self._file_of(name).exists() and (former := self._former_name(notebook)):
                baselines[name] = self.orphans[former]
        baselines |= {self.name_of(notebook): new for notebook, new in updated.items()}
        files: dict[Path, Json | None] = {self.folder / _MARKER: {}}
        for name, baseline in sorted(baselines.items()):
            data = None if baseline.is_empty else file_format.to_json(name, baseline)
            files[self._file_of(name)] = data
        if self.path != self.folder:
            files[self.path] = {"folder": self.folder.name}
        files |= dict.fromkeys(map(self._file_of, self.orphans))
        changes = (_change(path, data) for path, data in files.items())
        return [change for change in changes if change is not None]


def _change(path: Path, data: Json | None) -> FileChange | None:
    before = text.read(path).raw if path.exists() else None
    after = None if data is None else file_format.encoded(data)
    is_same = after == (before and before.replace(b"\r\n", b"\n"))  # as git may check it out
    return None if is_same else FileChange(path, after, before)


def open_at(path: Path, *, is_updated: bool) -> Baseline:
    """Find the baseline that the path names. It need not exist if it is to be updated."""
    if path.is_dir():
        if (path / _MARKER).exists():
            _documents(path / _MARKER, may_conflict=False)
        elif any(path.iterdir()) and not any(map(_is_ours, path.rglob(f"*{SUFFIX}"))):
            raise FlowBookError(f"{path}: not a baseline: it has no file {_MARKER}")
        return Baseline(path, path, is_updated)
    if path.exists():
        return _of_file(path, is_updated=is_updated)
    folder = _folder_beside(path) if path.suffix == SUFFIX else path
    if (folder / _MARKER).exists():
        return open_at(folder, is_updated=is_updated)
    if not is_updated:
        raise FlowBookError(f"{path}: no such baseline; make it with --update-baseline")
    return Baseline(path, folder, is_updated)


def _is_ours(file: Path) -> bool:
    return KEY in text.start_of(file, 200)


def _folder_beside(path: Path) -> Path:
    folder = path.with_suffix("")
    is_free = not folder.exists() or (folder / _MARKER).exists()
    return folder if path.suffix and is_free else path.with_name(f"{path.name}.d")


def _of_file(path: Path, *, is_updated: bool) -> Baseline:
    baseline = Baseline(path, _folder_beside(path), is_updated)
    for data in _documents(path, may_conflict=is_updated, versions=(1, VERSION)):
        with _reading(path):
            if data[KEY] == VERSION:
                baseline.folder = path.with_name(data["folder"])
                continue
            baseline.version_1 = known = baseline.version_1 or {}
            for name, records in data["notebooks"].items():
                entries = known.setdefault(name, NotebookBaseline()).old_entries
                entries += [one for one in file_format.old_entries(records) if one not in entries]
    if baseline.version_1 is None and not baseline.folder.is_dir() and not is_updated:
        raise FlowBookError(f"{path}: its folder {baseline.folder} is missing; is it committed?")
    return baseline


def _documents(
    path: Path,
    *,
    may_conflict: bool,
    may_be_broken: bool = False,
    versions: tuple[int, ...] = (VERSION,),
) -> list[Json]:
    """
    Return the file's JSON, or that of each side of a conflict.

    git merges by lines, so a side need not be valid. With `may_be_broken`, none is returned then.
    """
    file = text.read(path)
    sides = conflicts.sides(file.text)
    if len(sides) > 1 and not may_conflict:
        try:
            text.refuse_conflicts(file)
        except FlowBookError as error:
            raise FlowBookError(f"{error}; {_RECOVER}") from error
    if len(sides) > 1 and may_be_broken:
        return []
    documents = [text.parse_json(replace(file, text=side)) for side in sides]
    for data in documents:
        if not isinstance(data, dict) or KEY not in data:
            raise FlowBookError(f'{path}: not a baseline: it has no "{KEY}" key')
        if data[KEY] not in versions:
            raise FlowBookError(
                f"{path}: unknown baseline version {data[KEY]!r}; this FlowBook reads 1 and 2"
            )
    return documents


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise FlowBookError(
            f"{path}: a damaged baseline ({type(error).__name__}: {error})"
        ) from error
