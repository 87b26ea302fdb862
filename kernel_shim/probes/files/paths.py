"""Gives each path one spelling, and leaves out the paths that belong to tools."""

import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from types import FrameType
from typing import Any, NamedTuple

from kernel_shim import system
from kernel_shim.snapshots.origins import is_users
from kernel_shim.undo import metadata, project, store
from kernel_shim.undo.metadata import is_within

_NOISE = metadata.CACHES | {"site-packages", "dist-packages"}
_IN_HOME = (
    ".ipython .jupyter .matplotlib .keras/keras.json .local/bin .local/lib "
    "Library/Jupyter Library/Python Library/Fonts"
).split()
# Programs keep a folder each in these, and so do users and data sets.
_SHARED_BY_PROGRAMS = (
    *(".cache", ".config", ".local/share", ".local/state", "."),
    *("Library/Caches", "Library/Application Support", "AppData/Local", "AppData/Roaming"),
)
_TOOLS = (
    "matplotlib fontconfig fonts ipython jupyter jedi parso black pip uv pypoetry pre-commit flowbook"
).split()
_OTHER_OWNERS = {"huggingface": ("transformers", "datasets", "diffusers", "evaluate")}


class _Folder(NamedTuple):
    identity: object
    real: str  # with a separator at its end
    is_direct: bool  # no link leads to it
    is_ignored: bool


class Found(NamedTuple):
    real: str | None = None
    mode: int = 0  # 0 if nothing is there, or if links weren't followed
    is_direct: bool = False  # no link is on the way


