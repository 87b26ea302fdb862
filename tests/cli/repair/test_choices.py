"""Which repair is chosen, and how it reads."""

import json

import pytest

from tests import support
from tests.support import code, flowbook, markdown, put, sources_of, write_notebook

pytestmark = pytest.mark.kernel

FRAME = "import pandas as pd\ndf = pd.DataFrame({'a': [1, None, 3]})"
MODEL = "from sklearn.linear_model import Lasso, Ridge\nmodel = Ridge()"
FIT = "model.fit([[0], [1]], [0, 1])"
TEXT = markdown("Some words")

# The cells before, and those that change. None is one that goes.
REPAIRS = {
    "scopes": (
        [
            "x = 1\ndef old():\n    return x + x\ndef new(k=0):\n    return x + k",
            TEXT,
            "print(old())" + "\nprint(x)" * 6,
            TEXT,
            "x = x + 1  # more\nprint(f'{x} {x=}', [x for x in 'a'], dict(x=x), new())",
            "%time y = x\n!echo {x} $x\nprint(eval('x'), 'x')",
            "%%time\nclass C:\n    v = x",
        ],
        {
            0: "x = 1\ndef old():\n    return x + x\ndef new(k=0):\n    return X + k",
            4: "X = x + 1  # more\nprint(f'{X} x={X!r}', [x for x in 'a'], dict(x=X), new())",
            5: "%time y = X\n!echo {X} $X\nprint(eval('X'), 'x')",
            6: "%%time\nclass C:\n    v = X",
        },
    ),
    "augmented": (
        ["n = 2", "n *= 1 + 2", "print(n)"],
        {1: "n_scaled = n * (1 + 2)", 2: "print(n_scaled)"},
    ),
    "in-a-loop": (
        ["n = 0\nprint(n)", "print(n)", TEXT, "for i in range(3):\n    n += i"],
        {3: "n_plus_i = n\nfor i in range(3):\n    n_plus_i += i"},
    ),
    "scratch-name": (
        [
            markdown("# Warm-up"),
            "t = 0",
            "print(t)",
            markdown("# Laps"),
            "t = 1",
            "t = 2",
            "t = 3\nprint(t)",
        ],
        {1: "t_warm = 0", 2: "print(t_warm)"},
    ),
    "the-much-used-value-keeps-the-name": (
        [
            FRAME,
            "print(df)",
            TEXT,
            "df.dropna(inplace=True, axis=0)",
            *["print(df.query('a > 1'))"] * 9,
        ],
        {0: FRAME.replace("df", "df_raw"), 1: "print(df_raw)", 3: "df = df_raw.dropna(axis=0)"},
    ),
    "sort": (
        ["xs = [2, 1]", TEXT, "print(xs)", "xs.sort(reverse=False)\nprint(xs)"],
        {3: "xs_sorted = sorted(xs, reverse=False)\nprint(xs_sorted)"},
    ),
    "nested": (
        ["d = {'k': []}", "print(d)", TEXT, "d['k'].append(1)"],
        {3: "from copy import deepcopy\n\nd_extended = deepcopy(d)\nd_extended['k'].append(1)"},
    ),
    "view": (
        [
            "import numpy as np\na = np.zeros(2)\nv = a[:1]",
            "print(a, v)",
            markdown("# Edits"),
            "a[0] = 1\nprint(a, v)",
        ],
        {
            3: "a_edited = a.copy()\nv_edited = a_edited[:1]\na_edited[0] = 1\nprint(a_edited, v_edited)"
        },
    ),
    "new-column": (
        [
            FRAME,
            "print(df['a'].max())",
            TEXT,
            "df['a'] = df['a'].fillna(0)",
            "print(df['a'].mean())",
        ],
        {3: "df['a_filled'] = df['a'].fillna(0)", 4: "print(df['a_filled'].mean())"},
    ),
    "a-result-stays-checked": (
        [FRAME, "print(df.mean())", TEXT, "df['b'] = 1"],
        {3: "df_with_b = df.copy()\ndf_with_b['b'] = 1"},
    ),
    "a-function-that-changes-its-argument": (
        [
            f"{FRAME}\ndef add_b(frame):\n    frame['b'] = 1\n    return frame",
            "print(df.mean())",
            TEXT,
            "df = add_b(df)\nprint(df)",
        ],
        {3: "df_with_b = add_b(df.copy())\nprint(df_with_b)"},
    ),
    "class": (
        [MODEL.replace("Ridge()", "Lasso()"), "print(model)", "model = Ridge()", "print(model)"],
        {2: "ridge_model = Ridge()", 3: "print(ridge_model)"},
    ),
    "made-again": (
        [MODEL, "print(model.alpha)", TEXT, "model.alpha = 2\nprint(model)"],
        {3: "model_with_alpha = Ridge()\nmodel_with_alpha.alpha = 2\nprint(model_with_alpha)"},
    ),
    "a-branch-starts-from-the-old-value": (
        ["k = 8", "print(k)", markdown("# Tuning"), "if True:\n    k = 64", "print(k)"],
        {3: "k_tuning = k\nif True:\n    k_tuning = 64", 4: "print(k_tuning)"},
    ),
    "no-new-column-past-code-that-did-not-run": (
        [
            FRAME,
            "print(df['a'].max())",
            TEXT,
            "df['a'] = df['a'].fillna(0)",
            "if False:\n    print(df.a)",
        ],
        {
            3: "df_filled = df.copy()\ndf_filled['a'] = df_filled['a'].fillna(0)",
            4: "if False:\n    print(df_filled.a)",
        },
    ),
    "no-move-past-code-that-did-not-run": (
        ["xs = []", TEXT, "if False:\n    print(xs)", TEXT, "xs.append(2)\nprint(1)"],
        {4: "xs_extended = xs.copy()\nxs_extended.append(2)\nprint(1)"},
    ),
    "a-labelled-cell-stays": (
        ["xs = []", {**code("xs.append(2)"), "metadata": {"nbgrader": {"grade": True}}}],
        {1: "xs_extended = xs.copy()\nxs_extended.append(2)"},
    ),
    "a-chain-is-folded": (
        [
            FRAME + "\ndf.head()",
            "df['a'] = df['a'].fillna(0)",
            "df['a'] = df['a'] * 2",
            "print(df)",
        ],
        {
            0: f"{FRAME}\ndisplay(df.head())\n\ndf['a'] = df['a'].fillna(0)\n\ndf['a'] = df['a'] * 2",
            1: None,
            2: None,
        },
    ),
    "fit-moves-up": (
        [MODEL, TEXT, f"# Learn\n{FIT}\nprint(model.coef_)"],
        {0: f"{MODEL}\n# Learn\n{FIT};", 2: "print(model.coef_)"},
    ),
    "fit-moves-up-with-its-cell": (
        [MODEL, TEXT, FIT, "print(model.coef_)"],
        {0: f"{MODEL}\n\n{FIT}", 2: None},
    ),
    "the-model-moves-down-to-its-data": (
        [MODEL, TEXT, "X = [[0], [1]]", TEXT, "model.fit(X, [0, 1]);"],
        {0: MODEL.partition("\n")[0], 4: "model = Ridge()\nmodel.fit(X, [0, 1]);"},
    ),
    "an-inspection-moves-if-it-shows-the-same": (
        [FRAME, TEXT, "print(df.describe())", "df['b'] = 'text'"],
        {2: None, 3: "df['b'] = 'text'\n\nprint(df.describe())"},
    ),
    "unseeded": (
        [
            "import random, numpy as np\nx = random.random() + np.random.default_rng().random()",
            "x = round(x, 3)\nprint(x, set('abc'))",
        ],
        {1: "x_rounded = round(x, 3)\nprint(x_rounded, set('abc'))"},
    ),
}


