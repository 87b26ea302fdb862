"""Notebooks as a stock kernel saves them, checked as they are and after an edit."""

import json
import signal
import subprocess
from pathlib import Path

import pytest

from flowbook_cli import api
from tests import support
from tests.shim.probes.files.helpers import wait_for
from tests.support import check, code, flowbook, found, retype, saved, write_notebook

pytestmark = pytest.mark.kernel

PLT = "import matplotlib.pyplot as plt, numpy as np"


@pytest.mark.parametrize(
    ("cells", "old", "new"),
    [
        ((f"{PLT}\nsales = [1, 2, 3]", "plt.plot(sales);"), "[1, 2, 3]", "[9, 2, 0]"),
        ((f"{PLT}\nsales = [5, 9, 7, 6]", "plt.bar(range(4), sales);"), "7,", "6.3,"),
        (("import plotly.express as px\nsales = [1, 2, 3]", "px.line(y=sales)"), "3]", "4]"),
        (
            (
                "from bokeh.plotting import *\noutput_notebook()",
                "p = figure()\np.line([1, 2], [3, 4])\nshow(p)",
            ),
            "4]",
            "5]",
        ),
        # Chance is nearby in each of these, but doesn't reach the figure.
        ((f"{PLT}\nfixed = [1, 2]\nnoise = np.random.rand()", "plt.plot(fixed);"), "2]", "3]"),
        ((PLT, "plt.plot(np.random.RandomState(0).rand(5));"), "(0)", "(1)"),
        ((PLT, "np.random.seed(0)\nplt.plot(np.random.rand(5));"), "(0)", "(1)"),
        (
            (
                f"{PLT}, pandas as pd\ndf = pd.DataFrame({{'a': [1, 2]}})",
                "df['r'] = np.random.rand(2)",
                "plt.plot(df['a']);",
            ),
            "2]}",
            "3]}",
        ),
        (
            (f"{PLT}, time", "t = time.time()\nplt.plot([1, 2])\nprint(time.time() - t, 's')"),
            "2]",
            "3]",
        ),
        (
            (
                "import time\nscore = 0.91\nt = time.perf_counter()",
                "print(f'{score} in {time.perf_counter() - t:.6f} seconds')",
            ),
            "91",
            "93",
        ),
        (
            (
                f"{PLT}, time\nlosses, spent = [], []",
                "for e in range(3):\n    t = time.time()\n    losses.append(e * 2)\n    spent.append(time.time() - t)",
                "plt.plot(losses);",
            ),
            "e * 2",
            "e * e",
        ),
        (
            (
                f"{PLT}, time\ndef timed():\n    t = time.time()\n    print(time.time() - t, 's')\n    return [1, 2]",
                "out = {'y': timed(), 'at': time.time()}\nout['r'] = np.random.rand()",
                "plt.plot(out['y']);",
            ),
            "2]",
            "3]",
        ),
        (
            (
                "import time",
                "t = time.time()\nprint('latency:', 12, 'ms,', 3, 'm/s')\nprint(time.time() - t, 's')",
            ),
            "12",
            "0",
        ),
        (("import random\nnoise = random.Random().random()\nprint(100)",), "100", "999"),
        (
            (
                "import pandas as pd, time, timeit\nt = timeit.timeit('sum(range(99))', number=999)\nt",
                "pd.DataFrame({'time': [t, t / 3], 'score': [0.001, 0.002]})",
            ),
            "0.002",
            "0.003",
        ),
        (
            ("from datetime import datetime\nt = datetime.now()", "print(7, datetime.now() - t)"),
            "7",
            "8",
        ),
        (
            (
                "from sklearn.pipeline import *\nfrom sklearn.preprocessing import *\nimport time, os",
                "slow = FunctionTransformer(lambda x: (time.sleep(os.getpid() % 4 / 10), x)[1])\n"
                "make_pipeline(slow, slow, verbose=True).fit_transform([[1]])",
            ),
            "[[1]]",
            "[[2]]",
        ),
    ],
)
def test_it_passes_as_saved_and_fails_after_an_edit(cells, old, new):
    path = saved(*cells)
    honest = check(path, fail_on="outputs", strict=True)
    assert (honest.status, honest.verified.matching > 0) == ("passed", True), honest.findings
    retype(old, new)
    edited = check(path, fail_on="outputs")
    assert [(f.rule, f.severity, f.cause) for f in edited.findings if edited.counts(f)] == [
        ("output-differs", "error", None)
    ]


