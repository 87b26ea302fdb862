import pytest

from kernel_shim import events as e
from kernel_shim.model.locations import LAST_RESULT, variable
from tests.shim.analysis.traces import Runs, effects_of, warnings_of

X = variable("x")
COUNTED = e.ValueCompared(
    "x", 1, public_differs=True, anything_differs=True, altered_attributes=frozenset({"calls"})
)
OPAQUE = e.ValueCompared("x", 1, opaque_parts=frozenset({"lib.Handle"}))


def test_only_a_read_of_the_earlier_value_counts():
    assert effects_of(
        ("x = 0", e.Write(X, 1)), ("x", e.Read(X, 2), e.PossibleRead(X))
    ).inputs.isdisjoint({X})
    both = effects_of(("x += 1", e.Read(X, 1), e.Write(X, 1)))
    assert (both.reads, both.writes) == ({X: 1}, {X: 1})


def test_a_loop_over_globals_does_not_read_its_own_variable():
    listed = e.NamespaceListed(frozenset({"x", "y"}))
    reads = e.Read(X, 1), e.Read(variable("y"), 1)
    effects = effects_of(("for x in globals(): pass", *reads, e.Write(X, 1)), end=[listed])
    assert list(effects.reads) == [variable("y")]


@pytest.mark.parametrize(
    ("code", "comparison", "expected"),
    [
        (
            "y = x.pop()",
            e.ValueCompared("x", 1, data_differs=True, anything_differs=True),
            "certain",
        ),
        ("y = x.get()", e.ValueCompared("x", 1, anything_differs=True), "uncertain"),
        ("x.a = 1", e.ValueCompared("x", 1, anything_differs=True), "certain"),
        ("if y: x.a = 1", e.ValueCompared("x", 1, anything_differs=True), "uncertain"),
        ("x.ask()", COUNTED, "certain"),
        ("y = x.ask()", COUNTED, "uncertain"),
        ("y = x.step()", COUNTED, "certain"),
        ("y = lib.train(x)", COUNTED, "uncertain"),
        ("y = x.ask(), x.calls", COUNTED, "certain"),
        ("y = x.ask()", OPAQUE, "uncertain"),
        ("x[0] = 1", OPAQUE, "certain"),
        ("y = z", OPAQUE._replace(line=0), "none"),
        ("x.run()", e.ValueCompared("x", 1, observed_methods=frozenset({"run"})), "none"),
        ("x.other()", e.ValueCompared("x", 1, observed_methods=frozenset({"run"})), "uncertain"),
        ("x.a = 1", e.ValueCompared("x", 1, data_differs=True, has_moved=True), "none"),
    ],
)
def test_the_grade_of_a_difference(code, comparison, expected):
    effects = effects_of(code, end=[comparison])
    found = (
        "certain" if effects.mutations else "uncertain" if effects.possible_mutations else "none"
    )
    assert found == expected


@pytest.mark.parametrize("effect", [e.Printed("text", "text"), e.ExternalWrite("a file")])
def test_a_call_that_shows_or_saves_is_a_query(effect):
    assert not effects_of(("x.ask()", effect), end=[COUNTED]).mutations


def test_a_call_that_shows_its_own_object_is_still_a_command():
    shown = e.Printed("x", "x"), e.VariableEchoed()
    assert effects_of(("x.ask()", *shown), end=[COUNTED]).mutations == {X: 1}


def test_a_change_to_one_handle_may_reach_the_others_of_its_library():
    handles = {"x": frozenset({"lib"}), "y": frozenset({"lib"}), "z": frozenset({"other"})}
    effects = effects_of("x.clear()", end=[OPAQUE, e.OpaqueValues(handles)])
    assert set(effects.possible_mutations) == {X, variable("y")}


def test_a_mutation_that_changes_nothing_the_second_time():
    runs = Runs()
    runs.run("A", "x.sort()", end=[e.ValueCompared("x", 1, data_differs=True)])
    assert runs.run("A", "x.sort()").effects.mutations == {X: 1}
    assert runs.run("A", "sorted(x)").effects.mutations == {}


def test_a_cell_that_reads_the_last_result_and_shows_one():
    effects = effects_of(("_ + 1", e.HistoryRead("_", 1), e.ResultShown()))
    assert LAST_RESULT in effects.settings_changed
    assert warnings_of(effects) == [("last-result", "_")]


def test_out_is_a_warning_only_after_a_run_out_of_order():
    runs = Runs()
    runs.run("A", "1")
    assert runs.run("B", ("Out", e.HistoryRead("Out", 1))).effects.caveats == []
    assert warnings_of(runs.run("B", ("Out", e.HistoryRead("Out", 1))).effects) == [
        ("run-order", "Out")
    ]
