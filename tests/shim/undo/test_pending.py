"""A change that one thread has recorded stays undoable, whatever others do before it is made."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from kernel_shim.probes.files.journal_writer import JournalWriter
from kernel_shim.probes.files.paths import Paths
from kernel_shim.undo import observed, pending, undoing
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.records import NAMED

SCOPE = "/run"


@pytest.fixture
def writer(store, monkeypatch):
    # A loaded machine gets all the time that it needs.
    monkeypatch.setattr(pending, "_LONGEST_WAIT", 60)
    monkeypatch.setattr(observed, "_SECONDS_AFTER_OPENING", 60)
    Path("old.txt").write_text("mine")
    journal, writer = Journal.begin(store, os.getcwd()), JournalWriter(Paths())
    writer.use(journal, SCOPE)
    yield writer
    journal.leave()


def append(name):
    with open(name, "a") as file:
        file.write(" and the notebook's")


def record(writer, change, *names):
    paths = [os.path.abspath(name) for name in names]
    if change is os.rename:
        writer.move(*paths, is_awaited=True)
    else:
        writer.change(*paths, removes=change is os.remove, is_awaited=True)


def make_after_a_delay(writer, change, *names):
    time.sleep(0.05)
    change(*names)
    writer.after_change()


def begin_watch(writer):
    writer.watch({os.path.abspath("unrelated"): NAMED})


def write_the_same_file(writer):
    writer.change(os.path.abspath("old.txt"))
    append("old.txt")
    writer.seal_own_steps()


def assert_all_is_undone(store, writer):
    assert undoing.undo(store, writer.journal, SCOPE) == undoing.Outcome()
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.txt": "mine"}


@pytest.mark.parametrize(
    "meanwhile", [begin_watch, JournalWriter.after_statement, write_the_same_file]
)
@pytest.mark.parametrize(
    "change",
    [
        (append, "old.txt"),
        (append, "new.txt"),
        (os.mkdir, "new"),
        (os.remove, "old.txt"),
        (os.rename, "old.txt", "new.txt"),
    ],
    ids=["write", "new file", "new folder", "removal", "move"],
)
def test_a_change_that_a_worker_was_about_to_make_is_undone(store, writer, change, meanwhile):
    with ThreadPoolExecutor(1) as worker:
        worker.submit(record, writer, *change).result()
        made = worker.submit(make_after_a_delay, writer, *change)
        meanwhile(writer)
        made.result()
    assert_all_is_undone(store, writer)


def test_a_thread_keeps_its_own_mark_when_it_uses_the_journal_again(writer):
    record(writer, append, "old.txt")
    begin_watch(writer)
    assert os.path.exists(writer.journal.file(pending.FILE_NAME))
    writer.after_change()
    assert not os.path.exists(writer.journal.file(pending.FILE_NAME))


def test_the_mark_of_a_killed_process_is_waited_for_only_once(writer, monkeypatch):
    monkeypatch.setattr(pending, "_LONGEST_WAIT", 0.01)
    mark = Path(writer.journal.file(pending.FILE_NAME))
    mark.touch()
    assert not writer.journal.has_copies
    begin_watch(writer)
    assert not mark.exists()


_WORKER = """
import os, sys
from kernel_shim.undo import journal, observed
with (shared := journal.Journal(sys.argv[1])).locked():
    observed.before_change(shared, sys.argv[2], os.path.abspath("old.txt"))
with open("old.txt", "a") as file:
    print("opened", flush=True)
    file.write(sys.stdin.read())
"""


def test_a_step_stays_unsealed_while_an_earlier_process_holds_its_file(store, writer):
    command = [sys.executable, "-c", _WORKER, writer.journal.folder, SCOPE]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        worker.stdout.readline()
        write_the_same_file(writer)
        worker.communicate(b" and the worker's")
    assert_all_is_undone(store, writer)


def test_an_open_file_that_is_removed_after_a_change_to_its_folder_is_undone(store, writer):
    Path("d").mkdir()
    Path("d/a").write_text("mine")
    writer.change(os.path.abspath("d/a"))
    with open("d/a", "w") as file:
        print("the notebook's", file=file, flush=True)
        writer.change(os.path.abspath("d"), removes=True)  # which fails, as it isn't empty
        writer.change(os.path.abspath("d/a"), removes=True)
        os.remove("d/a")
    assert undoing.undo(store, writer.journal, SCOPE) == undoing.Outcome()
    assert Path("d/a").read_text() == "mine"
