import os
import re
import sys

import pytest

os.environ.setdefault("KERAS_BACKEND", "torch")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already fill every core

# How the reason begins for a skip that installing something wouldn't avoid.
_UNAVOIDABLE_SKIP = re.compile(r"(Skipped: )?needs (a GPU|a newer Python|Linux|macOS|Unix|Windows)")

# A command line with one of these, as a word or a file's name, starts a kernel or `flowbook`.
_KERNEL_WORDS = {
    "--flowbook",
    "flowbook",
    "flowbook_cli",
    "ipykernel_launcher",
    "jupyterlab",
    "kernel_shim.launch",
    "launch.py",
}
_kernel_commands = []


def pytest_addoption(parser):
    parser.addoption(
        "--update-golden", action="store_true", help="Rewrite the reports' golden files."
    )
    parser.addoption(
        "--require-optional",
        action="store_true",
        help="Fail a test that is skipped for a missing optional dependency.",
    )


def pytest_configure():
    sys.addaudithook(_record_kernel_command)


def _record_kernel_command(event, arguments):
    if event == "subprocess.Popen":
        command = arguments[1]
        # Windows has joined the words by now.
        words = command.replace('"', "").split() if isinstance(command, str) else command
        if any(os.path.basename(os.fsdecode(word)) in _KERNEL_WORDS for word in words):
            _kernel_commands.append(command)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_avoidable_skip((yield), collector.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.when == "call" and report.passed and _kernel_commands:
        _require_kernel_marker(report, item)
    if report.when == "teardown":
        _kernel_commands.clear()
    return _refuse_avoidable_skip(report, item.config)


def _require_kernel_marker(report, item):
    """Fail a test that started a kernel without the marker, so that `-m "not kernel"` stays fast."""
    if item.get_closest_marker("kernel") is None:
        report.outcome = "failed"
        report.longrepr = f"mark this test `pytest.mark.kernel`: it ran {_kernel_commands[0]}"


def _refuse_avoidable_skip(report, config):
    """Turn a skip for a missing dependency into a failure, if `--require-optional` was given."""
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if is_skip and config.getoption("--require-optional"):
        _, _, reason = report.longrepr
        if not _UNAVOIDABLE_SKIP.match(reason):
            report.outcome = "failed"
            report.longrepr = f"--require-optional forbids this skip. {reason}"
    return report


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    return (os.cpu_count() or 1) + 1  # a test often waits for its kernel


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, tmp_path_factory, monkeypatch):
    """Every test runs in an empty folder, and notebooks in the interpreter that runs the tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLOWBOOK_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    for name in ("VIRTUAL_ENV", "CONDA_PREFIX", "GITHUB_STEP_SUMMARY", "GITHUB_WORKSPACE"):
        monkeypatch.delenv(name, raising=False)
    for name in (
        "NO_COLOR",
        "FORCE_COLOR",
        "PRE_COMMIT",
        "VIRTUAL_ENV_PROMPT",
        "UV_PROJECT_ENVIRONMENT",
    ):
        monkeypatch.delenv(name, raising=False)
