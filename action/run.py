"""The GitHub Action: installs FlowBook apart from the job's packages, and runs `flowbook check`."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

COULD_NOT_CHECK = 2

_SOURCE = str(Path(__file__).resolve().parent.parent)
# Run without -I, which would hide what `pip install --user` put there.
_PROBE = """
import importlib.util, json, site, sys
print(json.dumps({
    "has_ipykernel": importlib.util.find_spec("ipykernel") is not None,
    "folders": [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE) + site.getsitepackages(),
}))
"""


def _program(environment: Path, name: str) -> str | None:
    folders = (str(environment / folder) for folder in ("bin", "Scripts"))
    return shutil.which(name, path=os.pathsep.join(folders))


def _new_environment(folder: Path, *, with_pip: bool = False) -> str:
    venv.create(folder, clear=True, with_pip=with_pip, symlinks=os.name == "posix")
    return str(_program(folder, "python"))


def _probe(python: str, folder: Path, *options: str) -> tuple[bool, list[str]]:
    done = subprocess.run(
        [python, *options, "-c", _PROBE], cwd=folder, capture_output=True, check=True
    )
    found = json.loads(done.stdout.splitlines()[-1])
    return found["has_ipykernel"], found["folders"]


def _uv(home: Path) -> str | None:
    """It installs in seconds what takes pip a minute."""
    if found := shutil.which("uv"):
        return found
    pip = [sys.executable, "-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "--target", str(home / "uv"), "uv"], capture_output=True)
    return _program(home / "uv", "uv")


def install(home: Path) -> str:
    """Returns the command. A later step of the same job finds it installed."""
    own = home / "own"
    if _program(own, "flowbook") is None:
        python, uv = _new_environment(own), _uv(home)
        quick = [str(uv), "pip", "install", "--quiet", "--no-config", "--python", python, _SOURCE]
        if uv is None or subprocess.run(quick, cwd=home).returncode:  # it doesn't read pip.conf
            python = _new_environment(own, with_pip=True)
            subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", _SOURCE], check=True)
    return str(_program(own, "flowbook"))


def default_python(home: Path) -> dict[str, str]:
    """The job's. If that has no ipykernel, one that finds the job's packages first, and then ours."""
    has_ipykernel, theirs = _probe(sys.executable, home)
    if has_ipykernel:
        return {"FLOWBOOK_DEFAULT_PYTHON": sys.executable}
    python = _new_environment(home / "stand-in")
    ours = _probe(str(_program(home / "own", "python")), home, "-I")[1]
    lines = [f"import site; site.addsitedir({folder!a})\n" for folder in (*theirs, *ours)]
    packages = next(f for f in _probe(python, home, "-I")[1] if f.endswith("site-packages"))
    Path(packages, "borrowed.pth").write_text("".join(lines), "ascii")
    return {"FLOWBOOK_STAND_IN_PYTHON": python}


def arguments(home: Path) -> list[str]:
    def given(name: str) -> str:
        return os.environ.get(f"INPUT_{name.upper().replace('-', '_')}", "").strip()

    chosen = [f"--{name}={given(name)}" for name in ("python", "fail-on") if given(name)]
    chosen += [f"--cache-dir={home / 'cache'}"]  # not one that came with the checkout
    report = home / "report.html"
    report.unlink(missing_ok=True)
    chosen += [f"--report=html={report}"] * bool(given("html-report"))
    paths = filter(None, map(str.strip, given("paths").splitlines()))
    return ["check", "--format=github", *chosen, *shlex.split(given("args")), "--", *paths]


def main() -> None:
    home = Path(os.environ.get("RUNNER_TEMP") or tempfile.mkdtemp(), "flowbook-action").absolute()
    try:
        (home / "cache").mkdir(parents=True, exist_ok=True)
        command = [install(home), *arguments(home)]
        variables = {**default_python(home), **os.environ}
    except (ValueError, OSError, subprocess.CalledProcessError) as error:
        print(f"::error title=FlowBook::the action could not start: {error!r}")
        sys.exit(COULD_NOT_CHECK)
    if os.name == "posix":  # so that cancelling the job reaches it
        os.execve(command[0], command, variables)
    sys.exit(subprocess.run(command, env=variables).returncode)


if __name__ == "__main__":
    main()