@pytest.mark.parametrize(
    "cells",
    [
        (
            "import asyncio\nasync def f():\n    await asyncio.sleep(0.2)\n    return 1",
            "t = asyncio.create_task(f())",
            "await t",
        ),
        ("tags = {'red', 'green', 'blue', 'cyan', 'pink', 'grey'}", "print(tags)"),
        (
            "mass, size = 4, (1, 'a')",
            "print(mass * 2, size)",
            "mass, size = 4, (1, 'a')\nprint(mass * 3)",
        ),
        ("xs = [1]\ndef same(x): return x", "print(xs)", "xs = same(xs)"),
        ("%%writefile helper.py\nK = 1",),
        ("import os\nos.listdir();", "os.makedirs('.pytest_cache/v', exist_ok=True)"),
        (PLT, "plt.plot([1, 2]);"),
        (PLT, "fig, ax = plt.subplots()\nplt.close()", "fig"),
    ],
)
def test_an_honest_notebook_has_no_finding(cells, monkeypatch):
    path = saved(*cells)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    report = check(path)
    assert (report.findings, report.verified.not_compared) == ([], [])


@pytest.mark.parametrize("again", ["x = 4.0", "x = [4]", "x = True + 3; x = 5"])
def test_another_value_is_still_a_violation(again):
    first = "x = [4]" if "[" in again else "x = 4"
    assert found(check(write_notebook("a.ipynb", first, "print(x)", again))) == [
        ("c3", "write-below-read")
    ]


@pytest.mark.parametrize(
    ("draw", "advice"),
    [
        ("x = np.random.default_rng().random(50)", "default_rng(0)"),
        ("x = np.random.rand(50)", "np.random.seed(0)"),
        (
            "x = np.zeros(50); np.random.RandomState().shuffle(y := np.arange(50.)); x[:3] = y[:3] / 51 + y[3:6]",
            "seed=0",
        ),
        ("x = np.frombuffer(os.urandom(400), 'u8') / 2", "seeded generator"),
    ],
)
def test_outputs_that_vary_through_one_line_are_one_block(draw, advice):
    path = saved(
        f"{PLT}, os",
        f"k = 1\n{draw}",
        "total = x.sum()",
        "print(total)",
        "print(x[:3])",
        "plt.plot(x);",
    )
    report = check(path, fail_on="outputs")
    varying = [(f.cell, f.severity, f.other_cell, f.other_line) for f in report.findings if f.cause]
    assert varying == [
        ("c4", "error", "c2", 2),
        ("c5", "error", "c2", 2),
        ("c6", "warning", "c2", 2),
    ]
    shown = " ".join(api.render([report]).split())
    assert (shown.count("[output-differs]"), advice in shown, "--update" in shown) == (
        1,
        True,
        False,
    )


def test_chance_is_followed_to_each_figure():
    draw = "fig, ax = plt.subplots()\nax.plot(np.random.default_rng().random(9));"
    path = saved(PLT, f"plt.plot([1, 2])\nplt.show()\n{draw}", "fig")
    assert [(f.severity, f.other_line) for f in check(path).findings] == [("warning", 4)] * 2
    retype("2]", "3]")
    assert [f.severity for f in check(path).findings] == ["error", "warning"]


@pytest.mark.parametrize(
    ("source", "severity"),
    [
        ("%%capture\nraise ValueError('training failed')", "error"),
        (f"{PLT}\nplt.title(r'$\\nosuchcommand$');", "error"),
        ("import ipywidgets\nipywidgets.interact(lambda n: int('x'), n=1);", "warning"),
    ],
)
def test_every_error_output_is_a_cell_error(source, severity):
    (finding,) = check(write_notebook("a.ipynb", source)).findings
    assert (finding.rule, finding.severity, finding.message[:10]) == (
        "cell-error",
        severity,
        "ValueError",
    )


FRAME = "import pandas as pd\ndf = pd.DataFrame({'a': [1, 2]})"


@pytest.mark.parametrize(
    ("cells", "level"),
    [
        ((FRAME, "df.head()", "df['b'] = df['a'] * 2"), "all"),
        (("x = 1", "y = x + 1\nprint(y)", "x = 10"), "all"),
        ((FRAME, "df['a'] = df['a'] * 2"), "hazards"),
        (("x = 1", "y = x + 1", "x = 10", "print(y)"), "hazards"),
        (("x = 1", "open('f', 'w').write(str(x));", "x = 10"), "hazards"),
        (("import os\nx = '1'", "os.environ['X'] = x", "x = '2'", "os.getenv('X');"), "hazards"),
        ((code("print(1)", 1, "2\n"),), "outputs"),
    ],
)
def test_levels(cells, level):
    report = check(write_notebook("a.ipynb", *cells))
    assert {finding.level for finding in report.findings} == {level}
    levels = ["outputs", "hazards", "all"]
    for at, report.fail_on in enumerate(levels):
        assert (report.status == "failed") == (at >= levels.index(level))


