"""The GitHub Action: installs FlowBook apart from the job's packages, and runs `flowbook check`."""

import importlib.util
import os
import shlex
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

COULD_NOT_CHECK = 2


def install() -> Path:
    """Returns the command. A later step of the same job finds it installed."""
    home = Path(os.environ.get("RUNNER_TEMP") or tempfile.mkdtemp(), "flowbook-action")
    command = home / "bin" / "flowbook"
    if not command.exists():
        # If the job's Python has no ipykernel, notebooks run here, and still find its packages.
        venv.create(home, system_site_packages=True, with_pip=True, symlinks=True)
        pip = [str(home / "bin" / "python"), "-I", "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, str(Path(__file__).resolve().parent.parent)], check=True)
    return command


def arguments() -> list[str]:
    paths = [line.strip() for line in os.environ.get("INPUT_PATHS", "").splitlines()]
    python = os.environ.get("INPUT_PYTHON", "").strip()
    extra = shlex.split(os.environ.get("INPUT_ARGS", ""))
    chosen = [f"--python={python}"] if python else []
    return ["check", "--format=github", *chosen, *extra, "--", *filter(None, paths)]


def main() -> None:
    try:
        command = [str(install()), *arguments()]
    except (ValueError, OSError, subprocess.CalledProcessError) as error:
        print(f"::error title=FlowBook::the action could not start: {error!r}")
        sys.exit(COULD_NOT_CHECK)
    variables = dict(os.environ)
    if importlib.util.find_spec("ipykernel") is not None:
        variables.setdefault("FLOWBOOK_DEFAULT_PYTHON", sys.executable)
    os.execve(command[0], command, variables)


if __name__ == "__main__":
    main()
