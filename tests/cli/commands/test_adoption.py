"""Configuration, selection, discovery and the choice of interpreter."""

import subprocess
from pathlib import Path

import pytest

from flowbook_cli import api
from flowbook_cli.errors import FlowBookError
from flowbook_cli.jobs import selecting
from flowbook_cli.jobs.checking import CheckJob
from flowbook_cli.jobs.notebook_set import NotebookSet
from flowbook_cli.jobs.project import Plan
from flowbook_cli.settings import Settings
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


@pytest.mark.kernel
def test_select_and_ignore_by_rule_or_category():
    path = write_notebook("a.ipynb", *MESSY)
    assert found(check(path, select=("mutation",))) == [("c3", "invalid-mutation")]
    assert found(check(path, ignore=("invalid-mutation",))) == [("c2", "read-and-write")]


@pytest.mark.kernel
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


@pytest.mark.kernel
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


@pytest.mark.kernel
def test_shards_are_complete_and_stable():
    paths = [write_notebook(f"n{number}.ipynb") for number in range(40)]

    def shard(index):
        plan = Plan([Path()], {"shard": (index, 4)})
        notebooks = NotebookSet(plan, lambda path: CheckJob(path, Settings()), None)
        return [notebooks.jobs[number].path for number in selecting.in_shard(plan, notebooks)]

    shards = [shard(index) for index in (1, 2, 3, 4)]
    assert sorted(path for shard in shards for path in shard) == sorted(paths)
    assert all(shards)
    write_notebook("a.ipynb")
    assert set(shard(2)) - {Path("a.ipynb")} == set(shards[1])
    assert flowbook("check", "--shard", "5/4").returncode == 2
