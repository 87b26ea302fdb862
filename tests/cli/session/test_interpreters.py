"""Which environment runs a notebook, and with which variables."""

import base64
import hashlib
import json
import os
import sys
from pathlib import Path

import pytest

from flowbook_cli.errors import FlowBookError
from flowbook_cli.session import interpreters
from flowbook_cli.settings import Settings
from tests import support
from tests.support import check, flowbook, git, make_environment, printed, put, write_notebook


def fake(path, *, ipykernel=True, conda=False):
    """Enough to be found, but not to run."""
    put(Path(path, "conda-meta/history" if conda else "pyvenv.cfg"), "")
    put(Path(path, "bin/python"), "")
    put(Path(path, "lib/python3.12/site-packages", "ipykernel" if ipykernel else "pip", "x"), "")
    return Path(path).absolute()


def chosen(folder="project/deep", **variables):
    variables = {name: str(value) for name, value in variables.items()}
    return Path(interpreters.choose(Settings(), Path(folder), variables).executable).parent.parent


@pytest.fixture
def _project(monkeypatch):
    put("project/.git/HEAD", "")
    monkeypatch.setenv("HOME", os.path.abspath("home"))
    monkeypatch.setenv("PATH", "")


@pytest.mark.usefixtures("_project")
class TestFindingTheProjects:
    @pytest.mark.parametrize(
        "name", ["venv", "env", "py312", ".direnv/python-3", ".pixi/envs/default"]
    )
    def test_in_its_folder(self, name):
        assert fake(f"project/{name}") == chosen()

    def test_not_that_of_a_neighbour_or_a_linter(self):
        fake("venv")
        fake("project/lint", ipykernel=False)
        assert chosen() == Path(sys.prefix)

    def test_one_with_a_usual_name_counts_even_without_ipykernel(self):
        assert fake("project/venv", ipykernel=False) == chosen()

    def test_two_are_not_guessed_between(self):
        fake("project/old"), fake("project/new")
        with pytest.raises(FlowBookError, match="has the environments new and old"):
            chosen()

    @support.needs_unix
    def test_a_broken_one_is_not_passed_over(self):
        (python := fake("project/.venv") / "bin/python").unlink()
        python.symlink_to("gone")
        with pytest.raises(FlowBookError, match="its Python is gone"):
            chosen()

    def test_a_lock_file_without_one_gets_a_warning(self):
        folder = put("project/uv.lock", "").parent
        assert "has uv.lock" in interpreters.warning(
            interpreters.choose(Settings(), folder), folder, {}
        )

    def test_uvs(self):
        put("project/uv.lock", "")
        fake("project/.venv")
        assert fake("elsewhere") == chosen(UV_PROJECT_ENVIRONMENT="../elsewhere").resolve()

    def test_poetrys(self):
        put("project/poetry.lock", "")
        digest = hashlib.sha256(os.path.realpath("project").encode()).digest()
        name = f"p-{base64.urlsafe_b64encode(digest).decode()[:8]}"
        fake(f"cache/virtualenvs/{name}-py3.11"), fake("cache/virtualenvs/p-AAAAAAAA-py3.12")
        wanted = fake(f"cache/virtualenvs/{name}-py3.12")
        put("cache/virtualenvs/envs.toml", f'[{name}]\nminor = "3.12"\n')
        assert chosen(POETRY_CACHE_DIR=os.path.abspath("cache")) == wanted

    def test_condas_by_its_name(self):
        put("project/environment.yml", "name: 'sales'  # ours\ndependencies: [pandas]\n")
        base, wanted = fake("conda", conda=True), fake("far/sales", conda=True)
        put("home/.conda/environments.txt", f"{base}\n{wanted}\n")
        assert chosen(CONDA_PREFIX=base, CONDA_DEFAULT_ENV="base") == wanted

    def test_a_hook_passes_over_the_environment_of_uvx(self):
        put("cache/CACHEDIR.TAG", "")
        uvx, project, active = fake("cache/archive/x"), fake("project/.venv"), fake("work")
        hook = {"PRE_COMMIT": 1, "VIRTUAL_ENV": sys.prefix}
        folders = [f"{environment}/bin" for environment in (sys.prefix, uvx, active)]
        assert chosen(**hook, PATH=os.pathsep.join(folders[:2])) == project
        assert chosen(**hook, PATH=os.pathsep.join(folders[1:]), VIRTUAL_ENV_PROMPT="w") == active


