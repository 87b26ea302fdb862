"""Each gate fails the stale notebook and passes its mended copy. Most install the project."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import yaml

from tests import support
from tests.support import FIXTURES, ROOT, code, flowbook, git, make_environment, put, write_notebook

pytestmark = pytest.mark.kernel

STALE, MENDED = "healthcare.ipynb", "healthcare_mended.ipynb"
PYTEST = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider"]
ACTION = yaml.safe_load((ROOT / "action.yml").read_text())


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


@pytest.fixture(autouse=True)
def _notebooks(_own_folder):
    for name in (STALE, MENDED, "healthcare.csv"):
        shutil.copy(FIXTURES / name, name)


@pytest.mark.parametrize("workers", [[], ["-n", "2"]])
def test_the_pytest_plugin(workers):
    pytest_ = [*PYTEST, *workers]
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
        git(*arguments, cwd=hooks)
    revision = run("git", "rev-parse", "HEAD", cwd=hooks).stdout.strip()
    config = {"repos": [{"repo": str(hooks), "rev": revision, "hooks": [{"id": "flowbook"}]}]}
    Path(".pre-commit-config.yaml").write_text(yaml.safe_dump(config))
    write_notebook("own.ipynb", "import only_here\nopen('tracked.txt', 'w').write('changed');")
    Path("tracked.txt").write_text("as it was")
    for arguments in (["init"], ["add", "."]):
        git(*arguments)
    make_environment(".venv")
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
    shutil.rmtree(".venv")
    assert (done := hook(MENDED)).returncode == 0
    assert "warning: no environment of the project's was found" in done.stdout


@support.needs_unix
def test_the_actions_cache_key_tells_workflows_apart_but_not_branches():
    step = ACTION["runs"]["steps"][0]

    def digest(workflow, scope="."):
        Path("out").write_text("")
        variables = {"GITHUB_WORKFLOW_REF": workflow, "SCOPE": scope, "GITHUB_OUTPUT": "out"}
        run("bash", "-eo", "pipefail", "-c", step["run"], env={**os.environ, **variables})
        return Path("out").read_text()

    main = digest("o/r/a.yml@refs/heads/main")
    assert main == digest("o/r/a.yml@refs/pull/1/merge") != digest("o/r/b.yml@refs/heads/main")
    assert main != digest("o/r/a.yml@refs/heads/main", "$(exit 1)")
    restore = ACTION["runs"]["steps"][1]["with"]
    assert all("steps.scope.outputs.digest" in restore[key] for key in ("key", "restore-keys"))


@pytest.mark.installs
def test_the_actions_script_takes_its_inputs_as_data(tmp_path_factory):
    _, step = [step for step in ACTION["runs"]["steps"] if "run" in step]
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

    def action(paths, args="", **more):
        return run(
            "bash",
            "-eo",
            "pipefail",
            "-c",
            step["run"],
            env={**variables, "INPUT_PATHS": paths, "INPUT_ARGS": args, **more},
        )

    done = action(f"{MENDED}\n{odd}\n", "--strict --mask '$(touch pwned)'")
    assert (done.returncode, done.stdout.splitlines()[-1], Path("pwned").exists()) == (
        0,
        "2 notebooks: 2 passed",
        False,
    )
    done = action(STALE, "--cache", INPUT_HTML_REPORT="report")
    home = Path(variables["RUNNER_TEMP"], "flowbook-action")
    assert "was modified by cell 2" in (home / "report.html").read_text()
    assert (
        len(list((home / "cache").glob("[0-9a-f]" * 64))),
        Path(".flowbook_cache").exists(),
    ) == (
        3,
        False,
    )
    assert (done.returncode, f"::error file={STALE},line=" in done.stdout) == (1, True)
    assert "error: stale" in Path("summary.md").read_text()

    # A job whose packages are in the user's site, which `python -I` doesn't see.
    user = tmp_path_factory.mktemp("user")
    venv.create(job := user / "job", system_site_packages=True, symlinks=True)
    site = sysconfig.get_path("purelib", "posix_user", {"userbase": str(user)})
    put(Path(site, "click", "__init__.py"), "__version__ = 'of the job'")
    write_notebook(
        "version.ipynb", code("import click\nprint(click.__version__)", 1, "of the job\n")
    )
    in_job = {"PYTHONUSERBASE": str(user), "PATH": f"{job / 'bin'}{os.pathsep}{variables['PATH']}"}
    has_ipykernel = run(job / "bin" / "python", "-c", "import ipykernel").returncode == 0
    done = action("version.ipynb", **in_job)
    assert (done.returncode, "::warning" in done.stdout) == (0, not has_ipykernel), done.stdout
    put(Path(site, "borrowed.pth"), sysconfig.get_path("purelib"))
    done = action("version.ipynb", **in_job)
    assert (done.returncode, "::warning" in done.stdout) == (0, False), done.stdout


def test_the_plugin_takes_what_the_command_takes():
    git("init")
    put(".gitignore", "scratch/\n" + STALE)
    for name in ("scratch/a.ipynb", "_build/a.ipynb", "._a.ipynb", "kept/a.ipynb"):
        write_notebook(name, "pass")
    put("kept/b.py", "# ---\n# jupyter:\n#   kernelspec: {name: python3}\n# ---\n\n# %%\npass\n")
    put("named.py", "# %%\nopen('imported', 'w')\n")

    def collected(*paths):
        lines = run(*PYTEST, "--flowbook", "--collect-only", "-q", *paths).stdout.splitlines()
        return sorted(line.partition("::")[0] for line in lines if "::" in line)

    assert collected() == [MENDED, "kept/a.ipynb", "kept/b.py"]
    assert collected("named.py", "scratch/a.ipynb") == ["named.py", "scratch/a.ipynb"]
    assert collected("--doctest-modules", "named.py") == ["named.py"]
    assert not Path("imported").exists()
    put("test_a.py", "# %%\ndef test_a():\n    assert False\n")
    assert "1 failed" in run(*PYTEST, "--flowbook", "test_a.py").stdout


@pytest.mark.parametrize(
    "options", [["--cov=lib"], ["--cov=.", "--cov-branch", "-n", "2"], ["--cov", "-v"]]
)
def test_coverage_measures_what_a_notebook_imports(options):
    put("lib.py", "def used():\n    return 1\n\ndef unused():\n    return 2\n")
    put("pyproject.toml", "[tool.flowbook]\nrestore-files = true")
    write_notebook("deep/a.ipynb", "import sys\nsys.path.append('..')\nimport lib\nlib.used()")
    done = run(*PYTEST, "--flowbook", *options, "deep")
    assert re.search(r"^lib.py .* 75%$", done.stdout, re.MULTILINE), done.stdout + done.stderr
    assert (done.returncode, "ipykernel_" in done.stdout) == (0, False)


def test_paths_start_at_the_repository_wherever_it_was_checked_out():
    write_notebook("checkout/deep/a.ipynb", "x = 1", "x += 1")
    git("init", "checkout")
    variables = {"GITHUB_WORKSPACE": os.getcwd()}
    done = flowbook("check", "checkout", "--format=github", "--report=sarif=a.sarif", env=variables)
    assert "::error file=deep/a.ipynb," in done.stdout
    (result,) = json.loads(Path("a.sarif").read_text())["runs"][0]["results"]
    assert result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"] == "deep/a.ipynb"

    write_notebook("checkout/deep/a.ipynb", "pass", "x = 1", "x += 1", "y = 2")
    (moved,) = json.loads(flowbook("check", "checkout", "--format=sarif").stdout)["runs"][0][
        "results"
    ]
    prints = [one["partialFingerprints"]["primaryLocationLineHash"] for one in (result, moved)]
    assert prints[0] == prints[1] and re.fullmatch(r"[0-9a-f]{16}:1", prints[0])
