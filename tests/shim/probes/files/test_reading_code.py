"""What the text of a shell line, of SQL or of a call says about paths."""

import os

import pytest

from kernel_shim.probes.files import name_hints, shell_lines, sql_scripts, write_calls
from kernel_shim.probes.files.shell_lines import Programs
from kernel_shim.static_analysis import sql


@pytest.mark.parametrize(
    ("command", "claimed", "read"),
    [
        ("cat a | grep x", [], []),
        ("cp a ../far/b", ["../far/b"], []),
        ("mv a ..", ["../a", "a"], []),
        ("cd sub && echo x > f 2>&1", ["sub/f"], []),
        ("python train.py --out=model.bin", ["model.bin"], ["train.py"]),
        ("ln -s ../far data; rm data/x", ["../far/x", "data"], []),
        ("unzip a.zip -d .", ["a.zip"], []),
        ("# rm a\nls", [], []),
    ],
)
def test_shell_lines(command, claimed, read):
    named = shell_lines.paths_named(command, os.getcwd(), os.getcwd())
    assert [sorted(map(os.path.relpath, found)) for found in (named.claims, named.read)] == [
        claimed,
        read,
    ]


@pytest.mark.parametrize(
    ("command", "programs"),
    [
        ("cat a > b", None),
        ("echo 1 > $UNSET_NAME", Programs(has_others=True)),
        ("mkdir -p out && python train.py", Programs(python_count=1)),
        ("cd out; rm a", Programs(has_others=True)),
        ("sudo -E git rm a", Programs(has_others=True, stages_files=True)),
        ("sh -c 'python3.12 -m a; python b.py'", Programs(python_count=2, has_others=True)),
    ],
)
def test_which_programs_may_write_unobserved(command, programs):
    assert shell_lines.paths_named(command, os.getcwd(), os.getcwd()).programs == programs


def test_the_words_of_a_script_come_from_the_lines_that_write():
    script = "# > old.txt\nwc input.csv\nsort input.csv > out/sorted.csv\n"
    assert name_hints.of_command([script], ["http://host/a/lib.git"]) == {
        "out",
        "sorted.csv",
        "lib",
    }


@pytest.mark.parametrize(
    "text",
    [
        "COPY t (a, b) FROM STDIN",
        "/* nightly */ INSERT\n  INTO ",
        "select 1; truncate t",
        "with old as (delete from t returning *) select * from old",
        "select a into backup from t",
        "explain analyze update t set a = 1",
    ],
)
def test_sql_that_writes(text):
    assert sql.writes(text) and sql_scripts.may_write(text)


@pytest.mark.parametrize(
    "text",
    [
        "select 'insert into t' from t for update",
        "copy (select a from t) to stdout",
        "create temporary table scratch as select 1",
        "with a as (select replace(b, 'x', 'y') from t) select * from a",
        "explain delete from t",
        "begin; set search_path = a; show timezone; commit",
    ],
)
def test_sql_that_only_reads(text):
    assert not sql.writes(text) and not sql_scripts.may_write(text)


@pytest.mark.parametrize(
    "text", ["call rebuild()", "grant all on templates to b", "Update the model"]
)
def test_unknown_sql_may_write_but_prose_is_no_evidence_of_a_write(text):
    assert sql_scripts.may_write(text) and not sql.writes(text)


def test_a_temporary_table_may_be_written():
    script = "create temp table picks(a int)", "insert into picks values (1)", "drop table picks"
    assert not any(map(sql_scripts.may_write, script))


def test_sql():
    text = "copy (select * from 'in/*.csv' join b.parquet) to 'out.csv'"
    assert sql.paths_in(text) == {"in/*.csv": False, "b.parquet": False, "out.csv": True}
    assert all(map(sql.writes, ["UPDATE t\nSET x = 1", "create or replace table t as from u"]))
    assert not any(map(sql.writes, [text, "select updated from t"]))


def test_only_the_operands_of_a_write_are_suspects():
    source = "def f():\n out = 'b.png'\n image = cv2.imread('a.png')\n cv2.imwrite(out, image)\n open('c', 'w')"
    assert write_calls.of(compile(source, "", "exec")).texts == {"b.png"}
