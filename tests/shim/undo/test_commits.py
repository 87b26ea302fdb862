"""However it falls between the kernel's looks at a database, another program's commit stays."""

import contextlib
import itertools
import os
import sqlite3

import pytest

from kernel_shim.probes.files.journal_writer import JournalWriter
from kernel_shim.probes.files.paths import Paths
from kernel_shim.undo import databases, undoing
from kernel_shim.undo.commits import COMMIT
from kernel_shim.undo.journal import Journal
from tests.shim.probes.files.helpers import rows, run_sql


def run_and_undo(store, path, mode, at_each_look):
    """Three transactions, reported to the journal as the hooks do. A statement ends after two."""
    run_sql(path, f"pragma journal_mode={mode}; create table t(x); insert into t values (1)")
    journal, writer = Journal.begin(store, "test"), JournalWriter(Paths())
    writer.use(journal, "/run")
    writer.observed_databases.add(path)
    with contextlib.closing(sqlite3.connect(path)) as connection, at_each_look:
        connection.execute("select * from t").fetchall()
        for ends_statement in (False, True, True):
            writer.change_database(path)
            connection.execute("insert into t values (2)")
            step = writer.change_database(path, COMMIT)
            connection.commit()
            writer.after_sql([step])
            if ends_statement:
                writer.after_statement()
    undoing.undo(store, journal, "/run")
    journal.remove_folder()


class Rival:
    """Commits just before or just after one of the kernel's looks, unless it is locked out."""

    def __init__(self, path, moment):
        self.path, self.moments_left, self.has_committed = path, moment, False
        self.patch = pytest.MonkeyPatch()

    def __enter__(self):
        look = databases.look

        def raced(*arguments, **options):
            self.pass_moment()
            found = look(*arguments, **options)
            self.pass_moment()
            return found

        self.patch.setattr(databases, "look", raced)

    def __exit__(self, *_):
        self.patch.undo()

    def pass_moment(self):
        self.moments_left -= 1
        if self.moments_left == -1:
            rival = sqlite3.connect(self.path, timeout=0)
            with contextlib.closing(rival), contextlib.suppress(sqlite3.OperationalError):
                rival.executescript("insert into t values (9)")
                self.has_committed = True


@pytest.mark.parametrize("mode", ["delete", "wal"])
def test_a_commit_at_any_moment_stays(store, mode):
    has_stayed = {}
    for moment in itertools.count():
        path = os.path.realpath(f"{moment}.db")
        rival = Rival(path, moment)
        run_and_undo(store, path, mode, rival)
        if rival.moments_left >= 0:
            break
        if rival.has_committed:
            has_stayed[moment] = 9 in rows(path)
    assert len(has_stayed) > 5
    assert [moment for moment, stayed in has_stayed.items() if not stayed] == []
    assert rows(path) == [1]  # with no rival
