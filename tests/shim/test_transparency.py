"""Watching must not change what is watched: the same cells, under the shim and a stock kernel."""

import sys

import pytest

from tests import support

pytestmark = pytest.mark.kernel

FRAME = "import pandas as pd, numpy as np\ndf = pd.DataFrame({'a': [1, 2], 'b': [3.5, 4]})"

NOTEBOOKS = {
    "namespace": [
        "b = 1\na = 2\ndef f(): return a",
        "b = 3\nc = f()\ndel a\na = 4",
        "print([k for k in globals() if k[0] != '_'], type(globals()), type(__builtins__))",
        "print({type(k) for k in globals()}, dir()[-3:])",
        "import pickle, __main__\nprint(pickle.loads(pickle.dumps(f)) is f, vars(__main__) is globals())",
        "%who",
        "%reset -f",
        "print('a' in globals())\na = 5",
        "a",
        "_, Out[9], type(get_ipython()).__name__, 'IPKernelApp' in get_ipython().config",
        "import sys\nprint('' in sys.path, [p for p in sys.path if 'kernel_shim' in p], sys.argv[1])",
    ],
    "lifetimes": [
        "class Loud:\n    def __del__(self):\n        print('gone')\nx = Loud()\nxs = [Loud()]",
        "print(len(xs))\nx = None\nprint('between')\nxs.clear()\nprint('after')",
        "f = open('f.txt', 'w')\nf.write('x');",
        "f = None\nprint(open('f.txt').read())",
    ],
    "no-code-of-the-user-runs": [
        "class Nosy:\n"
        + "".join(
            f"    def __{name}__(self, *a):\n        print('{name}')\n        raise TypeError\n"
            for name in ("getattr", "eq", "hash", "len", "iter", "reduce_ex", "deepcopy", "bool")
        )
        + "n = [Nosy()]\nm = Nosy()\nit = (print('advanced') for _ in 'a')",
        "print(len(n), m is m, it is it)",
    ],
    "tracebacks": [
        FRAME + "\nimport os",
        "df['missing']",
        "df.loc[7, 'a']",
        "os.stat('missing')",
        "os.environ['MISSING']",
        "np.random.seed(-1)",
        "def f():\n    return undefined\nf()",
        "1 +",
    ],
    "warnings": [
        FRAME + "\nimport warnings",
        "df['a'][0] = 9",
        "df[df.a > 1]['b'] = 0",
        "part = df[df.a > 1]",
        "part['c'] = 1",
        "df[pd.Series([True, False], index=[1, 0])]",
        "def f():\n    warnings.warn('once')\nf()\nf()",
        "f()\nprint(df, pd.__version__ > '3' or pd.get_option('mode.copy_on_write'))",
    ],
    "frames": [
        FRAME,
        "import pickle, copy\nprint(pickle.dumps(df).hex(), list(vars(df)), type(df), copy.copy(df))",
        "df.style.format('{:.1f}').to_string()",
        "df",
    ],
    "ipython": [
        "import asyncio\nawait asyncio.sleep(0)\nk = 3",
        "files = !echo {k}\nfiles",
        "def f():\n    local = 7\n    !echo {local}\nf()",
        "%%capture shown\nprint(k)",
        "shown.show()\nhandle = display('old', display_id=True)",
        "handle.update('new')",
        "%matplotlib inline\nimport matplotlib.pyplot as plt\nfig, ax = plt.subplots()\nax.plot([1]);",
        "fig",
        "import os\nos.system('echo native')\nimport time; time.sleep(0.3)",
    ],
}


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_outputs_warnings_and_tracebacks_are_a_stock_kernels(name, tmp_path):
    path = support.write_notebook(
        "nb.ipynb", *NOTEBOOKS[name], metadata={"execution": {"allow_errors": True}}
    )

    ours = [support.in_full(cell.outputs) for cell in support.check(path).cells]

    assert ours == list(map(support.in_full, support.run_stock(NOTEBOOKS[name], tmp_path)))


def test_the_shim_imports_no_data_library():
    source = (
        "import sys\nprint({'numpy', 'pandas', 'click', 'rich', 'flowbook_cli'} & set(sys.modules))"
    )
    report = support.check(support.write_notebook("nb.ipynb", "x = [1]", "x", source))
    assert support.printed(report.cells[-1]) == "set()"


def test_exit_handlers_run_and_open_files_are_flushed(tmp_path):
    source = "import atexit\natexit.register(lambda: open('bye', 'w').close())\nf = open('log', 'w')\nf.write('x');"
    support.check(support.write_notebook("nb.ipynb", source))
    assert (tmp_path / "bye").exists()
    assert (tmp_path / "log").read_text() == "x"


def test_the_kernel_closes_its_output_only_after_its_last_message(tmp_path):
    late = """
import atexit, pathlib, time
kernel = get_ipython().kernel
publish = kernel._publish_status
def publish_late(status, channel, *rest):
    time.sleep(0.5 * (status == 'idle' and channel == 'control'))
    publish(status, channel, *rest)
kernel._publish_status = publish_late
atexit.register(lambda: pathlib.Path('is-sending').write_text(str(kernel.control_thread.is_alive())));
"""
    support.check(support.write_notebook("nb.ipynb", late))
    assert (tmp_path / "is-sending").read_text() == "False"


LAST_WORDS = """
class Writer:
    def __del__(self, open=open):
        with open('last', 'w') as out:
            out.write('x')
writer = Writer()
writer.itself = writer
"""


@pytest.mark.parametrize(
    "source",
    [
        LAST_WORDS,
        "import own",
        "import json\njson.JSONEncoder.log = open('last', 'w')\njson.JSONEncoder.log.write('x');",
    ],
    ids=["a variable", "a local module's", "a file that a library holds"],
)
def test_what_is_left_at_the_end_is_finalised(source, tmp_path):
    support.put("own.py", LAST_WORDS)
    support.check(support.write_notebook("nb.ipynb", source))
    assert (tmp_path / "last").read_text() == "x"


def test_another_package_can_register_an_adapter(tmp_path, monkeypatch):
    site = tmp_path / "site-packages"
    (site / "meter-1.dist-info").mkdir(parents=True)
    (site / "meter-1.dist-info" / "METADATA").write_text("Name: meter\nVersion: 1\n")
    (site / "meter-1.dist-info" / "entry_points.txt").write_text(
        "[flowbook.adapters]\nmeter = meter_flowbook:ADAPTERS\n"
    )
    (site / "meter.py").write_text(
        "class Meter:\n    looks = value = 0\n    def look(self):\n        self.looks += 1\n"
    )
    (site / "meter_flowbook.py").write_text(
        "from kernel_shim.snapshots.adapter import made_of\n"
        "ADAPTERS = {'meter.Meter': made_of('value', ignore='looks')}\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(site))
    path = support.write_notebook(
        "nb.ipynb", "import meter\nm = meter.Meter()", "m.look()", "m.value = 1"
    )
    assert support.found(support.check(path, python=sys.executable)) == [("c3", "invalid-mutation")]


def test_output_widgets_do_not_stall_a_cell():
    pytest.importorskip("ipywidgets")
    path = support.write_notebook(
        "nb.ipynb", "from ipywidgets import interact", *["interact(lambda x: print(x), x=1);"] * 40
    )
    assert support.found(support.check(path, timeout=20)) == []
