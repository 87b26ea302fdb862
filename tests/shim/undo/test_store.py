import os
import shutil
import time
from pathlib import Path

from kernel_shim.undo import archive, disk, retention
from kernel_shim.undo.store import CATEGORIES, KEPT, MADE, WAITING, Store, Version
from tests.support import ROOT


def keep(store, name, text, category, days=0, kept_for=None):
    Path(name).write_text(text)
    when = time.time() - days * 86400
    return disk.set_aside(
        store, Version(os.path.abspath(name), "a test", time=when, days=kept_for, category=category)
    )


def names(store):
    return sorted(
        os.path.basename(v.path) for category in CATEGORIES for v in store.versions(category)
    )


def test_only_what_a_notebook_wrote_is_pruned_by_age_and_size(store, monkeypatch):
    monkeypatch.setattr(retention, "MOST_BYTES", 10)
    keep(store, "old", "1", MADE, days=8)
    keep(store, "over", "123456", MADE, days=2)
    keep(store, "new", "123456", MADE)
    keep(store, "kept", "x" * 20, KEPT, days=900)
    keep(store, "waiting", "x" * 20, WAITING, days=900)
    retention.prune(store)
    assert names(store) == ["kept", "new", "waiting"]


def test_a_version_that_a_report_named_lasts_longer_and_for_a_day_at_any_size(store, monkeypatch):
    monkeypatch.setattr(retention, "MOST_BYTES", 10)
    keep(store, "named", "1", MADE, days=20, kept_for=30)
    keep(store, "expired", "1", MADE, days=31, kept_for=30)
    keep(store, "huge", "x" * 20, MADE, kept_for=30)
    keep(store, "huge and old", "x" * 20, MADE, days=2, kept_for=30)
    retention.prune(store)
    assert names(store) == ["huge", "named"]


def test_only_the_newest_of_a_large_output_is_kept(store):
    for age, letter in enumerate("abc"):
        keep(store, "model.pt", letter * 5_000_000, MADE, days=age)
    retention.prune(store)
    assert [Path(version.file).read_text()[0] for version in store.versions(MADE)] == ["a"]


def test_the_same_bytes_are_kept_once(store):
    for text in ("one", "two", "one"):
        keep(store, "f", text, KEPT)
    assert sorted(Path(v.file).read_text() for v in store.versions(KEPT)) == ["one", "two"]


def test_it_is_private_and_not_among_caches(store, monkeypatch, tmp_path):
    monkeypatch.delenv("FLOWBOOK_CACHE_HOME")
    monkeypatch.delenv("XDG_STATE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    folder = Path(Store.open().folder)
    assert tmp_path in folder.parents and "cache" not in str(folder.relative_to(tmp_path)).lower()
    assert {path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())} == {0o700}


def test_a_damaged_description_is_passed_over_and_its_file_stays(store):
    damaged = keep(store, "f", "mine", MADE, days=30)
    Path(damaged.folder + ".json").write_text('{"flowbook_kept": 1, "pa')
    retention.prune(store)
    assert (names(store), Path(damaged.file).read_text()) == ([], "mine")


def test_a_description_with_a_value_of_another_type_is_passed_over(store):
    about = Path(keep(store, "f", "mine", KEPT).folder + ".json")
    about.write_text(about.read_text().replace('"a test"', "null"))
    assert names(store) == []


def test_version_1_is_read_and_put_back(store):
    shutil.copytree(ROOT / "tests" / "formats" / "kept-v1", store.folder, dirs_exist_ok=True)
    (version,) = store.versions(WAITING)
    assert (version.path, version.size) == ("/project/out.txt", 9)
    version.path = os.path.abspath("out.txt")
    archive.put_back(store, version)
    assert Path("out.txt").read_text() == "original\n"
