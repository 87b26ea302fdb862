"""Decides which folder is a notebook's project, and which folders in it are left out."""

import os
import tempfile

from kernel_shim.undo import metadata, store

# Tools keep their own files in the folders that these variables name.
TOOL_FOLDER_VARIABLES = ("MPLCONFIGDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "NUMBA_CACHE_DIR")
SCRATCH_PREFIX = "flowbook-"

_APPLICATION_FOLDERS = ("Library", "AppData")


def root_of(folder: str) -> str:
    """
    Return the root of the git repository around the folder, or else the nearest folder with a
    `pyproject.toml`, or else the folder itself. A repository of dotfiles in the home folder is no
    project.
    """
    above = [path for path in metadata.lineage(folder) if not is_shared_folder(path)]
    for marker in (".git", "pyproject.toml"):
        for path in above:
            if os.path.lexists(os.path.join(path, marker)):
                return path
    return folder


def is_shared_folder(folder: str) -> bool:
    """Tell whether all kinds of programs work there: it is the home or temporary folder, or above."""
    return any(metadata.is_within(one, folder) for one in (_home(), temporary_folder()))


class ToolFolders:
    """The folders that hold the files of FlowBook or of another program, and no data of the user's."""

    def __init__(self) -> None:
        chosen = filter(None, map(os.environ.get, TOOL_FOLDER_VARIABLES))
        self._named = {store.home(), *map(os.path.realpath, chosen)}
        self._home, self._temporary = _home(), temporary_folder()

    def include(self, folder: str) -> bool:
        parent, name = os.path.split(folder)
        if parent == self._temporary and name.startswith(SCRATCH_PREFIX):
            return True
        if parent == self._home and (name.startswith(".") or name in _APPLICATION_FOLDERS):
            return True
        return folder in self._named


def _home() -> str:
    return os.path.realpath(os.path.expanduser("~"))


def temporary_folder() -> str:
    return os.path.realpath(tempfile.gettempdir())
