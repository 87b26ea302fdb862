import subprocess
import sys

from tests.support import ROOT


def test_nothing_is_lost_in_any_order_of_events():
    command = [sys.executable, "-m", "tests.shim.undo.machine", "80"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "'examples': 80" in done.stdout
