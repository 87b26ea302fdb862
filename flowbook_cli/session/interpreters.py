"""Which Python runs the notebook, and with which variables."""

import itertools
import json
import os
import shutil
import string
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flowbook_cli import git
from flowbook_cli.errors import FlowBookError
from flowbook_cli.session import environments, system
from flowbook_cli.session.environments import Variables
from flowbook_cli.settings import Settings

OWN = "FlowBook's own environment"
DEFAULT_VARIABLE = "FLOWBOOK_DEFAULT_PYTHON"
# The Action sets it to a Python that has the job's packages, and else its own.
STAND_IN_VARIABLE = "FLOWBOOK_STAND_IN_PYTHON"

_STAND_IN = "the job's packages, and FlowBook's where it has none"
_LAUNCHERS = ("ipykernel_launcher", "ipykernel")
# CI sets MPLBACKEND for scripts, but in a notebook it would hide every figure. With pytest's
# variable, ipykernel would stop capturing native output.
_NOT_FOR_NOTEBOOKS = ("MPLBACKEND", "PYTEST_CURRENT_TEST")


@dataclass(frozen=True)
class Interpreter:
    executable: str
    origin: str
    variables: tuple[tuple[str, str], ...] = ()
    # A kernelspec's words between the program and ipykernel's launcher, and those after that.
    options: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.executable} ({self.origin})"

    @property
    def lacks_ipykernel(self) -> str:
        advice = f"`{self.executable} -m pip install ipykernel`"
        prefix = system.environment_of(self.executable)
        if environments.is_condas(prefix):
            is_pixis = ".pixi" in prefix.parts
            advice = (
                "`pixi add ipykernel`" if is_pixis else f"`conda install -p {prefix} ipykernel`"
            )
        elif os.path.isfile(prefix.parent / "uv.lock"):
            advice = "`uv add --dev ipykernel`"
        return f"{self} has no ipykernel; install it with {advice}, or choose another with --python"

    def command(self, script: str, *arguments: str) -> list[str]:
        return [self.executable, *self.options, script, *arguments, *self.arguments]

    def activated(self, command: list[str], inherited: Variables) -> list[str]:
        conda = self._inactive_conda(inherited)
        return [*(system.conda_activation(conda) if conda else ()), *command]

    def environment(self, inherited: Variables) -> dict[str, str]:
        """As if its environment were active, for `!python` and `!pip` among others."""
        variables = git.without_hook_variables(inherited)
        for name in _NOT_FOR_NOTEBOOKS:
            variables.pop(name, None)
        prefix = system.environment_of(self.executable)
        if conda := self._inactive_conda(inherited):
            variables |= {**_conda_variables(conda), "CONDA_PREFIX": str(conda)}
        if "VIRTUAL_ENV" in variables and environments.is_environment(prefix):
            del variables["VIRTUAL_ENV"]
            variables |= {} if environments.is_condas(prefix) else {"VIRTUAL_ENV": str(prefix)}
        variables |= dict(self.variables)
        if self.executable != sys.executable:
            programs = system.program_folders(self.executable)
            variables["PATH"] = os.pathsep.join([*programs, *os.get_exec_path(variables)])
        return variables

    def _inactive_conda(self, inherited: Variables) -> Path | None:
        prefix = system.environment_of(self.executable)
        is_inactive = inherited.get("CONDA_PREFIX") != str(prefix) and not self.origin.startswith(
            ("kernel ", OWN)  # Jupyter doesn't activate a kernelspec's
        )
        return prefix if is_inactive and environments.is_condas(prefix) else None


