"""After a check that may load results, the files are what a full run would have left."""

import os
import shutil
from pathlib import Path

import pytest

from tests import support
from tests.shim.results.helpers import incremental, why_run
from tests.support import put

pytestmark = pytest.mark.kernel

LOWER = "def lower(name):\n    text = open(name).read()\n    open(name, 'w').write(text.lower())\n"
FORK = "import multiprocessing\nwith multiprocessing.get_context('fork').Pool(1) as pool:\n    "


def after_an_edit_by_hand(source):
    put("d/a.txt", "OLD")
    incremental(source, "pass", restore_files=False)
    put("d/a.txt", "NEW")
    report = incremental(source, "pass", restore_files=False)
    assert why_run(report, 1)
    return Path("d/a.txt").read_text()


@pytest.mark.parametrize(
    "source",
    [
        pytest.param(LOWER + FORK + "pool.map(lower, ['d/a.txt'])", marks=support.needs_unix),
        LOWER + "from joblib import Parallel, delayed\nParallel(2)([delayed(lower)('d/a.txt')]);",
        "from joblib import Parallel, delayed\nread = lambda: open('d/a.txt').read()\n"
        "open_it = delayed(read)()\n(text,) = Parallel(2)([open_it])\n"
        "open('d/a.txt', 'w').write(text.lower());",
    ],
)
def test_a_file_that_a_worker_read_is_not_replaced_by_a_stored_one(source):
    assert after_an_edit_by_hand(source) == "new"


@pytest.mark.parametrize(
    "call", ["open('d/a.txt', 'x')", "os.replace('no', 'd/a.txt')", "os.link('no', 'd/a.txt')"]
)
def test_a_write_that_failed_is_not_repeated(call):
    source = f"import os\ntry:\n    {call}\nexcept OSError:\n    x = open('d/a.txt').read()"
    assert after_an_edit_by_hand(source) == "NEW"


@pytest.mark.parametrize(
    "source",
    [
        "shutil.rmtree('d', ignore_errors=True)\nos.mkdir('d')\nopen('d/m', 'w').close()",
        "shutil.rmtree('d', ignore_errors=True)",
        "pathlib.Path('d/stale').unlink(missing_ok=True)",
    ],
)
def test_a_clean_up_runs_when_there_is_more_to_remove(source):
    cells = [f"import os, pathlib, shutil\n{source}", "pass"]
    for _ in range(2):
        incremental(*cells, restore_files=False)
    put("d/stale", "")
    assert why_run(incremental(*cells, restore_files=False), 1)
    assert not Path("d/stale").exists()


@support.needs_unix
@pytest.mark.parametrize("write", ["", "open('run.sh', 'w').write('2')"])
def test_new_permissions_are_given_again(write):
    put("run.sh", "1")
    shutil.copy("run.sh", "original")
    cells = [f"import os\n{write}\nos.chmod('run.sh', 0o755)", "pass"]
    incremental(*cells, restore_files=False)
    shutil.copy("original", "run.sh")
    incremental(*cells, restore_files=False)
    assert os.access("run.sh", os.X_OK)
