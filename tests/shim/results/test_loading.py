"""A loaded cell leaves what running it would, and gets the same findings."""

import os
from pathlib import Path

import pytest

from tests import support
from tests.shim.results.helpers import assert_as_in_full, incremental, why_run
from tests.support import put

pytestmark = pytest.mark.kernel

DATA = "import numpy as np\nX = np.random.rand(60, 4)\ny = (X[:, 0] > 0.5).astype(int)\n"
FRAME = "import pandas as pd\ndf = pd.DataFrame({'a': [1, 2, 3], 't': list('xyz')})\n"
LOOP = """for epoch in range(3):
    for xb, yb in loader:
        optimizer.zero_grad()
        out = net(xb)
        loss = torch.nn.functional.cross_entropy(out, yb)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0)
        optimizer.step()
    print(epoch, round(loss.item(), 5))
"""
TENSORS = (
    DATA
    + "import torch\nfrom torch import nn\nfrom torch.utils.data import DataLoader, TensorDataset\n"
    "data = TensorDataset(torch.tensor(X).float(), torch.tensor(y))\n"
    "loader = DataLoader(data, 16, shuffle=True)\n"
)

# In each case the second cell is loaded.
CASES = {
    "aliases": [
        "data = [1]\npair = (data, 2)\ninner = {'k': []}\nsame = inner['k']",
        "holder = {'data': data, 'pair': pair}\ntwice = [holder, holder]\ninner['k'].append(5)",
        "print(holder['data'] is data, holder['pair'] is pair, twice[0] is twice[1] is holder, same)",
    ],
    "a class that pickles badly": [
        "class Box:\n    n = 0\n    def __reduce__(self): return Box, ()",
        "box = Box()\nbox.n = 7",
        "print(box.n, type(box) is Box)",
    ],
    "slots, closures and containers": [
        "import collections as c\nclass P:\n    __slots__ = 'x', 'y'\np = P()\np.y = 1\n"
        "def counter():\n    n = 0\n    def step():\n        nonlocal n\n        n += 1\n        return n\n"
        "    return step\nstep = counter()\nq = c.deque([1], 3)\nd = c.defaultdict(list)\ns = {1}",
        "p.x = step()\ndel p.y\nq.extend([2, 3, 4])\nd['a'].append(1)\ns.add(2)\nn = c.Counter('aab')",
        "print(p.x, hasattr(p, 'y'), step(), q, d, s, n)",
    ],
    "definitions": [
        "import dataclasses\nk = 2",
        "w = 1\n@dataclasses.dataclass\nclass A:\n    v: int = 3\n    @property\n    def twice(self):\n"
        "        return self.v * k\nclass B(A):\n    def f(self):\n        return super().twice\n"
        "b = B(4)\ng = lambda x=w: x + k",
        "k = 5\nprint(b, b.f(), g(), isinstance(b, A), B(4) == b)",
    ],
    "deleting and rebinding": [
        "x = [1]\nz = 1",
        "x = x + [2]\ndel z",
        "print(x, 'z' in globals())",
    ],
    "generators": [
        "import random, numpy as np\nown = random.Random(1)\nrng = np.random.default_rng()",
        "a = random.random(), np.random.rand(), own.random(), rng.random(), np.random.default_rng().random()",
        "print(a, random.random(), np.random.rand(), own.random(), rng.random())\n"
        "a = random.random(), np.random.rand(), own.random(), rng.random(), np.random.default_rng().random()\na",
    ],
    "settings": [
        "import os, warnings, numpy as np",
        "np.set_printoptions(precision=2)\nos.environ['M'] = 'a'\nwarnings.simplefilter('ignore')",
        "print(np.array([1 / 3]), os.environ['M'], warnings.filters[0][0])",
    ],
    "a later import": ["x = 1", "y = x\nimport wsgiref.util", "print(wsgiref.util.FileWrapper)"],
    "arrays in place": [
        "import numpy as np\nw = np.zeros((2, 3), order='F')\nrow = w[0]\no = np.array([None, 1])",
        "w += np.arange(3)\no[0] = [1]\nday = np.array(['2020-01-01'], 'M8[D]')",
        "print(w, row, o, day)",
    ],
    "columns": [
        FRAME + "alias = df",
        "df['b'] = df['a'] * 2\ndf['t'] = df['t'].astype('category')\n"
        "top = df[df.a > 1].set_index('t')\nmeans = df.groupby('t', observed=True).b.mean()\n"
        "days = pd.Series(1, pd.date_range('2020', periods=2, tz='UTC'), dtype='Int64')\ntop",
        "top['c'] = 1\nprint(alias, alias.dtypes, top, means, days, days.index.freq)",
    ],
    "a frame that is replaced": [FRAME, "df = df.assign(b=1).iloc[1:]", "df['a'] = 0\nprint(df)"],
    "files": [
        "import os, pickle",
        "os.makedirs('out/m')\nwith open('out/m/a.pkl', 'wb') as f:\n    pickle.dump([1], f)",
        "with open('out/m/a.pkl', 'rb') as f:\n    print(pickle.load(f))",
    ],
    "a figure": [
        "import matplotlib.pyplot as plt",
        "fig, ax = plt.subplots()\nax.plot([1, 2])\nfig.savefig('f.png')\nplt.show()",
        "fig, ax = plt.subplots()\nax.imshow(plt.imread('f.png'));",
    ],
    "a progress bar": [
        "from tqdm.auto import tqdm\nfrom tqdm import trange",
        "total = 0\nfor i in (bar := trange(5)):\n    total += i",
        "print(total, i)",
    ],
    "scikit-learn": [
        DATA + "import joblib\nfrom sklearn.ensemble import RandomForestClassifier\n"
        "from sklearn.pipeline import make_pipeline\nfrom sklearn.preprocessing import StandardScaler\n"
        "forest = RandomForestClassifier(5)\nmodel = make_pipeline(StandardScaler(), forest)",
        "model.fit(X, y)\njoblib.dump(model, 'm.joblib')\nmodel",
        "print(forest.predict_proba(X)[:3], joblib.load('m.joblib').score(X, y), np.random.rand())",
    ],
    "workers": [
        DATA + "from sklearn.model_selection import GridSearchCV\nfrom sklearn.svm import SVC\n"
        "def score(model, a, b):\n    return model.score(a, b)",
        "search = GridSearchCV(SVC(), {'C': [1, 2]}, scoring=score, n_jobs=-1).fit(X, y)",
        "print(search.best_params_, search.cv_results_['param_C'], search.predict(X[:3]))",
    ],
    "XGBoost": [
        DATA
        + "import xgboost as xgb\nmodel = xgb.XGBClassifier(n_estimators=3)\ntrain = xgb.DMatrix(X, y)",
        "model.fit(X, y, eval_set=[(X, y)])\nbooster = xgb.train({}, train, 3)\nbooster.save_model('b.json')",
        "print(model.predict_proba(X[:2]), booster.predict(train)[:2], len(open('b.json').read()))",
    ],
    "XGBoost in one cell": [
        DATA + "import xgboost as xgb",
        "train = xgb.DMatrix(X, y, weight=y + 1, missing=X[0, 0])\n"
        "booster = xgb.train({'subsample': 0.5}, train, 3)",
        "print(booster.predict(train)[:2], xgb.train({'subsample': 0.5}, train, 3).predict(train)[:2])",
    ],
    "LightGBM": [
        DATA + "import lightgbm as lgb\nmodel = lgb.LGBMClassifier(n_estimators=3, verbose=-1)\n"
        "train = lgb.Dataset(X, y)",
        "model.fit(X, y)\nbooster = lgb.train({'verbose': -1}, train, 3)\nbooster.save_model('b.txt');",
        "print(model.booster_.predict(X[:2]), booster.predict(X[:2]), lgb.Booster(model_file='b.txt').num_trees())",
    ],
    "torch": [
        TENSORS
        + "net = nn.Sequential(nn.Linear(4, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.Linear(8, 2))\n"
        "optimizer = torch.optim.Adam(net.parameters())\nfirst = net[0].weight\n"
        "schedule = torch.optim.lr_scheduler.StepLR(optimizer, 1)",
        LOOP + "    schedule.step()\ntorch.save(net.state_dict(), 'net.pt')",
        "print(loss, first[0], first.grad[0], torch.load('net.pt')['0.bias'], torch.rand(1))\n"
        + LOOP,
    ],
    "torch with workers": [
        TENSORS + "rows = torch.utils.data.DataLoader(torch.arange(8.0), 2, True, num_workers=2)",
        "firsts = [batch[0].item() for batch in rows]",
        "print(firsts, torch.rand(1))",
    ],
    "a logger": [
        "import logging, yaml\nlog = logging.getLogger('own')",
        "x = yaml.safe_load('a: 1')\nlogging.getLogger('own').info('read')",
        "print(x)",
    ],
    "torch in one cell": [
        TENSORS,
        "class Net(nn.Module):\n    def __init__(self):\n        super().__init__()\n"
        "        self.layer = nn.Linear(4, 2)\n    def forward(self, x):\n        return self.layer(x)\n"
        "torch.manual_seed(1)\nnet = Net()\noptimizer = torch.optim.SGD(net.parameters(), 0.1, 0.9)\n"
        + LOOP,
        "print(net)\n" + LOOP,
    ],
}
LIBRARIES = {
    "XGBoost": "xgboost",
    "LightGBM": "lightgbm",
    "torch": "torch",
    "a progress bar": "tqdm",
}


