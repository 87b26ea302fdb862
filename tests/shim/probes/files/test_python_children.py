"""A Python child process reports its own writes, and is otherwise as it would be without FlowBook."""

import os
import subprocess
import sys

import pytest

from tests import support
from tests.shim.probes.files.helpers import PAUSE, kept, put, restore, restore_while, text

pytestmark = [pytest.mark.kernel, support.needs_unix]

WRITE = "for name in ('out.txt', '../far.txt'): open(name, 'w').write('new')\n"


@pytest.fixture(autouse=True)
def _python_on_the_path(monkeypatch):
    folders = [os.path.dirname(sys.executable), *os.get_exec_path()]
    monkeypatch.setenv("PATH", os.pathsep.join(folders))


@pytest.mark.parametrize(
    "cell",
    [
        "!python train.py",
        "!python -m train",
        "!PYTHONPATH=src python train.py",
        "!sh run.sh",
        "%%bash\nexport PYTHONPATH=src\npython train.py",
        "import starts_it",
        "%%bash\npython train.py",
        "import os\nos.system('python train.py');",
        "import subprocess, sys\nsubprocess.run([sys.executable, 'train.py'], env={'A': '1'});",
        "!python -c \"import subprocess; subprocess.run(['python', 'train.py'])\"",
        "!python in_a_pool.py",
    ],
)
def test_its_writes_are_undone_anywhere_and_need_no_note(cell):
    put("train.py", WRITE)
    put("starts_it.py", "import os\nos.system('python train.py')")
    put("run.sh", "python train.py")
    pool = "multiprocessing.get_context('spawn').Pool(1).apply(runpy.run_path, ['train.py'])"
    put("in_a_pool.py", f"import multiprocessing, runpy\nif __name__ == '__main__': {pool}")
    put("out.txt", "original")
    put("../far.txt", "original")
    assert "note:" not in restore(cell)
    assert (text("out.txt"), text("../far.txt"), kept()) == ("original", "original", {})


def test_what_the_user_saves_meanwhile_is_not_taken_for_its_work():
    put("train.py", f"{WRITE}{PAUSE}")
    put("notes.md", "old")
    printed = restore_while(
        lambda: (put("notes.md", "mine"), put("new.tex", "")), "!python train.py"
    )
    assert sorted(os.listdir()) == ["a.ipynb", "new.tex", "notes.md", "train.py"]
    assert (text("notes.md"), "undid" in printed) == ("mine", False)


def test_native_code_in_it_is_undone_by_the_names_in_the_script():
    pytest.importorskip("duckdb")
    put("export.py", "import duckdb\nduckdb.sql('select 1').write_csv('table_' + str(1) + '.csv')")
    put("table_1.csv", "original")
    restore("!python export.py")
    assert text("table_1.csv") == "original"


def test_one_that_cannot_report_counts_as_another_program():
    put("train.py", "open('out' + '.txt', 'w').write('new')")
    put("out.txt", "original")
    assert "may not be the notebook's own: out.txt" in restore("!python -I train.py")
    assert text("out.txt") == "original"


def test_it_sees_its_own_environment_modules_and_sitecustomize(monkeypatch):
    put("../site/sitecustomize.py", "import builtins\nbuiltins.customised = True")
    put("shlex.py", "whose = 'the user'")
    shown = "os.environ['PYTHONPATH'], sorted(n for n in os.environ if 'CHANNEL' in n), sys.path"
    put("show.py", f"import os, shlex, sys\nprint(customised, shlex.whose, {shown})")
    monkeypatch.setenv("PYTHONPATH", os.path.abspath("../site"))
    expected = subprocess.run(["python", "show.py"], capture_output=True, text=True, check=True)
    support.write_notebook("sub/a.ipynb", "!python ../show.py", "!printenv PYTHONPATH")
    report = support.check("sub/a.ipynb", restore_files=True)
    assert list(map(support.printed, report.cells)) == [
        expected.stdout.strip(),
        os.path.abspath("../site"),
    ]


def test_enforcing_rolls_back_what_it_wrote():
    put("train.py", WRITE)
    put("out.txt", "original")
    notebook = support.write_notebook("a.ipynb", "x = 1", "!python train.py\nx = x + 1")
    assert support.check(notebook, enforce=True).status == "failed"
    assert (text("out.txt"), os.path.exists("../far.txt")) == ("original", False)


def test_a_script_can_give_pythonpath_a_default(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    put("run.sh", "export PYTHONPATH=${PYTHONPATH:-lib}\npython -c 'import helper'")
    put("lib/helper.py", "import os\nprint(os.environ['PYTHONPATH'])")
    report = support.check(support.write_notebook("a.ipynb", "!sh run.sh"), restore_files=True)
    assert support.printed(report.cells[0]) == "lib"


@pytest.mark.parametrize(
    "block",
    [
        "multiprocessing.Manager()",
        "tempfile.TemporaryDirectory() as d:\n    os.system(f'cd {d}; n=a; mkdir $n; echo > $n/b')#",
    ],
)
def test_temporary_files_hold_back_nothing(block):
    put("out.txt", "original")
    write = "open('out.txt', 'w').write('new')"
    put("work.py", f"import multiprocessing, os, tempfile\nwith {block}:\n    {write}")
    assert "note:" not in restore("!python work.py")
    assert text("out.txt") == "original"
