import os

import pytest

os.environ.setdefault("KERAS_BACKEND", "torch")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, tmp_path_factory, monkeypatch):
    """Every test runs in an empty folder, and notebooks in the interpreter that runs the tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLOWBOOK_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    for name in ("VIRTUAL_ENV", "CONDA_PREFIX", "GITHUB_STEP_SUMMARY", "GITHUB_WORKSPACE"):
        monkeypatch.delenv(name, raising=False)
    for name in ("NO_COLOR", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