@pytest.mark.kernel
@support.needs_unix
def test_a_conda_environment_is_activated():
    prefix = make_environment(".conda")
    put(prefix / "conda-meta/state", json.dumps({"env_vars": {"REGION": "eu"}}))
    put(prefix / "etc/conda/activate.d/gdal.sh", 'export GDAL_DATA="$CONDA_PREFIX/gdal"')
    report = check(
        write_notebook("a.ipynb", "import os\nprint(os.getenv('REGION'), os.getenv('GDAL_DATA'))")
    )
    assert printed(report.cells[0]) == f"eu {prefix}/gdal"


@pytest.mark.kernel
def test_a_kernelspec_keeps_its_arguments_and_variables(monkeypatch):
    argv = [sys.executable, "-Xutf8", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": [*argv, "--IPKernelApp.exec_lines=PRESET=7"], "env": {"WHERE": "${OUTER}/b"}}
    put("data/kernels/k/kernel.json", json.dumps({**spec, "display_name": "k"}))
    monkeypatch.setenv("JUPYTER_PATH", os.path.abspath("data"))
    monkeypatch.setenv("OUTER", "a")
    source = "import os, sys\nprint(PRESET, sys.flags.utf8_mode, os.environ['WHERE'])"
    assert printed(check(write_notebook("a.ipynb", source), kernel="k").cells[0]) == "7 1 a/b"


@pytest.mark.kernel
def test_the_commit_in_progress_is_out_of_a_notebooks_reach(monkeypatch):
    git("init")
    monkeypatch.setenv("GIT_INDEX_FILE", os.path.abspath("index-of-the-commit"))
    monkeypatch.setenv("GIT_TOKEN", "kept")
    cells = [
        "!git init -q inner && cd inner && echo > a && git add a",
        "import os\nprint(os.getenv('GIT_TOKEN'))",
    ]
    assert printed(check(write_notebook("a.ipynb", *cells)).cells[1]) == "kept"
    assert (Path("inner/.git/index").exists(), Path("index-of-the-commit").exists()) == (
        True,
        False,
    )


def test_the_order_in_which_interpreters_are_chosen(monkeypatch):
    def chosen(**given):
        return Path(interpreters.choose(Settings(**given), Path("deep")).executable).parent.parent

    assert chosen() == Path(sys.executable).parent.parent
    assert make_environment(".venv") == chosen()
    for name in ("CONDA_PREFIX", "VIRTUAL_ENV"):
        monkeypatch.setenv(name, str(make_environment(name)))
        assert chosen().name == name
    assert chosen(python=".venv").name == ".venv"
    kernel = Path("data/kernels/mine/kernel.json")
    kernel.parent.mkdir(parents=True)
    kernel.write_text(
        json.dumps({"argv": [str(Path(".venv/bin/python").absolute())], "display_name": "Mine"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(Path("data").absolute()))
    assert chosen(kernel="mine").name == ".venv"


@pytest.mark.kernel
def test_the_projects_environment_runs_the_notebook():
    make_environment(".venv")
    report = check(write_notebook("deep/a.ipynb", "import only_here"))
    assert (report.findings, "the project's environment" in report.python) == ([], True)


@pytest.mark.kernel
def test_an_environment_without_ipykernel_gets_advice():
    make_environment(".venv", with_ipykernel=False)
    write_notebook("a.ipynb", "pass")
    done = flowbook("check")
    assert (done.returncode, ".venv/bin/python -m pip install ipykernel" in done.stderr) == (
        2,
        True,
    )
