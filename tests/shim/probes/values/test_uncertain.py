"""With a library of the tests' own, of which FlowBook can know nothing."""

import json
from pathlib import Path

import pytest

from flowbook_cli import api
from tests import support

pytestmark = pytest.mark.kernel

LIBRARY = """
_handlers, _level, _draws = [], [0], iter(range(99))
class Box:
    def __init__(self): self._items, self._memo, self.count, self.compiled = [], None, 0, {}
    def add(self, item): self._items.append(item)
    def size(self):
        self._memo = self._memo or 'filled'
        self.compiled.setdefault('size', object())
        return len(self._items)
    def bump(self):
        self.count += 1
        return self.count
    def __setitem__(self, key, item): self._items[key:] = [item]
config = Box()
def set_level(level): _level[0] = level
def level(): return _level[0]
def add_handler(name): _handlers.append(name)
def handlers(): return len(_handlers)
def draw(): return next(_draws)
def remembering(function):
    answers = {}
    return lambda: answers[0] if answers else answers.setdefault(0, function())
"""
IMPORT = "import sys\nsys.path.append('site-packages')\nimport gadget"
MAKE = f"{IMPORT}\nbox = gadget.Box()"
SIZE = "print(box.size())"


@pytest.fixture(autouse=True)
def _library():
    Path("site-packages").mkdir()
    Path("site-packages/gadget.py").write_text(LIBRARY)


def found(cells, *steps):
    report = support.replay(support.write_history("h.jsonl", cells, steps))
    return " ".join(f"{f.cell}:{f.rule}" for f in report.findings)


def test_from_the_top_an_uncertain_change_is_only_counted():
    report = support.check(support.write_notebook("a.ipynb", MAKE, "box.add(1)", SIZE), strict=True)
    assert (report.status, report.findings) == ("passed", [])
    shown = " ".join(api.render([report]).split())
    assert "as far as can be seen (2 uncertain changes: `box` in cell 2, `box` in cell 3)" in shown
    assert json.loads(api.render([report], "json"))["notebooks"][0]["cells"][1]["uncertain"] == [
        "box"
    ]


@pytest.mark.parametrize(
    ("change", "steps", "expected"),
    [
        (SIZE, ["run A B C B C"], ""),
        ("box.add(1)", ["run A B B C"], "B:untracked C:untracked"),
        ("box.add(1)", ["run A B B C A B C"], ""),
        ("box.add(1)", ["run A B C", "delete B"], "C:untracked"),
        ("box.add(1)", ["run A B C", "delete B", "run C C"], "C:untracked"),
        ("box.add(1)", ["run A B C", "edit B: box.add(2)", "run B"], "B:untracked C:untracked"),
        ("box.add(1)", ["run A C B"], "B:untracked C:untracked"),
        ("box[0] = 1", ["run A B C"], "B:invalid-mutation"),
        ("print(box.bump(), box.count)", ["run A B C"], "B:invalid-mutation"),
        ("print(box.bump())", ["run A B C"], ""),
        ("print(box.bump())", ["run A B B C"], "B:untracked C:untracked"),
    ],
)
def test_an_object(change, steps, expected):
    assert found([MAKE, change, SIZE], *steps) == expected


@pytest.mark.parametrize(
    ("set_up", "steps", "expected"),
    [
        ("gadget.set_level(1)", ["run A B C B"], ""),
        ("gadget.set_level(1)", ["run A B C", "edit B: gadget.set_level(2)", "run B"], "C:stale"),
        ("gadget.set_level(1)", ["run A B C", "edit B: gadget.set_level(2)", "run B C"], ""),
        ("gadget.set_level(1)", ["run A B C", "delete B", "run C"], "C:hidden-state"),
        ("gadget.config.count = 1", ["run A B C", "delete B"], "C:stale"),
        ("gadget.add_handler('a')", ["run A B B C"], "B:untracked"),
        ("print(gadget.draw())", ["run A B B C"], "B:untracked"),
        ("print(gadget.draw())", ["run A B B B C"], "B:untracked"),
        ("n = gadget.draw()", ["run A B B C"], "B:untracked"),
    ],
)
def test_a_librarys_globals(set_up, steps, expected):
    assert found([IMPORT, set_up, "print(gadget.level(), gadget.handlers())"], *steps) == expected


def test_what_a_function_read_behind_a_librarys_cache():
    cells = ["k = 1", f"{IMPORT}\nf = gadget.remembering(lambda: k)", "print(f())", "print(f())"]
    assert found(cells, "run A B C D", "edit A: k = 2", "run A") == "C:stale D:stale"
    assert found(cells, "run A B C D", "edit A: k = 2", "run A D") == "C:stale D:hidden-state"


@pytest.mark.parametrize(
    "making",
    [
        "import weakref\nclass K: pass\nx = [weakref.proxy(K())]",
        "import weakref\nclass K: pass\nx = weakref.proxy(K())",
        "class K:\n    def __getattribute__(self, name): raise SystemError(name)\nx = K()",
        "class M(type):\n    def __eq__(cls, other): raise ValueError\nclass K(metaclass=M): pass\nx = K()",
        "class K:\n    @property\n    def __dict__(self): raise ValueError\nx = {'k': K()}",
        "x = []\nfor _ in range(100_000): x = [x]",
    ],
)
def test_no_object_stops_a_check(making):
    report = support.check(support.write_notebook("a.ipynb", making, "y = x\nprint('ran')"))
    assert {finding.rule for finding in report.findings} <= {"untracked"}
    assert support.printed(report.cells[-1]) == "ran"


def test_a_hook_that_finds_its_library_changed():
    Path("site-packages/tables.py").write_text("def open_file(): pass")
    cells = [IMPORT, "import tables", "print(1)", "tables.open_file();"]
    assert found(cells, "run A B C D") == "B:untracked D:untracked"


def test_the_users_own_module_is_not_the_library_of_that_name():
    Path("tables.py").write_text("NAMES = []")
    assert found(["import tables", "print(tables.NAMES)"], "run A B") == ""


def test_a_python_that_is_too_new():
    older = "import kernel_shim.probes.compatibility as b\nb.NEWEST_PYTHON = (3, 9)"
    (finding,) = support.check(support.write_notebook("a.ipynb", older, "x = 1")).findings
    assert (finding.rule, "newer than any" in finding.message) == ("untracked", True)


def test_closing_another_cells_connection_is_called_that():
    cells = ["import sqlite3\ncon = sqlite3.connect(':memory:')", "con.close()"]
    (finding,) = support.check(support.write_notebook("a.ipynb", *cells)).findings
    assert finding.message == "`con` is closed, but cell 1 opened it"
    assert finding.help == "open, use and close `con` in one cell, or leave it open"
