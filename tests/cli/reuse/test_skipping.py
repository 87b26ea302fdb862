"""A whole notebook is skipped only if it passed, and all its inputs are known and unchanged."""

import os
import shutil
import sqlite3
from pathlib import Path

import pytest

from tests import support
from tests.fuzzing import edits
from tests.support import check, code, found, git, markdown, put, write_notebook

pytestmark = pytest.mark.kernel


def why_run(*cells, **options):
    """Return why the notebook was not skipped, or None if it was."""
    path = write_notebook("a.ipynb", *cells) if cells else Path("a.ipynb")
    report = why_run.report = check(path, incremental=True, verbose=True, **options)
    reasons = [note.partition(": ")[2] for note in report.notes if note.startswith("not skipped")]
    assert report.cached == (not reasons)
    return reasons[0] if reasons else None


def test_an_edit_to_text_needs_no_kernel(monkeypatch):
    why_run("x = 1", code("print(x)", 1, "1\n"))
    monkeypatch.setattr("flowbook_cli.session.process.KernelProcess", None)
    assert why_run(markdown("Title"), code("x = 1", 1), code("print(x)", 2, "1\n")) is None
    assert "ran 0 of 2 cells; nothing that they rest on has changed" in why_run.report.notes


def test_an_option_that_needs_a_full_run_is_named():
    why_run("x = 1")
    assert why_run(output=Path("executed.ipynb")) == "`--output` runs every cell"


def test_only_a_run_can_fail():
    why_run(code("print(1)", 1, "1\n"))
    assert why_run(code("print(1)", 1, "2\n")) == "its saved outputs don't match the record"
    assert found(why_run.report) == [("c1", "output-differs")]
    assert why_run() == "its last check failed"


def test_a_missing_output_is_made_again_unless_it_would_be_undone():
    why_run("open('model', 'w').close()", restore_files=True)
    assert (why_run(restore_files=True), why_run()) == (None, "model is not as it left it")


def test_a_folder_that_can_be_made_only_once_is_an_input():
    why_run("import os\nos.mkdir('d')")
    assert (why_run(), found(why_run.report)) == ("d changed", [("c1", "cell-error")])


def test_the_folder_of_a_written_file_is_an_input():
    os.mkdir("out")
    why_run("open('out/result', 'w').close()", restore_files=True)
    os.rmdir("out")
    assert why_run(restore_files=True) == "out changed"


def test_a_font_is_an_input():
    fonts = Path(pytest.importorskip("matplotlib").get_data_path(), "fonts", "ttf")
    shutil.copy(fonts / "DejaVuSans.ttf", "own.ttf")
    why_run("from PIL import ImageFont\nfont = ImageFont.truetype('.'.join(['own', 'ttf']))")
    put("own.ttf", "broken")
    assert why_run() == "own.ttf changed"


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("text = open('dates.yml').read()", "dates.yml, which has `today`"),
        ("text = open('query.sql').read()", "query.sql, which has `current_date`"),
        ("%run common.ipynb", "`common.ipynb`, whose line 2 has `time.time()`"),
        ("%store -r", "`%store`, whose inputs aren't known"),
        ("import xgboost\nrows = xgboost.DMatrix('rows' + '?format=libsvm')", "XGBoost's native"),
    ],
)
def test_an_input_outside_the_cells_may_be_unknown(source, reason):
    if "xgboost" in source:
        pytest.importorskip("xgboost")
    put("dates.yml", "end: today\n")
    put("query.sql", "select current_date")
    put("rows", "1 1:1\n")
    write_notebook("common.ipynb", "import time\nnow = time.time()")
    why_run(source)
    assert reason in why_run()


def test_the_record_survives_another_checkout(monkeypatch):
    put("one/pyproject.toml", "[tool.flowbook]")
    put("one/data/in.txt", "1")
    write_notebook("one/deep/a.ipynb", "x = open('../data/in.txt').read()")
    write_notebook("one/b/a.ipynb", "import os\nprint(os.getcwd())")
    check("one/deep/a.ipynb", incremental=True)
    check("one/b/a.ipynb", incremental=True)
    shutil.copytree("one", "two", copy_function=shutil.copy)
    monkeypatch.chdir("two/b")
    assert why_run() == "its record names the path of another checkout"
    monkeypatch.chdir("../deep")
    assert why_run() is None
    put("../data/in.txt", "2")
    assert why_run() == "../data/in.txt changed"


@pytest.mark.parametrize(
    "damage", [lambda t: t[:-9], lambda t: "", lambda t: t.replace("x = 1", "x = 2")]
)
def test_a_damaged_record_is_a_miss(damage):
    why_run("x = 1")
    (record,) = Path(".flowbook_cache").glob("[!.]*")
    record.write_text(damage(record.read_text()))
    assert why_run() == "it has no record"