@pytest.mark.parametrize("name", REPAIRS)
def test_repair(name):
    cells, changed = REPAIRS[name]
    if name == "scopes":
        changed = {place: text.replace("X", "x_increased") for place, text in changed.items()}
    path = write_notebook("a.ipynb", *cells)
    expected = [changed.get(number, source) for number, source in enumerate(sources_of(path))]
    done = flowbook("fix", path)
    assert sources_of(path) == list(filter(None, expected)), done.stdout + done.stderr
    assert done.returncode == 0


def test_joined_cells_keep_their_outputs_and_nothing_else_changes():
    result = {"output_type": "execute_result", "data": {"text/plain": "[]"}, "metadata": {}}
    first = {**code("xs = []\nxs", 1), "outputs": [{**result, "execution_count": 1}]}
    path = write_notebook(
        "a.ipynb", first, code("xs.append(1)\nprint(1)", 2, "1\n"), TEXT, metadata={"z": [1]}
    )
    joined = code("xs = []\ndisplay(xs)\n\nxs.append(1)\nprint(1)", 2, "1\n")
    joined["outputs"].insert(0, {**result, "output_type": "display_data"})
    expected = write_notebook("expected", joined, {**TEXT, "id": "c3"}, metadata={"z": [1]})
    for _ in range(2):
        assert flowbook("fix", path).returncode == 0
        assert path.read_bytes() == expected.read_bytes()
    assert support.check(path).findings == []


