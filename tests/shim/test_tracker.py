"""How the tracker copes with its own faults, and that only the declared order matters."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import support

pytestmark = pytest.mark.kernel


def run_edited(edits, *arguments):
    """Run a copy of FlowBook in which each file of the shim has had one text replaced."""
    for package in ("flowbook_cli", "kernel_shim"):
        shutil.copytree(support.ROOT / package, Path("site-packages", package), dirs_exist_ok=True)
    for name, (old, new) in edits.items():
        path = Path("site-packages/kernel_shim", name)
        text = path.read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new, 1), "utf-8")
    start = (
        "import sys; sys.path.insert(0, 'site-packages'); import flowbook_cli.main as m; m.main()"
    )
    return subprocess.run([sys.executable, "-c", start, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "edit", "error"),
    [
        (
            "probes/names.py",
            ("self._lookup_counts.get", "self._lookup_count.get"),
            "AttributeError",
        ),
        ("probes/values/probe.py", ("self._report_used(used)", "self._report_used()"), "TypeError"),
        ("probes/values/bindings.py", ("kind in _CONSTANTS", "kind in _CONSTANT"), "NameError"),
        (
            "snapshots/standard/containers.py",
            ("list(value), value.max", "lst(value), value.max"),
            "NameError",
        ),
        ("probes/values/bindings.py", ("constant(item, depth + 1)", "constant()"), "TypeError"),
        ("probes/recorder.py", ("line or self.line()", "self.line"), "TypeError"),
        ("analysis/values.py", ("event.data_differs", "event.differs"), "AttributeError"),
    ],
)
def test_a_typo_is_exit_2_with_a_log(name, edit, error):
    support.write_notebook(
        "a.ipynb", "import collections\nxs = collections.deque()\nt = (1,)", "xs.append(1)"
    )
    done = run_edited({name: edit}, "check", "a.ipynb")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    log = re.search(r"\S+\.log", done.stderr)[0]
    assert f"\n{error}: " in Path(log).read_text("utf-8")


def test_init_stops_at_a_bug_and_excludes_no_notebook():
    support.git("init", "-q")
    support.put(".gitignore", "site-packages\n")
    support.write_notebook("a.ipynb", "x = 1")
    done = run_edited({"analysis/names.py": ("events.Bound", "events.Bond")}, "init", "--yes")
    assert (done.returncode, ".log" in done.stderr) == (2, True), done.stderr
    assert not Path("pyproject.toml").exists()


def test_only_the_declared_order_matters():
    support.put("helper.py", "import os\nK = os.environ.get('K')\nitems = []\nprint('loaded')")
    cells = [
        "import functools, os, random, sqlite3, time, helper, pandas as pd\nrate = 1\nos.environ['K'] = '1'",
        "df = pd.DataFrame({'a': [1]})\nxs = helper.items\ncon = sqlite3.connect('d.db')",
        "@functools.cache\ndef f(): return rate, os.path.exists('t')\nopen('t', 'w').close()\nf()",
        "df['b'] = random.random() + time.time()\nhelper.items.append(_)\ndf.to_sql('t', con, if_exists='append')",
        "print(len(df.columns), len(xs), f())\npd.options.display.width = 5",
    ]
    steps = ["run A B C D E", "edit A: import helper\nrate = 2", "run A E D D E"]
    support.write_history("h.jsonl", cells, steps)
    reversing = {
        "tracker.py": ("in_declared_order(PROBES,", "in_declared_order(PROBES[::-1],"),
        "analysis/pipeline.py": ("(list(PASSES),", "(list(PASSES)[::-1],"),
    }

    def replay(edits, mode):
        for name in ("d.db", "t"):
            Path(name).unlink(missing_ok=True)
        return run_edited(edits, "replay", "h.jsonl", "--format=concise", mode)

    for mode in ("--no-enforce", "--enforce"):
        listed, backwards = (replay(edits, mode) for edits in ({}, reversing))
        assert listed.returncode == 1, listed.stderr
        assert set(backwards.stdout.splitlines()) == set(listed.stdout.splitlines()), mode


def test_an_empty_library_changes_nothing():
    support.put("site-packages/levels.py", "def choose(level): pass")
    cells = [
        "import sys; sys.path.append('site-packages')\nimport levels",
        "levels.choose(1)",
        "print(levels)",
    ]
    support.write_history("h.jsonl", cells, ["run A B C", "edit B: levels.choose(2)", "run B"])
    without = run_edited({}, "replay", "h.jsonl", "--format=concise")
    empty = "from kernel_shim.probes.library import Library\nLIBRARY = Library()\n"
    support.put("site-packages/kernel_shim/libraries/levels_.py", empty)
    assert "error[stale]" in without.stdout
    assert run_edited({}, "replay", "h.jsonl", "--format=concise").stdout == without.stdout


def test_the_trace_gives_the_events_and_the_reasons():
    support.write_notebook("a.ipynb", "xs = [1]", "xs.append(2)")
    done = support.flowbook("check", "a.ipynb", "--debug", "trace", "--enforce")
    second = done.stderr.partition("cell 2")[2]
    assert "Read(location=xs, line=1)" in second
    assert "mutates xs: its data differs" in second


def test_the_probe_in_the_guide_works():
    guide = (support.ROOT / "docs" / "development.md").read_text("utf-8")
    support.put(
        "site-packages/kernel_shim/probes/host.py", re.search(r"(?s)```python\n(.*?)```", guide)[1]
    )
    listing = "PROBES: list[type[Probe]] = ["
    added = f"from kernel_shim.probes.host import HostNameProbe\n{listing}HostNameProbe,"
    support.write_notebook("a.ipynb", "import socket\nname = socket.gethostname()")
    done = run_edited({"tracker.py": (listing, added)}, "check", "a.ipynb", "--debug", "trace")
    assert "can't be reused for an unknown input: it asks for the host's name" in done.stderr


def test_a_failed_inspection_loses_no_write():
    definitions = (
        "class Meta(type):\n    @property\n    def __module__(cls): raise RuntimeError\n"
        "class Thing(metaclass=Meta): pass\nthing = Thing()"
    )
    support.write_notebook("a.ipynb", definitions, "pair = (thing, 1)", "size = len(pair)")
    assert {rule for _, rule in support.found(support.check("a.ipynb"))} == {"untracked"}
