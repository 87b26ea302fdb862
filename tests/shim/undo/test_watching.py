"""What a watch that begins does with the steps that other threads and processes have open."""

import os
from pathlib import Path

import pytest

from kernel_shim.undo import observed, undoing, watching
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.records import MENTIONED, Watch


@pytest.fixture
def journal(store):
    Path("old.txt").write_text("mine")
    journal = Journal.begin(store, os.getcwd())
    yield journal
    journal.leave()


def announce_and_watch(journal, name, *, is_own=False, removes=False):
    """Record a change that is yet to be made, and then begin to watch an unrelated path."""
    with journal.locked():
        step = observed.before_change(journal, "/run", os.path.abspath(name), removes=removes)
        wanted = Watch("/run", claims={os.path.abspath("unrelated"): MENTIONED})
        watching.begin(journal, wanted, (), own_steps=[step.number] if is_own else [])
    return step


@pytest.mark.parametrize("name", ["old.txt", "new.txt"])
def test_a_write_that_another_worker_was_about_to_make_is_undone(store, journal, name):
    announce_and_watch(journal, name)
    Path(name).write_text("the notebook's")
    outcome = undoing.undo(store, journal, "/run", lambda path: True, is_last_try=True)
    assert outcome.failed == {}
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.txt": "mine"}


def test_the_threads_own_step_is_sealed_even_if_it_changed_nothing(journal):
    step = announce_and_watch(journal, "old.txt", is_own=True)
    assert step.number not in journal.unsealed


def test_the_copy_for_another_workers_removal_survives_a_write_to_the_file(journal):
    step = announce_and_watch(journal, "old.txt", removes=True)
    Path("old.txt").write_text("a program's")
    assert Path(journal.file(journal.steps[step.number].copies[""])).read_text() == "mine"