def test_a_first_cell_can_go():
    path = write_notebook("a.ipynb", "xs = bytearray()", "n = 1", TEXT, "xs.append(n)")
    assert flowbook("fix", path).returncode == 0
    assert sources_of(path) == ["n = 1", "Some words", "xs = bytearray()\nxs.append(n)"]


def test_a_cell_that_only_inspects_is_tagged():
    path = write_notebook("a.ipynb", FRAME, "df.head()", "df['b'] = 1")
    assert flowbook("fix", path).returncode == 0
    tags = [cell["metadata"].get("tags") for cell in json.loads(path.read_text())["cells"]]
    assert tags == [None, ["flowbook-diagnostic"], None]


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (
            [FRAME, markdown("With `inplace=True`:"), "df.dropna(inplace=True)"],
            "is about changing in place",
        ),
        (["n = 1", markdown("See how `+=` works"), "n += 1"], "is about changing in place"),
        (
            ["k = 1", markdown("Look at `k`"), "print(k)", markdown("Set `k` anew"), "k = 2"],
            "mentions `k`",
        ),
    ],
)
def test_what_the_text_is_about_is_listed(cells, reason):
    path = write_notebook("a.ipynb", *cells)
    before, done = path.read_bytes(), flowbook("fix", path)
    assert (done.returncode, reason in done.stdout, path.read_bytes()) == (1, True, before)


def test_sweeping_repairs_are_marked_or_left_out():
    cells = ["k = 1\nxs = [1]", "print(k, xs)", TEXT, "k = 2", "xs = sorted(xs)"]
    path = write_notebook("a.ipynb", *cells)
    assert "`k_2` (sweeping: a numbered name)" in flowbook("fix", path, "--diff").stdout
    done = flowbook("fix", path, "--local-only")
    assert (done.returncode, "its repair is sweeping" in done.stdout) == (1, True)
    assert sources_of(path)[3:] == ["k = 2", "xs_sorted = sorted(xs)"]


def test_only_what_the_gate_asks_for_is_repaired():
    path = write_notebook("a.ipynb", "k = 1\nxs = [1]", "print(k)", "k = 2", "xs = sorted(xs)")
    assert "nothing to repair" in flowbook("fix", path, "--fail-on=outputs").stdout
    put("pyproject.toml", "[tool.flowbook]\nfail-on = 'hazards'")
    assert flowbook("fix", path).returncode == 0
    assert sources_of(path)[2:] == ["k = 2", "xs_sorted = sorted(xs)"]


def test_the_user_takes_skips_and_names():
    steps = [f"{name} = sorted({name})" for name in "abcd"]
    path = write_notebook("a.ipynb", "a, b, c, d = [], [], [], []", TEXT, *steps)
    done = flowbook("fix", path, "--interactive", input="y\nn\nprint\n1x\nranked\n")
    assert sources_of(path)[2:] == [
        "a_sorted = sorted(a)",
        steps[1],
        "ranked = sorted(c)",
        steps[3],
    ]
    assert all(
        said in done.stderr for said in ("+a_sorted", "`print` is in use", "can't be a name")
    )
    assert (done.returncode, done.stdout.count("you skipped")) == (1, 2)
