import os
import platform
from pathlib import Path

import pytest

from flowbook_cli import __version__
from kernel_shim import bug_log
from kernel_shim.undo import retention, store


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv(store.VARIABLE, str(tmp_path / "home"))
    return Path(store.home())


def test_a_log_has_the_versions_and_the_traceback(home):
    path = Path(bug_log.write("KeyError: \udcff"))
    text = path.read_text()
    assert path.parent == home / "logs"
    assert text.startswith(f"FlowBook {__version__}\nPython {platform.python_version()}")
    assert text.endswith("KeyError: \\udcff")


def test_a_bug_that_repeats_has_one_log():
    assert bug_log.write("one") == bug_log.write("one") != bug_log.write("two")


def test_only_the_oldest_logs_are_deleted(home, monkeypatch):
    monkeypatch.setattr(bug_log, "MOST_LOGS", 3)
    paths = []
    for number in range(5):
        paths.append(Path(bug_log.write(str(number))))
        os.utime(paths[-1], (number, number))
        (home / "logs" / "mine.txt").touch()
    assert set((home / "logs").iterdir()) == {*paths[2:], home / "logs" / "mine.txt"}


def test_a_huge_traceback_keeps_its_start_and_its_end():
    text = Path(bug_log.write("start" + "x" * 10**6 + "end")).read_text()
    assert "start" in text and text.endswith("end")
    assert len(text) < bug_log.MOST_CHARACTERS + 1000


def test_a_log_that_cannot_be_written_has_no_path(home):
    home.touch()
    assert bug_log.write("lost") is None


def test_the_store_neither_lists_nor_prunes_logs():
    path = bug_log.write("old")
    os.utime(path, (0, 0))
    opened = store.Store.open()
    retention.prune(opened)
    assert (opened.problem, os.path.exists(path)) == (None, True)
    assert [version for name in store.CATEGORIES for version in opened.versions(name)] == []
