import json
import os
from pathlib import Path

import pytest

from tests import support
from tests.support import code, flowbook, markdown, sources_of, write_notebook

FRAME = "import pandas as pd\ndf = pd.DataFrame({'a': [1, None, 3]})"
MODEL = "from sklearn.linear_model import Ridge\nmodel = Ridge()"
TEXT = markdown("text")

# The cells before, and those that change.
REPAIRS = {
    "scopes": (
        [
            "x = 1\ndef old():\n    return x\ndef new(k=0):\n    return x + k",
            "print(old())",
            "x = x + 1  # more\nprint(f'{x} {x=}', [x for x in 'a'], dict(x=x), new())",
            "%time y = x\n!echo {x} $x\nprint(eval('x'), 'x')",
            "%%time\nclass C:\n    v = x",
        ],
        {
            0: "x = 1\ndef old():\n    return x\ndef new(k=0):\n    return x_2 + k",
            2: "x_2 = x + 1  # more\nprint(f'{x_2} x={x_2!r}', [x for x in 'a'], dict(x=x_2), new())",
            3: "%time y = x_2\n!echo {x_2} $x_2\nprint(eval('x_2'), 'x')",
            4: "%%time\nclass C:\n    v = x_2",
        },
    ),
    "augmented": (["n = 2", "n *= 1 + 2", "print(n)"], {1: "n_2 = n * (1 + 2)", 2: "print(n_2)"}),
    "in-a-loop": (
        ["n = 0", "for i in range(3):\n    n += i\nprint(n)"],
        {1: "n_2 = n\nfor i in range(3):\n    n_2 += i\nprint(n_2)"},
    ),
    "global-statement": (
        ["n = 0\ndef bump():\n    global n\n    n += 1", "bump()\nprint(n)"],
        {0: "n = 0\ndef bump():\n    global n_2\n    n_2 += 1", 1: "n_2 = n\nbump()\nprint(n_2)"},
    ),
    "scratch-name": (
        ["t = 0", "print(t)", "t = 1", "t = 2", "t = 3\nprint(t)"],
        {0: "t_1 = 0", 1: "print(t_1)"},
    ),
    "in-place": (
        [
            FRAME + "\nk = 1",
            "df.dropna(inplace=True, axis=0)",
            "k = k + 1\nprint(df.query('a > @k'))",
        ],
        {
            1: "df_complete = df.dropna(axis=0)",
            2: "k_2 = k + 1\nprint(df_complete.query('a > @k_2'))",
        },
    ),
    "copy": (
        ["xs = [2, 1]", "xs.sort()\nprint(xs)"],
        {1: "xs_sorted = xs.copy()\nxs_sorted.sort()\nprint(xs_sorted)"},
    ),
    "nested": (
        ["d = {'k': []}", "d['k'].append(1)\nprint(d)"],
        {1: "from copy import deepcopy\n\nd_2 = deepcopy(d)\nd_2['k'].append(1)\nprint(d_2)"},
    ),
    "view": (
        ["import numpy as np\na = np.zeros(2)\nv = a[:1]", "a[0] = 1", "print(v)"],
        {1: "a_2 = a.copy()\nv_2 = a_2[:1]\na_2[0] = 1", 2: "print(v_2)"},
    ),
    "new-column": (
        [FRAME, "df['a'] = df['a'].fillna(0)", "print(df['a'].mean())"],
        {1: "df['a_filled'] = df['a'].fillna(0)", 2: "print(df['a_filled'].mean())"},
    ),
    "column-whose-name-shows": (
        [FRAME, "df['a'] = df['a'] * 2", "print(df['a'])"],
        {1: "df_2 = df.copy()\ndf_2['a'] = df_2['a'] * 2", 2: "print(df_2['a'])"},
    ),
    "a-result-stays-checked": (
        [FRAME, "print(df.mean())", "df['b'] = 1"],
        {2: "df_2 = df.copy()\ndf_2['b'] = 1"},
    ),
    "never-joined-across-markdown": (
        [MODEL, TEXT, "model.fit([[0], [1]], [0, 1]);"],
        {
            2: "from copy import deepcopy\n\nmodel_fitted = deepcopy(model)\nmodel_fitted.fit([[0], [1]], [0, 1]);"
        },
    ),
    "unseeded": (
        [
            "import random, numpy as np\nx = random.random() + np.random.default_rng().random()",
            "x = x + 1\nprint(x, set('abc'))",
        ],
        {1: "x_2 = x + 1\nprint(x_2, set('abc'))"},
    ),
}


@pytest.mark.parametrize("name", REPAIRS)
def test_repair(name):
    cells, changed = REPAIRS[name]
    path = write_notebook("a.ipynb", *cells)
    expected = [changed.get(number, source) for number, source in enumerate(sources_of(path))]
    done = flowbook("fix", path)
    assert sources_of(path) == expected, done.stdout + done.stderr
    assert done.returncode == 0


def test_coupled_cells_are_joined_and_nothing_else_changes():
    path = write_notebook(
        "a.ipynb",
        code(MODEL, 1),
        code("model.fit([[0], [1]], [0, 1])\nprint(1)", 2, "1\n"),
        TEXT,
        metadata={"z": [1]},
    )
    joined = code(f"{MODEL}\n\nmodel.fit([[0], [1]], [0, 1])\nprint(1)", 2, "1\n")
    expected = write_notebook(
        "expected", joined, {**TEXT, "id": "c3"}, metadata={"z": [1]}
    ).read_bytes()
    for _ in range(2):
        assert flowbook("fix", path).returncode == 0
        assert path.read_bytes() == expected
    assert support.check(path).findings == []


def test_only_an_inspection_is_tagged():
    path = write_notebook("a.ipynb", FRAME, "df.info()", "df['b'] = 1")
    assert flowbook("fix", path).returncode == 0
    assert [cell["metadata"] for cell in json.loads(path.read_text())["cells"]] == [
        {},
        {"tags": ["flowbook-diagnostic"]},
        {},
    ]


def test_diff_and_output_leave_the_notebook_and_trials_leave_no_files():
    path = write_notebook("a.ipynb", "x = 1", "x = x + 1\nopen('out', 'w').write(str(x));")
    before = path.read_bytes()
    assert "-x = x + 1\n" in flowbook("fix", path, "--diff").stdout
    assert flowbook("fix", path, "--output", "b.ipynb").returncode == 0
    assert sources_of("b.ipynb")[1].startswith("x_2 = x + 1")
    assert (path.read_bytes(), sorted(os.listdir())) == (before, ["a.ipynb", "b.ipynb"])


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (["open('log', 'a').close()"], "which files the notebook writes"),
        (["x = 1", "x += 1", "1 / 0"], "until the notebook runs to its end"),
        (["import os\nx = os.getpid()", "x += 1\nprint(x)"], "couldn't be verified"),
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
    assert sources_of(path)[3:] == ["x = 2", "y_2 = y + 1", "print(globals()['x'], y_2)"]


def test_unsafe_repairs_what_cannot_be_verified():
    path = write_notebook("a.ipynb", "import os\nx = os.getpid()", "x += 1\nprint(x)")
    done = flowbook("fix", path, "--unsafe")
    assert (done.returncode, sources_of(path)[1]) == (0, "x_2 = x + 1\nprint(x_2)")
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
