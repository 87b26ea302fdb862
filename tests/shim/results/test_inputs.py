"""A cell runs again when any of its inputs changes, and whenever they are not all known."""

import shutil

import pytest

from tests import support
from tests.shim.results.helpers import assert_as_in_full, incremental, why_run
from tests.support import put

pytestmark = pytest.mark.kernel

RUNS = "\nimport os as _os\n_os.getpid();"  # so that the first cell runs, as a cheap one would

# A first cell in which 1 becomes 2, a cell that depends on it, and what is said to have changed.
EDITS = [
    ("k = 1", "x = k", "`k`"),
    ("k = 1\ndef f(): return k", "x = f()", "`k`"),
    ("def f(): return 1", "x = f()", "`f`"),
    ("class C:\n    n = 1\nc = C()", "x = c.n", "`c`"),
    ("k = 1", "x = eval('k')", "`k`"),
    ("a = []\nb = [a, []][1 % 2]", "x = a is b", "`b`"),
    ("if 1 > 1.5: len = str", "x = len([])", "`len`"),
    ("import functools\nk = 1\nf = functools.cache(lambda: k)\nf()\nk = 0", "x = f()", "`f`"),
    ("import random\nrandom.seed(1)", "x = random.random()", "the state of `random`"),
    ("import os\nos.environ['M'] = '1'", "x = os.environ.setdefault('M', '')", "`M`"),
    ("import os\nos.environ['M'] = '1'", "x = dict(os.environ)['M']", "the environment variables"),
    ("import helper\nhelper.RATE = 1", "x = helper.rate()", "the module `helper`"),
    ("from helper import TABLE, look\nTABLE['k'] = 1", "x = look()", "the module `helper`"),
    ("import numpy as np, helper\nnp.set_printoptions(1)", "x = helper.show()", "numpy printing"),
    ("import math\nmath.tau = 1", "x = math.tau", "the set-up of libraries"),
    ("import helper, math\nhelper.turn(1)", "x = math.tau", "(`helper.turn(2)`) changed"),
    (
        "import pandas as pd\n@pd.api.extensions.register_series_accessor('own')\n"
        "class Own:\n    def __init__(self, series): self.n = 1",
        "x = pd.Series([]).own.n",
        "the set-up of libraries",
    ),
    ("%precision 1", "x = 0\n0.3333", "the set-up of libraries"),
    (
        "import csv\ncsv.register_dialect('d', delimiter='1')",
        "x = csv.get_dialect('d').delimiter",
        "set-up",
    ),
    ("open('f', 'w').write('1')", "x = open('f').read()", "f changed"),
    (
        "import os\nos.mkdir('d')\nopen('d/1', 'w').close()",
        "x = os.listdir('d')",
        "the listing of d",
    ),
]
HELPER = """RATE, TABLE = 0, {}
def rate(): return RATE
def look(): return TABLE['k']
def turn(to):
    import math
    math.tau = to
def show():
    import numpy
    return str(numpy.array([1 / 3]))
"""


@pytest.mark.parametrize(("first", "second", "changed"), EDITS)
def test_an_edit_above_changes_an_input(first, second, changed):
    put("helper.py", HELPER)
    assert why_run(incremental(first + RUNS, second, "print(x)"), 2).startswith("no result")
    report = incremental(first.replace("1", "2", 1) + RUNS, second, "print(x)")
    assert changed in why_run(report, 2)
    assert_as_in_full(report)


@pytest.mark.parametrize(
    "edit",
    [
        "unused = 3",
        "import json",
        "import random\nrandom.random()",
        "def f():\n    # new\n    return k",
    ],
)
def test_an_edit_above_that_changes_no_input_does_not(edit):
    first = "k = 1\ndef f():\n    return k\n"
    incremental(first + RUNS, "x = f()", "print(x)")
    assert why_run(incremental(first + edit + RUNS, "x = f()", "print(x)"), 2) is None


def test_a_folder_that_is_there_by_now_is_no_change():
    cells = ["import os\nos.makedirs('models', exist_ok=True)" + RUNS, "x = 1", "print(x)"]
    incremental(*cells, restore_files=False)
    assert why_run(incremental(*cells, restore_files=False), 2) is None


def test_a_dropped_import_is_a_change():
    cells = ["x = wsgiref.util.FileWrapper.__name__", "print(x)"]
    incremental("import wsgiref.util" + RUNS, *cells)
    report = incremental("import wsgiref" + RUNS, *cells)
    assert support.found(report) == [("c2", "cell-error")]


@pytest.mark.parametrize(
    "start", ["Parallel(2)(delayed(f)(n) for n in 'a')", "Pool(1).map(f, 'a')"]
)
@support.needs_unix
def test_what_a_worker_reads_is_an_input(start):
    put("a.txt", "1")
    first = (
        "from joblib import Parallel, delayed\nfrom multiprocessing import get_context\n"
        "def Pool(n): return get_context('fork').Pool(n)\ndef f(name): return open(name + '.txt').read()"
    )
    cells = [first + RUNS, f"x = {start}", "print(x)"]
    incremental(*cells)
    assert why_run(incremental(*cells), 2) is None
    put("a.txt", "2")
    assert why_run(incremental(*cells), 2) == "a.txt changed"


