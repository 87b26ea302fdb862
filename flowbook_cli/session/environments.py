"""Finds a project's environment where it isn't active: venv, uv, Poetry, Pipenv, pixi and conda."""

import base64
import functools
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from flowbook_cli.errors import FlowBookError
from flowbook_cli.session import system

Variables = Mapping[str, str]

CONDA_FILES = ("environment.yml", "environment.yaml")
LOCKS = ("uv.lock", "poetry.lock", "pixi.lock", "Pipfile.lock")
MANIFESTS = (
    *("pyproject.toml", "requirements.txt", "setup.py", "setup.cfg", "Pipfile", "pixi.toml"),
    *CONDA_FILES,
)

_USUAL_NAMES = ("venv", "env", ".env", ".conda")
# uv, pipx and pre-commit leave these in the environments that they make for a tool.
_TOOL_MARKS = ("uv-receipt.toml", "pipx_metadata.json", ".install_state_v1", ".install_state_v2")
_SECONDS_TO_ASK = 30


def of_project(folder: Path, variables: Variables, own: Path) -> tuple[Path, str] | None:
    """The nearest one, and what to call it. `own` is FlowBook's."""
    start = Path(os.path.abspath(folder))
    above = [start, *start.parents]
    top = next((n for n, parent in enumerate(above) if os.path.exists(parent / ".git")), None)
    inside = above[: top + 1] if top is not None else _without_git(above)
    for parent in above if top is None else inside:
        found = _managed(parent, variables, own) if parent in inside else _dot_venv(parent)
        for environment, origin in found:
            if system.python_in(environment):
                return environment, origin
            if parent in inside and os.path.islink(environment / "bin" / "python"):
                raise FlowBookError(
                    f"{environment} is broken: its Python is gone. Make it anew, or use --python"
                )
    return None


def lock_above(folder: Path) -> str | None:
    """A sign that the project should have an environment."""
    for parent in (folder, *folder.parents):
        if name := next((name for name in LOCKS if os.path.isfile(parent / name)), None):
            return name
        if os.path.exists(parent / ".git"):
            break
    return None


def _without_git(above: list[Path]) -> list[Path]:
    """As far up as something says that it is the same project."""
    shared = {Path(os.path.expanduser("~")), Path(tempfile.gettempdir()), above[-1]}
    ends = (
        number
        for number, parent in enumerate(above)
        if parent == Path.cwd() or any(os.path.isfile(parent / name) for name in MANIFESTS)
    )
    last = max((number for number in ends if above[number] not in shared), default=0)
    return [parent for parent in above[: last + 1] if parent not in shared]


def _dot_venv(folder: Path) -> Iterator[tuple[Path, str]]:
    yield folder / ".venv", "the project's environment"


def _managed(folder: Path, variables: Variables, own: Path) -> Iterator[tuple[Path, str]]:
    if (chosen := variables.get("UV_PROJECT_ENVIRONMENT")) and os.path.isfile(folder / "uv.lock"):
        yield folder / chosen, "uv's environment"
    yield from _dot_venv(folder)
    pixi = sorted(
        folder.glob(".pixi/envs/*"), key=lambda e: (not has_ipykernel(e), e.name != "default")
    )
    yield from ((environment, "pixi's environment") for environment in pixi)
    if os.path.isfile(folder / "poetry.lock") or "[tool.poetry" in _text(folder / "pyproject.toml"):
        yield from ((found, "Poetry's environment") for found in _of_poetry(folder, variables))
    if os.path.isfile(folder / "Pipfile"):
        yield from ((found, "Pipenv's environment") for found in _ask(folder, "pipenv", "--venv"))
    yield from ((found, "the project's environment") for found in _in_folder(folder, own))
    for name in CONDA_FILES:
        yield from ((found, f"named in {name}") for found in _of_conda(folder / name, variables))
    pyenv = Path(variables.get("PYENV_ROOT") or os.path.expanduser("~/.pyenv"), "versions")
    for name in _text(folder / ".python-version").split()[:1]:
        if is_environment(pyenv / name):
            yield pyenv / name, "named in .python-version"


