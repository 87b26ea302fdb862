from kernel_shim import events as e
from kernel_shim.model.locations import SETTING, Location, generator_state, module_setting, variable
from kernel_shim.model.nondeterminism import ENTROPY
from tests.shim.analysis.traces import Runs, effects_of, warnings_of

OPTION = Location(SETTING, "lib", "lib.option")
ADVANCED = e.GeneratorCompared("random", "old", "new", has_advanced=True)
CALL = e.LibraryCalled(module_setting("lib", "lib.f()"), 1, frozenset({"x"}))
TRACKED = e.NondeterminismTracked(1.0, 2.0)


def test_a_setting_is_used_only_before_the_cell_sets_it():
    read, change = ("a", e.SettingRead(OPTION, 1)), ("b", e.SettingChanged(OPTION, "0", "1"))
    assert OPTION in effects_of(read, change).settings_used
    assert OPTION not in effects_of(change, read).settings_used


def test_the_same_statement_sets_the_same_value_again():
    runs = Runs()
    runs.run("A", ("set()", e.SettingChanged(OPTION, "0", "1")))
    unchanged = [e.SettingUnchanged(OPTION, "1")]
    assert runs.run("A", "set()", end=unchanged).effects.settings_changed == {OPTION: ("1", "1")}
    assert runs.run("A", "other()", end=unchanged).effects.settings_changed == {}


def test_a_draw_needs_a_seed_in_its_own_cell():
    seeding = ("seed(0)", e.GeneratorSeeded("random"), ADVANCED)
    assert warnings_of(effects_of(("draw()", ADVANCED), seeding)) == [("draw", "random")]
    seeded = effects_of(seeding, ("draw()", ADVANCED))
    assert (seeded.caveats, list(seeded.settings_changed)) == ([], [generator_state("random")])


def test_draws_on_which_nothing_depends():
    effects = effects_of(("f()", ADVANCED._replace(has_advanced=False)))
    assert (effects.caveats, effects.settings_changed) == ([], {})


def test_a_local_module_keeps_the_numbers_that_it_drew_as_it_loaded():
    runs = Runs()
    first = runs.run("A", ("import helpers", ADVANCED)).effects
    again = runs.run("A", ("import helpers", e.ImportRepeated("helpers", "A", (), ()))).effects
    other = runs.run("B", ("import other", e.ImportRepeated("other", "A", (), ()))).effects
    assert warnings_of(first) == warnings_of(again) == [("draw", "random")]
    assert warnings_of(other) == []


def test_a_call_is_set_up_only_if_nothing_else_explains_it():
    assert CALL.location in effects_of(("lib.f(x)", CALL)).settings_changed
    for effect in (
        e.Printed("text", ""),
        e.ExternalWrite("a file"),
        e.SettingChanged(OPTION, "0", "1"),
        e.ValueCompared("x", 1, data_differs=True),
    ):
        assert CALL.location not in effects_of(("lib.f(x)", CALL, effect)).settings_changed


def test_entropy_reaches_only_the_lines_that_show_it():
    runs = Runs()
    taken = e.NondeterminismUsed(ENTROPY, "os.urandom", 1)
    runs.run("A", ("x = draw()", taken, e.Write(variable("x"), 1)), "y = 1", end=[TRACKED])
    printing = ("print(y)", e.Printed("1\n", "")), ("print(x)", e.Printed("7\n", ""))
    found = runs.run("B", *printing, end=[TRACKED]).nondeterminism
    assert found.lines == {"'1'": [], "'7'": [ENTROPY]}
    assert [(source.cell, source.line) for source in found.sources] == [("A", 1)]


def test_an_unknown_input_forbids_reuse_and_excuses_nothing():
    def run(event):
        return Runs().run("A", ("print(lib.f())", event), end=[TRACKED], packages={"lib"})

    unknown, external = run(e.UnknownInput("why")), run(e.ExternalInput("the network"))
    assert (unknown.unknown_inputs, bool(unknown.effects.results)) == (["why"], True)
    assert (external.used_outside_world, bool(external.effects.results)) == (True, False)


def test_only_its_own_effects_explain_a_call_that_shares_its_statement():
    call = CALL._replace(is_named_like_set_up=True, shares_statement=True)
    written, changed = e.ExternalWrite("a file"), e.SettingChanged(OPTION, "0", "1")
    for effect in (written, changed):
        assert call.location in effects_of(("helper()", call, effect)).settings_changed
    for own_call, effect in (
        (call._replace(may_draw=True), written),
        (call._replace(setting_groups=frozenset({"lib"})), changed),
    ):
        assert call.location not in effects_of(("helper()", own_call, effect)).settings_changed
