"""Configuration, selection, discovery, baselines and the choice of interpreter."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from flowbook_cli import api
from flowbook_cli.errors import FlowBookError
from flowbook_cli.jobs.project import Plan
from flowbook_cli.session import interpreters
from flowbook_cli.settings import Settings
from tests import support
from tests.support import check, flowbook, found, write_notebook

MESSY = ("x = 1\nxs = []", "x = x + 1", "xs.append(1)")


def configure(text, folder="."):
    Path(folder, "pyproject.toml").write_text(f"[tool.flowbook]\n{text}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("timout = 3", "unknown key `timout`; did you mean `timeout`"),
        ("compare_outputs = false", "did you mean `compare-outputs`"),
        ("strict = 'yes'", "`strict` must be true or false"),
        ("ignore = ['stael']", "did you mean `stale`"),
        ("masks = ['(']", "no regular expression"),
        ("per-file.'a*'.jobs = 2", 'per-file."a\\*"]: unknown key `jobs`'),
        ("strict =", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_configuration_is_an_error(text, message):
    configure(text)
    with pytest.raises(FlowBookError, match=message):
        api.check(["."])


def test_options_go_over_per_file_settings_over_the_projects():
    configure(
        "timeout = 1\nstrict = true\nignore = ['stale']\n"
        "[tool.flowbook.per-file.'slow/**']\ntimeout = 2\nignore = ['mutation']"
    )
    plan = Plan([Path()], {"strict": False, "ignore": ("untracked",), "timeout": None})
    assert plan.settings_for(Path("a.ipynb")) == Settings(timeout=1, ignore=("stale", "untracked"))
    assert plan.settings_for(Path("slow/b/a.ipynb")) == Settings(
        timeout=2, ignore=("stale", "mutation", "untracked")
    )


def test_select_and_ignore_by_rule_or_category():
    path = write_notebook("a.ipynb", *MESSY)
    assert found(check(path, select=("mutation",))) == [("c3", "invalid-mutation")]
    assert found(check(path, ignore=("invalid-mutation",))) == [("c2", "read-and-write")]


def test_an_ignore_comment_covers_its_line_or_its_cell():
    path = write_notebook(
        "a.ipynb",
        "x = y = 1\nxs = []",
        "x += 1  # flowbook: ignore[read-and-write]\ny += 1",
        "# flowbook: ignore[mutation, stael]\nxs.append(1)",
        "xs.append('# flowbook: ignore')",
    )
    report = check(path)
    assert [(f.cell, f.location) for f in report.findings] == [("c2", "y"), ("c4", "xs")]
    assert "did you mean `stale`" in report.notes[0]


def test_an_error_never_lets_the_cells_below_pass_unchecked():
    path = write_notebook("a.ipynb", "1 / 0", *MESSY[:2])
    assert found(check(path, select=("read-and-write",))) == [("c1", "cell-error")]
    assert found(check(path, ignore=("cell-error",))) == [("c3", "read-and-write")]


def test_discovery_leaves_out_what_is_not_the_projects():
    subprocess.run(["git", "init", "-q"], check=True)
    for folder in ("", "b/", ".ipynb_checkpoints/", "env/lib/", "ignored/", "drafts/old/"):
        write_notebook(f"{folder}a.ipynb")
    Path("env/pyvenv.cfg").touch()
    Path(".gitignore").write_text("ignored/\n")
    configure("exclude = ['drafts']")
    assert Plan([Path(), Path("a.ipynb")], {}).notebooks() == [Path("a.ipynb"), Path("b/a.ipynb")]
    assert Plan([Path("ignored"), Path("drafts/old/a.ipynb")], {}).notebooks() == [
        Path("ignored/a.ipynb")
    ]


def test_shards_are_complete_and_stable():
    paths = [write_notebook(f"n{number}.ipynb") for number in range(40)]
    shards = [Plan([Path()], {"shard": (index, 4)}).notebooks() for index in (1, 2, 3, 4)]
    assert sorted(path for shard in shards for path in shard) == sorted(paths)
    assert all(shards)
    write_notebook("a.ipynb")
    assert set(Plan([Path()], {"shard": (2, 4)}).notebooks()) - {Path("a.ipynb")} == set(shards[1])
    assert flowbook("check", "--shard", "5/4").returncode == 2


def test_only_new_findings_fail_with_a_baseline():
    write_notebook("a.ipynb", *MESSY)
    configure("baseline = 'known.json'")
    assert "make it with --update-baseline" in flowbook("check").stderr
    assert flowbook("check", "--update-baseline").returncode == 0
    write_notebook("a.ipynb", "print('new')", MESSY[0], MESSY[2], "# moved\nx=x+1")
    assert "1 passed (2 findings in the baseline)" in flowbook("check").stdout
    write_notebook("a.ipynb", *MESSY, MESSY[2])
    assert found(check("a.ipynb")) == [("c4", "invalid-mutation")]


def test_a_version_1_baseline_opens():
    shutil.copy(support.ROOT / "tests" / "formats" / "baseline-v1.json", "known.json")
    report = check(write_notebook("a.ipynb", *MESSY), baseline=Path("known.json"))
    assert (report.findings, report.baselined) == ([], 2)


def test_a_baseline_from_the_future_is_not_overwritten():
    Path("known.json").write_text('{"flowbook_baseline": 2}')
    done = flowbook("check", "--baseline", "known.json", "--update-baseline")
    assert (done.returncode, "unknown baseline version 2" in done.stderr) == (2, True)
    assert Path("known.json").read_text() == '{"flowbook_baseline": 2}'


def make_environment(path, *, with_ipykernel=True):
    venv.create(path, symlinks=True)
    (site,) = Path(path).glob("lib/*/site-packages")
    (site / "only_here.py").touch()
    if with_ipykernel:
        (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return Path(path).absolute()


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


def test_the_projects_environment_runs_the_notebook():
    make_environment(".venv")
    report = check(write_notebook("deep/a.ipynb", "import only_here"))
    assert (report.findings, "the project's environment" in report.python) == ([], True)


def test_an_environment_without_ipykernel_gets_advice():
    make_environment(".venv", with_ipykernel=False)
    write_notebook("a.ipynb", "pass")
    done = flowbook("check")
    assert (done.returncode, ".venv/bin/python -m pip install ipykernel" in done.stderr) == (
        2,
        True,
    )
