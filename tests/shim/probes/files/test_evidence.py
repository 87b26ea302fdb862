"""What is undone, and what is left alone."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.shim.probes.files.helpers import (
    PAUSE,
    SHELL_PAUSE,
    kept,
    needs_proc,
    put,
    restore,
    restore_while,
    start,
    text,
    tree,
    wait_for,
)
from tests.support import check, flowbook, write_notebook

pytestmark = pytest.mark.kernel


def in_a_function(*lines):
    """All in one statement, beside a library that could open files natively."""
    body = "".join(f"    {line}\n" for part in lines for line in part.split("\n"))
    return f"import json, numpy as np\ndef work():\n{body}    return np.zeros(1)", "w = work()"


@pytest.mark.parametrize(
    "cells",
    [
        in_a_function("json.load(open('params.json'))", PAUSE),
        in_a_function("np.fromfile('params.json', 'u1')", "np.save('out.npy', 1)", PAUSE),
        ("open('params.json').read();", f"!{SHELL_PAUSE}"),
        ("import os\nnames = os.listdir('.')", f"!{SHELL_PAUSE}"),
        ("!cat params.json > /dev/null; touch ../started; sleep 1",),
    ],
)
def test_an_input_that_is_saved_meanwhile(cells):
    put("params.json", "{}")
    printed = restore_while(lambda: put("params.json", '"mine"'), *cells)
    assert (text("params.json"), kept()["params.json"]) == ('"mine"', ["{}"])
    assert "params.json" in printed


def test_asking_where_home_is_claims_nothing_in_it(monkeypatch):
    put("../home/notes", "old")
    monkeypatch.setenv("HOME", os.path.abspath("../home"))
    put("site-packages/saver.py", "import os\ndef save(): return os.path.expanduser('~')")
    cells = "import sys\nsys.path.append('site-packages')\nimport saver", "w = work()"
    work = "def work():\n    saver.save()\n" + "".join(
        f"    {line}\n" for line in PAUSE.split("\n")
    )
    printed = restore_while(lambda: put("../home/notes", "mine"), cells[0], work, cells[1])
    assert (text("../home/notes"), "notes" in printed) == ("mine", False)


def test_a_file_that_is_written_through_a_link_which_then_goes():
    put("b", "mine")
    writing = "os.link('b', 'n')\nopen('n', 'w').write('1')\nopen('new', 'w').close()"
    restore(f"import os\n{writing}\nos.replace('new', 'n')")
    assert (text("b"), os.path.exists("n")) == ("mine", False)


def test_a_file_that_is_written_under_two_names_which_both_go():
    put("b", "mine")
    writes = ("open('b', 'a').write('1');", "!ln b n", "open('n', 'w').write('22');")
    restore(*writes, "open('b', 'a').write('333');", "!rm b; echo 4 > t; mv t n")
    assert (text("b"), os.path.exists("n")) == ("mine", False)


def test_a_folder_that_is_moved_after_a_shell_line_wrote_into_it():
    put("a", "1")
    put("../far/b", "2")
    before = tree("../far")
    restore("import os\nos.system('mv a ../far'), os.rename('../far', 'near');")
    assert (text("a"), tree("../far"), os.path.exists("near")) == ("1", before, False)


def test_a_script_that_is_saved_while_it_runs_stays():
    put("train.sh", SHELL_PAUSE + "; exit\n")
    restore_while(lambda: put("train.sh", SHELL_PAUSE + "; exit\n# mine"), "!sh train.sh")
    assert text("train.sh").endswith("# mine")


@needs_proc
def test_what_the_user_saves_during_a_shell_line_stays_and_is_named():
    put("notes.md", "old")
    printed = restore_while(
        lambda: (put("notes.md", "mine"), put("new.tex", "also")), f"!{SHELL_PAUSE}"
    )
    assert "notes.md changed, but that may be another program's doing" in printed
    assert "new.tex" in printed
    assert (text("notes.md"), text("new.tex"), kept()["notes.md"]) == ("mine", "also", ["old"])


def test_what_a_program_wrote_unnamed_is_undone_and_can_be_brought_back():
    put("notes.md", "old")
    printed = restore("!for name in notes.md new.tex; do echo new > $name; done")
    assert "notes.md, new.tex; the changed versions are kept" in printed
    assert (text("notes.md"), Path("new.tex").exists()) == ("old", False)
    assert flowbook("recover", "notes.md", "new.tex").returncode == 0
    assert (text("notes.md"), text("new.tex"), kept()["notes.md"]) == ("new\n", "new\n", ["old"])


@needs_proc
@pytest.mark.parametrize(
    "act", ["cd /; echo mine > $PROJECT/notes.md", "rm notes.md", "mv notes.md renamed.md"]
)
def test_what_the_user_does_from_anywhere_during_a_long_program_stays(act):
    put("notes.md", "old")
    variables, expected = {**os.environ, "PROJECT": os.getcwd()}, {}
    script = f"{act.partition('; ')[0] if 'cd' in act else ':'}; read line; {act}; echo; read line"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["sh", "-c", script], env=variables, text=True, **pipes) as user:

        def work():
            time.sleep(2.1)
            print(file=user.stdin, flush=True)
            user.stdout.readline()
            expected.update(tree())

        printed = restore_while(work, f"!{SHELL_PAUSE}")
        user.communicate("\n")
    assert re.search(r"notes.md \w+, but that may be another program's doing", printed)
    assert tree() == expected


@pytest.mark.parametrize("command", [("check", "--restore-files"), ("fix", "--diff")])
def test_it_is_named_after_ctrl_c_too(command):
    put("notes.md", "old")
    write_notebook("a.ipynb", f"!sed -i s/old/new/ notes.md; {SHELL_PAUSE}")
    with start(*command, "a.ipynb") as child:
        wait_for("../started")
        child.send_signal(signal.SIGINT)
        printed = child.communicate(timeout=60)[0]
    assert (child.returncode, "notes.md" in printed) == (130, True)
    assert (text("notes.md"), kept()["notes.md"]) == ("old", ["new"])


def test_an_edit_of_what_the_notebook_wrote_stays_and_the_original_waits():
    put("out.txt", "original")
    printed = restore_while(
        lambda: put("out.txt", "my edit"), "open('out.txt', 'w').write('new');", PAUSE
    )
    assert "out.txt could not be restored" in printed
    assert (text("out.txt"), kept("waiting")) == ("my edit", {"out.txt": ["original"]})


def test_an_edit_that_the_notebook_then_overwrites_is_not_lost():
    write = "open('out.txt', 'w').write('new');"
    restore_while(lambda: put("out.txt", "my edit"), write, PAUSE, write)
    assert text("out.txt") == "my edit"


@pytest.mark.parametrize(
    "cell",
    [
        "!ln -s ../shared data && ls data/train",
        "!ln -s ../shared data && echo x > data/train/a.csv",
        "import os\nos.symlink('../shared', 'data')\nopen('data/train/a.csv', 'w').close()",
        "!rm -r own && ln -s ../shared/train own",
        "!mv ../shared/train/a.csv a.csv",
        "!mv ../shared/train batch; rm batch/b.csv",
        "%%bash\nmv ../shared/train/*.csv own/",
        "!mv ~/Downloads/survey.csv .",
        "!cd own && mv a.csv ../../shared/",
        "import shutil\nshutil.move('../shared', 'here')\nshutil.rmtree('own')",
        "import subprocess\np = subprocess.Popen('sleep .3; rm -r ow?', shell=True)\np.wait();",
        "!git init -q .",
    ],
)
def test_links_and_moves_are_undone_in_place(cell):
    for name in (
        "../shared/train/a.csv",
        "../shared/train/b.csv",
        "own/a.csv",
        "../home/Downloads/survey.csv",
    ):
        put(name, name)
    write_notebook("a.ipynb", cell)
    before = tree(), tree("../shared"), tree("../home/Downloads")
    restore(cell)
    assert (tree(), tree("../shared"), tree("../home/Downloads")) == before


@pytest.mark.parametrize(
    "cell", ["!mv raw.bin train.bin", "!sh -c 'rm r''aw.b?n'", "import os\nos.remove('raw.bin')"]
)
def test_a_file_too_large_to_copy_comes_back(cell):
    with open("raw.bin", "wb") as out:
        out.write(b"precious")
        out.truncate(300 << 20)
    inode = os.stat("raw.bin").st_ino
    write_notebook("a.ipynb", cell)
    flowbook("fix", "--diff", "a.ipynb")
    with open("raw.bin", "rb") as source:
        assert (sorted(os.listdir()), source.read(8)) == (["a.ipynb", "raw.bin"], b"precious")
    assert "sh -c" in cell or os.stat("raw.bin").st_ino == inode


def test_a_clone_goes_whole():
    put("../lib/m.txt", "1")
    script = "git init -q . && git add . && git -c user.name=a -c user.email=a@b commit -qm a"
    subprocess.run(script, shell=True, cwd="../lib", check=True)
    for _ in range(2):
        assert "1 passed" in restore("!git clone -q ../lib", "print(open('lib/m.txt').read())")
        assert os.listdir() == ["a.ipynb"]


def test_a_new_folder_with_somebody_elses_file_stays_whole():
    cell = "import os\nos.makedirs('out/deep')\nopen('out/deep/ours', 'w').close()"
    printed = restore_while(lambda: put("out/theirs", "mine"), cell, PAUSE)
    assert "out could not be restored: it holds out/theirs" in printed
    assert sorted(tree("out")) == ["out/deep", "out/deep/ours", "out/theirs"]


def test_the_notebooks_own_files_get_no_note_and_only_they_may_be_pruned():
    put("out.txt", "original")
    printed = restore(
        "import logging, shutil, tempfile\nopen('out.txt', 'w').write('new')\nshutil.copy2('out.txt', 'copy.txt')",
        "logging.basicConfig(filename='run.log', force=True)\ntempfile.TemporaryDirectory().cleanup()",
        "logging.warning('one')",
        "import atexit\natexit.register(lambda: open('late.txt', 'w').close());",
    )
    assert "note:" not in printed
    assert (sorted(os.listdir()), kept()) == (["a.ipynb", "out.txt"], {})
    assert kept("made")["out.txt"] == ["new"]


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver", "loky"])
def test_workers_count_also_when_they_are_used_again(method):
    pytest.importorskip("joblib")
    put(
        "jobs.py",
        "def work(name):\n    open(name + '.txt', 'w').write('new')\n    open('in.txt').read()",
    )
    for name in ("first.txt", "second.txt", "in.txt"):
        put(name, name)
    run = "pool.map(jobs.work, {})"
    pool = f"pool = multiprocessing.get_context('{method}').Pool(2)"
    if method == "loky":
        pool, run = "", "joblib.Parallel(2)(map(joblib.delayed(jobs.work), {}))"
    cells = (
        f"import jobs, joblib, multiprocessing\n{pool}",
        *(run.format(n) for n in (["first", "a"], ["second", "b"])),
    )
    restore_while(lambda: put("in.txt", "mine"), *cells, f"!{SHELL_PAUSE}")
    texts = {path.name: path.read_text() for path in Path().glob("*.txt")}
    assert texts == {"first.txt": "first.txt", "second.txt": "second.txt", "in.txt": "mine"}


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_log_to_which_several_workers_append_is_put_back(backend):
    pytest.importorskip("joblib")
    put("log.txt", "mine")
    put("in.txt", "input")
    work = "def work(n):\n    with open('log.txt', 'a') as log:\n        print(n, file=log)\n    open('in.txt').read()"
    run = f"joblib.Parallel(4, backend={backend!r})(map(joblib.delayed(work), range(300)));"
    printed = flowbook(
        "check", "--restore-files", write_notebook("a.ipynb", f"import joblib\n{work}", run)
    )
    assert text("log.txt") == "mine", printed


def test_threads_that_race_to_move_and_remove_the_same_files_leave_them_all_in_place():
    for number in range(12):
        put(f"data/{number}.csv", f"mine {number}")
    before = tree("data")
    printed = restore(
        "import concurrent.futures, contextlib, os\n"
        "def work(worker):\n"
        "    for n in range(12):\n"
        "        with contextlib.suppress(FileNotFoundError):\n"
        "            os.remove(f'data/{n}.csv') if n % 2 else os.rename(f'data/{n}.csv', f'data/{n}.{worker}')",
        "with concurrent.futures.ThreadPoolExecutor(4) as pool:\n    list(pool.map(work, range(4)))",
    )
    assert tree("data") == before, printed


def test_a_change_is_pending_only_until_its_call_returns_and_leaves_the_profiler_alone():
    pattern = os.path.join(os.environ["FLOWBOOK_CACHE_HOME"], "journals", "*", "*")
    cells = (
        "import glob, os, sys\n"
        f"def marks(): return [p for p in glob.glob({pattern!r}) if p.endswith('pending')]",
        "open('a.txt', 'w').close()\nos.rename('a.txt', 'b.txt')\n"
        f"assert glob.glob({pattern!r}) and not marks() and sys.getprofile() is None",
        "def profiled():\n"
        "    sys.setprofile(mine := lambda *event: None)\n"
        "    open('c.txt', 'w').close()\n"
        "    kept = sys.getprofile()\n"
        "    sys.setprofile(None)\n"
        "    assert kept is mine and not marks()\n"
        "profiled()",
    )
    restore(*cells)  # which fails if a cell does
    assert os.listdir() == ["a.ipynb"]


def test_enforcing_rolls_back_what_a_reused_pool_wrote():
    pytest.importorskip("joblib")
    put("jobs.py", "def work(name):\n    open(name, 'w').write('new')")
    put("second", "original")
    run = "joblib.Parallel(2)(map(joblib.delayed(jobs.work), [{!r}]))"
    cells = (
        f"import jobs, joblib\nx = 1\n{run.format('first')}",
        f"{run.format('second')}\nx = x + 1",
    )
    assert check(write_notebook("a.ipynb", *cells), enforce=True).status == "failed"
    assert (text("first"), text("second"), kept()) == ("new", "original", {})


@pytest.mark.parametrize("folder", [".cache/kagglehub/datasets", "Library/CloudStorage/OneDrive"])
def test_data_in_the_home_folder_counts(folder):
    put(f"../home/{folder}/d.csv", "original")
    restore(f"import os\nopen(os.path.expanduser('~/{folder}/d.csv'), 'w').write('new');")
    assert text(f"../home/{folder}/d.csv") == "original"


def test_a_librarys_own_cache_is_left_out(tmp_path, monkeypatch):
    save = "import os\nf = os.path.expanduser('~/.cache/modelhub')\nos.makedirs(f)\nopen(f + '/w', 'w').close()"
    put("../site-packages/modelhub.py", save)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site-packages"))
    restore("import modelhub")
    assert Path("../home/.cache/modelhub/w").exists()


def test_the_json_report_names_what_was_kept():
    write_notebook("a.ipynb", "pass")
    write_notebook("b.ipynb", "!touch made")
    printed = flowbook("check", "--restore-files", "--format", "json").stdout
    assert printed.index("b.ipynb") < printed.index("own: made")


@pytest.mark.parametrize(
    "cell",
    [
        "os.mkdir('stage'); shutil.move('data/raw.csv', 'stage'); shutil.rmtree('stage')",
        "with tempfile.TemporaryDirectory() as stage:\n    shutil.move('data', stage)",
        "os.makedirs('t/inner'); shutil.move('t/inner', 'new'); shutil.rmtree('t')",
        "os.chmod('data', 0o700); shutil.rmtree('data')",
    ],
)
def test_a_folder_that_is_touched_and_then_removed(cell):
    put("data/raw.csv", "raw")
    write_notebook("a.ipynb", f"import os, shutil, tempfile\n{cell}")
    before = tree()
    assert "note:" not in restore(f"import os, shutil, tempfile\n{cell}")
    assert (tree(), kept()) == (before, {})


@pytest.mark.parametrize(
    ("library", "write"),
    [
        ("duckdb", "duckdb.sql('select 1').write_csv(p)"),
        ("pyarrow", "import pyarrow.csv as pc\n    pc.write_csv(pyarrow.table({'a': [1]}), p)"),
        ("cv2", "cv2.imwrite(p + '.png', __import__('numpy').zeros((2, 2), 'u1'))"),
    ],
)
def test_native_code_with_a_path_that_is_put_together(library, write):
    pytest.importorskip(library)
    for name in ("out/0.csv", "out/0.csv.png"):
        put(name, "original")
    before = tree("out")
    imports, _, call = write.rpartition("\n    ")
    restore(
        f"import {library}\n{imports}", f"for i in range(2):\n    p = f'out/{{i}}.csv'\n    {call}"
    )
    assert tree("out") == before


def test_anothers_line_in_a_log_that_the_notebook_holds_is_kept():
    put("shared.log", "one\n")

    def append():
        with open("shared.log", "a") as log:
            log.write("theirs\n")

    printed = restore_while(append, "log = open('shared.log', 'a')", PAUSE)
    assert "shared.log" in printed and kept() == {"shared.log": ["one\ntheirs\n"]}


def test_a_tool_that_makes_the_cache_folder_gets_no_note():
    assert "note:" not in restore(
        "import os\nos.makedirs(os.path.expanduser('~/.cache/matplotlib'))"
    )
