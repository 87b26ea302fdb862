"""Which notebooks the command line's paths stand for."""

import fnmatch
import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from flowbook_cli import git
from flowbook_cli.inputs import pairing
from flowbook_cli.inputs.pages import kinds
from kernel_shim import system

_SKIPPED = frozenset("node_modules site-packages __pycache__ _build".split())


@dataclass
class Finder:
    is_excluded: Callable[[Path], bool]
    is_included: Callable[[Path], bool]
    sifts: bool = False  # a file that is named must be a notebook by the same signs as in a folder

    def find(self, paths: list[Path]) -> list[Path]:
        """A file that is named is taken even if git ignores it; the configuration's excludes hold."""
        found: dict[str, Path] = {}
        for path in paths:
            for candidate in self._in_folder(path) if path.is_dir() else [path]:
                if self.is_excluded(candidate):
                    continue
                lead = pairing.lead(candidate, self._is_left_out)
                is_wanted = not self.sifts or lead != candidate or self._is_notebook(lead)
                if is_wanted:
                    found.setdefault(os.path.normcase(os.path.abspath(lead)), lead)
        return list(found.values())

    def could_be(self, path: Path, *, is_a_test: bool) -> bool:
        """For a file that is named among tests, in which `# %%` may be no more than a comment."""
        has_cells = path.suffix in kinds.SUFFIXES and kinds.is_notebook(path, is_included=True)
        return self._is_notebook(path) or (has_cells and not is_a_test)

    def _in_folder(self, root: Path) -> list[Path]:
        return not_ignored_by_git(root, list(filter(self._is_notebook, walk(root))))

    def _is_notebook(self, path: Path) -> bool:
        if path.suffix not in kinds.SUFFIXES:
            return path.suffix == ".ipynb"
        is_partial = path.suffix == kinds.QUARTO and path.name[0] == "_"  # Quarto renders none
        is_declared = kinds.is_notebook(path, is_included=self.is_included(path))
        return not is_partial and (is_declared or pairing.is_paired(path))

    def _is_left_out(self, path: Path) -> bool:
        return self.is_excluded(path) or bool(git.ignored(path.parent, [f"./{path.name}"]))


def walk(root: Path) -> Iterator[Path]:
    """The files that may be notebooks, going by their names."""
    for folder, folders, files in os.walk(root):
        if Path(folder) != root and ("pyvenv.cfg" in files or "conda-meta" in folders):
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if name[0] != "." and name not in _SKIPPED)
        # macOS leaves `._name` files beside the real ones, and editors `.~name`.
        names = [n for n in files if n.endswith((".ipynb", *kinds.SUFFIXES)) and n[0] != "."]
        yield from (Path(folder, name) for name in sorted(names))


def not_ignored_by_git(root: Path, paths: list[Path]) -> list[Path]:
    names = [f"./{path.relative_to(root).as_posix()}" for path in paths]
    ignored = git.ignored(root, [".", *names])
    if "." in ignored:  # the user asked for this very folder
        return paths
    return [path for path, name in zip(paths, names, strict=True) if name not in ignored]


def matches(pattern: str, path: Path, root: Path) -> bool:
    """Like git: a pattern with no slash matches a name anywhere, and a folder all that it holds."""
    parts = system.relative(path, root).split("/")
    pattern = pattern.removeprefix("./").rstrip("/")
    if "/" not in pattern:
        return any(fnmatch.fnmatchcase(part, pattern) for part in parts)
    forms = {pattern.lstrip("/"), pattern.lstrip("/").replace("**/", "")}
    prefixes = ["/".join(parts[:length]) for length in range(1, len(parts) + 1)]
    return any(fnmatch.fnmatchcase(prefix, form) for prefix in prefixes for form in forms)


def in_shard(path: Path, root: Path, index: int, count: int) -> bool:
    """By the path alone, so that adding a notebook moves no other."""
    digest = hashlib.sha256(os.fsencode(system.relative(path, root))).digest()
    return int.from_bytes(digest[:8], "big") % count == index - 1


def repository_root(start: Path) -> Path:
    start = Path(os.path.abspath(start))
    return next((folder for folder in (start, *start.parents) if (folder / ".git").exists()), start)
