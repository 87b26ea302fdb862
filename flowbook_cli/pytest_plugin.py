"""`pytest --flowbook`: a test for each notebook."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest


class FlowBookWarning(UserWarning):
    """A finding that doesn't fail the test."""


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("flowbook", "checking notebooks with FlowBook")
    group.addoption("--flowbook", action="store_true", help="check each notebook, as one test")
    group.addoption(
        "--flowbook-strict", action="store_true", default=None, help="fail on warnings too"
    )
    group.addoption(
        "--flowbook-timeout", type=float, metavar="SECONDS", help="the limit for each cell"
    )


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> "NotebookFile | None":
    if not parent.config.getoption("flowbook") or file_path.suffix != ".ipynb":
        return None
    # pytest loads this module in every run, so the rest is imported only when asked for.
    from flowbook_cli.errors import FlowBookError
    from flowbook_cli.inputs.config import Configs

    try:
        is_excluded = Configs().of(file_path).excludes(file_path)
    except FlowBookError as error:
        raise pytest.UsageError(str(error)) from None
    if is_excluded or ".ipynb_checkpoints" in file_path.parts:
        return None
    return NotebookFile.from_parent(parent, path=file_path)


class NotebookFile(pytest.File):
    def collect(self) -> Iterator["NotebookItem"]:
        yield NotebookItem.from_parent(self, name="flowbook")


class NotebookItem(pytest.Item):
    def runtest(self) -> None:
        from flowbook_cli import api

        option = self.config.getoption
        (report,) = api.check(
            [os.path.relpath(self.path)],
            strict=option("flowbook_strict"),
            timeout=option("flowbook_timeout"),
        )
        if report.status == "skipped":
            pytest.skip(report.notes[0])
        if report.status != "passed":
            pytest.fail(report.error or api.render([report]), pytrace=False)
        if report.findings:
            warnings.warn(FlowBookWarning(api.render([report], "concise")), stacklevel=1)

    def reportinfo(self) -> tuple[Any, int, str]:
        return self.path, 0, f"flowbook: {self.path.name}"
