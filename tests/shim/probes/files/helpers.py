"""For tests in which the user, or another program, acts while a command runs."""

import contextlib
import json
import os
import sqlite3
import subprocess
import time
from pathlib import Path

import pytest

from tests import support

needs_proc = pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="needs Linux")

# A cell that stops until the test has done its part. It names no file that FlowBook watches.
PAUSE = (
    "open('../started', 'w').close()\n"
    "while not __import__('os').path.exists('../go'): __import__('time').sleep(0.02)"
)
# The same in a program that could write anything. The quotes keep `../go` from being watched.
SHELL_PAUSE = "cp /dev/null ../started; while [ ! -e ../g''o ]; do sleep 0.02; done"


def put(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def text(path):
    return Path(path).read_text()


def tree(top="."):
    return {
        str(p): os.readlink(p)
        if p.is_symlink()
        else (p.is_file() and p.read_bytes(), p.stat().st_mode)
        for p in Path(top).rglob("*")
    }


def wait_for(path, is_ready=os.path.exists):
    deadline = time.monotonic() + 90
    while not is_ready(path):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def wait_for_text(path):
    wait_for(path, text)


def start(*arguments, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen([*support.FLOWBOOK, *arguments], text=True, **{**pipes, **options})


def restore(*cells):
    """All that `check --restore-files` prints."""
    support.write_notebook("a.ipynb", *cells)
    done = support.flowbook("check", "--restore-files", "--format", "concise", "a.ipynb")
    assert done.returncode in (0, 1) and "cell-error" not in done.stdout, done
    return done.stdout + done.stderr


def restore_while(act, *cells, command=("check", "--restore-files")):
    """The same, with `act` called while the notebook pauses."""
    support.write_notebook("a.ipynb", *cells)
    with start(*command, "--format", "concise", "a.ipynb") as child:
        try:
            wait_for("../started")
            act()
        finally:
            put("../go", "")
        printed = child.communicate(timeout=120)[0]
    assert child.returncode in (0, 1) and "cell-error" not in printed, printed
    return printed


def kept(*kinds):
    """Return the text of each version that `recover` lists by default, or of these kinds, by path."""
    found = {}
    for version in json.loads(support.flowbook("recover", "--format", "json").stdout)["kept"]:
        is_listed = version["expires"] is None or version["expires"] - version["time"] > 8 * 86400
        if (version["kind"] in kinds if kinds else is_listed) and os.path.isfile(version["file"]):
            contents = Path(version["file"]).read_text(errors="replace")
            found.setdefault(os.path.relpath(version["path"]), []).append(contents)
    return found


def commit_all():
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "All"]):
        support.git(*arguments)


def survives(contents):
    """Return the files in the project and in the store that hold these bytes."""
    files = (path for path in Path("..").rglob("*") if path.is_file())
    return [path for path in files if contents in path.read_bytes()]


def run_sql(path, script):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def rows(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return [row[0] for row in connection.execute("select x from t order by x")]
