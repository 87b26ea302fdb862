"""The suite's own guards, tried on a small suite that has a copy of its `conftest.py`."""

import re
import shutil
import subprocess
import sys

from tests.support import ROOT, put


def outcomes(*options):
    """Run pytest in the current folder, and return the outcome of each test or broken module."""
    shutil.copy(ROOT / "tests" / "conftest.py", ".")
    put("pytest.ini", "[pytest]\nmarkers = kernel")
    command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", "-rA", *options]
    shown = subprocess.run(command, capture_output=True, text=True).stdout
    found = re.findall(r"^(PASSED|FAILED|ERROR) (?:\S+::)?(\S+)", shown, re.MULTILINE)
    return {name: outcome for outcome, name in found}


def test_only_unavoidable_skips_stay_when_optional_dependencies_are_required():
    put("test_module.py", "import pytest\npytest.importorskip('not_installed')")
    put(
        "test_functions.py",
        "import pytest\n"
        "def test_library(): pytest.importorskip('not_installed')\n"
        "@pytest.mark.skipif(True, reason='needs Chromium')\n"
        "def test_program(): pass\n"
        "@pytest.mark.skipif(True, reason='needs a GPU')\n"
        "def test_gpu(): pass\n"
        "@pytest.mark.xfail\n"
        "def test_known_fault(): assert False\n"
        "def test_plain(): pass\n",
    )
    assert outcomes() == {"test_plain": "PASSED"}
    assert outcomes("--require-optional", "--continue-on-collection-errors") == {
        "test_module.py": "ERROR",
        "test_library": "FAILED",
        "test_program": "ERROR",
        "test_plain": "PASSED",
    }


def test_a_test_that_starts_the_command_needs_the_marker():
    put(
        "test_functions.py",
        "import pytest, subprocess, sys\n"
        "def start(): subprocess.run([sys.executable, '-m', 'flowbook_cli', '--version'])\n"
        "@pytest.mark.kernel\n"
        "def test_marked(): start()\n"
        "def test_unmarked(): start()\n"
        "def test_other_program(): subprocess.run([sys.executable, '-V'])\n",
    )
    assert outcomes() == {
        "test_marked": "PASSED",
        "test_unmarked": "FAILED",
        "test_other_program": "PASSED",
    }
