"""
Keeps versions of files: plain files under their own names, each beside a small JSON file that says
where it came from.
"""

import contextlib
import errno
import hashlib
import json
import math
import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from kernel_shim import system
from kernel_shim.undo import copies, databases, metadata

FORMAT = 1
VARIABLE = "FLOWBOOK_CACHE_HOME"

# An original that isn't back; a version that may be the user's work; one that can be made again.
WAITING, KEPT, MADE = CATEGORIES = ("waiting", "kept", "made")

_FIRST_KEYS = ("path", "why", "origin", "time", "size", "is_database", "moved_to", "expects")
_OPTIONAL_KEYS = ("left", "left_may_expire", "group", "days")


@dataclass
class Version:
    path: str
    why: str
    origin: str = ""  # the folder in which the command ran its notebooks
    time: float = field(default_factory=time.time)
    size: int = 0
    is_database: bool = False
    moved_to: str | None = None  # then it is there, and not in the store
    # Set if it is to go back by itself once another command leaves the path as the notebook did.
    expects: list[object] | None = None
    # How the notebook left the path, by suffix. It is empty if somebody else was there before long.
    left: dict[str, list[object]] | None = None
    left_may_expire: bool = False  # once this original has replaced it
    group: str = ""  # shared by the originals that one statement changed
    days: int | None = None  # for which it is kept, if a report has named it
    category: str = KEPT
    folder: str = ""

    @property
    def id(self) -> str:
        return f"{_key(self.path)}-{os.path.basename(self.folder)}"

    @property
    def file(self) -> str:
        return os.path.join(self.folder, os.path.basename(self.path))

    @property
    def needs_a_lasting_store(self) -> bool:
        return self.category == KEPT or self.days is not None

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
        """
        Use this folder. A `problem` says why it stands in for the real store, and may not last.
        """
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
        """Make the version's folder and describe it, so that no file is in the store without a name."""
        if self.problem is not None and version.needs_a_lasting_store:
            cause = f"no copy can be kept in {home()}: {self.problem.strerror}"
            raise OSError(self.problem.errno, cause)
        category = os.path.join(self.folder, version.category, _key(version.path))
        version.folder = os.path.join(category, uuid.uuid4().hex[:4])
        if os.path.lexists(version.folder):
            return self.reserve(version)
        os.makedirs(version.folder, 0o700)
        self.describe(version)
        return version

    def describe(self, version: Version) -> None:
        about = {key: getattr(version, key) for key in (*_FIRST_KEYS, *_OPTIONAL_KEYS)}
        text = json.dumps({"flowbook_kept": FORMAT, **about})
        write_own(version.folder + ".json", text.encode(), flush=version.category != MADE)

    def recategorise(self, version: Version, category: str, why: str) -> None:
        new = self.reserve(replace(version, category=category, why=why))
        system.rename_over_empty_folder(version.folder, new.folder)
        self.discard(version)
        version.category, version.folder, version.why = category, new.folder, why

    def drop_repeats(self, version: Version) -> None:
        """Delete older versions with the same bytes, which a check at each commit sets aside each time."""
        for other in self.versions(version.category, version.path):
            is_older = (other.time, other.folder) < (version.time, version.folder)
            is_as_lasting = (other.days or 0) <= (version.days or 0)
            if (
                is_older
                and is_as_lasting
                and not other.moved_to
                and copies.are_equal(other.folder, version.folder)
            ):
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

    def note_generated(self, path: str) -> None:
        """Remember that a program, and no person, left the file as it is now."""
        folder = os.path.join(self.folder, "generated")
        os.makedirs(folder, 0o700, exist_ok=True)
        write_own(os.path.join(folder, _key(path)), _generated_note(path, metadata.look(path)))

    def was_generated(self, path: str, meta: metadata.Metadata) -> bool:
        """Tell whether `note_generated` saw the file with this metadata."""
        try:
            with open(os.path.join(self.folder, "generated", _key(path)), "rb") as note:
                return note.read() == _generated_note(path, meta)
        except OSError:
            return False


def _generated_note(path: str, meta: metadata.Metadata) -> bytes:
    return repr((path, tuple(meta))).encode()


def write_own(path: str, data: bytes, *, flush: bool = False) -> None:
    """Write a file of FlowBook's own atomically."""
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
    """
    Tell whether the folder is a store of this user's.

    In a folder that all may write to, somebody else could have made it first.
    """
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
    """Read a description. One that is damaged or of a later format is passed over, and never pruned."""
    try:
        with open(about, encoding="utf-8") as source:
            data = json.load(source)
        known = {key: data[key] for key in _FIRST_KEYS}
        known |= {key: data[key] for key in _OPTIONAL_KEYS if key in data}
        version = Version(**known, category=category, folder=about.removesuffix(".json"))
        texts, numbers = (
            (version.why, version.origin),
            (version.time, version.size, version.days or 0),
        )
        if not all(type(text) is str for text in texts) or not all(map(math.isfinite, numbers)):
            return None
        members = (version.file + suffix for suffix in ("", *databases.LOGS))
        is_there = version.moved_to or any(map(os.path.lexists, members))
        return version if data["flowbook_kept"] == FORMAT and is_there else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
