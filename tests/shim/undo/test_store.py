import os
import shutil
import time
from pathlib import Path

from kernel_shim.undo import archive, disk
from kernel_shim.undo import store as stores
from kernel_shim.undo.store import CATEGORIES, KEPT, MADE, WAITING, Store, Version
from tests.support import ROOT


def keep(store, name, text, category, days=0):
    Path(name).write_text(text)
    when = time.time() - days * 86400
    return disk.set_aside(
        store, Version(os.path.abspath(name), "a test", time=when, category=category)
    )


def names(store):
    return sorted(
        os.path.basename(v.path) for category in CATEGORIES for v in store.versions(category)
    )


def test_only_what_a_notebook_wrote_is_pruned_by_age_and_size(store, monkeypatch):
    monkeypatch.setattr(stores, "MOST_BYTES_FOR_MADE", 10)
    keep(store, "old", "1", MADE, days=8)
    keep(store, "over", "123456", MADE, days=2)
    keep(store, "new", "123456", MADE)
    keep(store, "kept", "x" * 20, KEPT, days=900)
    keep(store, "waiting", "x" * 20, WAITING, days=900)
    store.prune()
    assert names(store) == ["kept", "new", "waiting"]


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
    store.prune()
    assert (names(store), Path(damaged.file).read_text()) == ([], "mine")


def test_version_1_is_read_and_put_back(store):
    shutil.copytree(ROOT / "tests" / "formats" / "kept-v1", store.folder, dirs_exist_ok=True)
    (version,) = store.versions(WAITING)
    assert (version.path, version.size) == ("/project/out.txt", 9)
    version.path = os.path.abspath("out.txt")
    archive.put_back(store, version)
    assert Path("out.txt").read_text() == "original\n"
