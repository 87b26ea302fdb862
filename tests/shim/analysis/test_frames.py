from kernel_shim import events as e
from kernel_shim.model.locations import COLUMN, DTYPE, HAS_COLUMN, ROWS, Location, variable
from tests.shim.analysis.traces import Runs

A, B = (Location(COLUMN, "1", label) for label in ("'a'", "'b'"))
ROWS_OF_IT = Location(ROWS, "1")
DIFFERS = e.ColumnDifference(data_differs=True)


def with_a_frame():
    runs = Runs()
    made = e.FrameBound("1", "df", ("'a'",), ("'a'",)), e.FrameNamed("1", "df")
    reply = runs.run("A", ("df = make()", e.Write(variable("df"), 1)), end=made)
    return runs, reply.effects


def test_the_cell_that_makes_a_frame_writes_all_of_it():
    _, effects = with_a_frame()
    assert list(effects.writes) == [variable("df"), ROWS_OF_IT, A, A._replace(kind=HAS_COLUMN)]
    assert effects.spell(A) == "df['a']"


def test_an_alias_makes_nothing():
    runs, _ = with_a_frame()
    bound = e.FrameBound("1", "other", ("'a'",), ("'a'",))
    effects = runs.run("B", ("other = df", e.Write(variable("other"), 1)), end=[bound]).effects
    assert list(effects.writes) == [variable("other")]


def test_a_column_needs_a_writer_only_if_a_cell_made_its_frame():
    reading = ("df['a']", e.FrameUsed("1"), e.ReadMany((A,), 1))
    assert Runs().run("B", reading).effects.optional == {A}
    assert with_a_frame()[0].run("B", reading).effects.optional == set()


def test_assigning_a_column_is_a_write():
    runs, _ = with_a_frame()
    assignments = e.ColumnAssignment("'a'", 1, True, True), e.ColumnAssignment("'b'", 1)
    differences = {"'a'": DIFFERS, "'b'": DIFFERS}
    compared = e.FrameCompared(
        "1", ("'a'", "'b'"), differences, frozenset({"'b'"}), assignments=assignments
    )
    reply = runs.run("B", ("df[['a', 'b']] = 1", e.Write(A, 1), e.Write(B, 1)), end=[compared])
    assert set(reply.effects.writes) == {A, B, A._replace(kind=DTYPE), B._replace(kind=HAS_COLUMN)}
    assert reply.effects.mutations == {}


def test_any_other_change_is_a_mutation():
    runs, _ = with_a_frame()
    poked = e.FrameCompared("1", ("'a'",), elements_assigned={"'a'": 1})
    assert runs.run("B", "df.loc[0, 'a'] = 1", end=[poked]).effects.mutations == {A: 1}
    shorter = e.FrameCompared("1", ("'a'",), rows_differ=True)
    reply = runs.run("C", "df.dropna(inplace=True)", end=[shorter])
    assert set(reply.effects.mutations) == {A, ROWS_OF_IT}


def test_a_cache_inside_a_column_is_uncertain():
    runs, _ = with_a_frame()
    compared = e.FrameCompared("1", ("'a'",), {"'a'": e.ColumnDifference(public_differs=True)})
    effects = runs.run("B", "y = df.sindex", end=[compared]).effects
    assert (effects.mutations, list(effects.possible_mutations)) == ({}, [A])
