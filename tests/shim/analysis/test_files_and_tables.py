import pytest

from kernel_shim import events as e
from kernel_shim.model.locations import ENTRY, FILE, TABLE, Location
from kernel_shim.model.tables import CHANGE, CREATE, ENSURE, READ, Access
from kernel_shim.static_analysis import sql
from tests.shim.analysis.traces import Runs, effects_of, warnings_of

CONTENTS, EXISTENCE = Location(FILE, "f"), Location(ENTRY, "f")
TESTED_AND_WRITTEN = ("save()", e.Read(EXISTENCE, 1), e.Write(CONTENTS, 1))


@pytest.mark.parametrize(
    ("change", "reads", "writes"),
    [
        (e.PathChanged("f", False, True), [], [CONTENTS, EXISTENCE]),
        (
            e.PathChanged("f", False, True, was_tested_by_user=True),
            [EXISTENCE],
            [CONTENTS, EXISTENCE],
        ),
        (e.PathChanged("f", False, True, is_folder=True, was_tested_by_user=True), [], [EXISTENCE]),
        (e.PathChanged("f", False, False), [], []),
    ],
)
def test_what_a_change_to_a_path_amounts_to(change, reads, writes):
    effects = effects_of(TESTED_AND_WRITTEN, end=[change])
    assert (list(effects.reads), list(effects.writes)) == (reads, writes)


def test_a_folder_that_is_already_there_on_a_rerun():
    runs = Runs()
    runs.run("A", TESTED_AND_WRITTEN, end=[e.PathChanged("f", False, True, is_folder=True)])
    again = runs.run("A", ("save()", e.Read(EXISTENCE, 1)), end=[e.FolderStillExists("f")]).effects
    assert (again.reads, again.writes) == ({}, {EXISTENCE: 1})


def access(verb, table, **fields):
    return e.TableAccessed("db", Access(verb, table), 1, **fields)


def table(name):
    return Location(TABLE, "db", name)


def test_a_transaction_that_is_rolled_back_only_reads():
    begin, undo = (e.TransactionBoundary("db", kind) for kind in (sql.BEGIN, sql.ROLLBACK))
    observed = access(CREATE, "s"), begin, access(CHANGE, "t"), access(READ, "u"), undo
    effects = effects_of(("run()", e.DatabaseUsed("db"), *observed))
    assert (list(effects.reads), list(effects.changes)) == ([table("u")], [table("s")])


def test_a_kept_table_with_another_definition():
    runs = Runs()
    for definition, expected in (("a", []), ("a", []), ("b", [("kept-table", "table:t")])):
        ensured = access(ENSURE, "t", definition=definition)
        assert (
            warnings_of(runs.run("A", ("run()", e.DatabaseUsed("db"), ensured)).effects) == expected
        )


@pytest.mark.parametrize(
    ("code", "mutated", "uncertain"),
    [
        ("lib.log(1)", [], ["(lib's own)"]),
        ("lib.log({'runs': 1})", [], ["runs", "(lib's own)"]),
        ("lib.insert('runs', 'tags')", ["runs", "tags", "params"], []),
    ],
)
def test_the_tables_of_a_library(code, mutated, uncertain):
    changes = [access(CHANGE, name, library="lib") for name in ("runs", "tags", "params")]
    effects = effects_of((code, e.DatabaseUsed("db"), *changes))
    assert list(effects.mutations) == list(map(table, mutated))
    assert list(effects.possible_mutations) == list(map(table, uncertain))