@pytest.mark.parametrize("name", CASES)
def test_the_second_cell_is_loaded(name):
    pytest.importorskip(LIBRARIES.get(name) or LIBRARIES.get(name.split()[0], "numpy"))
    # The first cell always runs, as a cheap one would.
    first, *rest = CASES[name]
    cells = [f"{first}\nimport os as _os\n_os.getpid();", *rest]
    stored = incremental(*cells)
    assert why_run(stored, 2) == "no result is stored for its code"
    report = incremental(*cells)
    assert why_run(report, 2) is None
    assert_as_in_full(report)


def test_one_loaded_cell_feeds_the_next():
    cells = [*CASES["scikit-learn"], "print(1)"]
    incremental(*cells)
    report = incremental(*cells)
    assert report.loaded == ["c1", "c2", "c3"]
    assert_as_in_full(report)


@pytest.mark.parametrize(
    "timed",
    [
        "began = time.time()\nx = 1\nprint(f'{time.time() - began:.3f} s')",
        "from datetime import datetime\nt = datetime.now()\nx = 1\nprint(datetime.now() - t)",
        "%%time\nx = 1",
        "import helper\nx = helper.train()",
    ],
)
def test_a_printed_duration_is_no_input(timed):
    put(
        "helper.py",
        "import time\ndef train():\n    t = time.time()\n    print(time.time() - t)\n    return 1",
    )
    incremental("import time", timed, "print(x)")
    report = incremental("import time", timed, "print(x)")
    assert (why_run(report, 2), support.printed(report.cells[2])) == (None, "1")


