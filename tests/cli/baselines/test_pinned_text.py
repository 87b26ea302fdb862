import json
import random

import pytest

from flowbook_cli.baselines import file_format, pinned_text
from flowbook_cli.findings.accepted import DIFFERS, NotebookBaseline, PinnedOutput
from flowbook_cli.outputs.durations import Clock
from flowbook_cli.outputs.text import Tolerances

EXACT = Tolerances(1e-9)


def stored(*runs, tolerances=EXACT):
    """Pins the first of the runs, and returns the pin as it is read back, and its size."""
    pin = PinnedOutput(1, "", "", DIFFERS, text=pinned_text.make(runs[0], runs[1:], tolerances))
    data = file_format.encoded(file_format.to_json("a.ipynb", NotebookBaseline(["-"], pins=[pin])))
    return file_format.from_json(json.loads(data)).pins[0].text, len(data)


def accepts(runs, fresh, tolerances=EXACT):
    pinned, _ = stored(*runs, tolerances=tolerances)
    return pinned_text.difference(pinned, fresh, tolerances) is None


@pytest.mark.parametrize(
    ("runs", "same", "other"),
    [
        (["AUC 0.841237"], "AUC 0.8412370000001", "AUC 0.5"),
        (["é \udc80 <b>"], "é \udc80 <b>", "e \udc80 <b>"),
        ([""], "", "new"),
        (["pid 4711 score 0.9", "pid 4712 score 0.9"], "pid 5 score 0.9", "pid 4711 score 0.8"),
        (["4711\n0.9", "4712\n0.9"], "-1\n0.9", "4711\n0.8"),
        (["[3 1 4] of 9", "[3 2 4] of 9"], "[7 7 7] of 9", "[3 1 4] of 8"),
        (["a 1\nb 2", "b 2\na 1"], "b 2\na 1", "a 1\nb 3"),
        (["go\nx\nend 1", "go\ny\nz\nend 1"], "go\nend 1", "go\nx\nend 2"),
        (["new\nscore 0.9\nid 11", "score 0.9\nid 12"], "score 0.9\nid 5", "score 0.8\nid 11"),
        (
            ["k s a\n0 0.1 0.9\n1 0.1 0.8", "k s a\n0 0.2 0.9\n1 0.3 0.8"],
            "k s a\n0 7 0.9\n1 7 0.8",
            "k s a\n0 0.1 0.9\n1 0.1 0.7",
        ),
        (["b 1 of 9", "b 2 of 9", "a 2 of 9"], "c 3 of 9", "b 1 of 8"),
        (["in /t/run_a1 5", "in /t/run_b2 5"], "in /t/run-c-3 5", "in /t/run_a1 6"),
        (["  n  v\n  9  1", "  n  v\n 10  2"], "   n  v\n-100  3", "  m  v\n  9  1"),
    ],
)
def test_a_pin_accepts_one_result_but_for_what_varied(runs, same, other):
    assert [accepts(runs, text) for text in (*runs, same, other)] == [True] * (len(runs) + 1) + [
        False
    ]


def test_the_difference_shows_pinned_against_fresh():
    pinned, _ = stored("total 31337.0")
    lines = pinned_text.difference(pinned, "total 15668.5", EXACT).split("\n")
    assert lines == ["--- pinned", "+++ fresh", "- total 31337.0", "+ total 15668.5"]


def table(rows, noise=0.0, changed=None, factor=1.001):
    values, errors = random.Random(0), random.Random(1)
    lines = []
    for row in range(rows):
        value = (
            values.gauss(0, 1) * 10 ** values.randint(-5, 5) * (1 + errors.uniform(-1, 1) * noise)
        )
        lines.append(f"row {row} {value * (factor if row == changed else 1)!r}")
    return "\n".join(lines)


@pytest.mark.parametrize("separator", ["\n", ", "])
def test_a_long_text_is_pinned_in_bounded_space_and_within_the_tolerance(separator):
    def text(**options):
        return table(5000, **options).replace("\n", separator)

    pinned, size = stored(text())
    assert size < 2500
    assert pinned_text.difference(pinned, text(noise=1e-9), EXACT) is None
    for options in ({"changed": 0}, {"changed": 3456}, {"changed": 4999, "factor": -1}):
        assert pinned_text.difference(pinned, text(**options), EXACT)
    assert pinned_text.difference(pinned, text().replace("row 2500 ", "row 2501 "), EXACT)


def test_a_long_text_tells_where_it_changed():
    pinned, _ = stored(table(1600))
    assert "lines 1201 to 1300" in pinned_text.difference(pinned, table(1600, changed=1234), EXACT)
    assert "1600 lines are pinned" in pinned_text.difference(pinned, table(1601), EXACT)


def test_a_long_log_is_pinned_without_its_times():
    def log(seconds, loss=0.25):
        return "\n".join(f"epoch {n} loss {loss} took {seconds}s" for n in range(500))

    timed = Tolerances(1e-9, Clock(span=9.0, own=[0.1]))
    assert accepts([log(0.1), log(0.1)], log(0.3), timed)
    assert not accepts([log(0.1), log(0.1)], log(0.1, loss=0.26), timed)


def test_the_floats_of_a_figures_line_share_one_scale():
    tolerances = Tolerances(1e-5, is_relative_to_line=True)
    for copies in (1, 300):
        pinned = ["\n".join(["y [1.2e-16, 5.0]"] * copies)]
        assert accepts(pinned, pinned[0].replace("1.2e-16", "-3.1e-17"), tolerances)
        assert not accepts(pinned, pinned[0].replace("1.2e-16", "0.01", 1), tolerances)