def test_the_report_answers_two_questions_and_folds_the_rest():
    cells = (
        "x = 1",
        code("print(x)", 2, "1\n"),
        "x = 2",
        "y = 0",
        "y += 1",
        "y += 2",
        code("print(3)", 7, "4\n"),
    )
    write_notebook(
        "a.ipynb", *(code(c, n) if isinstance(c, str) else c for n, c in enumerate(cells, 1))
    )
    Path("pyproject.toml").write_text("[tool.flowbook.per-file.'a.ipynb']\nfail-on = 'hazards'")
    shown = " ".join(flowbook("check").stdout.split())
    assert shown.index("[output-differs]") < shown.index("[read-and-write]")
    assert shown.count("[read-and-write]") == 1 and "`x`" not in shown
    assert "outputs follow from the code: no (1 output matches, 1 differs) cells are safe" in shown
    assert "1 finding beyond `--fail-on hazards`" in shown
    assert "`x` is overwritten" in flowbook("check", "--verbose").stdout
    report = check("a.ipynb")
    for name in ("concise", "json", "github", "markdown", "sarif", "junit", "html"):
        assert "hazards" in api.render([report], name).replace("fail-on hazards", "").replace(
            '"fail_on": "hazards"', ""
        ), name


def test_the_page_shows_figures_side_by_side_and_the_versions_are_told():
    path = saved(PLT, "plt.plot([1, 2]);")
    retype("2]", "3]")
    data = json.loads(path.read_text())
    path.write_text(json.dumps({**data, "metadata": {"language_info": {"version": "3.7.1"}}}))
    shown = flowbook("check", "--report", "html=r.html").stdout
    assert (
        "--report html=FILE" in shown and "saved with Python 3.7.1; this run has Python 3." in shown
    )
    assert all(
        f"<figcaption>{name}<" in Path("r.html").read_text()
        for name in ("saved", "fresh", "difference")
    )


@pytest.mark.parametrize("counts", [True, False])
def test_what_nbstripout_leaves(counts):
    kept = code("print(x)", counts and 3, "2\n", ["keep_output"])
    report = check(
        write_notebook("a.ipynb", code("x = 1", counts and 1), code("print(x)", counts and 2), kept)
    )
    assert found(report) == [("c3", "output-differs")]
    assert report.verified.not_compared == [{"what": "output", "why": "none is saved", "count": 1}]


def test_a_comment_is_never_blamed():
    cells = (
        "inner = []",
        "outer = {'part': inner}\ndef run(o):\n    o['part'].append(1)",
        "# earlier: run(inner)\nrun(outer)",
    )
    assert {finding.line for finding in check(write_notebook("a.ipynb", *cells)).findings} == {2}


def test_deleting_a_scratch_file_gets_advice_that_fits():
    cells = "import os\nopen('t', 'w').close()", "open('t').read()", "os.remove('t')"
    findings = check(write_notebook("a.ipynb", *cells)).findings
    assert findings and all(
        "is deleted" in f.message and "scratch file" in f.help for f in findings
    )


def test_nbmakes_metadata():
    def nbmake(source, count=None, printed=None, **given):
        return code(source, count, printed, metadata={"nbmake": given})

    mocked = nbmake("epochs = 1000\nprint(epochs)", 1, "1000\n", mock={"epochs": 2, "name": "it's"})
    report = check(
        write_notebook("a.ipynb", mocked, code("assert epochs == 2\nprint(epochs)", 2, "1000\n"))
    )
    assert (report.findings, report.verified.not_compared[0]["why"]) == ([], "it depends on a mock")
    (finding,) = check(
        write_notebook("a.ipynb", nbmake("n = 1", post_cell_execute=["m = 2", "assert n == m"]))
    ).findings
    assert (finding.rule, finding.message) == ("cell-error", "AssertionError")
    slow = write_notebook(
        "a.ipynb", "import time\ntime.sleep(60)", metadata={"execution": {"timeout": 1}}
    )
    assert "timed out after 1 s" in check(slow, timeout=300).findings[0].message


def test_lax_compares_only_what_is_marked():
    cells = code("x = 1\nprint(x)", 1, "2\n"), code("x += 1", 2)
    assert check(write_notebook("a.ipynb", *cells), lax=True).status == "passed"
    marked = code("# NBVAL_CHECK_OUTPUT\nprint(1)", 3, "2\n")
    assert check(write_notebook("a.ipynb", *cells, marked), lax=True).status == "failed"


@support.needs_unix
def test_a_signal_ends_a_command_that_is_stuck_in_a_mask():
    source = "print('a' * 80 + '!')"
    write_notebook("a.ipynb", code(source, 1, "other"), code("open('ran', 'w').close()", 2))
    with subprocess.Popen([*support.FLOWBOOK, "check", "--mask", "(a|aa)+$"]) as child:
        wait_for("ran")
        child.send_signal(signal.SIGTERM)
        assert child.wait(timeout=60) == 130