def test_a_loaded_cell_is_judged_in_the_notebook_as_it_is_now():
    incremental("xs = [1]", "xs.append(2)\nn = len(xs)", "print(xs)")
    report = incremental(
        "xs = [1]\nys = xs\nn = 0\nprint(n)", "xs.append(2)\nn = len(xs)", "print(ys)"
    )
    assert report.loaded == ["c2"]
    assert ("c2", "invalid-mutation", "ys") in [
        (f.cell, f.rule, f.location) for f in report.findings
    ]
    assert_as_in_full(report)


@pytest.mark.parametrize(
    ("second", "third", "reason"),
    [
        (
            "it = (n for n in a)",
            "print(next(it))",
            "a cell below uses `it`, which holds a `generator`",
        ),
        ("it = (n for n in a)", "print(next(eval('i' + 't')))", "a cell below uses `it`"),
        ("view = a[:2]", "a[0] = 9\nprint(view)", "changes an array that its result shares memory"),
        ("view = a[:2]", "view *= 2\nprint(a)", "changes an array that its result shares memory"),
        ("view = a[:2]", "print(view.base is a)", "asks which arrays share memory"),
        ("a.sum()", "print(_)", "a cell below reads `_`"),
    ],
)
def test_a_cell_runs_if_one_below_needs_what_was_not_stored(second, third, reason):
    cells = ["import numpy as np, os\na = np.arange(1, 4)\nos.getpid();", second, third]
    log = "with open('log', 'a') as log:\n    log.write('+')\n"
    incremental(*cells)
    for _ in range(2):
        report = incremental(log + cells[0], *cells[1:], restore_files=False)
        assert reason in why_run(report, 2)
    assert Path("log").read_text() == "++"  # an attempt that is given up leaves nothing
    assert_as_in_full(report)


