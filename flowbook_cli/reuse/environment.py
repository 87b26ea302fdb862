"""Digests what every cell depends on: FlowBook, the packages, and a kernel's start-up files."""

import functools
import os
import platform
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path

import flowbook_cli
import kernel_shim
from flowbook_cli.inputs import text
from flowbook_cli.session.interpreters import Interpreter
from kernel_shim import digests
from kernel_shim.input_states import READ_NATIVELY, digest_of_variables

_DESCRIBE = "import sys; print(sys.version, sys.prefix, *sys.path[1:], sep='\\n')"


def describe(interpreter: Interpreter, root: Path, variables: Mapping[str, str]) -> dict[str, str]:
    """
    Return the digests, each under what a message calls it.

    They are the same for another checkout of the project, with its own equal environment.
    """
    command = (*interpreter.command("-c", _DESCRIBE),)
    version, prefix, *import_path = _described(command, tuple(variables.items())) or ["", ""]
    parts = {
        "FlowBook": _own_version(),
        "Python": (version, interpreter.options, interpreter.arguments, platform.machine()),
        "an installed package": [
            *(list(_packages(entry)) for entry in import_path if "-packages" in entry),
            sorted(path.name for path in Path(prefix, "conda-meta").glob("*.json")),
        ],
        "a start-up file": [(p.name, text.start_of(p)) for p in _start_up_files(prefix, variables)],
        "an environment variable that native code reads": [
            digest_of_variables(pattern, variables) for pattern in READ_NATIVELY
        ],
    }
    checkout = ascii(str(root))[1:-1]
    return {name: digests.of_text(ascii(one).replace(checkout, "")) for name, one in parts.items()}


@functools.cache
def _own_version() -> str:
    """Digest the source itself, since an install from git keeps its version number."""
    roots = (Path(flowbook_cli.__file__).parent, Path(kernel_shim.__file__).parent)
    return digests.of_text(
        "".join(text.start_of(p) for root in roots for p in sorted(root.rglob("*.py")))
    )


@functools.cache
def _described(command: tuple[str, ...], variables: tuple[tuple[str, str], ...]) -> list[str]:
    try:
        done = subprocess.run(command, env=dict(variables), capture_output=True)
    except OSError:
        return []
    return [] if done.returncode else os.fsdecode(done.stdout).splitlines()


def _packages(folder: str) -> Iterator[tuple[str, str]]:
    """Yield each entry's name. A distribution's `RECORD` has a hash of each of its files."""
    for path in sorted(Path(folder).iterdir()) if os.path.isdir(folder) else ():
        if path.suffix == ".dist-info":
            # The lines that start so are scripts, which hold the environment's own path.
            lines = text.start_of(path / "RECORD").splitlines()
            own = (line for line in lines if not line.startswith("..") and ".pyc," not in line)
            yield path.name, digests.of_text("".join(own))
        elif path.name != "__pycache__":
            yield path.name, text.start_of(path) if path.suffix in (".py", ".pth") else ""


def _start_up_files(prefix: str, variables: Mapping[str, str]) -> Iterator[Path]:
    """Yield the files in tools' own folders, which the tracker passes over."""
    home = Path(variables.get("HOME") or os.path.expanduser("~"))
    settings = Path(variables.get("XDG_CONFIG_HOME") or home / ".config")
    profile = Path(variables.get("IPYTHONDIR") or home / ".ipython", "profile_default")
    shared = [Path(top, "etc", "ipython") for top in (prefix, "/", "/usr/local")]
    for folder in (profile, settings / "ipython" / "profile_default", *shared):
        for pattern in ("*_config.py", "*_config.json", "startup/*py"):
            yield from sorted(folder.glob(pattern))
    for folder in (
        Path(variables.get("MPLCONFIGDIR") or settings / "matplotlib"),
        home / ".matplotlib",
    ):
        yield from sorted([*folder.glob("matplotlibrc"), *folder.glob("stylelib/*")])
    yield from map(Path, filter(None, [variables.get("PYTHONSTARTUP")]))