def test_an_installed_module_counts_by_its_content():
    (site,) = support.system.package_folders(python := support.make_environment("env"))
    cells = ["import shop" + RUNS, "x = shop.tax()", "print(x)"]
    put(site / "shop/__init__.py", "def tax(): return 1")
    incremental(*cells, python=str(python))
    assert why_run(incremental(*cells, python=str(python)), 2) is None
    put(site / "shop/__init__.py", "def tax(): return 22")
    shutil.rmtree(site / "shop/__pycache__", ignore_errors=True)
    assert support.printed(incremental(*cells, python=str(python)).cells[2]) == "22"


def test_a_variable_that_nothing_reads_is_no_input(monkeypatch):
    pytest.importorskip("tqdm")
    put(".env", "K=${BASE}")
    cells = [
        "import os, dotenv, tqdm\ndotenv.load_dotenv('.env')\nrun = os.getenv('JOB')" + RUNS,
        "x = [os.environ['K'] for _ in tqdm.tqdm('a')]",
        "print(x)",
    ]
    incremental(*cells)
    monkeypatch.setenv("JOB", "2")
    assert why_run(incremental(*cells), 2) is None
    for name in ("BASE", "TQDM_DISABLE"):
        monkeypatch.setenv(name, "1")
        assert "the environment variable" in why_run(incremental(*cells), 2)


UNKNOWN = [
    ("import time", "x = time.time() > 0", "line 1 has `time.time()`"),
    ("import pandas as pd", "x = pd.to_datetime('today').year", "line 1 has `'today'`"),
    ("import pandas as pd\nwhen = 'today'", "x = pd.to_datetime(when).year", "such as 'today'"),
    ("from datetime import date\ndef f(): return date.today()", "x = f()", "`date.today()`"),
    ("import dates", "x = dates.year()", "`dates`, whose line 2 has `datetime.date.today()`"),
    ("import uuid", "x = len(uuid.uuid4().hex)", "uses `uuid`"),
    ("import ctypes", "x = ctypes.sizeof(ctypes.c_int)", "`ctypes`, whose native code"),
    ("import native", "x = native.size()", "`psutil`, whose native code"),
    (
        "import subprocess, sys",
        "x = subprocess.call([sys.executable, '-c', ''])",
        "a child process",
    ),
    ("import sqlite3", "x = sqlite3.connect('').execute('select 1').fetchall()", "a database"),
    ("f = open('log', 'w')", "x = f.write('a')", "`f` holds a `TextIOWrapper`"),
    (
        "open('log', 'w').close()",
        "x = open('log', 'a').write('a')",
        "reads log and then changes it",
    ),
    ("import os\nopen('log', 'w').close()", "x = os.remove('log')", "it removes log"),
    ("pass", "x = 1\nf = open('log', 'w')", "it leaves the file `f` open"),
    ("import math", "x = math.tau = 1", "it sets `math.tau`"),
    ("pass", "x = 1\n%precision 2", "line 2 has a magic"),
    ("import csv", "x = 1\ncsv.field_size_limit(10**7);", "`csv.field_size_limit()`"),
    ("import limits", "x = limits.lift()", "`csv.field_size_limit()`"),
    ("import started", "x = started.AT > 0", "`started`, whose line 2 has `time.time()`"),
    ("%run started.py", "x = 1", "`started.py`, whose line 2"),
    ("exec(open('native.py').read())\nsize()", "x = size()", "`psutil`, whose native code"),
    ("pass", "x = 1\nimport dates", "`dates`"),
    (
        "import pandas as pd\ndf = pd.DataFrame({'a': [1]})",
        "x = df.loc[0, 'a'] = 2",
        "whole column",
    ),
    (
        "import logging\nlogging.basicConfig(filename='log')",
        "x = logging.error('a')",
        "write to a log",
    ),
]


@pytest.mark.parametrize(("first", "second", "reason"), UNKNOWN)
def test_a_cell_with_unknown_inputs_or_effects_is_not_stored(first, second, reason):
    put("dates.py", "import datetime\ndef year(): return datetime.date.today().year")
    put("native.py", "def size():\n    import psutil\n    return psutil.cpu_count()")
    put("limits.py", "import csv\ndef lift():\n    csv.field_size_limit(10**7)")
    put("started.py", "import time\nAT = time.time()")
    report = incremental(first + RUNS, second, "print(x)")
    assert reason in why_run(report, 2)
    assert "c2" not in incremental(first + RUNS, second, "print(x)").loaded


def test_a_read_that_an_import_also_made_is_not_lost_when_the_import_moves_up():
    put("c.json", "1")
    put("helper.py", "def read(): return open('c.json').read()\nFIRST = read()")
    cells = ["import helper\nx = helper.read()", "print(x)"]
    incremental("k = 1" + RUNS, *cells)
    report = incremental("import helper" + RUNS, *cells)
    assert "file:c.json" in report.cells[1].reads
    assert_as_in_full(report)
