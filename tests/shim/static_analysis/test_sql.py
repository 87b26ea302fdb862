"""The kernel's own reading of SQL and the command's, which uses sqlglot, must agree."""

import pytest

from flowbook_cli.session import server_tables
from kernel_shim.static_analysis import sql

STATEMENTS = {
    "select a from sales s join public.shops using (id), \"Days\" where 'from y'": "read sales, read shops, read days",
    "with big as (select * from sales) select * from big, (select 1 from shops) t": "read sales, read shops",
    "select extract(year from day), a is distinct from b from sales -- from notes": "read sales",
    "select * from sales where id in (select id from mart.shops) order by a, b": "read sales, read mart.shops",
    "create table totals as select * from sales": "read sales, create totals",
    "create or replace view big as select * from sales": "read sales, create big",
    "CREATE TABLE IF NOT EXISTS sales (n int, m int)": "ensure sales",
    "create index fast on sales (n)": "",
    "drop table if exists sales": "drop sales",
    "insert into sales (n, m) values (%s, %s)": "change sales",
    "with new as (select * from shops) insert into sales select * from new": "read shops, change sales",
    "update sales set n = 1 from shops where a = b": "read shops, change sales",
    "delete from sales where n > 1": "change sales",
    "delete from sales": "create sales",
    "truncate table sales": "create sales",
    "alter table sales add column m int": "change sales",
    "alter table sales rename to old": "read sales, drop sales, create old",
    "copy sales (n) from stdin": "change sales",
    "copy sales to stdout": "read sales",
    "drop table a; create table a (n int)": "drop a, create a",
}


def told(accesses):
    return sorted(f"{verb} {table}" for verb, table in accesses)


@pytest.mark.parametrize("text", STATEMENTS)
def test_what_a_statement_does(text):
    expected = sorted(filter(None, STATEMENTS[text].split(", ")))
    assert told(a for parsed in sql.parse(text) for a in parsed.accesses) == expected
    assert told(server_tables.classify(text, "postgresql")) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('PRAGMA main.table_xinfo("Sales")', ["inspect sales"]),
        (
            "select sql from sqlite_master where type = 'table' and name = 'sales'",
            ["inspect sales"],
        ),
        ("select * from information_schema.tables", ["list "]),
    ],
)
def test_a_look_at_the_catalogue(text, expected):
    assert told(sql.parse(text)[0].accesses) == expected


def test_paths_and_settings():
    paths, setting = sql.parse("from 'a.csv', read_csv(['b.csv'], sep=','); set threads = 1")
    assert (paths.texts, paths.accesses, setting.setting) == (["a.csv", "b.csv"], [], "threads")


@pytest.mark.parametrize("text", ["", ";", ")))", "'", "/*", "from", "drop table", "(" * 50_000])
def test_broken_sql_names_no_table(text):
    assert [a for parsed in sql.parse(text) for a in parsed.accesses] == []
