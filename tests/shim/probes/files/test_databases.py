"""A database is one unit with its log, and other programs use it too."""

import contextlib
import os
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.shim.probes.files.helpers import (
    PAUSE,
    SHELL_PAUSE,
    put,
    restore,
    restore_while,
    rows,
    run_sql,
    text,
    wait_for,
    wait_for_text,
)
from tests.support import check, flowbook, printed, write_notebook

pytestmark = pytest.mark.kernel

CONNECT = "import sqlite3\ncon = sqlite3.connect('app.db')"
INSERT = "con.execute('insert into t values (2)')\ncon.commit()"
modes = pytest.mark.parametrize("mode", ["delete", "wal"])


def make(mode):
    run_sql("app.db", f"pragma journal_mode={mode}; create table t(x); insert into t values (1)")


def crash_after(code):
    subprocess.run([sys.executable, "-c", f"{code}\nimport os\nos._exit(0)"], check=True)


@pytest.mark.parametrize(
    "cell",
    [
        f"{CONNECT}\ncon.execute('select * from t').fetchall()\ncon.close()",
        f"{CONNECT}\n{INSERT}\ncon.close()",
        "import subprocess, sys\nsubprocess.run([sys.executable, 'query.py']);",
    ],
)
def test_commits_that_were_still_in_the_log_survive(cell):
    make("wal")
    put("query.py", f"{CONNECT}\ncon.execute('select * from t').fetchall()\ncon.close()")
    crash_after(f"{CONNECT}\ncon.execute('insert into t values (7)')\ncon.commit()")
    assert os.path.getsize("app.db-wal")
    assert "note:" not in restore(cell)
    assert rows("app.db") == [1, 7]


@modes
def test_inserts_in_a_later_cell_are_undone(mode):
    make(mode)
    before = Path("app.db").read_bytes()
    write_notebook("a.ipynb", CONNECT, INSERT, "x = 1", "x = x + 1")
    flowbook("fix", "--diff", "a.ipynb")
    assert "note:" not in restore(CONNECT, INSERT, INSERT)
    assert (Path("app.db").read_bytes(), sorted(os.listdir())) == (before, ["a.ipynb", "app.db"])


@modes
@pytest.mark.parametrize(
    "cells",
    [
        (CONNECT, PAUSE),
        (CONNECT, INSERT, PAUSE),
        (CONNECT, INSERT, PAUSE, INSERT),
        (f"!{SHELL_PAUSE}",),
    ],
)
def test_what_another_program_wrote_meanwhile_stays(mode, cells):
    make(mode)
    restore_while(lambda: run_sql("app.db", "insert into t values (9)"), *cells)
    assert 9 in rows("app.db")


@modes
def test_a_program_that_only_has_it_open_sees_it_restored(mode):
    make(mode)
    with contextlib.closing(sqlite3.connect("app.db")) as browser:
        browser.execute("select * from t").fetchall()
        assert "note:" not in restore(CONNECT, INSERT)
        assert browser.execute("select * from t").fetchall() == [(1,)]
        browser.executescript("insert into t values (3)")
    assert rows("app.db") == [1, 3]


def test_new_and_attached_databases():
    make("delete")
    attach = "con.executescript(\"attach 'app.db' as old; create table t as select * from old.t; delete from old.t\");"
    restore("import sqlite3\ncon = sqlite3.Connection('new.db')", attach)
    assert (rows("app.db"), sorted(os.listdir())) == ([1], ["a.ipynb", "app.db"])


@pytest.mark.parametrize("options", [{}, {"restore_files": True}, {"enforce": True}])
def test_watching_drops_no_lock(options):
    count = f"{CONNECT}\nprint(len(con.execute('select * from t').fetchall()))\ncon.close()"
    ask = f"print(subprocess.check_output([sys.executable, '-c', {count!r}, 'app.db'], text=True))"
    make("wal")
    cell = f"import subprocess, sys\n{CONNECT}\n{INSERT}\n{ask}\n{INSERT}\n{ask}"
    assert printed(check(write_notebook("a.ipynb", cell), **options).cells[0]).split() == ["2", "3"]


def duck_rows():
    code = (
        "import duckdb; print(duckdb.connect('w.duckdb', read_only=True).sql('from t').fetchall())"
    )
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()


@pytest.mark.parametrize(
    "cells",
    [
        ["with duckdb.connect('w.duckdb') as c:\n    c.sql('select * from t').fetchall()"],
        [
            "c = duckdb.connect('w.duckdb')",
            "c.sql('insert into t values (2)')",
            "c.sql('delete from t')",
        ],
    ],
)
def test_duckdb_keeps_what_it_had(cells):
    pytest.importorskip("duckdb")
    crash_after(
        "import duckdb\nc = duckdb.connect('w.duckdb')\nc.sql('create table t as select 1 x')"
    )
    restore("import duckdb", *cells)
    assert duck_rows() == "[(1,)]"


@pytest.mark.parametrize("target", ["'out.csv'", "'{name}.csv'"])
def test_a_file_that_sql_writes_is_restored(target):
    pytest.importorskip("duckdb")
    put("out.csv", "original")
    restore("import duckdb\nname = 'out'", f'duckdb.sql(f"copy (select 1 x) to {target}")')
    assert text("out.csv") == "original"


@pytest.mark.parametrize(("source", "changed"), [("d/a.csv", "d/a.csv"), ("d/*.csv", "d/b.csv")])
def test_the_cache_knows_the_inputs_in_sql(source, changed):
    pytest.importorskip("duckdb")
    put("d/a.csv", "x\n1\n")
    path = write_notebook(
        "a.ipynb", f"import duckdb\nduckdb.sql(\"select * from '{source}'\").fetchall()"
    )
    assert [check(path, cache=True).cached for _ in range(2)] == [False, True]
    put(changed, "x\n2\n")
    assert not check(path, cache=True).cached


