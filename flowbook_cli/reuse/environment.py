"""Digests what every cell depends on: FlowBook, the packages, and a kernel's start-up files."""

import functools
import os
import re
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path

import flowbook_cli
import kernel_shim
from flowbook_cli import digests
from flowbook_cli.inputs import text
from flowbook_cli.session.interpreters import Interpreter

_DESCRIBE = "import sys; print(sys.version, sys.prefix, *sys.path[1:], sep='\\n')"
# Python, the C library and native code read these where no hook observes it.
_READ_NATIVELY = re.compile(
    r"PYTHON(?!DONTWRITE|UNBUFFERED).*|LANG|LC_.*|TZ|CUDA_VISIBLE_DEVICES|\w+_NUM_THREADS"
)


def digest(interpreter: Interpreter, folder: Path, root: Path, variables: Mapping[str, str]) -> str:
    """The same for another checkout of the project, with its own equal environment."""
    command = (*interpreter.command("-c", _DESCRIBE),)
    read_natively = sorted(item for item in variables.items() if _READ_NATIVELY.fullmatch(item[0]))
    version, prefix, *import_path = _described(command, tuple(variables.items())) or ["", ""]
    parts = [
        _own_version(),
        (version, interpreter.options, interpreter.arguments, read_natively),
        [_packages(entry) for entry in import_path if "-packages" in entry],
        # A new module beside the notebook can take the place of an installed one.
        modules_in(folder),
        [(path.name, text.start_of(path)) for path in _start_up_files(prefix, variables)],
    ]
    return digests.of_text(ascii(parts).replace(ascii(str(root))[1:-1], ""))


def modules_in(folder: Path) -> list[str]:
    paths = folder.iterdir()
    return sorted(p.stem for p in paths if p.suffix == ".py" or os.path.isfile(p / "__init__.py"))


@functools.cache
def _own_version() -> str:
    """With the source itself, since an install from git keeps its version number."""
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


def _packages(folder: str) -> list[tuple[str, str]]:
    """Each installed distribution by name and version, and each loose module by content."""
    found = []
    for path in sorted(Path(folder).iterdir()) if os.path.isdir(folder) else ():
        if path.name != "__pycache__":
            described_in = path if path.suffix in (".py", ".pth") else path / "direct_url.json"
            found.append((path.name, text.start_of(described_in) if path.suffix else ""))
    return found


def _start_up_files(prefix: str, variables: Mapping[str, str]) -> Iterator[Path]:
    """The tracker passes over these tools' folders."""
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
