"""A reading of the date is found, and one that only measures a duration is not."""

import ast

import pytest

from kernel_shim.static_analysis import volatile_reads


def spellings(*cells, shared=()):
    found = volatile_reads.find(list(map(ast.parse, cells)), shared)
    return [read.spelling for reads in found for read in reads]


@pytest.mark.parametrize(
    "source",
    [
        "t = time.time()\nprint(time.time() - t)",
        "a = datetime.now()\nb = datetime.now()\n(b - a).seconds",
        "def f():\n    start = time()\n    return time() - start\ndef g(start):\n    return start + 1",
        "class T:\n    def a(self):\n        self.t = time.time()\n"
        "    def b(self):\n        return time.time() - self.t",
        "time.perf_counter() > 1",
        "day.strftime('%Y'), time.localtime(5), datetime.time(1), df.time",
        "def f():\n    'today'",
    ],
)
def test_no_date_is_read(source):
    assert spellings(source) == []


@pytest.mark.parametrize(
    ("source", "spelling"),
    [
        ("t = time.time()\nprint(t)", "time.time()"),
        ("datetime.now() - born", "datetime.now()"),
        ("from time import time as clock\nclock() > 1", "clock()"),
        ("field(default_factory=date.today)", "date.today"),
        ("np.datetime64('today')", "'today'"),
        ("db.execute('select current_date')", "'select current_date'"),
        ("time.strftime('%Y')", "time.strftime('%Y')"),
        ("time.localtime().tm_year", "time.localtime()"),
        ("path.stat().st_mtime", "path.stat().st_mtime"),
    ],
)
def test_a_date_is_read(source, spelling):
    assert spellings(source) == [spelling]


def test_a_start_time_is_followed_into_other_cells():
    assert spellings("t = time.time()", "time.time() - t", shared={"t"}) == []
    assert spellings("t = time.time()", "t > 0", shared={"t"}) == ["time.time()"]


def test_a_variable_that_may_hold_another_time_starts_no_duration():
    assert spellings("t = time.time()\nt = saved", "time.time() - t", shared={"t"}) == [
        "time.time()",
        "time.time()",
    ]
