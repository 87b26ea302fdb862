import codecs
import json
from datetime import datetime
from pathlib import Path

import pytest

from flowbook_cli.outputs import masks
from flowbook_cli.outputs.text import are_same
from tests import support
from tests.support import check, code, flowbook, found, write_notebook

PICTURE = "from IPython.display import SVG\nSVG(f'<svg><text>{x}</text></svg>')"


@pytest.mark.kernel
def test_each_row_of_the_table():
    picture = code(PICTURE, 4)
    picture["outputs"] = [
        {"output_type": "display_data", "data": {"image/png": "AA=="}, "metadata": {}}
    ]
    path = write_notebook(
        "a.ipynb",
        code("x = 2", 9),
        code("y = x * 10", 2),
        code("print(y)", 3, "10\n"),
        picture,
        code("print(x > 0)", 5, "True\n"),
        code("print('new')", 6, "old\n"),
        code("print(x)"),
    )
    report = check(path)
    assert [(f.cell, f.rule, f.severity, f.location, f.other_cell) for f in report.findings] == [
        ("c3", "stale", "error", "y", "c1"),
        ("c4", "stale", "warning", "x", "c1"),
        ("c6", "output-differs", "error", None, None),
        ("c7", "stale", "warning", None, None),
    ]
    assert report.findings[0].detail == "--- saved\n+++ fresh\n- 10\n+ 20"
    assert check(path, compare_outputs=False).status == "passed"


@pytest.mark.kernel
def test_a_stripped_notebook_has_nothing_to_compare():
    assert found(check(write_notebook("a.ipynb", "x = 1", "print(x)"))) == []


@pytest.mark.kernel
def test_a_diagnostic_cells_output_is_not_compared():
    assert (
        found(check(write_notebook("a.ipynb", code("print(1)", 1, "2\n", ["flowbook-diagnostic"]))))
        == []
    )


def _stream(*pieces, name="stdout"):
    return [{"output_type": "stream", "name": name, "text": piece} for piece in pieces]


def _html(markup):
    return [
        {
            "output_type": "display_data",
            "data": {"text/html": markup, "text/plain": "<Styler at 0x7f0000000001>"},
        }
    ]


NOW = datetime.now()


@pytest.mark.parametrize(
    ("saved", "fresh", "is_same"),
    [
        (_stream("a\r\n", "b"), _stream("a", "\nb\n"), True),
        (_stream("10%\r100%\n"), _stream("50%\r", "100%\n"), True),
        (_stream("a") + _stream("warn", name="stderr"), _stream("a"), True),
        (_stream("\x1b[31ma\x1b[0m"), _stream("a"), True),
        (
            _stream("<C object at 0x7f12ab34cd56>"),
            _stream("<C object at 0x000001F2AB34CD56>"),
            True,
        ),
        (
            _stream("3e1f0c52-aaaa-4bbb-8ccc-0123456789ab"),
            _stream("00000000-aaaa-4bbb-8ccc-0123456789ab"),
            True,
        ),
        (
            _stream("CPU times: user 1 ms\nWall time: 2 ms"),
            _stream("CPU times: total: 0 ns\nWall time: 1.1 s"),
            True,
        ),
        (
            _stream("1 ns ± 0 ns per loop (mean ± std. dev. of 7 runs)"),
            _stream("9 μs ± 2 ns per loop (mean ± std. dev. of 1 run)"),
            True,
        ),
        (
            _stream("100%|██| 3/3 [00:00<00:00, 9it/s]"),
            _stream("100%|██| 3/3 [00:01<00:00, 2it/s]"),
            True,
        ),
        (_stream("at 2020-01-02 03:04:05.678"), _stream(f"at {NOW}"), True),
        (
            _stream("Date: Thu, 02 Jan 2020 Time: 03:04:05"),
            _stream(f"Date: {NOW:%a, %d %b %Y Time: %H:%M:%S}"),
            True,
        ),
        (_stream("Thu Jan  2 03:04:05 2020"), _stream(NOW.ctime()), True),
        (_html('<td id="T_1">1</td>'), _html('<td id="T_2">1</td>'), True),
        (_html("<td>1</td>"), _html("<td>2</td>"), False),
        (_stream("2020-01-02 03:04:05"), _stream("2020-01-03 03:04:05"), False),
        (_stream("0xdeadbeef"), _stream("0xdeadbeee"), False),
        (_stream("0.30000001"), _stream("0.30000002"), False),
        (_stream("a"), [], False),
    ],
)
def test_what_counts_as_a_difference(saved, fresh, is_same):
    assert are_same(support.as_text(saved), support.as_text(fresh)) is is_same


@pytest.mark.kernel
def test_own_masks_and_nbvals_sanitize_file():
    Path("s.cfg").write_text(
        "[one]\nregex: took \\d+\nreplace: took N\n\n[two]\nregex: N ms\nreplace: T\n"
    )
    assert masks.load(("id=\\w+",), Path("s.cfg")).apply("took 12 ms id=7") == "took T <masked>"
    write_notebook("a.ipynb", code("print('took 3 ms id=1')", 1, "took 12 ms id=7\n"))
    assert flowbook("check", "--sanitize-file", "s.cfg", "--mask", "id=\\w+").returncode == 0
    assert flowbook("check", "--sanitize-file", "s.cfg").returncode == 1


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("indent", "newline", "mark"), [(1, "\n", b""), (4, "\r\n", codecs.BOM_UTF8), (None, "\n", b"")]
)
def test_update_changes_nothing_but_outputs_and_counts(indent, newline, mark):
    def saved(count, printed):
        data = {
            "nbformat": 4,
            "cells": [code("print('é')", count, printed, zeta=1.50)],
            "metadata": {"z": 1, "a": 2},
        }
        text = json.dumps(data, indent=indent, ensure_ascii=False).replace("1.5", "1.50")
        return mark + text.replace("\n", newline).encode()

    Path("a.ipynb").write_bytes(saved(7, ["old\n"]))
    assert check("a.ipynb", update=True).status == "passed"
    assert Path("a.ipynb").read_bytes() == saved(1, ["é\n"])
    assert found(check("a.ipynb")) == []


@pytest.mark.kernel
def test_update_keeps_the_outputs_of_a_notebook_that_fails():
    path = write_notebook("a.ipynb", "1 / 0", code("print(1)", 2, "precious\n"))
    before = path.read_bytes()
    assert check(path, update=True).status == "failed"
    assert path.read_bytes() == before


@pytest.mark.kernel
def test_update_keeps_an_edit_that_was_made_meanwhile():
    path = write_notebook("a.ipynb", "with open('a.ipynb', 'a') as f:\n    f.write('  ')")
    before = path.read_text()
    done = flowbook("check", "--update")
    assert (done.returncode, "changed while it was being run" in done.stderr) == (2, True)
    assert path.read_text() == before + "  "
