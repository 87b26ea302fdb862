"""`--incremental` runs what a change reaches, and finds what a full check does."""

import json
import os
import shutil
import sqlite3
from pathlib import Path

import pytest

from flowbook_cli.findings import costs
from flowbook_cli.session.runs import CellRun
from kernel_shim.protocol import Reply
from tests import support
from tests.fuzzing import edits
from tests.support import check, code, flowbook, found, git, markdown, put, write_notebook

pytestmark = pytest.mark.kernel

PIPELINE = [
    "import pandas as pd\ndf = pd.DataFrame({'a': [1, 2], 'b': [3, 4]})",
    "import statistics\nmodel = statistics.mean(df['a'])",
    "df['fit'] = model",
    "def show():\n    print(model)",
    "print(df['b'].sum())",
]


def ran(*cells, **options):
    """The numbers of the cells that ran, which unlike the others take another time."""
    path = write_notebook("a.ipynb", *cells) if cells else Path("a.ipynb")
    report = check(path, incremental=True, **options)
    times = {cell.cell_seconds: cell.number for cell in report.cells}
    fresh = [number for seconds, number in times.items() if seconds not in ran.seen]
    ran.seen.update(times)
    assert len(fresh) == report.cells_run
    ran.report = report
    return fresh


ran.seen = set()


@pytest.mark.parametrize(
    ("last", "needed"),
    [
        ("print(df['b'].max())", [1, 5]),
        ("print(statistics.mean(df['b']))", [1, 5]),
        ("print(df['fit'].max())", [1, 2, 3, 5]),
        ("show()", [1, 2, 4, 5]),
        ("print(eval('mod' + 'el'))", [1, 2, 5]),
        ("print(df['b'].sum(), df.to_dict())", [1, 2, 3, 5]),
    ],
)
def test_an_edit_runs_what_it_needs(last, needed):
    assert ran(*PIPELINE) == [1, 2, 3, 4, 5]
    assert (ran(*PIPELINE[:4], last), ran.report.findings) == (needed, [])
    assert ran() == []


def test_an_edit_runs_what_it_reaches():
    ran(*PIPELINE)
    assert ran(PIPELINE[0], PIPELINE[1] + " + 1", *PIPELINE[2:]) == [1, 2, 3]
    assert "ran 3 of 5 cells; the others are as in the last run" in ran.report.notes


def test_text_and_saved_outputs_need_no_kernel(monkeypatch):
    ran("x = 1", code("print(x)", 1, "1\n"))
    monkeypatch.setattr("flowbook_cli.session.process.KernelProcess", None)
    assert ran(markdown("Title"), code("x = 1", 1), code("print(x)", 2, "2\n")) == []
    assert found(ran.report) == [("c3", "output-differs")]


def test_settings_run_and_so_do_later_changes_to_a_file():
    cells = ["import os\nos.environ['M'] = 'a'", "open('f', 'w').write('1');", "x = 1", "y = 2"]
    ran(*cells, "open('f', 'w').write('2');")
    assert ran(*cells[:2], "x = open('f').read()", cells[3], "open('f', 'w').write('2');")[:2] == [
        1,
        2,
    ]
    assert Path("f").read_text() == "2"


def test_a_second_kernel_finds_the_files_as_the_first_did():
    cells = ["x = 1", "y = 2", "with open('log', 'a') as log:\n    log.write('+')"]
    ran(*cells, "print(1)")
    ran(*cells, "print(globals()[chr(120)])")
    assert (Path("log").read_text(), support.printed(ran.report.cells[3])) == ("++", "1")


def test_a_value_that_comes_out_otherwise_widens_the_run():
    cells = ["import os\nx = os.urandom(8)", "y = 1", "z = x * 2"]
    ran(*cells, "print(len(x))")
    assert ran(*cells, "print(len(x) + 1)") == [1, 3, 4]


def test_an_unexplained_difference_runs_everything():
    cells = ["import os\nx = os.getpid()", "y = 1"]
    ran(*cells, "z = x")
    assert ran(*cells, "z = -x") == [1, 2, 3]


def test_a_missing_output_is_made_again_unless_it_would_be_undone():
    cells = ["open('model', 'w').close()", "x = 1"]
    ran(*cells, restore_files=True)
    assert (ran(restore_files=True), ran()) == ([], [1])


def test_the_record_survives_another_checkout(monkeypatch):
    put("one/pyproject.toml", "[tool.flowbook]")
    put("one/data/in.txt", "1")
    write_notebook(
        "one/deep/a.ipynb", "x = open('../data/in.txt').read()", "import os\nprint(os.getcwd())"
    )
    monkeypatch.chdir("one/deep")
    ran()
    monkeypatch.chdir("../..")
    shutil.copytree("one", "two", copy_function=shutil.copy)
    monkeypatch.chdir("two/deep")
    assert ran() == [2]
    put("../data/in.txt", "2")
    assert ran() == [1]


@pytest.mark.parametrize(
    "damage", [lambda t: t[:-9], lambda t: "", lambda t: t.replace("x = 1", "x = 2")]
)
def test_a_damaged_record_is_a_miss(damage):
    ran("x = 1")
    (record,) = Path(".flowbook_cache").glob("[!.]*")
    record.write_text(damage(record.read_text()))
    assert ran() == [1]


def repoint():
    os.remove("latest.csv")
    os.symlink("two.csv", "latest.csv")


