"""Against a PostgreSQL server of the tests' own, from Debian's package."""

import glob
import os
import shutil
import subprocess
import tempfile

import pytest

from tests import support

psycopg = pytest.importorskip("psycopg")
pytest.importorskip("sqlalchemy")
PROGRAMS = max(glob.glob("/usr/lib/postgresql/*/bin"), default=None)
pytestmark = [
    pytest.mark.kernel,
    pytest.mark.skipif(PROGRAMS is None, reason="needs Debian's postgresql package"),
]


@pytest.fixture(scope="module")
def server():
    """It listens only on a socket in its own folder, and refuses to run as root."""
    folder, user = tempfile.mkdtemp(), "postgres" if os.geteuid() == 0 else None
    if user:
        shutil.chown(folder, user)

    def run(program, *arguments):
        command = [f"{PROGRAMS}/{program}", "-D", f"{folder}/data", *arguments]
        subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

    run("initdb", "--username=tester", "--auth=trust", "--no-sync")
    run("pg_ctl", "start", "-o", f"-k {folder} -c listen_addresses= -c fsync=off")
    yield folder
    run("pg_ctl", "stop", "--mode=immediate")
    shutil.rmtree(folder)


@pytest.fixture(params=["psycopg", "sqlalchemy"])
def play(request, server):
    opening = {
        "psycopg": f"import psycopg\ncon = psycopg.connect(host='{server}', user='tester', "
        "dbname='postgres', autocommit=True)\ndef run(sql): return con.execute(sql)",
        "sqlalchemy": "import sqlalchemy as sa\n"
        f"engine = sa.create_engine('postgresql+psycopg://tester@/postgres?host={server}')\n"
        "def run(sql):\n    with engine.begin() as con: return con.execute(sa.text(sql))",
    }[request.param]

    def play(*cells, steps=None, **options):
        history = support.write_history("h.jsonl", [opening, *cells], steps)
        return support.replay(history, **options)

    return play


def make(table):
    return f"run('drop table if exists {table}')\nrun('create table {table} as select 1 n');"


def total(table):
    return f"print(run('select sum(n) from {table}').fetchone()[0])"


def test_only_the_readers_of_a_replaced_table_go_stale(play):
    report = play(make("a"), make("b"), total("a"), total("b"), steps=["run A B C D E E B"])
    assert [(f.cell, f.rule, f.location) for f in report.findings] == [("D", "stale", "table:a")]


def test_an_insert_is_a_mutation_that_cannot_be_undone(play):
    report = play(make("a"), "run('insert into a values (1)');", total("a"), enforce=True)
    found = [(f.cell, f.rule, f.location) for f in report.findings]
    assert found == [("C", "invalid-mutation", "table:a"), ("C", "untracked", "table:a")]
    assert "can't undo" in report.findings[0].help
    assert support.printed(report.by_id["D"]) == "2"


def test_pandas_over_a_server_and_no_statement_of_ours(server):
    cells = [
        "import pandas as pd, sqlalchemy as sa\n"
        f"engine = sa.create_engine('postgresql+psycopg://tester@/postgres?host={server}')",
        "pd.DataFrame({'n': [1, 2]}).to_sql('c', engine, if_exists='replace');",
        "con = engine.connect()\nprint(pd.read_sql('select n from c', con).n.sum())",
        "print(con.exec_driver_sql('select 1').scalar())",
        "waiting = \"select query from pg_stat_activity where state = 'idle in transaction'\"\n"
        "print(pd.read_sql(waiting, engine).iloc[0, 0])",
    ]
    report = support.replay(support.write_history("h.jsonl", cells))
    assert report.findings == []
    assert ("table:c" in report.by_id["B"].writes, "table:c" in report.by_id["C"].reads) == (
        True,
        True,
    )
    assert support.printed(report.by_id["E"]) == "select 1"


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2", "pg8000"])
def test_init_lets_reads_through_and_refuses_a_copy_from_a_helper_module(server, driver):
    pytest.importorskip(driver)
    with psycopg.connect(host=server, user="tester", dbname="postgres") as connection:
        connection.execute("create table if not exists loads(a int, b int)")
    place = (
        f"unix_sock='{server}/.s.PGSQL.5432', database"
        if driver == "pg8000"
        else f"host='{server}', dbname"
    )
    copy = {
        "psycopg": "with cursor.copy(COPY) as rows: rows.write('1\\t2\\n')",
        "psycopg2": "cursor.copy_expert(COPY, io.StringIO('1\\t2\\n'))",
        "pg8000": "cursor.execute(COPY, stream=io.StringIO('1\\t2\\n'))",
    }[driver]
    support.put(
        "warehouse.py",
        f"import io, {driver}\nCOPY = 'COPY loads (a, b) FROM STDIN'\n"
        f"connection = {driver}.connect({place}='postgres', user='tester')\n"
        "connection.autocommit = True\ncursor = connection.cursor()\n"
        f"def load():\n    {copy}\n",
    )
    read = "import warehouse\nwarehouse.cursor.execute('select * from loads');"
    support.write_notebook("a.ipynb", read, "warehouse.load()")
    support.git("init", "-q")
    printed = support.flowbook("init", input="y\nn\n", stdin=None).stdout
    assert "cell 2, `warehouse.load()`: refused a write to a database server" in printed
    with psycopg.connect(host=server, user="tester", dbname="postgres") as connection:
        assert connection.execute("select * from loads").fetchall() == []
