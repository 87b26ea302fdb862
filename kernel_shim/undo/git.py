"""Asks git which originals it already holds, reads them, and notices when git itself was at work."""

import contextlib
import os
import shutil
import subprocess
from collections.abc import Iterator
from typing import IO

from kernel_shim.undo import metadata

# A filter, such as that of Git LFS, makes the file differ from what git stores.
_UNFILTERED = ":(attr:!filter !ident !working-tree-encoding)"
_REGULAR_FILES = (b"100644", b"100755")
_PIECE = 1 << 20
_HISTORY_FILES = ("HEAD", "ORIG_HEAD", os.path.join("logs", "HEAD"))


def clean_blobs(repository: str) -> dict[str, str]:
    """Return the ID of the blob of each tracked file that has no unstaged change, by its path."""
    entries = _ask(repository, "ls-files", "--stage", "-v", "-z", "--", _UNFILTERED)
    if not entries:
        return {}
    modified = _ask(repository, "diff-files", "--name-only", "-z", "--ignore-submodules")
    if modified is None:
        return {}
    prefix, skipped, blobs = os.path.join(repository, ""), set(modified), {}
    for entry in entries:
        about, _, name = entry.partition(b"\t")
        tag, mode, blob, stage = about.split()
        # Any other tag means that git was told not to look at the file.
        if (tag, stage) == (b"H", b"0") and mode in _REGULAR_FILES and name not in skipped:
            blobs[prefix + os.fsdecode(name).replace("/", os.sep)] = blob.decode()
    return blobs


class BlobReader:
    """Reads any number of blobs through one git process."""

    def __init__(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._requests, self._replies = requests, replies

    def write(self, blob: str, out: IO[bytes], size: int) -> bool:
        """Write the file that git checks the blob out as, and tell whether it has that size."""
        self._requests.write(blob.encode() + b"\n")
        self._requests.flush()
        header = self._replies.readline().split()
        if len(header) != 3:
            return False
        left = int(header[2])
        has_windows_line_ends = left != size
        while left and (piece := self._replies.read(min(left, _PIECE))):
            left -= len(piece)
            out.write(piece.replace(b"\n", b"\r\n") if has_windows_line_ends else piece)
        self._replies.read(1)
        return out.tell() == size


@contextlib.contextmanager
def reading_blobs(repository: str) -> Iterator[BlobReader]:
    with subprocess.Popen(
        _command(repository, "cat-file", "--batch"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=_environment(),
    ) as process:
        assert process.stdin is not None and process.stdout is not None
        yield BlobReader(process.stdin, process.stdout)


def has_changed_since(work_tree: str, moment: float, *, counts_index: bool) -> bool:
    """Tell whether the repository has moved to another commit or branch, or its index changed."""
    folder = os.path.join(work_tree, ".git")
    if os.path.isfile(folder):  # a submodule or a linked work tree
        with open(folder, encoding="utf-8", errors="surrogateescape") as pointer:
            folder = os.path.join(work_tree, pointer.readline().removeprefix("gitdir:").strip())
    names = (*_HISTORY_FILES, "index") if counts_index else _HISTORY_FILES
    return any(metadata.look(os.path.join(folder, n)).changed / 1e9 >= moment for n in names)


def _ask(repository: str, *arguments: str) -> list[bytes] | None:
    """Return the items that git prints, or None if it fails or is not installed."""
    try:
        done = subprocess.run(
            _command(repository, *arguments),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=_environment(),
        )
    except OSError:
        return None
    return None if done.returncode else done.stdout.split(b"\0")[:-1]


def _command(repository: str, *arguments: str) -> list[str]:
    settings = ("core.fsmonitor=", "core.trustctime=true", "core.checkStat=default")
    options = [word for setting in settings for word in ("-c", setting)]
    return [shutil.which("git") or "git", "-C", repository, *options, *arguments]


def _environment() -> dict[str, str]:
    """Inside a hook, git's variables would point every call at the hook's own repository."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("GIT_") or name.startswith(("GIT_CONFIG_", "GIT_EXEC_PATH"))
    }
