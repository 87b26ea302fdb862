"""The live kernel, driven by messages as the extension would send them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from jupyter_client.blocking.client import BlockingKernelClient
from jupyter_client.connect import write_connection_file

from kernel_shim.protocol import LIVE_KEY
from tests import support

pytestmark = pytest.mark.kernel


class FrontEnd:
    def __init__(self, folder):
        file, _ = write_connection_file(
            str(folder / "kernel.json"), ip=str(folder / "s"), transport="ipc", key=b"k"
        )
        command = [sys.executable, "-m", "kernel_shim.launch", "--live", "-f", file]
        self.kernel = subprocess.Popen(command, env={**os.environ, "IPYTHONDIR": str(folder)})
        self.client = BlockingKernelClient(connection_file=file)
        self.client.load_connection_file()
        self.client.start_channels(hb=False)
        while not self.client.iopub_channel.msg_ready():
            self.client.kernel_info(reply=True, timeout=60)
        self.cells = {}

    def close(self):
        self.client.shutdown()  # a kernel that is killed leaves no coverage data
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.kernel.wait(10)
        self.client.stop_channels()
        self.kernel.kill()
        self.kernel.wait()

    def send(self, code, metadata, silent=False):
        content = {"code": code, "silent": silent, "stop_on_error": False}
        self.request = self.client.session.msg("execute_request", content, metadata=metadata)
        self.client.shell_channel.send(self.request)

    def verdicts(self):
        while True:
            reply = self.client.get_shell_msg(timeout=60)
            if reply["parent_header"]["msg_id"] == self.request["msg_id"]:
                return reply["metadata"].get(LIVE_KEY)

    def show(self, record=False, **cells):
        self.cells = cells
        shown = [{"id": i, "number": n, "source": s} for n, (i, s) in enumerate(cells.items(), 1)]
        self.send(
            "",
            {LIVE_KEY: {"version": 1, "path": "x/a.ipynb", "record": record, "cells": shown}},
            True,
        )
        return self.verdicts()

    def run(self, *cells):
        for cell in cells:
            self.send(self.cells[cell], {"cellId": cell})
            verdicts = self.verdicts()
        return {
            cell: (mark["status"], *mark["messages"]) for cell, mark in verdicts["cells"].items()
        }

    def next_output(self, kind):
        while (message := self.client.get_iopub_msg(timeout=60))["msg_type"] != kind:
            pass
        return message["content"]


@pytest.fixture
def connect(tmp_path_factory):
    opened = []

    def connect():
        opened.append(FrontEnd(tmp_path_factory.mktemp("k")))
        return opened[-1]

    yield connect
    for front_end in opened:
        front_end.close()


def test_without_the_extension_it_says_so_once(connect):
    front_end = connect()
    for source in ("x = 1", "x += 1", "print(x)"):
        front_end.send(source, {"cellId": "vscode-notebook-cell:/a"})
        assert front_end.verdicts() is None
    assert "not checked or recorded" in front_end.next_output("stream")["text"]
    assert front_end.next_output("stream")["text"].strip() == "2"


def test_completion_inspection_and_callbacks_are_no_reads(connect):
    front_end = connect()
    opens = "import comm\nx = 'a'\nclicks = []\nc = comm.create_comm('t')\nc.on_msg(lambda m: clicks.append(x))"
    front_end.show(A=opens, B="y = 1", C="x = 'b'", D="len(clicks)")
    front_end.run("A")
    comm_id = front_end.next_output("comm_open")["comm_id"]
    client = front_end.client
    assert client.complete("x.upp", reply=True)["content"]["matches"]
    assert client.inspect("x", reply=True)["content"]["found"]
    client.shell_channel.send(client.session.msg("comm_msg", {"comm_id": comm_id, "data": {}}))
    marks = front_end.run("B", "C", "D")
    assert marks["B"] == marks["C"] == ("clean",)
    assert marks["D"] == (
        "clean",
        "`clicks` was changed outside the notebook's cells, by a widget or a console",
    )


def test_an_interrupt_stops_the_cell(connect):
    front_end = connect()
    front_end.show(A="print('up', flush=True)\nimport time\ntime.sleep(60)", B="y = 1")
    front_end.send(front_end.cells["A"], {"cellId": "A"})
    front_end.next_output("stream")
    front_end.kernel.send_signal(signal.SIGINT)
    assert front_end.verdicts()["cells"]["A"]["status"] == "error"
    assert front_end.run("B")["B"] == ("clean",)


def test_cells_are_recognised_when_a_reload_gives_them_new_ids(connect):
    front_end = connect()
    front_end.show(A="x = 1", B="print(x)")
    front_end.run("A", "B", "A")
    assert front_end.show(P="x = 1", Q="print(x)")["cells"]["Q"]["messages"] == [
        "`x` modified by cell 1"
    ]


def test_a_recording_survives_a_crash_and_goes_on(connect):
    first = connect()
    first.show(A="x = 1", B="print(x)")
    first.run("A")
    assert not Path("a.history.jsonl").exists()
    first.show(record=True, A="x = 1", B="print(x)")
    first.run("B")
    first.kernel.kill()
    assert support.replay("a.history.jsonl").findings == []
    with open("a.history.jsonl", "a") as out:
        out.write('{"op": "ru')
    second = connect()
    second.show(record=True, A="x = 2", B="print(x)")
    second.run("A")
    report = support.replay("a.history.jsonl")
    assert ([cell.status for cell in report.cells], report.notes) == (["clean", "stale"], [])


def test_a_file_that_is_no_history_is_left_alone(connect):
    Path("a.history.jsonl").write_text(content := json.dumps({"mine": 1}) + "\n")
    assert "is not being recorded" in connect().show(record=True, A="x = 1")["problem"]
    assert Path("a.history.jsonl").read_text() == content
