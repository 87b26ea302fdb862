"""What a baseline accepts, on real kernels."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from flowbook_cli import api
from tests import support
from tests.support import check, code, flowbook, found, git, put, retype, saved, write_notebook

pytestmark = pytest.mark.kernel

FORMATS = support.ROOT / "tests" / "formats"
KNOWN = {"baseline": Path("known")}
MESSY = ("x = 1\nxs = []", "x = x + 1", "xs.append(1)")


def accept(path="a.ipynb", **options):
    report = check(path, update_baseline=True, **KNOWN, **options)
    assert report.status == "passed", report.findings
    return report


def gate(path="a.ipynb", **options):
    return check(path, **KNOWN, **options)


def pinned():
    return Path("known/a.ipynb.json").read_text()


def test_only_new_findings_fail():
    write_notebook("a.ipynb", *MESSY)
    put("pyproject.toml", "[tool.flowbook]\nbaseline = 'known.json'")
    assert "make it with --update-baseline" in flowbook("check").stderr
    assert flowbook("check", "--update-baseline").returncode == 0
    write_notebook("a.ipynb", "print('new')", MESSY[0], MESSY[2], "# moved\nx = (\n    x+1\n)")
    shown = flowbook("check", "--verbose").stdout
    assert "1 passed (2 findings in the baseline)" in shown
    assert "accepted in cell 4: [read-and-write]" in shown
    write_notebook("a.ipynb", MESSY[0], MESSY[2], MESSY[2])
    report = check("a.ipynb")
    assert found(report) == [("c3", "invalid-mutation")]
    assert "1 entry of the baseline is no longer needed" in report.notes[0]


def test_an_accepted_error_does_not_pass_the_cells_below_as_checked():
    assert accept(write_notebook("a.ipynb", "import not_installed_here")).findings == []
    (finding,) = gate(write_notebook("a.ipynb", "import not_installed_here", "x = 1")).findings
    assert (finding.severity, "never runs" in finding.message) == ("warning", True)


def test_a_drift_accepts_one_result_and_the_finding_names_the_command():
    put("metrics.py", "AUC = 0.841237\n")
    cells = code("import metrics", 1), code("print('AUC', metrics.AUC)", 2, "AUC 0.84121\n")
    write_notebook("my book.ipynb", *cells)
    accept("my book.ipynb")
    put("metrics.py", "AUC = 0.5\n")
    (finding,) = gate("my book.ipynb").findings
    assert finding.detail.endswith("--- pinned\n+++ fresh\n- AUC 0.841237\n+ AUC 0.5")
    assert "`flowbook check --update-baseline --baseline known 'my book.ipynb'`" in finding.help
    assert finding.help.partition("`")[2] in api.render([gate("my book.ipynb")])
    assert gate("my book.ipynb", tolerance=0.5).findings == []


def test_a_pin_does_not_excuse_another_saved_output():
    def write(shown):
        return write_notebook("a.ipynb", code("print(110)", 1, f"{shown}\n"))

    accept(write(10))
    assert [finding.message for finding in gate(write(500)).findings] == [
        "the saved output is not what a fresh run gives"
    ]
    assert "no longer needed" in gate(write(110)).notes[0]
    accept()
    assert not Path("known/a.ipynb.json").exists()


def test_what_varies_is_pinned_under_fixed_seeds_and_the_rest_of_a_line_still_counts():
    put("stats.py", "import numpy\ndef score():\n    return numpy.random.default_rng().random()\n")
    cells = (
        "import os, random, secrets, stats, tempfile, uuid",
        "print(uuid.uuid4().hex, stats.score(), random.Random().random(), list({'a', 'b', 'c'}))",
        "print('pid', os.getpid(), 'key', secrets.randbits(50), 'total', 100)",
        "with tempfile.TemporaryDirectory(prefix='run-') as folder:\n    print(folder, 7)",
    )
    saved(*cells)
    accept()
    first = pinned()
    assert "pid <varies> key <varies> total 100" in first
    saved(*cells)
    report = gate()
    assert [f.cell for f in report.findings] == []
    assert "in the parts that vary" in api.render([report], "concise")
    assert [f.cell for f in gate(seed=False).findings] == []
    put("stats.py", Path("stats.py").read_text().replace("return", "return -100 *"))
    retype("100", "101")
    retype("7)", "8)")
    assert [f.cell for f in gate().findings] == ["c2", "c3", "c4"]


def test_a_renamed_notebook_keeps_its_draws():
    accept(write_notebook("a.ipynb", code("import random\nprint(random.random())", 1, "2\n")))
    assert gate(Path("a.ipynb").rename("b.ipynb")).findings == []


def test_an_order_that_every_run_gives_is_pinned_and_any_saved_order_is_excused():
    def write(source, shown):
        return write_notebook("a.ipynb", code(f"print(*{source}, sep='\\n')", 1, shown))

    accept(write("'abc'", "a\nc\nb\n"))
    assert gate(write("'abc'", "c\na\nb\n")).findings == []
    assert gate(write("'cba'", "a\nc\nb\n")).findings


def test_a_page_whose_code_changes_and_an_animation_are_caught():
    animate = "FuncAnimation(figure, lambda n: line.set_ydata([0, n * 1]), 2).to_jshtml()"
    saved(
        "from IPython.display import HTML\nfrom matplotlib.animation import FuncAnimation",
        "HTML('<script>draw(1)</script>')",
        "import matplotlib.pyplot as plt\nfigure = plt.figure(dpi=20)\n(line,) = plt.plot([0, 1])\n"
        f"plt.close()\nHTML({animate})",
    )
    accept()
    assert gate().findings == []
    retype("draw(1)", "erase()")
    retype("n * 1", "n * 0.5")
    assert [(f.cell, f.severity) for f in gate().findings] == [("c2", "error"), ("c3", "error")]


def test_a_notebook_with_side_effects_is_not_run_twice():
    git("init", "-q")
    commit = "git -c user.name=t -c user.email=t@example.invalid commit -q --allow-empty -m x"
    write_notebook("a.ipynb", code(f"import os\nos.system({commit!r});", 1), code("1", 2, "2\n"))
    assert any("pinned from one run" in note for note in accept().notes)
    assert git("rev-list", "--count", "HEAD").stdout == "1\n"


def test_the_second_run_leaves_no_trace():
    write_notebook("a.ipynb", code("open('log', 'a').write('x')", 1, "other\n"))
    accept()
    assert Path("log").read_text() == "x"


def test_a_skipped_cell_does_not_change_a_pinned_draw():
    def write(last):
        draws = (f"{name} = random.Random().random()" for name in "ab")
        cells = ["import random", *draws, last]
        return write_notebook(
            "a.ipynb", *(code(c, n, "0\n" * (n == 4)) for n, c in enumerate(cells, 1))
        )

    accept(write("print(b)"))
    assert gate(incremental=True).findings == []
    assert gate(write("print(b + 0)"), incremental=True).findings == []
    assert gate(incremental=True).cached


def test_a_stripped_notebook_is_pinned_only_on_request():
    cells = ["vat = 0.25", "print('total', 125348 * vat)"]
    accept(write_notebook("a.ipynb", *cells))
    assert not Path("known/a.ipynb.json").exists()
    accept(pin_outputs=True)
    report = gate()
    assert (report.verified.pinned, report.verified.not_compared) == (1, [])
    write_notebook("a.ipynb", "vat = 0.125", cells[1], "vat")
    changed, new = gate().findings
    assert ("- total 31337.0\n+ total 15668.5" in changed.detail, new.detail) == (True, "+ 0.125")
    accept()
    assert "15668.5" in pinned()
    accept(pin_outputs=False)
    assert not Path("known/a.ipynb.json").exists()


def test_outputs_that_git_strips_are_neither_pinned_nor_judged_by_the_hook(monkeypatch):
    git("init", "-q")
    put(
        "strip.py",
        "import json, sys\nbook = json.load(sys.stdin)\nfor cell in book['cells']:\n"
        "    cell.update(outputs=cell['outputs'] if cell['metadata'] else [], execution_count=None)\n"
        "json.dump(book, sys.stdout)",
    )
    git("config", "filter.strip.clean", f"'{Path(sys.executable).as_posix()}' strip.py")
    put(".gitattributes", "*.ipynb filter=strip\n")
    kept = code("print(rows)", 3, "5\n", ["keep_output"])
    write_notebook("a.ipynb", code("rows = 5", 1), code("print(rows * 1111)", 2, "old\n"), kept)
    assert gate(update_baseline=True).findings == []
    assert "5555" not in pinned()
    retype("= 5", "= 2")
    monkeypatch.setenv("PRE_COMMIT", "1")
    assert found(check("a.ipynb")) == [("c3", "output-differs")]
    assert git("count-objects").stdout.startswith("0 objects")


def test_two_branches_merge_and_a_conflict_in_one_notebook_is_mended():
    def commit(*names, shown=0):
        for name in names:
            accept(write_notebook(f"{name}.ipynb", code(f"print('{name}', {shown})", 1, "old\n")))
        git("add", "known")
        git("commit", "-qm", "accept")

    git("init", "-q", "-b", "main")
    commit("a")
    git("checkout", "-qb", "other")
    commit("a", "b", shown=1)
    git("checkout", "-q", "main")
    commit("a", "c", shown=2)
    git("merge", "other", check=False)
    assert git("diff", "--name-only", "--diff-filter=U").stdout == "known/a.ipynb.json\n"
    done = flowbook("check", "--baseline", "known")
    assert (done.returncode, "2 passed" in done.stdout) == (2, True)
    assert "conflict markers; `flowbook check --update-baseline`" in done.stderr
    accept()
    assert '"a 2"' in pinned()


def test_the_first_releases_baseline_opens():
    shutil.copy(FORMATS / "baseline-v1.json", "known")
    wrapped = "x = (\n    x + 1\n)"
    report = gate(write_notebook("a.ipynb", MESSY[0], wrapped, MESSY[2]))
    assert (report.findings, report.baselined) == ([], 2)


def test_a_first_releases_entry_for_a_connection_accepts_its_table():
    from flowbook_cli.findings import code_digests

    opening = "import sqlite3\ndb = sqlite3.connect(':memory:')\ndb.execute('create table t(a)');"
    adding = "db.execute('insert into t values (1)');"
    entry = {"rule": "invalid-mutation", "location": "db", "count": 1}
    entry["code"] = code_digests.of_line(adding, 1)
    put("known", json.dumps({"flowbook_baseline": 1, "notebooks": {"a.ipynb": [entry]}}))
    assert gate(write_notebook("a.ipynb", opening, adding)).findings == []
    assert gate(write_notebook("a.ipynb", opening, "db.execute('update t set a = 2');")).findings


def test_version_1_accepts_kinds_of_difference_until_it_is_migrated():
    def write(values):
        return write_notebook(
            "a.ipynb",
            code(f"import random\npid, state = {values}\nx = random.random()", 1),
            code("print('pid', pid)\nprint('state', state)", 2, "pid 1\nstate ok\n"),
            code("print(x)", 3, "2\n"),
            code("print(x < 1)", 4, "False\n"),
        )

    shutil.copy(FORMATS / "baseline-v1-outputs.json", "known")
    write("3, 'ok'")
    done = flowbook("check", "--baseline", "known")
    assert (done.returncode, "version 1 baseline" in done.stderr) == (0, True)
    assert found(gate(write("3, 'broken'"))) == [("c2", "output-differs")]
    accept(write("3, 'ok'"))
    assert json.loads(Path("known").read_text()) == {"flowbook_baseline": 2, "folder": "known.d"}
    assert found(gate(write("4, 'ok'"))) == [("c2", "output-differs")]


def test_the_version_2_fixture_accepts_its_notebook():
    shutil.copytree(FORMATS / "baseline-v2", "known")
    shutil.move("known/a.ipynb", "a.ipynb")
    report = gate(strict=True)
    assert (report.findings, report.baselined) == ([], 4)
    assert not any("no longer needed" in note for note in report.notes)


def test_a_baseline_from_the_future_is_not_overwritten():
    put("known.json", '{"flowbook_baseline": 3}')
    done = flowbook("check", "--baseline", "known.json", "--update-baseline")
    assert (done.returncode, "unknown baseline version 3" in done.stderr) == (2, True)
    assert Path("known.json").read_text() == '{"flowbook_baseline": 3}'


def test_a_figure_is_checked_by_its_data_where_its_pixels_come_out_otherwise(monkeypatch):
    saved(
        "import matplotlib.pyplot as plt, numpy as np\nfrom IPython.display import Image",
        "plt.plot([1, 3, 2])\nplt.title('Sales in 2024');",
        "plt.hist(np.random.default_rng().random(99), bins=5);",
        "plt.bar(['a', 'b'], [4, 6], color='C1')\nplt.savefig('b.png')\nplt.close()",
        "Image('b.png')",
    )
    accept(fail_on="outputs")
    put("settings/matplotlibrc", "font.family: serif\nfont.size: 13\n")
    monkeypatch.setenv("MATPLOTLIBRC", str(Path("settings").absolute()))
    report = gate(strict=True)
    assert (report.findings, report.verified.pinned) == ([], 3)
    for old, new in (("2024", "2025"), ("bins=5", "bins=6"), ("C1", "C2")):
        retype(old, new)
    findings = gate().findings
    assert [(f.cell, f.severity) for f in findings] == [(f"c{n}", "error") for n in (2, 3, 5)]
    assert "+ axes 1: title 'Sales in 2025'" in findings[0].detail
