import errno
import itertools
import os
import re
import shutil
from pathlib import Path

import pytest

from kernel_shim.undo import disk, metadata
from kernel_shim.undo.disk import Saved
from kernel_shim.undo.store import CATEGORIES, KEPT, Version
from tests.support import ROOT


def version(name, **more):
    return Version(os.path.abspath(name), "a test", **more)


def texts(store):
    """In place, or in a version that `recover` lists."""
    tops = [Path(), *(Path(v.folder) for category in CATEGORIES for v in store.versions(category))]
    files = (path for top in tops for path in top.rglob("*") if path.is_file())
    return {path.read_text() for path in files if not path.name.startswith(".flowbook-")}


def put_original(store):
    saved = Saved(metadata.look("../original"), os.path.abspath("../original"))
    disk.put(
        store,
        version("f"),
        {"": saved._replace(meta=saved.meta._replace(inode=os.stat("f").st_ino))},
    )


ACTIONS = {
    "set a folder aside": lambda store: disk.set_aside(store, version("d")),
    "put": put_original,
    "write": lambda store: disk.write(store, version("f"), b"new"),
    "move back": lambda store: disk.move_back(os.path.abspath("d"), os.path.abspath("e")),
}


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("situation", ["plain", "hard link", "another device"])
def test_whichever_file_call_fails_nothing_is_lost(store, monkeypatch, action, situation):
    Path("../original").write_text("original")
    calls = {
        os: "rename replace link remove rmdir mkdir fsync chmod lstat",
        shutil: "copyfile copystat",
    }
    for failing in itertools.count():
        for top in (".", "../store"):
            for path in Path(top).iterdir():
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        Path("d").mkdir()
        for name in ("f", "d/a", "d/b"):
            Path(name).write_text(name)
        if situation == "hard link":
            os.link("f", "twin")
        count = itertools.count()

        def wrap(name, original, count=count, failing=failing):
            def call(*arguments, **keywords):
                if next(count) == failing:
                    raise OSError(errno.EIO, "failed on purpose")
                crosses = len({"/store/" in str(path) for path in arguments[:2]}) == 2
                if situation == "another device" and name in ("rename", "link") and crosses:
                    raise OSError(errno.EXDEV, "another device")
                return original(*arguments, **keywords)

            return call

        with monkeypatch.context() as patch:
            for holder, names in calls.items():
                for name in names.split():
                    patch.setattr(holder, name, wrap(name, getattr(holder, name)))
            try:
                ACTIONS[action](store)
            except OSError as error:
                assert error.errno == errno.EIO
        assert {"f", "d/a", "d/b"} <= texts(store), failing
        assert not Path("d").exists() or sorted(os.listdir("d")) == ["a", "b"]
        if next(count) <= failing:
            break
    assert failing > 3


def test_nothing_goes_through_a_link(store):
    Path("../shared").mkdir()
    Path("../shared/a").write_text("theirs")
    os.symlink("../shared", "data")
    with pytest.raises(OSError, match="through a link"):
        disk.set_aside(store, version("data/a"))
    assert os.listdir("../shared") == ["a"]


def test_moving_back_replaces_nothing(store):
    for name in "ab":
        Path(name).write_text(name)
    with pytest.raises(FileExistsError):
        disk.move_back(os.path.abspath("a"), os.path.abspath("b"))
    assert texts(store) == {"a", "b"}


def test_a_database_goes_with_its_logs(store):
    for name in ("x.db", "x.db-wal", "x.db-shm"):
        Path(name).write_text(name)
    kept = disk.set_aside(store, version("x.db", is_database=True))
    assert (os.listdir(), len(os.listdir(kept.folder))) == ([], 3)


def test_a_write_refuses_contents_that_it_did_not_expect(store):
    Path("f").write_text("saved meanwhile")
    with pytest.raises(OSError, match="changed meanwhile"):
        disk.write(store, version("f"), b"new", expecting=b"old")
    assert (Path("f").read_text(), list(store.versions(KEPT))) == ("saved meanwhile", [])


def test_no_other_module_removes_or_replaces_a_path():
    call = re.compile(
        r"\b(os\.(remove|unlink|rmdir|rename|replace|truncate)|shutil\.(rmtree|move))\(|\.unlink\(\)"
        r"|system\.(remove|rename)"
    )
    sources = [*(ROOT / "flowbook_cli").rglob("*.py"), *(ROOT / "kernel_shim").rglob("*.py")]
    found = {
        path.name
        for path in sources
        if call.search(path.read_text()) and path.parent.name != "undo"
    }
    # Each takes only its own files, and `system` only serves `undo`.
    assert found == {"coverage_.py", "process.py", "system.py"}
