import pytest

from flowbook_cli.errors import FlowBookError
from flowbook_cli.outputs import masks, text
from flowbook_cli.outputs.durations import Clock
from flowbook_cli.outputs.text import Tolerances
from tests.support import as_text


def are_same(saved, fresh, tolerance=1e-9, **clock):
    old, new = (as_text([{"output_type": "stream", "text": t}]) for t in (saved, fresh))
    return text.are_same(old, new, Tolerances(tolerance, Clock(**clock)))


@pytest.mark.parametrize(
    ("saved", "fresh"),
    [
        ("{'a', 'b, c', (1, 2)}", "{(1, 2), 'b, c', 'a'}"),
        ("{'k': {'a', 'b'}, 'j': frozenset({1, 9})}", "{'k': {'b', 'a'}, 'j': frozenset({9, 1})}"),
        ("it's {'a', 'b'}", "it's {'b', 'a'}"),
        ("[1.5, 2, True, 'a']", "[np.float64(1.5), np.int64(2), np.True_, np.str_('a')]"),
        ("x 0.33333333333333337 y", "x 0.3333333333333333 y"),
        ("[0.3                 1.]", "[0.30000000000000004 1.]"),
        ("1.0000000000000002e-20", "1e-20"),
        ("[ 0.  1.]", "[-0.  1.]"),
        ("Writing a.py", "Overwriting a.py"),
    ],
)
def test_no_difference(saved, fresh):
    assert are_same(saved, fresh)


@pytest.mark.parametrize(
    ("saved", "fresh"),
    [
        ("{'a': 1, 'b': 2}", "{'b': 2, 'a': 1}"),
        ("['a', 'b']", "['b', 'a']"),
        ("{(1, 2)}", "{(2, 1)}"),
        ("{'a', 'b'}", "{'a', 'c'}"),
        ("1.5", "1.50"),
        ("1", "1.0"),
        ("12345678901234567", "12345678901234568"),
        ("0.333333", "0.333334"),
        ("1.0", "-1.0"),
        ("a  b", "a b"),
        ("took 1.5 s", "took 1.7 s"),  # nothing read the clock
    ],
)
def test_a_difference(saved, fresh):
    assert not are_same(saved, fresh)


def test_the_tolerance_is_relative():
    assert are_same("1000.1", "1000.2", 1e-3) and not are_same("0.0001", "0.0002", 1e-3)


@pytest.mark.parametrize(
    ("saved", "fresh", "is_same"),
    [
        ("score 0.91 in 3.2 s", "score 0.91 in 0.5 s", True),
        ("score 0.21 in 3.2 s", "score 0.23 in 0.5 s", False),
        ("took 1.2 s", "took 512 ms", True),
        ("Elapsed time: 12.5", "Elapsed time: 0.3", True),
        ("0:00:03.100000", "0:00:00.512345", True),
        ("0.91 3.21", "0.91 0.51235", True),  # unlabelled, but just what the clock gave
        ("0.91 3.21", "0.91 0.41235", False),
        ("limit 30 s, took 1 s", "limit 60 s, took 0 s", False),
        ("second model: 0.21", "second model: 0.23", False),
        ("Minutes: 0.02", "Minutes: 0.00854", True),
        ("score 0.51", "score 0.51s", False),
        ("120 rows/s", "9000 rows/s", True),
        ("   score  fit_time\n0    0.4      0.75", "   score  fit_time\n0    0.4      0.25", True),
        ("   fit_time  score\n0      0.25    0.3", "   fit_time  score\n0      0.25    0.4", False),
    ],
)
def test_durations(saved, fresh, is_same):
    assert are_same(saved, fresh, span=0.512345, own=[0.512345]) is is_same


def test_a_librarys_duration_must_be_one_that_it_measured():
    line = "[CV] END {} total time={:>7}"
    assert are_same(line.format("....", "10.2s"), line.format(".....", "0.5s"), libraries=[0.51])
    assert not are_same("settling time 1.2 s", "settling time 1.3 s", libraries=[0.51, 2.0])


@pytest.mark.parametrize(
    "piece",
    [
        "01",
        "1.",
        "1s ",
        "1%|",
        "{",
        "{1,",
        "'",
        "1it [0:00<",
        " per loop ",
        "Jan ",
        "0x0",
        "np.int8(",
    ],
)
def test_long_lines_of_any_kind_are_compared(piece):
    """A pattern that took quadratic time would run for hours."""
    line = piece * (200_000 // len(piece))
    assert not are_same(line + " a", line + " b", span=1.0)


def test_a_mask_that_backtracks_is_stopped(monkeypatch):
    monkeypatch.setattr(masks, "SECONDS_FOR_A_MASK", 0.05)
    with pytest.raises(FlowBookError, match="took more than"):
        masks.load(("(a|aa)+$",), None).apply("a" * 80 + "!")
