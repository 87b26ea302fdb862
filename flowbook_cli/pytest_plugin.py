"""`pytest --flowbook`: a test for each notebook."""

import contextlib
import os
import warnings
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import pytest

_NOTEBOOKS = pytest.StashKey[dict[Path, Path]]()


class FlowBookWarning(UserWarning):
    """A finding that doesn't fail the test."""


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("flowbook", "checking notebooks with FlowBook")
    group.addoption("--flowbook", action="store_true", help="check each notebook, as one test")
    group.addoption(
        "--flowbook-strict", action="store_true", default=None, help="fail on warnings too"
    )
    group.addoption(
        "--flowbook-lax",
        action="store_true",
        default=None,
        help="check each notebook as `--nbval-lax` would",
    )
    group.addoption(
        "--flowbook-fail-on",
        choices=("outputs", "hazards", "all"),
        help="the findings that fail a test",
    )
    group.addoption(
        "--flowbook-timeout", type=float, metavar="SECONDS", help="the limit for each cell"
    )


def _notebooks(config: pytest.Config) -> dict[Path, Path]:
    """Those that the command would take for the same paths, by the file that pytest will offer."""
    if not any(map(config.getoption, ("flowbook", "flowbook_lax"))):
        return {}
    if _NOTEBOOKS not in config.stash:
        # pytest loads this module in every run, so the rest is imported only when asked for.
        from flowbook_cli.errors import FlowBookError
        from flowbook_cli.inputs.config import Configs

        start = config.invocation_params.dir
        paths = [Path(os.path.abspath(start / word.partition("::")[0])) for word in config.args]
        finder, offered = Configs().finder(), dict[Path, Path]()
        try:
            for path in paths:
                is_folder, is_a_test = (
                    path.is_dir(),
                    any(map(path.match, config.getini("python_files"))),
                )
                for found in (
                    finder.find([path])
                    if is_folder or finder.could_be(path, is_a_test=is_a_test)
                    else ()
                ):
                    offered.setdefault(found, found if is_folder else path)
        except FlowBookError as error:
            raise pytest.UsageError(str(error)) from None
        config.stash[_NOTEBOOKS] = {file: notebook for notebook, file in offered.items()}
    return config.stash[_NOTEBOOKS]


@pytest.hookimpl(hookwrapper=True)
def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> Generator[None, Any, None]:
    outcome = yield
    if file_path in _notebooks(parent.config):
        # pytest would import a script that is a notebook, and so run it once more.
        others = [one for one in outcome.get_result() if not isinstance(one, pytest.Module)]
        outcome.force_result([NotebookFile.from_parent(parent, path=file_path), *others])


class NotebookFile(pytest.File):
    def collect(self) -> Iterator["NotebookItem"]:
        yield NotebookItem.from_parent(self, name="flowbook")


class NotebookItem(pytest.Item):
    def runtest(self) -> None:
        from flowbook_cli import api, coverage_
        from kernel_shim import system
        from kernel_shim.protocol import WARNING_NOTE

        option = self.config.getoption
        measured = self._coverage()
        with coverage_.in_kernels(measured) if measured else contextlib.nullcontext():
            (report,) = api.check(
                [system.relative(_notebooks(self.config)[self.path])],
                strict=option("flowbook_strict"),
                timeout=option("flowbook_timeout"),
                fail_on=option("flowbook_fail_on"),
                lax=option("flowbook_lax"),
                cache=False if measured else None,
            )
        if report.status == "skipped":
            pytest.skip(report.notes[0])
        if report.error:
            pytest.fail("\n".join(filter(None, [report.traceback, report.error])), pytrace=False)
        if report.status != "passed":
            pytest.fail(api.render([report], verbose=option("verbose") > 0), pytrace=False)
        if any(map(report.counts, report.findings)) or any(
            "flowbook recover" in note or note.startswith(WARNING_NOTE) for note in report.notes
        ):
            warnings.warn(FlowBookWarning(api.render([report], "concise")), stacklevel=1)

    def _coverage(self) -> Any:
        """pytest-cov's `Coverage`, if it is measuring."""
        plugin = self.config.pluginmanager.get_plugin("_cov")
        return getattr(getattr(plugin, "cov_controller", None), "cov", None)

    def reportinfo(self) -> tuple[Any, int, str]:
        return self.path, 0, f"flowbook: {self.path.name}"
