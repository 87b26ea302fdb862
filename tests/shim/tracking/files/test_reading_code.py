"""What the text of a shell line, of SQL or of a call says about paths."""

import os

import pytest

from kernel_shim.tracking.files import shell_lines, sql, write_calls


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


def test_sql():
    text = "copy (select * from 'in/*.csv' join b.parquet) to 'out.csv'"
    assert sql.paths_in(text) == {"in/*.csv": False, "b.parquet": False, "out.csv": True}
    assert all(map(sql.writes, ["UPDATE t\nSET x = 1", "create or replace table t as from u"]))
    assert not any(map(sql.writes, [text, "select updated from t"]))


def test_only_the_operands_of_a_write_are_suspects():
    source = "def f():\n out = 'b.png'\n image = cv2.imread('a.png')\n cv2.imwrite(out, image)\n open('c', 'w')"
    assert write_calls.of(compile(source, "", "exec")).texts == {"b.png"}
