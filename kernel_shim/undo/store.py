"""
Where versions of files are kept: plain files under their own names, each beside a small JSON
file that says where it came from.
"""

import contextlib
import errno
import hashlib
import json
import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace

from kernel_shim import system
from kernel_shim.undo import copies, databases, metadata

FORMAT = 1
VARIABLE = "FLOWBOOK_CACHE_HOME"

# An original that isn't back; a version that may be the user's; what a notebook itself wrote.
WAITING, KEPT, MADE = CATEGORIES = ("waiting", "kept", "made")

MOST_DAYS_FOR_MADE = 7
MOST_BYTES_FOR_MADE = 1 << 30


@dataclass
class Version:
    path: str
    why: str
    origin: str = ""  # the folder in which the command ran its notebooks
    time: float = field(default_factory=time.time)
    size: int = 0
    is_database: bool = False
    moved_to: str | None = None  # then it is there, and not in the store
    # How the notebook left the path. It goes back by itself if another command leaves it so again.
    expects: list[object] | None = None
    category: str = KEPT
    folder: str = ""

    @property
    def id(self) -> str:
        return f"{_key(self.path)}-{os.path.basename(self.folder)}"

    @property
    def file(self) -> str:
        return os.path.join(self.folder, os.path.basename(self.path))

    def belongs_to(self, project: str) -> bool:
        return any(
            metadata.is_within(place, project) for place in (self.path, self.origin) if place
        )


def home() -> str:
    if chosen := os.environ.get(VARIABLE):
        return os.path.realpath(chosen)
    return os.path.realpath(os.path.join(system.state_folder(), "flowbook"))


def stopgap_home() -> str:
    name = f"flowbook-kept-{system.user()}"
    return os.path.join(os.path.realpath(tempfile.gettempdir()), name)


class Store:
    def __init__(self, folder: str, problem: OSError | None = None) -> None:
        """With a `problem`, the real store can't be used, and this one may not last."""
        self.folder, self.problem = folder, problem
        self.journals = os.path.join(folder, "journals")

    @classmethod
    def open(cls) -> "Store":
        try:
            return cls(home())._prepared()
        except OSError as error:
            return cls(stopgap_home(), error)._prepared()

    @classmethod
    def existing(cls) -> list["Store"]:
        return [cls(folder) for folder in (home(), stopgap_home()) if _is_ours(folder)]

    def _prepared(self) -> "Store":
        os.makedirs(self.folder, 0o700, exist_ok=True)
        for name in ("journals", *CATEGORIES):
            os.makedirs(os.path.join(self.folder, name), 0o700, exist_ok=True)
        if not _is_ours(self.folder) or not os.access(self.journals, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), self.folder)
        return self

    def reserve(self, version: Version) -> Version:
        """It is described first, so that its files are never in the store without a name."""
        if self.problem is not None and version.category == KEPT:
            cause = f"no copy can be kept in {home()}: {self.problem.strerror}"
            raise OSError(self.problem.errno, cause)
        category = os.path.join(self.folder, version.category, _key(version.path))
        version.folder = os.path.join(category, uuid.uuid4().hex[:4])
        if os.path.lexists(version.folder):
            return self.reserve(version)
        os.makedirs(version.folder, 0o700)
        self._describe(version)
        return version

    def _describe(self, version: Version) -> None:
        about = {k: v for k, v in vars(version).items() if k not in ("category", "folder")}
        text = json.dumps({"flowbook_kept": FORMAT, **about})
        write_own(version.folder + ".json", text.encode(), flush=version.category != MADE)

    def recategorise(self, version: Version, category: str, why: str) -> None:
        new = self.reserve(replace(version, category=category, why=why))
        system.rename_over_empty_folder(version.folder, new.folder)
        self.discard(version)
        version.category, version.folder, version.why = category, new.folder, why

    def drop_repeats(self, version: Version) -> None:
        """A notebook that is checked at each commit sets the same bytes aside each time."""
        for other in self.versions(version.category, version.path):
            is_older = (other.time, other.folder) < (version.time, version.folder)
            if is_older and not other.moved_to and copies.are_equal(other.folder, version.folder):
                self.discard(other)

    def versions(self, category: str, path: str | None = None) -> Iterator[Version]:
        top = os.path.join(self.folder, category)
        for key in _listed(top) if path is None else [_key(path)]:
            for name in _listed(os.path.join(top, key)):
                version = name.endswith(".json") and _read(os.path.join(top, key, name), category)
                if version and path in (None, version.path):
                    yield version

    @staticmethod
    def discard(version: Version) -> None:
        copies.erase(version.folder)
        copies.erase(version.folder + ".json")
        with contextlib.suppress(OSError):
            os.rmdir(os.path.dirname(version.folder))

    def prune(self) -> None:
        """Only what a notebook itself wrote, oldest first."""
        total, oldest = 0, time.time() - MOST_DAYS_FOR_MADE * 86400
        for version in sorted(self.versions(MADE), key=lambda version: -version.time):
            if total + version.size > MOST_BYTES_FOR_MADE or version.time < oldest:
                self.discard(version)
            else:
                total += version.size

    def note_generated(self, path: str) -> None:
        folder = os.path.join(self.folder, "generated")
        os.makedirs(folder, 0o700, exist_ok=True)
        write_own(os.path.join(folder, _key(path)), repr((path, metadata.look(path))).encode())

    def is_generated(self, path: str) -> bool:
        """Whether it is a report of ours, which nobody has touched since."""
        try:
            with open(os.path.join(self.folder, "generated", _key(path)), "rb") as note:
                return note.read() == repr((path, metadata.look(path))).encode()
        except OSError:
            return False


def write_own(path: str, data: bytes, *, flush: bool = False) -> None:
    """Whole or not at all, for a file that is FlowBook's own."""
    temporary = copies.temporary_beside(path)
    try:
        with open(temporary, "xb") as out:
            out.write(data)
            out.flush()
            if flush:
                os.fsync(out.fileno())
        os.replace(temporary, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.remove(temporary)
        raise


def _key(path: str) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:8]


def _is_ours(folder: str) -> bool:
    """In a folder that all may write to, somebody else could have made it first."""
    inner = os.path.join(folder, "journals")
    if not os.path.isdir(inner):
        return False
    return folder == home() or os.lstat(folder).st_uid == system.user()


def _listed(folder: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []


def _read(about: str, category: str) -> Version | None:
    """One that is damaged, or of a later format, is passed over, and so never pruned."""
    try:
        with open(about, encoding="utf-8") as source:
            data = json.load(source)
        known = {member.name: data[member.name] for member in fields(Version)[:-2]}
        version = Version(**known, category=category, folder=about.removesuffix(".json"))
        members = (version.file + suffix for suffix in ("", *databases.LOGS))
        is_there = version.moved_to or any(map(os.path.lexists, members))
        return version if data["flowbook_kept"] == FORMAT and is_there else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
