"""What notebooks and their programs wrote expires, and `recover` shows and prunes the store."""

import json
import sys
from pathlib import Path

import pytest

from tests import support
from tests.shim.probes.files.helpers import PAUSE, kept, put, restore, restore_while, survives
from tests.support import flowbook, write_notebook

pytestmark = [pytest.mark.kernel, support.needs_unix]


def let_days_pass(days):
    for about in Path("../store").glob("*/*/*.json"):
        data = json.loads(about.read_text())
        about.write_text(json.dumps({**data, "time": data["time"] - days * 86400}))


@pytest.mark.parametrize("cell", [f"!{sys.executable} login.py", "!sh login.sh"])
@pytest.mark.parametrize("existed", [True, False])
def test_a_secret_that_a_child_wrote_is_gone_after_a_month(cell, existed):
    put("login.py", "open('token.txt', 'w').write('hunter' + '2')")
    put("login.sh", "printf 'hunter%s' 2 > token.txt")
    if existed:
        put("token.txt", "placeholder")
    restore(cell)
    assert survives(b"hunter2")
    let_days_pass(31)
    flowbook("check", write_notebook("b.ipynb", "pass"))
    assert not survives(b"hunter2")


def test_a_checkpoint_that_stays_in_place_is_kept_for_good_only_as_it_first_was():
    put("model.pt", "first" * 300_000)
    native = "import ctypes, os\nlibc, name = ctypes.CDLL(None), b'tp.ledom'[::-1]"
    for _ in range(3):
        restore(native, "libc.truncate(name, os.stat(name).st_size + 1);")
    assert kept("kept") == {"model.pt": ["first" * 300_000]}
    assert len(kept("made")["model.pt"]) == 2


def test_a_small_file_that_a_program_rewrites_in_each_run_does_not_pile_up():
    put("model.bin", "original")
    for run in range(4):
        restore(f"!name=model.bin; printf {run} > $name")
    assert sorted(kept("kept")["model.bin"]) == ["0", "3"]


def test_recover_shows_the_size_and_prunes_all_but_what_waits():
    put("waits.txt", "original")
    put("notes.md", "old")
    writes = "open('waits.txt', 'w').write('new');", "open('made.txt', 'w').write('x' * 5000);"
    restore_while(lambda: (put("waits.txt", "mine"), put("notes.md", "mine")), *writes, PAUSE)
    assert "holds 5 kB" in flowbook("recover").stdout
    assert json.loads(flowbook("recover", "--format", "json").stdout)["store_size"] == 5011
    assert "The store now holds 11 bytes." in flowbook("recover", "--prune").stdout
    let_days_pass(10)
    flowbook("recover", "--prune", "--older-than", "20")
    assert kept() == {"waits.txt": ["original"], "notes.md": ["old"]}
    flowbook("recover", "--prune", "--older-than", "5")
    assert kept() == {"waits.txt": ["original"]}


@pytest.mark.parametrize(
    "arguments", [("--older-than", "1"), ("--prune", "--all"), ("--prune", "--older-than", "-1")]
)
def test_a_wrong_combination_of_options_is_refused(arguments):
    done = flowbook("recover", *arguments)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
