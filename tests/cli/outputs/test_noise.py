"""What is no result, and what makes a result vary."""

import pytest

from flowbook_cli import api
from flowbook_cli.outputs import scripts
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.outputs.masks import Masks
from flowbook_cli.outputs.text import Tolerances
from kernel_shim.model.nondeterminism import Nondeterminism
from tests import support
from tests.support import check, code, put, retype, saved, write_notebook


def differs(old, *new, **observed):
    before, *after = ({"output_type": "stream", "name": "stdout", "text": t} for t in (old, *new))
    facts = Nondeterminism(stdout_length=len("".join(new)), **observed)
    return Comparer(Masks()).compare([before], after, observed=facts).differs


@pytest.mark.parametrize(
    ("old", "is_different"),
    [
        ("run_0a1b2c3d sum 99ff99ff", False),
        ("run_0a1b2c3d sum 99ff99f0", True),
        ("job_0a1b2c3d sum 99ff99ff", True),
        ("run_finished sum 99ff99ff", True),
    ],
)
def test_only_the_place_of_an_id_is_masked(old, is_different):
    assert differs(old, "run_deadbe01 sum 99ff99ff", identifiers=["deadbe01"]) is is_different


@pytest.mark.parametrize(
    ("old", "is_different"),
    [
        ("a\nCollecting x\nInstalled x\nb 1\nc\n", False),
        ("a\nb 1\nold log\nc\n", False),
        ("a\nlog\nb 2\nc\n", True),
        ("A\nlog\nb 1\nc\n", True),
        ("a\nlog\nb 1\nC\n", True),
    ],
)
def test_a_report_on_the_environment_stands_for_any_lines(old, is_different):
    reports = [[2, 12], [16, 16]]
    assert differs(old, "a\nsatis", "fied\nb 1\nc\n", environment_reports=reports) is is_different


def test_a_childs_line_may_have_been_saved_late():
    assert not differs("done\nworking\n", "working\ndone\n", native_text="working\n")
    assert differs("done\nresting\n", "working\ndone\n", native_text="working\n")
    assert differs("done\nworking\n", "working\ndone\n")


@pytest.mark.parametrize(
    ("old", "new", "outcome"),
    [
        ("iQWERTYUIOP", "iASDFGHJKLZ", "same"),
        ("48.12", "49.75", "different"),
        ("Munich", "Berlin", "different"),
        ("@1.9.3", "@1.9.4", "unknown"),
        ("marker(", "new Marker(", "unknown"),
    ],
)
def test_a_scripted_page(old, new, outcome):
    page = (
        '<script src="https://example.invalid/map@1.9.3.js"></script><div id="iQWERTYUIOP"></div>'
        '<script>marker([48.12, 11.5], "Munich").addTo("iQWERTYUIOP")</script>'
    )
    pages = map(scripts.normalised, (page, page.replace(old, new)))
    assert scripts.compare(*pages, Tolerances()) == outcome


def test_a_page_with_fewer_rows_differs():
    pages = ("\n".join(f"marker([{n}, 2]).add()" for n in range(count)) for count in (3, 1))
    assert scripts.compare(*pages, Tolerances()) == "different"


@pytest.mark.kernel
def test_a_number_is_not_taken_for_the_start_of_one_of_many_ids():
    cells = (
        "import uuid\nids = [uuid.uuid4().hex for _ in range(1000)]",
        code("print(next(one[:5] for one in ids if one[:5].isdigit()))", 2, "00000\n"),
    )
    assert "<id>" not in check(write_notebook("a.ipynb", *cells)).findings[-1].detail


@pytest.mark.kernel
def test_ids_are_known_by_where_they_came_from():
    put("runs.py", "import uuid\ndef start():\n    return uuid.uuid4()\n")
    path = saved(
        "import hashlib, runs, secrets\nrun = runs.start()",
        "print(run.hex, run.hex[:8].upper(), run.hex[-12:], hashlib.md5(b'one').hexdigest())",
        "secrets.token_urlsafe(16), secrets.token_hex(4)",
    )
    assert check(path).findings == []
    retype("one", "two")
    assert [(f.cell, f.cause) for f in check(path).findings] == [("c2", None)]


