"""Each gate fails the stale notebook and passes its mended copy. Most install the project."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import yaml

from tests.support import FIXTURES, ROOT, write_notebook

STALE, MENDED = "healthcare.ipynb", "healthcare_mended.ipynb"
GIT = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


@pytest.fixture(autouse=True)
def _notebooks(_own_folder):
    for name in (STALE, MENDED, "healthcare.csv"):
        shutil.copy(FIXTURES / name, name)


@pytest.mark.parametrize("workers", [[], ["-n", "2"]])
def test_the_pytest_plugin(workers):
    pytest_ = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *workers]
    done = run(*pytest_, "--flowbook")
    assert "1 failed, 1 passed" in done.stdout
    assert "error[stale]: `df` was modified by cell 2" in done.stdout
    assert run(*pytest_).returncode == pytest.ExitCode.NO_TESTS_COLLECTED


@pytest.mark.installs
def test_the_pre_commit_hook_uses_the_projects_environment(tmp_path_factory):
    hooks = tmp_path_factory.mktemp("hooks")
    for name in ("flowbook_cli", "kernel_shim", "lab"):
        shutil.copytree(ROOT / name, hooks / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".pre-commit-hooks.yaml"):
        shutil.copy(ROOT / name, hooks)
    for arguments in (["init"], ["add", "."], ["commit", "-m", "hooks"]):
        run(*GIT, *arguments, cwd=hooks, check=True)
    revision = run("git", "rev-parse", "HEAD", cwd=hooks).stdout.strip()
    config = {"repos": [{"repo": str(hooks), "rev": revision, "hooks": [{"id": "flowbook"}]}]}
    Path(".pre-commit-config.yaml").write_text(yaml.safe_dump(config))
    write_notebook("own.ipynb", "import only_here\nopen('tracked.txt', 'w').write('changed');")
    Path("tracked.txt").write_text("as it was")
    for arguments in (["init"], ["add", "."]):
        run(*GIT, *arguments, check=True)
    venv.create(".venv", symlinks=True)
    (site,) = Path(".venv").glob("lib/*/site-packages")
    (site / "only_here.py").touch()
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    path = [entry for entry in os.get_exec_path() if not Path(entry, "..", "pyvenv.cfg").exists()]
    variables = {
        **os.environ,
        "PRE_COMMIT_HOME": str(hooks / "home"),
        "PATH": os.pathsep.join(path),
    }

    def hook(*files):
        return run(sys.executable, "-m", "pre_commit", "run", "--files", *files, env=variables)

    assert (done := hook(MENDED, "own.ipynb")).returncode == 0, done.stdout
    assert (done := hook(STALE)).returncode == 1
    assert "error[stale]" in done.stdout


@pytest.mark.installs
def test_the_actions_script_takes_its_inputs_as_data(tmp_path_factory):
    (step,) = yaml.safe_load((ROOT / "action.yml").read_text())["runs"]["steps"]
    assert "${{" not in step["run"]
    odd = "-a b; $(touch pwned).ipynb"
    shutil.copy(MENDED, odd)
    variables = {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]),
        "GITHUB_ACTION_PATH": str(ROOT),
        "GITHUB_STEP_SUMMARY": "summary.md",
        "RUNNER_TEMP": str(tmp_path_factory.mktemp("runner")),
    }

    def action(paths, args=""):
        return run(
            "bash",
            "-eo",
            "pipefail",
            "-c",
            step["run"],
            env={**variables, "INPUT_PATHS": paths, "INPUT_ARGS": args},
        )

    done = action(f"{MENDED}\n{odd}\n", "--strict --mask '$(touch pwned)'")
    assert (done.returncode, done.stdout, Path("pwned").exists()) == (
        0,
        "2 notebooks: 2 passed\n",
        False,
    )
    done = action(STALE)
    assert (done.returncode, f"::error file={STALE},line=" in done.stdout) == (1, True)
    assert "error: stale" in Path("summary.md").read_text()
