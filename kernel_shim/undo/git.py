"""Asks git which originals it already holds, reads them, and notices when git itself was at work."""

import contextlib
import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from typing import IO

from kernel_shim.undo import metadata
from kernel_shim.undo.metadata import Metadata

# A filter, such as that of Git LFS, makes the file differ from what git stores.
_UNFILTERED = ":(attr:!filter !ident !working-tree-encoding)"
_UNCONVERTED = ":(attr:!filter !ident !working-tree-encoding !text !eol !crlf)"
_REGULAR_FILES = (b"100644", b"100755")
_PIECE = 1 << 20
_HISTORY_FILES = ("HEAD", "ORIG_HEAD", os.path.join("logs", "HEAD"))


def clean_blobs(repository: str, files: Mapping[str, Metadata]) -> dict[str, str]:
    """Return the ID of the blob of each of these files that git holds byte for byte, by its path."""
    entries = _ask(repository, "ls-files", "--stage", "-v", "-z", "--", _UNFILTERED)
    if not entries:
        return {}
    modified = _ask(repository, "diff-files", "--name-only", "-z", "--ignore-submodules")
    if modified is None:
        return {}
    prefix, skipped, blobs = os.path.join(repository, ""), set(_items(modified)), {}
    for entry in _items(entries):
        about, _, name = entry.partition(b"\t")
        tag, mode, blob, stage = about.split()
        # Any other tag means that git was told not to look at the file.
        if (tag, stage) == (b"H", b"0") and mode in _REGULAR_FILES and name not in skipped:
            blobs[prefix + _path(name)] = blob.decode()
    blobs = {path: blob for path, blob in blobs.items() if path in files}
    # Where git converts line ends, a file with the size of its blob has none to convert.
    doubtful = blobs.keys() - {prefix + _path(name) for name in _unconverted_files(repository)}
    asked = "".join(f"{blobs[path]}\n" for path in doubtful).encode()
    answer = (
        _ask(repository, "cat-file", "--batch-check=%(objectsize)", given=asked) if asked else b""
    )
    sizes = dict(zip(doubtful, (answer or b"").splitlines(), strict=False))
    return {
        path: blob
        for path, blob in blobs.items()
        if path not in doubtful or sizes.get(path) == b"%d" % files[path].size
    }


def _unconverted_files(repository: str) -> list[bytes]:
    if (_ask(repository, "config", "core.autocrlf") or b"false").strip().lower() != b"false":
        return []
    return _items(_ask(repository, "ls-files", "-z", "--", _UNCONVERTED))


def _path(name: bytes) -> str:
    return os.fsdecode(name).replace("/", os.sep)


def _items(output: bytes | None) -> list[bytes]:
    return (output or b"").split(b"\0")[:-1]


class BlobReader:
    """Reads any number of blobs through one git process."""

    def __init__(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._requests, self._replies = requests, replies

    def write(self, blob: str, out: IO[bytes], size: int) -> bool:
        """Write the blob's contents, and tell whether it has that size."""
        self._requests.write(blob.encode() + b"\n")
        self._requests.flush()
        header = self._replies.readline().split()
        if len(header) != 3:
            return False
        left = int(header[2])
        while left and (piece := self._replies.read(min(left, _PIECE))):
            left -= len(piece)
            out.write(piece)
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


def _ask(repository: str, *arguments: str, given: bytes = b"") -> bytes | None:
    """Return what git prints, or None if it fails or is not installed."""
    try:
        done = subprocess.run(
            _command(repository, *arguments),
            input=given,
            capture_output=True,
            env=_environment(),
        )
    except OSError:
        return None
    return None if done.returncode else done.stdout


def _command(repository: str, *arguments: str) -> list[str]:
    settings = ("core.fsmonitor=", "core.trustctime=true", "core.checkStat=default")
    options = [word for setting in settings for word in ("-c", setting)]
    return [shutil.which("git") or "git", "-C", repository, *options, *arguments]


def _environment() -> dict[str, str]:
    """
    Return the environment for git, without the variables that tie it to one repository.

    Inside a hook, they would point every call at the hook's own repository.
    """
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("GIT_") or name.startswith(("GIT_CONFIG_", "GIT_EXEC_PATH"))
    }
