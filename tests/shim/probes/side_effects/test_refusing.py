"""`init` stops a notebook before it does what can't be undone, however indirectly it goes about it."""

import http.server
import os
import shutil
import sys
import threading
import zipfile
from pathlib import Path

import pytest

from tests import support
from tests.support import flowbook, git, put, write_notebook

pytestmark = [pytest.mark.kernel, support.needs_unix]


@pytest.fixture(autouse=True)
def _repository(_own_folder, tmp_path, monkeypatch):
    git("init", "-q", "project")
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server():
    class Handler(http.server.BaseHTTPRequestHandler):
        def answer(self):
            self.server.methods.append(self.command)
            self.send_response(204)
            self.end_headers()

        do_GET = do_DELETE = answer

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.methods, running.url = [], f"http://127.0.0.1:{running.server_port}/tables/sales"
        request = f"r.Request({running.url!r}, method=method)"
        put("api.py", f"import urllib.request as r\ndef send(method): r.urlopen({request}).close()")
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


def try_init(*flags):
    """Return what `init` prints when it may run the notebooks, but not change any file."""
    done = flowbook("init", *flags, input="y\nn\n", stdin=None)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_request_is_refused_and_listed_with_its_statement(server):
    put("clean.sh", f"curl -s -X DELETE {server.url}")
    send = "import api; api.send('DELETE')"
    put(
        "deletes_at_once.py",
        f"import subprocess, sys\nsubprocess.run([sys.executable, '-c', {send!r}])",
    )
    notebooks = {
        "direct": "x = 1\napi.send('DELETE')",
        "caught": "try:\n    api.send('DELETE')\nexcept OSError:\n    pass",
        "script": f"!{sys.executable} -c \"import api; api.send('DELETE')\"",
        "on_import": "import deletes_at_once",
        "own_path": "%%bash\nPYTHONPATH=. python -c \"import api; api.send('DELETE')\"",
        "worker": "import multiprocessing as m\nm.Pool(1).apply(api.send, ['DELETE'])",
        "thread": "import threading as t\none = t.Thread(target=api.send, args=['DELETE'])\n"
        "one.start(), one.join()",
        **({"shell": "!sh clean.sh"} if shutil.which("curl") else {}),
    }
    for name, cell in notebooks.items():
        write_notebook(f"{name}.ipynb", "import api", cell, "api.send('GET')")
    write_notebook("reads.ipynb", "import api\napi.send('GET')", "!if false; then git push; fi")
    printed = try_init()
    assert server.methods == ["GET"]
    assert f"{len(notebooks)} would do what can't be undone" in printed
    target = server.url.removeprefix("http://")
    assert f"  direct.ipynb: cell 2, `api.send('DELETE')`: refused DELETE {target}\n" in printed
    assert '"/direct.ipynb"' in printed and '"/reads.ipynb"' not in printed


def test_the_option_lets_it_through_and_says_so(server):
    write_notebook("a.ipynb", "import api\napi.send('DELETE')")
    printed = try_init("--allow-side-effects")
    assert server.methods == ["DELETE"]
    assert "a.ipynb: cell 1, `api.send('DELETE')`, did what can't be undone: DELETE" in printed
    assert "Nothing was changed" not in printed


@pytest.mark.parametrize("cell", ["!git push -q origin HEAD", "!sh publish.sh"])
def test_a_push_is_refused(cell):
    git("init", "-q", "--bare", "../origin")
    git("remote", "add", "origin", "../origin")
    put("publish.sh", "git log -1 --oneline > log.txt && git push -q origin HEAD")
    git("commit", "--allow-empty", "-qm", "First")
    write_notebook("a.ipynb", cell)
    assert "refused `git push`" in try_init()
    assert git("branch", cwd="../origin").stdout == ""


def test_an_install_is_refused_by_init_and_named_by_any_other_command():
    (packages,) = support.make_environment(".venv").glob("lib/*/site-packages")
    put(".gitignore", ".venv")
    put(
        ".venv/bin/pip",
        f"#!{Path('.venv/bin/python').absolute()}\nimport pip, sys\npip.main(sys.argv[1:])",
    )
    os.chmod(".venv/bin/pip", 0o755)
    with zipfile.ZipFile("tiny-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("tiny.py", "")
        about = "tiny-1.0.dist-info"
        wheel.writestr(f"{about}/METADATA", "Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n")
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{about}/RECORD", "")
    options = "-q --no-index --disable-pip-version-check --find-links ."
    write_notebook("a.ipynb", f"!pip install {options} tiny")
    before = sorted(os.listdir(packages))
    assert "refused a package install" in try_init()
    assert sorted(os.listdir(packages)) == before
    told = flowbook("check", "--restore-files", "--format", "concise").stdout
    assert "cell 1 installed `tiny 1.0`, and FlowBook doesn't undo that" in told
    assert (packages / "tiny.py").exists()
    write_notebook("a.ipynb", f"%pip install {options} tiny")
    assert "1 notebook ran" in try_init()
