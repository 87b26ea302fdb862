import pytest


@pytest.fixture(autouse=True)
def _project(_own_folder, tmp_path, monkeypatch):
    """A project with room around it, and a home and a store of its own."""
    for name in ("project", "home"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("FLOWBOOK_CACHE_HOME", str(tmp_path / "store"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
