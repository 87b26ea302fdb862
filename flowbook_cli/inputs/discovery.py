"""Which notebooks the command line's paths stand for."""

import fnmatch
import hashlib
import os
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

_SKIPPED = frozenset("node_modules site-packages __pycache__ _build".split())


def find(paths: list[Path], is_excluded: Callable[[Path], bool]) -> list[Path]:
    """A file that is named is taken even if git ignores it; the configuration's excludes hold."""
    found: dict[str, Path] = {}
    for path in paths:
        candidates = _not_ignored_by_git(path, list(_walk(path))) if path.is_dir() else [path]
        for candidate in candidates:
            if not is_excluded(candidate):
                found.setdefault(os.path.abspath(candidate), candidate)
    return list(found.values())


def _walk(root: Path) -> Iterator[Path]:
    for folder, folders, files in os.walk(root):
        if Path(folder) != root and ("pyvenv.cfg" in files or "conda-meta" in folders):
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if name[0] != "." and name not in _SKIPPED)
        # macOS leaves `._name` files beside the real ones, and editors `.~name`.
        names = [name for name in files if name.endswith(".ipynb") and name[0] != "."]
        yield from (Path(folder, name) for name in sorted(names))


def _not_ignored_by_git(root: Path, paths: list[Path]) -> list[Path]:
    names = [os.fsencode(os.path.join(".", path.relative_to(root))) for path in paths]
    command = ["git", "-c", "core.fsmonitor=", "check-ignore", "-z", "--stdin"]
    try:
        done = subprocess.run(
            command, cwd=root, input=b"\0".join([b".", *names]), capture_output=True
        )
    except OSError:
        return paths
    ignored = set(done.stdout.split(b"\0"))
    if b"." in ignored:  # the user asked for this very folder
        return paths
    return [path for path, name in zip(paths, names, strict=True) if name not in ignored]


def matches(pattern: str, path: Path, root: Path) -> bool:
    """Like git: a pattern with no slash matches a name anywhere, and a folder all that it holds."""
    parts = Path(os.path.relpath(path, root)).parts
    pattern = pattern.removeprefix("./").rstrip("/")
    if "/" not in pattern:
        return any(fnmatch.fnmatchcase(part, pattern) for part in parts)
    forms = {pattern.lstrip("/"), pattern.lstrip("/").replace("**/", "")}
    prefixes = ["/".join(parts[:length]) for length in range(1, len(parts) + 1)]
    return any(fnmatch.fnmatchcase(prefix, form) for prefix in prefixes for form in forms)


def in_shard(path: Path, root: Path, index: int, count: int) -> bool:
    """By the path alone, so that adding a notebook moves no other."""
    name = Path(os.path.relpath(path, root)).as_posix()
    return (
        int.from_bytes(hashlib.sha256(os.fsencode(name)).digest()[:8], "big") % count == index - 1
    )


def repository_root(start: Path) -> Path:
    start = Path(os.path.abspath(start))
    return next((folder for folder in (start, *start.parents) if (folder / ".git").exists()), start)