def _conda_variables(environment: Path) -> dict[str, str]:
    """Those of `conda env config vars`."""
    try:
        state = json.loads((environment / "conda-meta" / "state").read_bytes())
        return {name: str(value) for name, value in state["env_vars"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def choose(settings: Settings, folder: Path, variables: Variables = os.environ) -> Interpreter:
    path = variables.get("PATH")
    if settings.python is not None:
        named = Path(settings.python).expanduser()
        found = system.python_in(named) if named.is_dir() else shutil.which(str(named), path=path)
        found = found or shutil.which(settings.python, path=path)
        if found is None:
            raise FlowBookError(f"{settings.python}: no such Python interpreter or environment")
        return Interpreter(os.path.abspath(found), "as asked")
    if settings.kernel is not None:
        return _of_kernelspec(settings.kernel, variables)
    for environment, origin in _environments(folder, variables):
        if found := system.python_in(environment):
            return Interpreter(found, origin)
    if default := variables.get(DEFAULT_VARIABLE):
        return Interpreter(default, DEFAULT_VARIABLE)
    if stand_in := variables.get(STAND_IN_VARIABLE):
        return Interpreter(stand_in, _STAND_IN)
    return Interpreter(sys.executable, OWN)


def warning(interpreter: Interpreter, folder: Path, variables: Variables) -> str | None:
    """A gate has an environment of its own, whose pandas is not the team's."""
    if interpreter.origin == _STAND_IN:
        return (
            "the job's Python has no ipykernel, so FlowBook's own packages stood in for all that "
            "it lacks; install ipykernel with the project, or set the Action's `python`"
        )
    if interpreter.origin == OWN and variables.get("PRE_COMMIT"):
        return (
            "no environment of the project's was found, so this ran on the hook's own packages; "
            "make a `.venv`, activate yours, or set `python` in [tool.flowbook]"
        )
    if interpreter.origin == OWN and (lock := environments.lock_above(folder)):
        return (
            f"the project has {lock} but no environment, so this ran on FlowBook's own packages; "
            "install the project first"
        )
    return None


def _environments(folder: Path, variables: Variables) -> Iterator[tuple[Path, str]]:
    if active := _active(variables):
        yield active, "the active environment"
    conda = variables.get("CONDA_PREFIX")
    # Many shells start in conda's base environment, which says nothing about the project.
    if conda and variables.get("CONDA_DEFAULT_ENV") != "base":
        yield Path(conda), "the active conda environment"
    if found := environments.of_project(folder, variables, Path(sys.prefix)):
        yield found
    if conda and not (variables.get("PRE_COMMIT") and not environments.has_ipykernel(Path(conda))):
        yield Path(conda), "the active conda environment"


def _active(variables: Variables) -> Path | None:
    named = variables.get("VIRTUAL_ENV")
    if not (named and variables.get("PRE_COMMIT") and _is_ours(Path(named))):
        return Path(named) if named else None
    # pre-commit points VIRTUAL_ENV at the hook's environment. The user's is still on PATH, but so
    # may be that of pre-commit itself. Only activating one sets a prompt.
    was_activated = "VIRTUAL_ENV_PROMPT" in variables
    for environment in (Path(entry).parent for entry in os.get_exec_path(variables)):
        if not os.path.isfile(environment / "pyvenv.cfg") or environments.is_a_tools(environment):
            continue
        if was_activated or (environments.has_ipykernel(environment) and not _is_ours(environment)):
            return environment
    return None


def _is_ours(environment: Path) -> bool:
    return os.path.realpath(environment) == os.path.realpath(sys.prefix)


def _of_kernelspec(name: str, variables: Variables) -> Interpreter:
    from jupyter_client.kernelspec import KernelSpecManager, NoSuchKernel

    manager = KernelSpecManager()
    extra = filter(None, variables.get("JUPYTER_PATH", "").split(os.pathsep))
    manager.kernel_dirs[:0] = [os.path.join(folder, "kernels") for folder in extra]
    try:
        spec = manager.get_kernel_spec(name)
    except NoSuchKernel:
        installed = ", ".join(sorted(manager.find_kernel_specs())) or "none"
        raise FlowBookError(
            f"no kernel is named {name!r}; those installed are: {installed}"
        ) from None
    except ValueError as error:
        raise FlowBookError(f"kernel {name!r} has a damaged kernel.json: {error}") from None
    words = [
        word.replace("{resource_dir}", spec.resource_dir).replace("{prefix}", sys.prefix)
        for word in spec.argv or [""]
    ]
    # As in Jupyter, a bare `python` means the one that is running.
    is_bare = words[0] in ("python", "python3")
    found = sys.executable if is_bare else shutil.which(words[0], path=variables.get("PATH"))
    pairs = enumerate(itertools.pairwise(words))
    at = next((n for n, (flag, module) in pairs if flag == "-m" and module in _LAUNCHERS), None)
    if found is None or (
        at is None and not Path(found).name.lower().startswith(("python", "pypy"))
    ):
        raise FlowBookError(
            f"kernel {name!r} doesn't start with a Python interpreter; use --python"
        )
    own = tuple((key, string.Template(v).safe_substitute(variables)) for key, v in spec.env.items())
    if at is None:
        return Interpreter(found, f"kernel {name}", own)
    rest = words[at + 2 :]
    arguments = [
        word
        for word, following in zip(rest, [*rest[1:], ""], strict=False)
        if "{connection_file}" not in word and following != "{connection_file}"
    ]
    return Interpreter(found, f"kernel {name}", own, tuple(words[1:at]), tuple(arguments))
