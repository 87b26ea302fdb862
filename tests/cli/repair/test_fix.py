"""What `fix` proves, and what it leaves alone."""

import os
from pathlib import Path

import pytest

from tests.support import flowbook, markdown, sources_of, write_notebook

pytestmark = pytest.mark.kernel

TEXT = markdown("text")
HELD = "import pandas as pd\ndf = pd.DataFrame({'a': [1.0, None]})\ntables = {'main': df%s}"
PRICE = "def price(x):\n    return x * rate"


@pytest.mark.parametrize("use", ["pass", "if False:\n    price(1)"])
def test_a_function_that_is_never_called_reads_what_it_would_have(use):
    path = write_notebook("a.ipynb", "rate = 1", PRICE, TEXT, "rate = rate * 2", use)
    assert flowbook("fix", path).returncode == 0
    namespace = {}
    exec("\n".join(sources_of(path)).replace("text", ""), namespace)
    assert namespace["price"](10) == 20


def test_a_varying_output_blocks_nothing_that_values_vouch_for():
    noisy = "import os, time\nprint(os.getpid(), xs)"
    path = write_notebook("a.ipynb", "xs = [2, 1]", "xs = sorted(xs)", noisy)
    done = flowbook("fix", path)
    assert (done.returncode, sources_of(path)[1]) == (0, "xs_sorted = sorted(xs)")


def test_an_alias_inside_a_varying_value_is_kept():
    cells = ["import os\nxs = []\nrun = [os.getpid(), xs]", "print(xs)", "xs.append(len(run))"]
    path = write_notebook("a.ipynb", *cells[:2], TEXT, cells[2], "print(xs)")
    flowbook("fix", path)
    assert ".copy()" not in "".join(sources_of(path))


def test_printed_timings_are_no_difference():
    timed = "start = time.time()\ntime.sleep(0.01)\nprint('took', time.time() - start, 's')"
    path = write_notebook("a.ipynb", "import time\nstart = time.time()", "x = start", TEXT, timed)
    assert flowbook("fix", path).returncode == 0


def test_diff_and_output_leave_the_notebook_and_trials_leave_no_files():
    path = write_notebook("a.ipynb", "x = 1", "x = x + 1\nopen('out', 'w').write(str(x));")
    before = path.read_bytes()
    assert "-x = x + 1\n" in flowbook("fix", path, "--diff").stdout
    assert flowbook("fix", path, "--output", "b.ipynb").returncode == 0
    assert sources_of("b.ipynb")[1].startswith("x_increased = x + 1")
    assert (path.read_bytes(), sorted(os.listdir())) == (before, ["a.ipynb", "b.ipynb"])


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (["open('log', 'a').close()"], "which files the notebook writes"),
        (["x = 1", "x += 1", "1 / 0"], "until the notebook runs to its end"),
        (["import os\nx = os.getpid()", "x += 1\nprint(x)"], "couldn't be verified"),
        (
            [HELD % "", "print(df)", TEXT, "df.fillna(0, inplace=True)"],
            "value of `tables` after cell 4",
        ),
        (
            [
                HELD % ", 'id': __import__('os').getpid()",
                "print(df)",
                TEXT,
                "df.fillna(0, inplace=True)",
            ],
            "runs differ in `tables`",
        ),
        (["rate = 1", PRICE, "price(1)", TEXT, "rate = 2", "price(1)"], "pass it as an argument"),
        (
            ["rate = 1", "print(rate)\nrules = [lambda: rate]", TEXT, "rate = 2"],
            "which `rate` `rules` reads",
        ),
        (
            ["import os\nx = 1", "print(x)", TEXT, "x = 2", "print(os.getpid(), globals()['x'])"],
            "which `x` cell 5 reads",
        ),
        (
            ["x = 1", "print(x)", TEXT, "x = 2", "print(globals()['x'])"],
            "changed the output of cell 5",
        ),
        (
            ["x = 1", "print(x)", TEXT, "x = 2", "open('f', 'w').write(str(globals()['x']));"],
            "changed a file",
        ),
    ],
)
def test_what_cannot_be_repaired_is_listed_with_the_reason(cells, reason):
    path = write_notebook("a.ipynb", *cells)
    before = path.read_bytes()
    done = flowbook("fix", path)
    assert reason in done.stdout
    assert (done.returncode, path.read_bytes()) == (1, before)


def test_one_failed_repair_does_not_hold_back_the_others():
    path = write_notebook(
        "a.ipynb", "x = y = 1", "print(x)", TEXT, "x = 2", "y += 1", "print(globals()['x'], y)"
    )
    assert flowbook("fix", path).returncode == 1
    assert sources_of(path)[3:] == [
        "x = 2",
        "y_increased = y + 1",
        "print(globals()['x'], y_increased)",
    ]


def test_unsafe_repairs_what_cannot_be_verified():
    path = write_notebook("a.ipynb", "import os\nx = os.getpid()", "x += 1\nprint(x)")
    done = flowbook("fix", path, "--unsafe")
    assert (done.returncode, sources_of(path)[1]) == (0, "x_increased = x + 1\nprint(x_increased)")
    assert "not verified, since it varies: cell 2" in done.stdout


def test_a_save_during_a_shell_line_is_not_undone():
    path = write_notebook("a.ipynb", "!printf ' ' | tee -a a.ip*", "x = 1", "x += 1")
    before = path.read_text()
    assert flowbook("fix", path).returncode == 2
    assert path.read_text() == before + "  "


def test_an_edit_made_meanwhile_is_kept():
    edits = "import ctypes\nlibc = ctypes.CDLL(None)\nlibc.write(libc.open(b'a.ipynb', 0o2001), b' ', 1);"
    path = write_notebook("a.ipynb", edits, "x = 1", "x += 1")
    before = path.read_text()
    done = flowbook("fix", path)
    assert (done.returncode, "changed while it was being run" in done.stderr) == (2, True)
    assert Path(path).read_text() == before + "  "


def test_an_error_inside_a_widget_is_nothing_to_repair():
    cell = "import ipywidgets\nipywidgets.interact(lambda n: 1 / n, n=0);"
    done = flowbook("fix", write_notebook("a.ipynb", cell))
    assert (done.returncode, done.stdout) == (0, "a.ipynb: nothing to repair\n")