@modes
def test_a_commit_of_another_program_between_two_of_the_notebooks(mode):
    make(mode)
    loop = "while not con.execute('select 1 from t where x = 9').fetchall():"
    body = "\n".join(f"    {line}" for line in (*INSERT.split("\n"), "time.sleep(0.03)"))
    cell = (
        f"def work():\n{body}\n    open('../started', 'w').close()\n    {loop}\n"
        + body.replace("    ", " " * 8)
        + f"\n{body}"
    )
    restore_while(
        lambda: run_sql("app.db", "insert into t values (9)"),
        f"import time\n{CONNECT}",
        cell,
        "work()",
    )
    assert 9 in rows("app.db")


def test_a_slow_statement_and_a_backup_are_the_notebooks_own():
    make("delete")
    slow = "con.create_function('slow', 0, lambda: time.sleep(0.4))\ncon.executescript('insert into t values (slow())')"
    body = "".join(f"    {line}\n" for line in (*slow.split("\n"), "time.sleep(0.4)"))
    assert "note:" not in restore(f"import time\n{CONNECT}", f"if True:\n{body}")
    restore(CONNECT, "sqlite3.connect(':memory:').backup(con)")
    assert rows("app.db") == [1]


@modes
@pytest.mark.parametrize(
    "idle",
    [
        "con.execute('create table if not exists t(x)')",
        "con.execute('delete from t where x = 0'); con.commit()",
        "con.execute('insert into t values (3)'); con.rollback()",
    ],
)
def test_a_write_that_commits_nothing_takes_no_credit_for_another_programs(mode, idle):
    make(mode)
    wait = "while not con.execute('select 1 from t where x = 9').fetchall(): time.sleep(0.02)"
    lines = (*INSERT.split("\n"), idle, "started.close()", wait, *INSERT.split("\n"))
    restore_while(
        lambda: (wait_for_text("../started"), run_sql("app.db", "insert into t values (9)")),
        f"import time\n{CONNECT}\nstarted = open('../started', 'w')\nstarted.write('yes')",
        "if True:\n" + "".join(f"    {line}\n" for line in lines),
    )
    assert 9 in rows("app.db")


# It runs until the other program has committed.
WAIT = (
    "def wait():\n    started.close()\n    while not os.path.exists('../g' + 'o'): time.sleep(0.02)\n"
    "    time.sleep(0.4)\ncon.create_function('wait', 0, wait)"
)
SET_UP = (
    f"import os, time\n{CONNECT}\nstarted = open('../started', 'w')\nstarted.write('yes')\n{WAIT}"
)


@modes
@pytest.mark.parametrize(
    "cell",
    [
        f"{INSERT}\ncon.execute('create temp table q as select wait()')",
        f"con.execute('attach ? as b', ['b.db'])\n{INSERT}\ncon.execute('create table b.q as select wait()')",
        "con.executescript('create table if not exists t(x); select wait()')",
        "con.isolation_level = None\n"
        "con.executemany('delete from t where x = ?', ([n and wait()] for n in range(2)))",
        "%prun -q con.execute('create table if not exists t(x)'), wait(), "
        "con.execute('insert into t values (2)'), con.commit()",
        "con.backup(sqlite3.connect('copy.db')), wait()",
    ],
)
def test_a_commit_during_a_call_that_makes_none_there_stays(mode, cell):
    make(mode)
    restore_while(
        lambda: (
            wait_for_text("../started"),
            time.sleep(0.2),
            run_sql("app.db", "insert into t values (9)"),
        ),
        SET_UP,
        cell,
    )
    assert 9 in rows("app.db")


@modes
def test_a_commit_that_the_notebook_waited_for_stays(mode):
    make(mode)

    def hold_the_lock():
        with contextlib.closing(sqlite3.connect("app.db")) as rival, rival:
            rival.execute("insert into t values (9)")
            put("../go", "")
            wait_for("../writing")
            time.sleep(1)

    idle = "open('../writing', 'w').close(), con.execute('delete from t where x = 0')"
    connect = "import sqlite3\ncon = sqlite3.connect('app.db', timeout=60, isolation_level=None)"
    restore_while(hold_the_lock, connect, PAUSE, idle)
    assert 9 in rows("app.db")


@modes
def test_with_no_other_program_all_is_undone(mode):
    make(mode)
    run_sql("b.db", "create table t(x)")
    put(
        "jobs.py",
        "import sqlite3\ndef work(n):\n    con = sqlite3.connect('app.db', timeout=60)\n"
        "    for _ in range(5):\n        with con: con.execute('insert into t values (2)')",
    )
    printed = restore(
        f"import jobs, multiprocessing.pool\n{CONNECT}\ncon.execute('select * from t').fetchall()",
        "con.executescript('begin; insert into t values (2); -- done\\n commit; /* a * b */ delete from t')",
        "con.execute('attach ? as b', ['b.db'])\nwith con: con.execute('insert into b.t values (2)')",
        "with multiprocessing.pool.ThreadPool(3) as threads: threads.map(jobs.work, range(3))",
        "with multiprocessing.get_context('spawn').Pool(2) as pool: pool.map(jobs.work, range(2), 1)",
        "con.isolation_level = None\ncon.execute('insert into t values (2) returning x').fetchall()",
        "for sql in ['insert into t values (3)', 'vacuum'] * 2: con.execute(sql)",
    )
    assert ("note:" not in printed, rows("app.db"), rows("b.db")) == (True, [1], []), printed