def test_a_record_that_was_committed_is_not_believed():
    git("init")
    why_run("x = 1")
    git("add", "-f", ".flowbook_cache")
    assert why_run() == "it has no record"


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
    site = "home/lib/site-packages"
    load = "import os\nget = lambda: open(os.path.expanduser('~/.cache/hub/d.csv')).read()"
    put(f"{site}/hub/__init__.py", load)
    put(f"{site}/hub-1.dist-info/RECORD", "hub/t.txt,1")
    monkeypatch.setenv("PYTHONPATH", os.path.abspath(site))
    os.symlink("one.csv", "latest.csv")
    writer = sqlite3.connect("a.db", isolation_level=None)
    writer.executescript("pragma journal_mode=wal; create table t(x)")
    why_run(
        "import hub, os\na = open('latest.csv').read(), hub.get(), os.environ.setdefault('M', '')",
        "import pkgutil\nb = pkgutil.get_data('package', 't.txt')",
        "import sqlite3\nc = sqlite3.connect('a.db').execute('select * from t').fetchall()",
    )
    changes = [
        (repoint, "latest.csv"),
        (lambda: put("package/t.txt", "2"), "package/t.txt"),
        (lambda: writer.execute("insert into t values (1)"), "a.db"),
        (lambda: put("home/.cache/hub/d.csv", "2"), "home/.cache/hub/d.csv"),
        (lambda: monkeypatch.setenv("M", "1"), "the environment variable `M`"),
        (lambda: put(f"{site}/hub-1.dist-info/RECORD", "hub/t.txt,2"), "an installed package"),
        (lambda: put(f"{site}/hub/__init__.py", load + "\n"), "an installed package"),
        (lambda: put("home/.ipython/profile_default/startup/00.py", ""), "a start-up file"),
    ]
    monkeypatch.setenv("GITHUB_RUN_ID", "2")
    assert why_run() is None
    for change, name in changes:
        change()
        assert why_run() == f"{name} changed"
    writer.close()


@pytest.mark.parametrize(
    ("source", "path"),
    [
        ("import pandas as pd\nn = len(pd.read_parquet('data'))", "data/k=1/_more"),
        ("import os\nn = [e.stat().st_size for e in os.scandir('src')]", "src/notes"),
        (
            "import sys\nsys.path.append('src')\ntry:\n    import own\nexcept ImportError:\n    pass",
            "src/own.py",
        ),
        ("import polars as pl\nn = pl.scan_csv('csv/*/*/*.csv').collect()", "csv/1/2/x.csv"),
    ],
)
def test_inputs_that_are_never_opened_are_noticed(source, path):
    put("src/notes", "")
    put("csv/1/1/x.csv", "1")
    os.makedirs("data/k=1")
    if "parquet" in source or "polars" in source:
        arrow, parquet, _ = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet", "polars"))
        parquet.write_table(arrow.table({"a": [1]}), "data/k=1/a.parquet")
    why_run(source)
    assert why_run() is None
    put(path, "1")
    assert why_run().endswith(" changed")


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import helper\nx = helper.stamp()", "`datetime.datetime.now()`, which varies"),
        ("import psutil\nx = psutil.cpu_count()", "whose native code"),
        ("import duckdb\nx = duckdb.execute('from glob(?)', ['*']).fetchall()", "DuckDB may read"),
        ("import duckdb\nduckdb.connect('v.db', read_only=True).close()", "DuckDB may read"),
        ("with open('log', 'a') as f:\n    f.write('1')", "it reads log, and then changes it"),
    ],
)
def test_unknown_inputs_are_never_taken_as_unchanged(source, reason):
    put("helper.py", "import datetime\ndef stamp(): return datetime.datetime.now()")
    with pytest.importorskip("duckdb").connect("v.db") as database:
        database.execute("create view v as select 1")
    why_run(source, fail_on="outputs")
    assert reason in why_run(fail_on="outputs")


def test_a_finding_names_what_changed_since_the_last_pass():
    put("rates.py", "VAT = 1")
    put("other.txt", "")
    why_run(code("import rates\nopen('other.txt').close()\nprint(rates.VAT)", 1, "1\n"))
    put("rates.py", "VAT = 22")
    for _ in range(2):
        why_run()
        assert [f.evidence for f in why_run.report.findings] == [
            "changed since the last pass: rates.py"
        ]


@pytest.mark.parametrize("seed", range(2))
def test_random_edits_give_the_findings_of_a_full_check(seed):
    assert edits.fuzz(seed).problems == []
