"""The whole repository is protected whoever writes, and a statement is undone wholly or not at all."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from kernel_shim.undo import backups, snapshot
from tests import support
from tests.shim.probes.files.helpers import (
    PAUSE,
    SHELL_PAUSE,
    commit_all,
    kept,
    needs_proc,
    put,
    restore,
    restore_while,
    survives,
    text,
    tree,
)
from tests.support import flowbook, git, write_notebook

pytestmark = [pytest.mark.kernel, support.needs_unix]

# It writes past every hook, as a library in C does.
NATIVE = (
    "import ctypes\nlibc = ctypes.CDLL(None)\n"
    "def emit(path): libc.close(libc.creat(path.encode(), 0o644))"
)


def restore_in_a_subfolder(*cells):
    write_notebook("notebooks/a.ipynb", *cells)
    return flowbook("check", "--restore-files", "--format", "concise").stderr


@pytest.mark.parametrize("is_tracked", [True, False])
@pytest.mark.parametrize("other_files", [0, 2100])
def test_a_script_that_writes_beside_the_notebooks_folder(is_tracked, other_files):
    put("src/make.sh", 'name=labels; echo new > "$(dirname "$0")/../data/$name.csv"')
    put("data/labels.csv", "corrected by hand")
    put(".gitignore", "images\n" + ("" if is_tracked else "data"))
    for number in range(other_files):
        put(f"images/{number}", "")
    commit_all()
    before = Path("data/labels.csv").stat()
    assert "data/labels.csv" in restore_in_a_subfolder("!sh ../src/make.sh", "pass")
    assert text("data/labels.csv") == "corrected by hand"
    assert Path("data/labels.csv").stat().st_mtime_ns == before.st_mtime_ns


def test_native_code_with_a_name_that_nothing_hints_at_leaves_the_original_in_the_store():
    put("data/labels.csv", "corrected by hand")
    put("pyproject.toml", "")
    printed = restore_in_a_subfolder(NATIVE, "emit('vsc.slebal/atad/..'[::-1])")
    assert "data/labels.csv changed" in printed and "`flowbook recover` has the earlier" in printed
    assert kept() == {"data/labels.csv": ["corrected by hand"]}


@pytest.mark.parametrize("folder", [".", "../far"])
def test_the_files_that_a_native_writer_adds_to_the_one_it_is_given_go_back_too(folder):
    for suffix in ("shp", "dbf", "shx"):
        put(f"{folder}/sites.{suffix}", "original")
    save = "def save(path):\n    for s in 'shp dbf shx prj'.split(): emit(path[:-3] + s)"
    restore(NATIVE, save, f"save('{folder}/sites.shp')")
    layer = {path.name: path.read_text() for path in Path(folder).glob("sites.*")}
    assert layer == dict.fromkeys(["sites.shp", "sites.dbf", "sites.shx"], "original")


def test_only_what_git_does_not_hold_is_copied():
    put("clean.txt", "in git")
    put("edited.txt", "committed")
    put("filtered.dat", "through a filter")
    put(".gitattributes", "*.dat filter=lfs")
    commit_all()
    put("edited.txt", "unstaged work")
    copied = {}

    def look():
        for contents in (b"in git", b"unstaged work", b"through a filter"):
            copied[contents] = any("store" in path.parts for path in survives(contents))

    restore_while(look, PAUSE)
    assert copied == {b"in git": False, b"unstaged work": True, b"through a filter": True}


@pytest.mark.parametrize("contents", ["a\nb\n", "a\r\nb\r\n", '"a\nb"\r\n'])
def test_a_tracked_file_comes_back_with_its_own_line_ends(contents):
    support.put("table.csv", contents)
    put(".gitattributes", "* text=auto")
    commit_all()
    restore("!name=table; echo new > $name.csv")
    assert Path("table.csv").read_bytes() == contents.encode()


def test_a_script_that_removes_thousands_of_files():
    for number in range(5200):
        put(f"images/{number}", str(number))
    before = tree("images")
    restore("!name=images; rm -r $name")
    assert tree("images") == before


def test_an_original_that_could_not_be_kept_is_named_in_a_warning():
    with open("huge.bin", "wb") as out:
        out.truncate(backups.MOST_BYTES + 1)
    assert "warning: huge.bin could not be restored: no copy" in restore("!f=huge.bin; echo >> $f")


def test_a_project_too_large_to_scan_is_named_in_a_warning(monkeypatch):
    monkeypatch.setattr(snapshot.scan_project, "__defaults__", (1,))
    put("data/deep/a.csv", "")
    report = support.check(write_notebook("a.ipynb", "pass"), restore_files=True)
    assert any(note.startswith("warning:") and "deepest folders" in note for note in report.notes)


def test_a_pull_is_not_half_undone():
    def commit(contents):
        put("../upstream/version.txt", contents)
        git("add", ".", cwd="../upstream")
        git("commit", "-qm", contents, cwd="../upstream")

    git("init", "-q", "../upstream")
    commit("1")
    git("clone", "-q", "../upstream", "vendor")
    commit("2")
    assert "vendor/version.txt changed, but that goes with" in restore("!git -C vendor pull -q")
    assert (text("vendor/version.txt"), git("status", "-s", cwd="vendor").stdout) == ("2", "")


def test_git_that_only_looks_keeps_nothing_from_being_undone():
    put("a.txt", "original")
    put("b.txt", "")
    commit_all()
    os.utime("b.txt", (1, 1))
    restore("%%bash\nsed -i s/o/0/ a.txt\ngit status -s")
    assert text("a.txt") == "original"


def test_a_new_file_that_native_code_may_have_made_is_named():
    assert "new.png appeared, but nothing shows" in restore(NATIVE, "emit('gnp.wen'[::-1])")


def test_if_one_file_of_a_statement_must_stay_so_do_the_others():
    for name in ("a.txt", "b.txt", "c.txt"):
        put(name, "original")
    both = "for name in 'ab': open(name + '.txt', 'w').write('new')"
    printed = restore_while(
        lambda: put("b.txt", "my edit"), both, "open('c.txt', 'w').write('new');", PAUSE
    )
    assert "a.txt could not be restored: it was changed together with b.txt" in printed
    assert [text(f"{name}.txt") for name in "abc"] == ["new", "my edit", "original"]
    assert "left b.txt, which may hold" in flowbook("recover", "--all").stdout
    assert text("a.txt") == "new"
    flowbook("recover", "b.txt")
    assert [text(f"{name}.txt") for name in "ab"] == ["original", "original"]
    assert kept("kept") == {"b.txt": ["my edit"]}


@pytest.mark.skipif(not shutil.which("setpriv"), reason="needs a way for root to obey modes")
@pytest.mark.parametrize("first", ["", "__import__('os').remove('out.txt'), "])
def test_a_failure_halfway_takes_back_the_undoing_of_the_others(first):
    put("out.txt", "original")
    os.mkdir("locked")
    write = f"open('locked/new', 'w').close(), {first}open('out.txt', 'w').write('new');"
    obeying_modes = ["setpriv", "--bounding-set=-dac_override,-dac_read_search,-fowner"]
    with pytest.MonkeyPatch.context() as patch:
        prefix = obeying_modes if os.geteuid() == 0 else []
        patch.setattr(support, "FLOWBOOK", [*prefix, *support.FLOWBOOK])
        printed = restore_while(lambda: os.chmod("locked", 0o555), write, PAUSE)
    os.chmod("locked", 0o755)
    assert "out.txt could not be restored: it was changed together with locked/new" in printed
    assert (text("out.txt"), kept("waiting")) == ("new", {"out.txt": ["original"]})


@needs_proc
@pytest.mark.parametrize("cell", [f"!{SHELL_PAUSE}", "!python wait.py", PAUSE])
def test_the_users_own_job_keeps_its_checkpoints_and_its_log(cell):
    put("wait.py", PAUSE)
    put("job.log", "start\n")
    program = (
        "log = open('job.log', 'a')\ninput()\nprint('epoch', file=log, flush=True)\n"
        "with open('epoch-1.ckpt', 'w') as out: out.write('weights')\nprint(flush=True)\ninput()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], text=True, **pipes) as job:
        restore_while(lambda: (print(file=job.stdin, flush=True), job.stdout.readline()), cell)
        job.communicate("\n")
    assert (text("job.log"), text("epoch-1.ckpt")) == ("start\nepoch\n", "weights")
    assert "job.log" not in kept("kept")
