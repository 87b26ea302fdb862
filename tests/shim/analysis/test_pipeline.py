import copy

import pytest

from kernel_shim import events as e
from kernel_shim.analysis import explaining, pipeline, rollback
from kernel_shim.model.locations import variable
from kernel_shim.model.nondeterminism import CLOCK
from kernel_shim.ordering import in_declared_order
from tests.shim.analysis.traces import Runs, trace_of, warnings_of

X = variable("x")


def test_the_declared_order():
    after = {"a": "c", "b": "", "c": "b"}
    assert in_declared_order("abc", after.__getitem__) == ["b", "c", "a"]
    with pytest.raises(ValueError, match="after each other"):
        in_declared_order("ab", {"a": "b", "b": "a"}.__getitem__)
    with pytest.raises(ValueError, match="not listed"):
        in_declared_order(["a"], after.__getitem__)
    assert all(reason for earlier in pipeline.PASSES.values() for reason in earlier.values())


def test_an_analysis_changes_none_of_its_inputs():
    runs = Runs()
    observed = e.NondeterminismUsed(CLOCK, "the clock", 1), e.Write(X, 1), e.ResultShown()
    ending = [e.NondeterminismTracked(1.0, 2.0), e.FrameBound("1", "x", (), ())]
    runs.run("A", ("x = time()", *observed), end=ending)
    trace = trace_of(("x = x + time()", *observed), end=ending)
    memory, listed = copy.deepcopy(runs.memory), list(trace.events)
    first, second = runs.analyse("B", trace), runs.analyse("B", trace)
    assert (first.reply, first.memory) == (second.reply, second.memory)
    assert first.memory != runs.memory == memory
    assert trace.events == listed


def test_a_failed_inspection_is_a_warning_and_a_bug_is_none():
    failed = Runs().run("A", ("x", e.InspectionFailed(1, "ValueError")))
    assert (warnings_of(failed.effects), failed.fault) == ([("failed", "this cell")], None)
    bug = Runs().run("A", ("x", e.ProbeFailed("Traceback")))
    assert (bug.effects.caveats, bug.fault) == ([], "Traceback")


def test_what_a_rollback_leaves():
    analysis = Runs().analyse("A", trace_of("x"))
    rollback.run(analysis, trace_of(end=[e.NotRestored(X), e.FileNotRestored("f")]))
    assert warnings_of(analysis.effects) == [("not-restored", "file:f"), ("not-restored", "x")]


def test_the_explanation_has_each_event_and_each_reason():
    compared = e.ValueCompared("x", 1, data_differs=True)
    analysis = Runs().analyse("A", trace_of(("x.pop()", e.Read(X, 1)), end=[compared]))
    lines = [line for line in explaining.lines(analysis) if "builtins" not in line]
    assert lines == [
        "line 1: x.pop()",
        "  Read(location=x, line=1)",
        "at the end:",
        "  ValueCompared(name='x', line=1, data_differs=True)",
        "decisions:",
        "  reads x: it got the value from before the cell",
        "  mutates x: its data differs",
        "  isn't compared with a rerun: clocks and entropy are not being observed",
    ]


def test_a_long_explanation_is_abridged():
    reads = [e.Read(variable(f"v{n}"), 1) for n in range(1000)]
    lines = explaining.lines(Runs().analyse("A", trace_of(("f()", *reads))))
    assert "  ... and 950 more: Read" in lines
    assert len(lines) < 120