def _in_folder(folder: Path, own: Path) -> list[Path]:
    """One with an unusual name may serve a linter, so it must have ipykernel."""
    try:
        with os.scandir(folder) as entries:
            inside = [Path(entry.path) for entry in entries if entry.is_dir()]
    except OSError:
        return []
    found = [e for e in (*sorted(inside), *folder.glob(".direnv/*")) if is_environment(e)]
    usable = [e for e in found if has_ipykernel(e) and system.python_in(e)]
    usual = [folder / name for name in _USUAL_NAMES if folder / name in found]
    if usual:
        return sorted(usual, key=lambda environment: environment not in usable)
    others = [e for e in usable if os.path.realpath(e) != os.path.realpath(own)]
    if len(others) > 1 and others == usable:
        names = " and ".join(environment.name for environment in others)
        raise FlowBookError(
            f"{folder} has the environments {names}; activate one, or choose it with --python"
        )
    return others if others == usable else [own]


def _of_poetry(folder: Path, variables: Variables) -> Iterator[Path]:
    """Its name ends in a digest of the project's path. Asking Poetry takes a second."""
    path = os.fsencode(os.path.normcase(os.path.realpath(folder)))
    digest = base64.urlsafe_b64encode(hashlib.sha256(path).digest()).decode()[:8]
    cache = Path(variables.get("POETRY_CACHE_DIR") or system.cache_folder("pypoetry"))
    home = Path(variables.get("POETRY_VIRTUALENVS_PATH") or cache / "virtualenvs")
    found = sorted(home.glob(f"*-{digest}-py*"))
    chosen = re.search(rf'-{re.escape(digest)}"?\]\s+minor = "([\d.]+)"', _text(home / "envs.toml"))
    if chosen:
        found = [one for one in found if one.name.endswith(f"-py{chosen[1]}")]
    if len(found) != 1:
        yield from _ask(folder, "poetry", "env", "info", "--path")
    yield from found


@functools.cache
def _ask(folder: Path, program: str, *arguments: str) -> list[Path]:
    # Each would answer with the environment that is active, which may be a hook's.
    variables = {k: v for k, v in os.environ.items() if k not in ("VIRTUAL_ENV", "CONDA_PREFIX")}
    if (command := shutil.which(program)) is None:
        return []
    try:
        done = subprocess.run(
            [command, *arguments],
            cwd=folder,
            env=variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS_TO_ASK,
        )
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [
        Path(os.fsdecode(line)) for line in done.stdout.splitlines()[-1:] if not done.returncode
    ]


def conda_key(file: Path, key: str) -> str | None:
    found = re.search(rf"""^{key}:[ \t]*["']?([^"'#\r\n]*[^"'#\s])""", _text(file), re.MULTILINE)
    return found[1] if found else None


def _of_conda(file: Path, variables: Variables) -> Iterator[Path]:
    if (name := conda_key(file, "name")) and name != "base":
        lists = (variables.get(key, "") for key in ("CONDA_ENVS_PATH", "CONDA_ENVS_DIRS"))
        homes = [Path(entry) for text in lists for entry in text.split(os.pathsep) if entry]
        bases = [variables.get(key) for key in ("MAMBA_ROOT_PREFIX", "CONDA_PREFIX", "CONDA")]
        bases += [os.path.dirname(os.path.dirname(variables.get("CONDA_EXE", "")))]
        bases += map(os.path.expanduser, ("~/.conda", "~/micromamba"))
        homes += [Path(base, "envs") for base in bases if base]
        yield from (home / name for home in homes)
        known = _text(Path(os.path.expanduser("~/.conda/environments.txt"))).splitlines()
        yield from (Path(line) for line in known if os.path.basename(line) == name)
    if prefix := conda_key(file, "prefix"):
        yield file.parent / prefix


def is_environment(folder: Path) -> bool:
    return os.path.isfile(folder / "pyvenv.cfg") or is_condas(folder)


def is_condas(environment: Path) -> bool:
    return os.path.isdir(environment / "conda-meta")


def is_a_tools(environment: Path) -> bool:
    """One that lies in a cache was made for a single run, as by `uvx`."""
    in_cache = any(os.path.isfile(p / "CACHEDIR.TAG") for p in environment.resolve().parents[:3])
    return in_cache or any(os.path.exists(environment / name) for name in _TOOL_MARKS)


def has_ipykernel(environment: Path) -> bool:
    """Also if it borrows another's packages."""
    folders = system.package_folders(environment)
    paths = (_text(file).splitlines() for folder in folders for file in folder.glob("*.pth"))
    borrowed = [Path(line) for lines in paths for line in lines if os.path.isabs(line)]
    return any(os.path.isdir(folder / "ipykernel") for folder in (*folders, *borrowed)) or (
        "include-system-site-packages = true" in _text(environment / "pyvenv.cfg")
    )


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig", "replace")
    except (OSError, ValueError):
        return ""
