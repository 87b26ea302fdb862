"""Which Python runs the notebook."""

import os
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flowbook_cli.errors import FlowBookError
from flowbook_cli.settings import Settings

_IN_ENVIRONMENT = ("bin/python", "Scripts/python.exe", "python.exe")


@dataclass(frozen=True)
class Interpreter:
    executable: str
    origin: str
    variables: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        return f"{self.executable} ({self.origin})"


def choose(settings: Settings, folder: Path) -> Interpreter:
    if settings.python is not None:
        named = Path(settings.python).expanduser()
        found = _python_in(named) if named.is_dir() else shutil.which(named)
        found = found or shutil.which(settings.python)
        if found is None:
            raise FlowBookError(f"{settings.python}: no such Python interpreter or environment")
        return Interpreter(os.path.abspath(found), "as asked")
    if settings.kernel is not None:
        return _of_kernelspec(settings.kernel)
    for environment, origin in _environments(folder):
        if found := _python_in(environment):
            return Interpreter(found, origin)
    if default := os.environ.get("FLOWBOOK_DEFAULT_PYTHON"):
        return Interpreter(default, "FLOWBOOK_DEFAULT_PYTHON")
    return Interpreter(sys.executable, "FlowBook's own environment")


def _environments(folder: Path) -> Iterator[tuple[Path, str]]:
    active = os.environ.get("VIRTUAL_ENV")
    if active and os.environ.get("PRE_COMMIT") and _is_ours(Path(active)):
        # pre-commit points VIRTUAL_ENV at the hook's environment. The user's is still on PATH.
        on_path = (Path(entry).parent for entry in os.get_exec_path())
        others = (p for p in on_path if os.path.isfile(p / "pyvenv.cfg") and not _is_ours(p))
        active = str(next(others, ""))
    if active:
        yield Path(active), "the active environment"
    conda = os.environ.get("CONDA_PREFIX")
    # Many shells start in conda's base environment, which says nothing about the project.
    is_base = os.environ.get("CONDA_DEFAULT_ENV") == "base"
    if conda and not is_base:
        yield Path(conda), "the active conda environment"
    start = Path(os.path.abspath(folder))
    for parent in (start, *start.parents):
        yield parent / ".venv", "the project's environment"
        if os.path.exists(parent / ".git"):
            break
    if conda:
        yield Path(conda), "the active conda environment"


def _is_ours(environment: Path) -> bool:
    return os.path.realpath(environment) == os.path.realpath(sys.prefix)


def _python_in(environment: Path) -> str | None:
    candidates = (environment / name for name in _IN_ENVIRONMENT)
    return next((os.path.abspath(path) for path in candidates if os.path.isfile(path)), None)


def _of_kernelspec(name: str) -> Interpreter:
    from jupyter_client.kernelspec import KernelSpecManager, NoSuchKernel

    manager = KernelSpecManager()
    try:
        spec = manager.get_kernel_spec(name)
    except NoSuchKernel:
        installed = ", ".join(sorted(manager.find_kernel_specs())) or "none"
        raise FlowBookError(
            f"no kernel is named {name!r}; those installed are: {installed}"
        ) from None
    program = spec.argv[0] if spec.argv else ""
    # As in Jupyter, a bare `python` means the one that is running.
    found = sys.executable if program in ("python", "python3") else shutil.which(program)
    if found is None or not Path(found).name.lower().startswith(("python", "pypy")):
        raise FlowBookError(
            f"kernel {name!r} doesn't start with a Python interpreter; use --python"
        )
    variables = tuple((key, os.path.expandvars(value)) for key, value in spec.env.items())
    return Interpreter(found, f"kernel {name}", variables)
