"""A command that runs a notebook again says what it did twice."""

import http.server
import os
import pty
import threading

import pytest

from tests.support import flowbook, write_notebook

pytestmark = pytest.mark.kernel


@pytest.fixture
def server():
    class Handler(http.server.BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.server.methods.append(self.command)
            self.send_response(204)
            self.end_headers()

        do_GET = do_POST = answer

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.methods = []
        running.url = f"http://127.0.0.1:{running.server_port}/orders?key=secret"
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


def write(server, data):
    opener = "import urllib.request as r\nr.build_opener(r.ProxyHandler({}))"
    write_notebook(
        "a.ipynb", f"{opener}.open({server.url!r}, {data!r}).close()", "x = 1", "x = x + 1"
    )


def at_a_terminal(answer, *command):
    ours, theirs = pty.openpty()
    try:
        os.write(ours, answer)
        return flowbook(*command, "a.ipynb", stdin=theirs)
    finally:
        os.close(ours)
        os.close(theirs)


@pytest.mark.parametrize(
    "command", [("fix", "--diff"), ("check", "--confirm"), ("replay", "--verify")]
)
def test_a_post_is_asked_about_or_counted(server, command):
    write(server, b"one")
    declined = at_a_terminal(b"n\n", *command)
    assert (declined.returncode, server.methods) == (2, ["POST"])
    assert "Run it again? [y/N]" in declined.stderr
    server.methods.clear()
    report = " ".join(flowbook(*command, "a.ipynb").stdout.split())
    assert f"POST 127.0.0.1:{server.server_port}/orders (cell 1), 2 times in all" in report
    assert server.methods == ["POST", "POST"] and "secret" not in report.partition("POST")[2]


@pytest.mark.parametrize(
    ("data", "answer", "flags"), [(None, b"", ()), (b"x", b"y\n", ()), (b"x", b"", ("--yes",))]
)
def test_it_goes_on_after_a_read_or_a_yes(server, data, answer, flags):
    write(server, data)
    done = at_a_terminal(answer, "fix", "--diff", *flags)
    assert (done.returncode, len(server.methods)) == (1, 2)
    assert ("Run it again?" in done.stderr, "repeated" in done.stdout) == (bool(answer), bool(data))


def test_sql_through_a_driver_that_sends_unobserved():
    with open("driver.py", "w") as out:
        out.write("paramstyle = 'format'\ndef execute(text): pass")
    cells = "import driver\ndriver.execute('select 1')", "driver.execute('delete from orders')"
    write_notebook("a.ipynb", *cells, "x = 1", "x = x + 1")
    report = flowbook("fix", "--diff", "a.ipynb").stdout
    assert "a write to a database server (cell 2), 2 times" in report and "(cell 1)" not in report
