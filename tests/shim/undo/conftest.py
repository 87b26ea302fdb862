import pytest

from kernel_shim.undo.store import Store


@pytest.fixture
def store(_own_folder, tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setenv("FLOWBOOK_CACHE_HOME", str(tmp_path / "store"))
    return Store.open()
