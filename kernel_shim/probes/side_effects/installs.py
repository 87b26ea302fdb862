"""Notices the packages that a cell installs or removes, which stay so after the run."""

import contextlib
import os
import shlex
import site
import sys
from types import FrameType

from kernel_shim.model import wording
from kernel_shim.probes.files import shell_syntax
from kernel_shim.probes.files.shell_lines import HARMLESS
from kernel_shim.probes.hooks import stack
from kernel_shim.probes.side_effects import commands
from kernel_shim.undo import metadata

_RECORD_SUFFIXES = (".dist-info", ".egg-info", ".egg-link")
_INSTALLER_MODULES = ("pip.", "installer.", "setuptools.command.", "distutils.command.")
_MOST_FRAMES = 60


class Installs:
    def __init__(self) -> None:
        self.begin_cell()

    def begin_cell(self) -> None:
        self._before: dict[str, int] | None = None
        self._commands: list[str] = []  # whose results may lie outside this environment

    def may_begin(self) -> None:
        """Note what is installed, because the cell is about to run something that could change it."""
        if self._before is None:
            self._before = _distributions()

    def before_command(self, command: str) -> None:
        programs = list(shell_syntax.programs_in(command))
        if any(words[0] not in HARMLESS for words in programs) or "$(" in command or "`" in command:
            self.may_begin()
        for words in filter(commands.is_install, programs):
            if not commands.is_own_pip(words):
                self._commands.append(shlex.join([os.path.basename(words[0]), *words[1:]]))

    def of_cell(self) -> list[str]:
        """Describe what the cell did, each as the rest of a sentence whose subject is the cell."""
        if self._before is None:
            return []
        now = _distributions()
        added = [name for name, made in now.items() if self._before.get(name) != made]
        upgraded = {name.partition(" ")[0] for name in added}
        removed = [
            n for n in self._before.keys() - now.keys() if n.partition(" ")[0] not in upgraded
        ]
        changes = (("installed", added), ("uninstalled", removed))
        found = [f"{verb} {wording.listed(sorted(names))}" for verb, names in changes if names]
        return found or [
            f"may have installed packages with `{command}`" for command in self._commands
        ]


def is_installing(path: object, frame: FrameType) -> bool:
    """Tell whether an installer is about to change this path in the environment's packages."""
    if not isinstance(path, str | os.PathLike):
        return False
    whole = os.path.abspath(os.fsdecode(path))
    if not any(metadata.is_within(whole, folder) for folder in _package_folders()):
        return False
    if metadata.is_in_a_cache(whole) or "accesstest" in os.path.basename(whole):  # pip's probe
        return False
    modules = (str(one.f_globals.get("__name__")) for one in stack(frame, _MOST_FRAMES))
    return any(name.startswith(_INSTALLER_MODULES) for name in modules)


def _package_folders() -> set[str]:
    on_path = (entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages")))
    return {*on_path, site.getusersitepackages()}


def _distributions() -> dict[str, int]:
    """Return when each installed distribution was written, by its name and version."""
    found = {}
    for folder in _package_folders():
        with contextlib.suppress(OSError):  # it doesn't exist, or can't be read
            for entry in os.listdir(folder):
                if entry.endswith(_RECORD_SUFFIXES):
                    name = " ".join(os.path.splitext(entry)[0].split("-")[:2])
                    found[name] = metadata.look(os.path.join(folder, entry)).changed
    return found
