import gc
import os
import shutil
import sqlite3
from pathlib import Path

import pytest

from kernel_shim.undo import databases, differences, lifecycle, metadata, observed
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.store import CATEGORIES, WAITING
from tests.support import ROOT


def save(journal, name):
    with journal.locked():
        observed.before_change(journal, "/run", os.path.abspath(name))


def test_a_record_that_was_cut_short_is_written_over(store):
    journal = Journal.begin(store, os.getcwd())
    save(journal, "a")
    with open(journal.file("log"), "a") as log:
        log.write('{"step":{"scope":"' + "x" * 2000)
    save(Journal(journal.folder), "b")
    reader = Journal(journal.folder)
    with reader.locked():
        assert [os.path.basename(step.path) for step in reader.steps.values()] == ["a", "b"]
    journal.leave()


def test_only_a_journal_without_an_owner_is_adopted(store):
    Path("a").write_text("original")
    journal = Journal.begin(store, os.getcwd())
    save(journal, "a")
    Path("a").write_text("changed by the notebook")
    lifecycle.adopt_abandoned(store)
    assert list(store.versions(WAITING)) == []
    journal.leave()
    lifecycle.adopt_abandoned(store)
    assert [Path(v.file).read_text() for v in lifecycle.waiting(store, None)] == ["original"]
    Path("a").write_text("original")  # as by `git checkout`
    assert (lifecycle.waiting(store, None), os.listdir(store.journals)) == ([], [])


def test_a_journal_of_format_1_gives_up_its_originals(store):
    folder = Path(shutil.copytree(ROOT / "tests/formats/journal-v1", Path(store.journals, "old")))
    log = (folder / "log").read_text()
    (folder / "log").write_text(log.replace("/project", Path.cwd().as_posix()))
    Path("out.txt").write_text("written by the notebook")
    Path("table.csv").write_text("written by a shell line")
    assert lifecycle.adopt_abandoned(store) == []
    versions = (version for category in CATEGORIES for version in store.versions(category))
    assert {Path(v.path).name: Path(v.file).read_text() for v in versions} == {
        "out.txt": "original\n",
        "table.csv": "table\n",
    }


def test_the_copies_of_a_journal_whose_log_is_damaged_stay(store):
    folder = Path(shutil.copytree(ROOT / "tests/formats/journal-v1", Path(store.journals, "old")))
    (folder / "log").write_text("")
    assert len(lifecycle.adopt_abandoned(store)) == 1
    assert "original\n" in {path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("mv d e", ["d -> e"]),
        ("mkdir n; mv a n/a", ["+n", "a -> n/a"]),
        ("mv a b", ["-b", "a -> b"]),
        ("mv b c; mv a b", ["b -> c", "a -> b"]),
        ("rm a; echo new > c", ["-a", "+c"]),  # the inode is likely the same
        ("rm -r d; mkdir e", ["-d/x", "-d", "+e"]),
    ],
)
def test_differences(store, command, expected):
    Path("d").mkdir()
    for name in ("a", "b", "d/x"):
        Path(name).write_text(name * 9)
    before = metadata.tree(os.getcwd())
    os.system(command)
    found = []
    for change in differences.between(before, metadata.tree(os.getcwd()), lambda meta: True):
        name = os.path.relpath(change.path)
        if change.source:
            found.append(f"{os.path.relpath(change.source)} -> {name}")
        elif change.before.kind != change.after.kind:
            found.append(("+" if change.before == metadata.ABSENT else "-") + name)
    assert found == expected


def test_a_swap_steps_aside_in_the_nearest_folder_that_stays(store):
    Path("d/e").mkdir(parents=True)
    for name in ("d/e/a", "d/e/b"):
        Path(name).write_text(name)
    before = metadata.tree(os.getcwd())
    os.system("cd d/e; mv a t; mv b a; mv t b")
    changes = differences.between(before, metadata.tree(os.getcwd()), lambda meta: True)
    assert {os.path.relpath(os.path.dirname(c.path)) for c in changes if c.source} == {"d/e"}


def test_a_checkpoint_leaves_what_is_committed_the_same(store):
    def committed():
        return databases.committed("x.db", "x.db-wal")

    connection = sqlite3.connect("x.db")
    connection.executescript("pragma journal_mode=wal; create table t(x); insert into t values (1)")
    first = committed()
    connection.executescript("pragma wal_checkpoint(truncate)")
    assert committed() == first
    connection.executescript("insert into t values (2)")
    second = committed()
    connection.close()
    assert first != second == committed()


def test_a_dropped_connection_is_not_finalised_while_the_journal_reads_through_it(store):
    journal, finalised = Journal.begin(store, os.getcwd()), []
    with journal.locked():
        cycle = type("Connection", (), {"__del__": lambda self: finalised.append(True)})()
        cycle.itself = cycle
        del cycle
        assert len([[] for _ in range(300_000)]) and not finalised
    journal.leave()
    assert gc.isenabled()