class Paths:
    def __init__(self, root: str | None = None) -> None:
        self._spelling = system.Spelling()
        self._folders: dict[str, _Folder] = {}
        self.root = root or os.path.realpath(os.getcwd())
        self.project = project.root_of(self.root)
        self._leaves_out_environments = self._keeps_to_the_project = False
        self._inside = os.path.join(self.root, "")
        self._home = home = os.path.realpath(os.path.expanduser("~"))
        shared = [os.path.normpath(os.path.join(home, name)) for name in _SHARED_BY_PROGRAMS]
        self._shared = [*filter(None, [os.environ.get("XDG_CACHE_HOME")]), *shared]
        self._in_shared = tuple(folder + os.sep for folder in self._shared)
        # Whichever tool comes first makes these.
        self._containers = {above for p in shared for above in metadata.lineage(p) if above > home}
        # A system's Python has the prefix /usr, under which data may lie too.
        prefixes = {sys.prefix, sys.base_prefix} - {"/usr", "/usr/local"}
        self.ignored: list[str] = []
        self._ignored: tuple[str, ...] = ()
        for folder in (
            *system.own_folders(),
            *(os.path.normpath(os.path.join(home, name)) for name in _IN_HOME),
            *(os.path.join(p, name) for p in self._shared if p != home for name in _TOOLS),
            *(os.environ.get(name, "") for name in project.TOOL_FOLDER_VARIABLES),
            *(*prefixes, site.getusersitepackages(), sysconfig.get_path("stdlib")),
            os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__)))),
            store.home(),
        ):
            self.ignore(folder)

    def ignore(self, folder: str) -> None:
        # A notebook may itself lie under /usr/share, or beside its environment's bin folder.
        if folder and not is_within(self.root, folder):
            self._ignored += (folder + os.sep,)
            self.forget_folders()
            if is_within(folder, self.root):
                self.ignored.append(folder)

    def leave_out_environments(self) -> None:
        """Ignore every Python environment, since undoing a part of an install would break it."""
        self._leaves_out_environments = True

    def keep_to_the_project(self) -> None:
        """Ignore every path outside the project."""
        self._keeps_to_the_project = True
        self.forget_folders()

    def resolve(self, path: object, *, follow: bool = True, folder: int = -1) -> str | None:
        """Return the real path, or None for a descriptor or a tool's own file. `folder` is a `dir_fd`."""
        return self.look_up(path, follow=follow, folder=folder).real

    def look_up(self, path: object, *, follow: bool = True, folder: int = -1) -> Found:
        text = path if type(path) is str else text_of(path)
        if not text or "\0" in text or self._is_ignored(text):
            return Found()
        try:
            text = os.path.join(system.path_of(folder), text) if folder >= 0 else text
            above, name = os.path.split(text.rstrip(os.sep))
            holder = self._real_folder(above)
            real = entry = holder.real + name if name not in ("", ".", "..") else ""
            mode = system.mode_of(real) if follow else 0
            if not real or (follow and system.may_lead_elsewhere(mode)):
                mode = system.mode_of(real := os.path.realpath(text))
        except (OSError, ValueError):
            return Found()
        real = self._spelling.of(real)
        if real in self._containers or self._is_used_by_its_owner(real):
            return Found()
        if real != entry:
            return Found(None if self._is_ignored(real) or self._is_left_out(real) else real, mode)
        is_ignored = holder.is_ignored or real + os.sep in self._ignored
        return Found(None if is_ignored else real, mode, holder.is_direct)

    def _real_folder(self, folder: str) -> _Folder:
        """Return the resolved folder, from a cache, since a loop may open thousands of files in it."""
        known, now = self._folders.get(folder), system.identity_of(folder or ".")
        if known is None or now is None or now != known.identity:
            real = os.path.realpath(folder)
            is_direct = real == os.path.abspath(folder)
            is_ignored = self._is_ignored(real) or self._is_left_out(real)
            known = _Folder(now, os.path.join(real, ""), is_direct, is_ignored)
            self._folders[folder] = known
        return known

    def forget_folders(self) -> None:
        """Drop what is known of folders, after anything that may have moved or linked them."""
        self._folders = {}

    def is_data(self, real: str) -> bool:
        """Tell whether the path may hold data, even in a folder that a library keeps for itself."""
        return not self._is_ignored(real)

    def _is_ignored(self, path: str) -> bool:
        if (path + os.sep).startswith(self._ignored) and ".." not in path:
            return True
        return not _NOISE.isdisjoint(path.split(os.sep))

    def _is_left_out(self, real: str) -> bool:
        if self._keeps_to_the_project and not is_within(real, self.project):
            return True
        return self._leaves_out_environments and any(
            metadata.is_environment(above) and not is_within(self.root, above)
            for above in metadata.lineage(real)
        )

    def _is_used_by_its_owner(self, path: str) -> bool:
        """Tell whether a library is at work in the folder that bears its name, as torch in `~/.cache/torch`."""
        if not path.startswith(self._in_shared):
            return False
        shared = next((folder for folder in self._shared if path.startswith(folder + os.sep)), None)
        if shared is None:
            return False
        name = path[len(shared) + 1 :].partition(os.sep)[0]
        if is_within(self.root, os.path.join(shared, name)):
            return False
        if shared == self._home and not name.startswith("."):
            return False
        name = name.lstrip(".").lower().replace("-", "_")
        owners = {name, *_OTHER_OWNERS.get(name, ())}
        frame: FrameType | None = sys._getframe(1)
        while frame is not None and not is_users(frame.f_globals.get("__name__")):
            package = str(frame.f_globals.get("__name__")).partition(".")[0].lower()
            if (
                package not in sys.stdlib_module_names
                and {package, package.partition("_")[0]} & owners
            ):
                return True
            frame = frame.f_back
        return False

    def name(self, real: str) -> str:
        if real.startswith(self._inside):
            return (real[len(self._inside) :] or ".").replace(os.sep, "/")
        return "." if real == self.root else real.replace(os.sep, "/")


def text_of(path: Any) -> str | None:
    """Return a hook's argument as text, or None if it is no path, which the real call will then refuse."""
    try:
        return os.fsdecode(path)
    except TypeError:
        return None


def tree(root: str) -> Iterator[str]:
    yield root
    if not os.path.islink(root):
        for folder, folders, files in os.walk(root):
            yield from (os.path.join(folder, name) for name in (*folders, *files))