@support.needs_unix
def test_each_kind_of_input_is_noticed(monkeypatch):
    monkeypatch.setenv("HOME", os.path.abspath("home"))
    monkeypatch.setenv("IPYTHONDIR", os.path.abspath("home/.ipython"))
    for name in (
        "one.csv",
        "two.csv",
        "home/.cache/hub/d.csv",
        "package/__init__.py",
        "package/t.txt",
    ):
        put(name, "")
    load = "lambda: open(os.path.expanduser('~/.cache/hub/d.csv')).read()"
    put("home/lib/site-packages/hub.py", f"import os\nget = {load}")
    monkeypatch.setenv("PYTHONPATH", os.path.abspath("home/lib/site-packages"))
    os.symlink("one.csv", "latest.csv")
    writer = sqlite3.connect("a.db", isolation_level=None)
    writer.executescript("pragma journal_mode=wal; create table t(x)")
    ran(
        "a = open('latest.csv').read()",
        "import pkgutil\nb = pkgutil.get_data('package', 't.txt')",
        "import sqlite3\nc = sqlite3.connect('a.db').execute('select * from t').fetchall()",
    )
    assert ran() == []
    changes = [
        repoint,
        lambda: put("package/t.txt", "2"),
        lambda: writer.execute("insert into t values (1)"),
    ]
    for number, change in enumerate(changes, 1):
        change()
        assert ran() == [number]
    writer.close()
    put("home/.ipython/profile_default/startup/00.py", "RATE = 2")
    assert ran() == [1, 2, 3]
    ran("import hub\nd = hub.get()")
    put("home/.cache/hub/d.csv", "2")
    assert ran() == [1]


def test_since_takes_the_notebooks_that_a_change_concerns():
    def checked(*options):
        done = flowbook("check", "--since", "HEAD", "--format=json", *options)
        return [notebook["path"] for notebook in json.loads(done.stdout)["notebooks"]]

    git("init")
    put("rates.txt", "1")
    write_notebook("a.ipynb", "x = open('RATES.TXT'.lower()).read()")
    write_notebook("b.ipynb", "x = 1")
    assert flowbook("check", "--cache").returncode == 0
    git("add", ".")
    git("commit", "-m", "Start")
    put("README.md", "")
    assert checked() == []
    put("rates.txt", "2")
    write_notebook("c.ipynb", "x = 1")
    assert checked() == checked() == ["a.ipynb", "c.ipynb"]
    done = flowbook("check", "--since", "nowhere")
    assert (done.returncode, "git knows no commit 'nowhere'" in done.stderr) == (2, True)


def test_since_follows_files_between_notebooks_and_is_careful_without_a_record():
    def checked():
        done = flowbook("check", "--since", "HEAD", "--format=json", "-j", "1")
        return [notebook["path"] for notebook in json.loads(done.stdout)["notebooks"]]

    git("init")
    put("helpers.py", "")
    write_notebook("a.ipynb", "open('m.txt', 'w').write('1');")
    write_notebook("b.ipynb", "x = open('m' + '.txt').read()")
    write_notebook("c.ipynb", "x = 1")
    assert flowbook("check", "--cache", "-j", "1").returncode == 0
    git("add", ".")
    git("commit", "-m", "Start")
    write_notebook("a.ipynb", "open('m.txt', 'w').write('2');")
    assert checked() == ["a.ipynb", "b.ipynb"]
    git("commit", "-am", "Edit")
    shutil.rmtree(".flowbook_cache")
    put("helpers.py", "x = 1")
    assert checked() == ["a.ipynb", "b.ipynb", "c.ipynb"]


def test_a_dropped_import_reaches_the_cells_below():
    cells = [
        "import wsgiref",
        "from wsgiref.util import guess_scheme",
        "x = wsgiref.util.FileWrapper",
    ]
    ran(*cells)
    ran(cells[0], "pass", cells[2])
    assert found(ran.report) == [("c3", "cell-error")]


def test_filling_a_cache_links_cells():
    load = "import functools\n@functools.cache\ndef load():\n    return len([print('loading')])"
    ran(load, "x = load()", "y = 1", "z = load()")
    assert ran(load, "x = load()", "y = 1", "z = load() + 1") == [1, 2, 4]
    assert 4 in ran(load, "x = 1", "y = 1", "z = load() + 1")


@pytest.mark.parametrize(
    ("value", "needed"), [("1", [2]), ("__import__('random').random()", [1, 2])]
)
def test_a_checkpoint_stands_for_its_writer_unless_that_varies(value, needed):
    train = f"open('model', 'w').write(str({value}));"
    ran(train, "x = open('model').read()")
    assert ran(train, "y = open('model').read()") == needed


@pytest.mark.parametrize(
    ("source", "path"),
    [
        ("import pandas as pd\nn = len(pd.read_parquet('data'))", "data/k=1/_more"),
        ("import os\nn = [e.stat().st_size for e in os.scandir('src')]", "src/notes"),
        (
            "import sys\nsys.path.append('src')\ntry:\n    import own\nexcept ImportError:\n    pass",
            "src/own.py",
        ),
    ],
)
def test_inputs_that_are_never_opened_are_noticed(source, path):
    put("src/notes", "")
    os.makedirs("data/k=1")
    if "parquet" in source:
        arrow, parquet = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))
        parquet.write_table(arrow.table({"a": [1]}), "data/k=1/a.parquet")
    ran(source)
    assert ran() == []
    put(path, "1")
    assert ran() == [1]


def test_slow_tracking_is_put_down_to_a_variable():
    def note(own):
        return costs.note(
            [
                CellRun(
                    reply=Reply(cell_seconds=own, tracking_seconds=1, costs={"a": 0.1, "rows": 0.8})
                )
            ]
        )

    assert (
        note(2).startswith("tracking took 1.0 s of 3.0 s, 0.8 s of it for `rows`"),
        note(4),
    ) == (True, None)


@pytest.mark.parametrize("seed", range(2))
def test_random_edits_give_the_findings_of_a_full_check(seed):
    assert edits.fuzz(seed).problems == []