@pytest.mark.kernel
def test_holoviews_and_folium_pass_until_they_are_edited():
    for name in ("holoviews", "folium"):
        pytest.importorskip(name)
    path = saved(
        "import folium, holoviews as hv\nhv.extension('bokeh')",
        "hv.Curve([(i, i ** 2) for i in range(5)])",
        "m = folium.Map(location=(48.1, 11.5))\nfolium.Marker([48.12, 11.52]).add_to(m)\nm",
    )
    assert check(path, fail_on="outputs", strict=True).status == "passed"
    retype("i ** 2", "i ** 3")
    retype("48.12", "49.75")
    findings = check(path, select=("output-differs",)).findings
    assert [(f.cell, f.severity) for f in findings] == [("c2", "error"), ("c3", "error")]


@pytest.mark.kernel
def test_what_an_installer_prints_is_not_compared_and_the_answer_says_so():
    source = "%pip --version\nprint('total', 6)"
    report = check(write_notebook("a.ipynb", code(source, 1, "pip 9 from /opt\nmore\ntotal 6\n")))
    assert report.findings == []
    assert "from the code: as far as they were compared" in api.render([report], "concise")
    assert check(write_notebook("a.ipynb", code(source, 1, "pip 9 from /opt\ntotal 7\n"))).findings


@pytest.mark.kernel
@support.needs_unix
def test_a_childs_output_comes_before_the_next_print():
    loop = "for n in range(60):\n    subprocess.run(['echo', str(n)])\n    print('done')"
    report = check(write_notebook("a.ipynb", "import os, subprocess", loop, "os.write(1, b'a');"))
    assert support.printed(report.cells[1]).split()[::2] == list(map(str, range(60)))
    assert support.printed(report.cells[2]) == "a"


@pytest.mark.kernel
def test_hashes_sets_and_temporary_folders_are_named_as_causes():
    put("keys.py", "def key(name):\n    return hash(name)\n")
    pairs = [
        ("import random, shutil, tempfile, keys\nwords = list('abcdefghijkl')", None),
        ("random.seed(hash('chapter two'))", None),
        ("print(random.random())", "0.5"),
        ("print(keys.key('a'))", "1"),
        ("for word in set(words):\n    print(word)", "\n".join("abcdefghijkl")),
        ("index = {word: n for n, word in enumerate(list(set(words)))}\nprint(index['a'])", "99"),
        ("folder = tempfile.mkdtemp(prefix='run-')\nshutil.rmtree(folder)", None),
        ("print(folder)", "/tmp/run-abcdefgh"),
        ("print(hash(7), sum(len(word) for word in set(words)), sorted(set(words))[0])", "7 11 a"),
    ]
    cells = (code(source, n, shown) for n, (source, shown) in enumerate(pairs, 1))
    findings = check(write_notebook("a.ipynb", *cells), select=("output-differs",)).findings
    causes = [(f.cell, f.other_cell, f.message.partition(" line ")[2][2:22]) for f in findings]
    assert causes == [
        ("c3", "c2", "calls `hash()` on a "),
        ("c4", "c4", "calls `hash()` on a "),
        ("c5", "c5", "goes through a set, "),
        ("c6", "c6", "goes through a set, "),
        ("c8", "c7", "calls `tempfile.mkdt"),
        ("c9", None, ""),
    ]


@pytest.mark.kernel
def test_a_generator_that_nothing_draws_from_excuses_no_figure():
    library = (
        "import numpy\ndef fit(xs):\n    numpy.random.default_rng().integers(99)\n    return xs\n"
    )
    put("site-packages/forecast.py", library)
    path = saved(
        "import matplotlib.pyplot as plt, numpy as np, random, sys\nfrom scipy.stats import qmc\n"
        "sys.path.append('site-packages')\nimport forecast\nn = 20",
        "plt.plot(qmc.Halton(d=2, scramble=False).random(n));",
        "unused = [np.random.RandomState(), random.Random(), n]\nplt.plot(range(unused[2]));",
        "plt.plot(forecast.fit(range(n)));",
    )
    retype("20", "50")
    findings = check(path, select=("output-differs",)).findings
    assert [(f.severity, f.cause) for f in findings] == [("error", None)] * 3
