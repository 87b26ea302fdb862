"""
Describes the files, environment variables and installed modules that a result rests on, so that a
later run can tell whether they are the same. Both the command and the kernel use it.
"""

import fnmatch
import functools
import hashlib
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from kernel_shim import digests
from kernel_shim.protocol import ALL_VARIABLES, ALL_VARIABLES_BUT_THE_RUNS, MODULES
from kernel_shim.undo import databases, metadata

# A cell may read one line of a huge file, and hashing it would then take longer than the notebook.
# Such a file counts as changed whenever its stamp does.
_LARGEST_FILE_TO_HASH = 1 << 27
_MOST_BYTES_TO_HASH = 1 << 28  # for one notebook or cell, besides small files
_SMALL_FILE = 1 << 20

# Python, the C library and numerical libraries read these where no hook observes it.
READ_NATIVELY = (
    *"PYTHONHASHSEED PYTHONPATH PYTHONOPTIMIZE PYTHONUTF8 PYTHONWARNINGS PYTHONIOENCODING".split(),
    *"PYTHONSAFEPATH PYTHONINTMAXSTRDIGITS PYTHONDEVMODE LANG LC_* TZ LD_PRELOAD".split(),
    *"*_NUM_THREADS OMP_* MKL_* OPENBLAS_* NPY_* CUDA_* CUBLAS_* ATEN_* PYTORCH_* ARROW_*".split(),
)
# A shell, git, pre-commit or a CI service gives these another value in each run.
_OF_THE_RUN = re.compile(
    r"(GITHUB|RUNNER|ACTIONS|CI|CIRCLE|BUILD|BUILDKITE|GIT|PRE_COMMIT|SSH|JPY|FLOWBOOK)(_.*)?"
    r"|_|PWD|OLDPWD|SHLVL|INVOCATION_ID|JOURNAL_STREAM|SYSTEMD_EXEC_PID|HOSTNAME"
)


@dataclass(frozen=True)
class PathState:
    """What is at a path. Two states are the same if their contents are."""

    contents: str
    stamp: str = ""  # of a file, by which it is recognised without being read
    modified: int = 0  # in nanoseconds


ABSENT = PathState("absent")
FOLDER = PathState("folder")
CHANGING = PathState("changed while the notebook ran")  # which no path's state ever equals


class PathReader:
    """Reads the states of paths. One that ends in a separator stands for a folder's listing."""

    def __init__(self, unlisted: Collection[str] = ()) -> None:
        """Prepare to read. No listing counts the paths in `unlisted`."""
        self._unlisted = unlisted
        self._bytes_to_hash = _MOST_BYTES_TO_HASH

    def state(self, path: str, known: PathState | None = None) -> PathState:
        """Return the path's present state. A file with the stamp of the `known` one is not read."""
        try:
            if path.endswith(os.sep + MODULES):
                return PathState(ascii(modules_in(os.path.dirname(path))))
            if path.endswith(os.sep):
                return self._listing(path)
            if os.path.isfile(path):
                return self._file(path, known)
        except (FileNotFoundError, NotADirectoryError):
            return ABSENT
        except OSError as error:
            return PathState(f"unreadable: {error.errno}")
        return FOLDER if os.path.exists(path) else ABSENT

    def differs(self, path: str, known: PathState) -> bool:
        return self.state(path, known).contents != known.contents

    def _listing(self, folder: str) -> PathState:
        names = set(os.listdir(folder)) - metadata.CACHES
        listed = sorted(name for name in names if folder + name not in self._unlisted)
        return PathState(digests.of_text(ascii(listed)))

    def _file(self, path: str, known: PathState | None) -> PathState:
        logs = (path + suffix for suffix in databases.LOGS)
        members = [path, *(log for log in logs if os.path.isfile(log) and os.path.getsize(log))]
        found = list(map(os.stat, members))
        stamp = ascii([(s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for s in found])
        if known is not None and known.stamp == stamp:
            return known
        size = sum(one.st_size for one in found)
        modified = max(one.st_mtime_ns for one in found)
        is_over_budget = known is None and size > max(self._bytes_to_hash, _SMALL_FILE)
        if size > _LARGEST_FILE_TO_HASH or is_over_budget:
            return PathState(f"known by its stamp {stamp}", stamp, modified)
        if size > _SMALL_FILE:
            self._bytes_to_hash -= size
        return PathState("".join(map(digests.of_file, members)), stamp, modified)


def modules_in(folder: str) -> list[str]:
    """Return the names that an import would find in the folder."""
    with os.scandir(folder) as entries:
        return sorted(
            entry.name
            for entry in entries
            if entry.name.endswith(".py")
            or (entry.is_dir() and os.path.isfile(os.path.join(entry.path, "__init__.py")))
        )


def digest_of_variables(pattern: str, environment: Mapping[str, str]) -> str:
    """Return a digest of the variables that a name or a pattern stands for. They may be secrets."""
    if pattern == ALL_VARIABLES:
        names = list(environment)
    elif pattern == ALL_VARIABLES_BUT_THE_RUNS:
        names = [name for name in environment if not _OF_THE_RUN.fullmatch(name)]
    elif "*" in pattern:
        names = fnmatch.filter(environment, pattern)
    else:
        names = [pattern]
    return digests.of_text(ascii([(name, environment.get(name)) for name in sorted(names)]))


def label_of_variables(pattern: str) -> str:
    """Return what a message calls the variables that a name or a pattern stands for."""
    is_all = pattern in (ALL_VARIABLES, ALL_VARIABLES_BUT_THE_RUNS)
    return "the environment variables" if is_all else f"the environment variable `{pattern}`"


def digest_of_modules(paths: Iterable[str]) -> str:
    """
    Return one digest of installed modules, which shows an edit that no installer has recorded.

    Native code counts by its size, since there may be gigabytes of it.
    """
    parts = []
    for path in paths:
        try:
            found = os.stat(path)
            parts.append(_digest_of_module(path, found.st_size, found.st_mtime_ns))
        except OSError:
            parts.append("absent")
    return digests.of_text(" ".join(parts))


@functools.cache
def _digest_of_module(path: str, size: int, modified: int) -> str:
    if not path.endswith(".py"):
        return str(size)
    with open(path, "rb", buffering=0) as source:
        return hashlib.sha1(source.read(), usedforsecurity=False).hexdigest()