@pytest.mark.parametrize(
    ("library", "training", "more", "reason"),
    [
        (
            "xgboost",
            "b = lib.train({'subsample': 0.5}, lib.DMatrix(X, y), 3)",
            "b.update(lib.DMatrix(X, y), 3)\nprint(b.inplace_predict(X[:2]))",
            "XGBoost's random generator",
        ),
        (
            "xgboost",
            "m = lib.XGBRegressor(n_estimators=3, subsample=0.5).fit(X, y)",
            "print(m.fit(X, y, xgb_model=m.get_booster()).predict(X[:2]))",
            "XGBoost's random generator",
        ),
        (
            "lightgbm",
            "b = lib.train({'verbose': -1}, lib.Dataset(X, y), 3, keep_training_booster=True)",
            "b.update()\nprint(b.num_trees())",
            "keeps its training data",
        ),
    ],
)
def test_training_that_goes_on_below_needs_the_native_state(library, training, more, reason):
    pytest.importorskip(library)
    cells = [f"{DATA}import os, {library} as lib\nos.getpid();", training, more]
    incremental(*cells)
    report = incremental(*cells)
    assert reason in why_run(report, 2)
    assert_as_in_full(report)


def test_written_files_are_put_back_like_a_cells_own():
    put("model.txt", "mine")
    cells = ["open('model.txt', 'w').write('new');", "print(open('model.txt').read())"]
    incremental(*cells)
    report = incremental(*cells)
    assert (report.loaded, support.printed(report.cells[1])) == (["c1"], "new")
    assert (Path("model.txt").read_text(), sorted(os.listdir())) == (
        "mine",
        [".flowbook_cache", "a.ipynb", "model.txt"],
    )


def test_digesting_inputs_keeps_nothing_alive():
    cells = [
        "import weakref\nclass A: pass\nxs = [A()]\nref = weakref.ref(xs[0])",
        "n = len(xs)\ndel xs\nprint(ref())",
        "import numpy as np\na = np.zeros(2)",
        "a.resize(3)\nprint(a)",
    ]
    assert_as_in_full(incremental(*cells))


def test_a_large_input_that_changes_is_digested_ahead_the_next_time():
    cells = [
        "import numpy as np, os\na = np.zeros(5_000_000)\nos.getpid();",
        "np.add(a, 1, out=a);",
        "a[0]",
    ]
    assert why_run(incremental(*cells), 2) == "it changes `a`, which was not digested ahead"
    incremental(*cells)
    report = incremental(*cells)
    assert why_run(report, 2) is None
    assert_as_in_full(report)
