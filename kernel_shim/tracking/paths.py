"""One spelling for each path, and which paths are none of the notebook's business."""

import os
import site
import sys
import sysconfig
from collections.abc import Iterator

_NOISE = ("__pycache__", "site-packages", "dist-packages", ".ipynb_checkpoints")


class Paths:
    def __init__(self) -> None:
        self.root = os.path.realpath(os.getcwd())
        home = os.path.expanduser("~")
        folders = [
            *(
                "/proc",
                "/sys",
                "/dev",
                "/etc",
                "/usr",
                "/lib",
                "/bin",
                "/sbin",
                "/System",
                "/Library",
            ),
            *(os.path.join(home, name) for name in (".cache", ".config", ".local", "Library")),
            *(
                os.path.join(home, name)
                for name in (".ipython", ".jupyter", ".matplotlib", ".keras")
            ),
            *(
                sys.prefix,
                sys.base_prefix,
                site.getusersitepackages(),
                sysconfig.get_path("stdlib"),
            ),
            os.path.dirname(os.path.dirname(os.path.abspath(__file__))),
            *(
                os.environ.get(name, "")
                for name in ("MPLCONFIGDIR", "IPYTHONDIR", "XDG_CACHE_HOME")
            ),
        ]
        self._ignored: tuple[str, ...] = ()
        for folder in folders:
            self.ignore(folder)

    def ignore(self, folder: str) -> None:
        # A notebook may itself lie under /usr/src, or beside its environment's bin folder.
        if folder and not is_within(self.root, folder):
            self._ignored += (folder + os.sep,)

    def resolve(self, path: object, *, follow: bool = True) -> str | None:
        """The real path, or None for a descriptor or a file of the installation."""
        if not isinstance(path, str | bytes | os.PathLike):
            return None
        text = os.fsdecode(path)
        if not text or "\0" in text or self._is_ignored(text):
            return None
        try:
            if follow:
                real = os.path.realpath(text)
            else:
                folder, name = os.path.split(os.path.abspath(text))
                real = os.path.join(os.path.realpath(folder), name)
        except (OSError, ValueError):
            return None
        return None if self._is_ignored(real) else real

    def _is_ignored(self, path: str) -> bool:
        return (path + os.sep).startswith(self._ignored) or any(part in path for part in _NOISE)

    def name(self, real: str) -> str:
        inside = is_within(real, self.root)
        return (os.path.relpath(real, self.root) if inside else real).replace(os.sep, "/")


def is_within(path: str, folder: str) -> bool:
    """The folder itself counts."""
    return (path + os.sep).startswith(folder.rstrip(os.sep) + os.sep)


def tree(root: str) -> Iterator[str]:
    yield root
    if not os.path.islink(root):
        for folder, folders, files in os.walk(root):
            yield from (os.path.join(folder, name) for name in (*folders, *files))
