"""From a repository to a gate that is green, and that a new fault turns red."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml

from flowbook_cli.adoption import origin
from tests.support import code, flowbook, git, put, write_notebook

pytestmark = pytest.mark.kernel


def files():
    paths = (path for path in Path().rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in paths}


def write_sales(shown):
    cells = [code("x = 1", 1), code("x = x + 1", 2), code(f"print({shown})", 3, "2\n")]
    write_notebook("sales.ipynb", *cells, code("open('out.txt', 'w').close()", 4))


@pytest.fixture(autouse=True)
def _repository(_own_folder, monkeypatch, tmp_path_factory):
    git("init")
    monkeypatch.setenv(
        "PATH", os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    )
    monkeypatch.setenv("PRE_COMMIT_HOME", str(tmp_path_factory.mktemp("pre-commit")))
    write_sales("x")


def test_a_commit_passes_and_one_with_an_outdated_output_is_refused():
    put("pyproject.toml", "# ours\r\n[project]\r\nname = 'p'\r\n")
    write_notebook("old/a[1].ipynb", "import not_installed")
    put("torn.ipynb", "{")
    put(".gitignore", "*.json")
    done = flowbook("init", "--yes")
    assert done.returncode == 0, done.stderr
    assert "a[1].ipynb: cell 1: ModuleNotFoundError" in done.stdout
    assert "torn.ipynb: line 1" in done.stdout
    assert (
        Path("pyproject.toml")
        .read_bytes()
        .startswith(b"# ours\r\n[project]\r\nname = 'p'\r\n\r\n[tool.f")
    )
    assert not Path("out.txt").exists()
    assert "git ignores `flowbook-baseline/baseline.json`" in done.stdout
    git("add", "-f", ".")
    assert "1 passed" in git("commit", "-m", "Add the gate").stderr

    write_sales("x * 2")
    before = files()
    assert "set up already" in flowbook("init", "--yes").stdout
    assert files() == before
    refused = git("commit", "-am", "Edit without a rerun", check=False)
    assert (refused.returncode, "output-differs" in refused.stderr) == (1, True)


def test_a_commit_to_a_helper_is_checked_through_a_pipeline_whose_order_init_found():
    put(".gitignore", "*.txt\n__pycache__\n")
    put("rates.py", "VAT = 1")
    write_notebook("train.ipynb", "import rates\nopen('model.txt', 'w').write(str(rates.VAT));")
    write_notebook("evaluate.ipynb", code("print(open('model.txt').read())", 1, "1\n"))
    done = flowbook("init", "--yes")
    assert "3 notebooks ran" in done.stdout and "git doesn't keep" not in done.stdout
    assert 'needs = {"model.txt" = "train.ipynb"}' in Path("pyproject.toml").read_text()
    git("add", ".")
    assert "3 passed" in git("commit", "-m", "Add the gate").stderr
    put("README.md", "")
    git("add", ".")
    assert "notebook" not in git("commit", "-m", "Describe").stderr
    put("rates.py", "VAT = 22")
    refused = git("commit", "-am", "Raise the rate", check=False)
    assert (refused.returncode, "changed since the last pass: model.txt" in refused.stderr) == (
        1,
        True,
    )
    assert "`rates.py`" in refused.stderr
    assert "2 notebooks: 1 passed, 1 failed" in refused.stderr
    assert not Path("model.txt").exists()


@pytest.mark.parametrize(
    ("answers", "exit_code", "has_run"), [("n\n", 0, False), ("", 2, False), ("y\nn\n", 0, True)]
)
def test_nothing_is_run_or_written_without_a_yes(answers, exit_code, has_run):
    before = files()
    done = flowbook("init", input=answers, stdin=None)
    assert "will run the code of 1 notebook" in done.stderr and "  sales.ipynb\n" in done.stderr
    assert (done.returncode, '+fail-on = "hazards"' in done.stdout) == (exit_code, has_run)
    assert files() == before


def test_one_yes_from_a_pipe_answers_both_questions():
    assert "Wrote" in flowbook("init", input="y\n", stdin=None).stdout


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        (".git/HEAD", "", "is not in a git repository"),
        ("pyproject.toml", "[project", "pyproject.toml: not valid TOML"),
        ("pyproject.toml", "[tool.flowbook]\nfail_on = 1", "unknown key `fail_on`"),
        (".pre-commit-config.yaml", "repos: [", ".pre-commit-config.yaml, line 1: not valid YAML"),
        (".pre-commit-config.yaml", "repos: 1", "`repos` must be a list"),
        ("flowbook-baseline.json", "[]", "not a baseline"),
        (".github", "", "can't be written"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(name, source, message):
    put(name, source)
    before = files()
    done = flowbook("init", "--yes")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    assert message in done.stderr
    assert files() == before


def test_one_project_among_several():
    put("team/requirements.txt", "")
    write_notebook("team/deep/a.ipynb", "pass")
    assert "1 notebook ran" in flowbook("init", "--yes", cwd="team/deep").stdout
    (repo,) = yaml.safe_load(Path(".pre-commit-config.yaml").read_text())["repos"]
    assert repo["hooks"][0]["files"].startswith("^team/")
    assert "working-directory: team" in Path(".github/workflows/flowbook-team.yml").read_text()
    assert Path("team/flowbook-baseline/baseline.json").exists()


def test_a_project_that_is_not_installed_is_not_gated():
    put("requirements.txt", "humanize")
    write_notebook("a.ipynb", "import not_installed")
    before, done = files(), flowbook("init", "--yes")
    assert (done.returncode, "install the project" in done.stderr, files()) == (2, True, before)


@pytest.mark.installs
def test_the_copy_for_the_workflow_installs_and_checks():
    assert Path(origin.ARCHIVE_NAME).write_bytes(origin.archive()) < 500_000
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", "_build"]
    subprocess.run([*pip, origin.ARCHIVE_NAME], check=True, capture_output=True)
    write_notebook("sales.ipynb", "import kernel_shim\nassert '_build' in kernel_shim.__file__")
    done = flowbook("check", "sales.ipynb", env={"PYTHONPATH": os.path.abspath("_build")})
    assert done.returncode == 0
