"""The extension and the live kernel, in a real JupyterLab on loopback."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests import support
from tests.support import FIXTURES, sources_of, write_notebook

pytestmark = pytest.mark.kernel

pytest.importorskip("jupyterlab")
expect = pytest.importorskip("playwright.sync_api").expect

KERNEL = {"kernelspec": {"name": "flowbook", "display_name": "FlowBook", "language": "python"}}


@pytest.fixture
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("jupyter")
    shutil.copytree(support.ROOT / "lab" / "extension", home / "labextensions" / "flowbook-lab")
    shutil.copytree(support.ROOT / "lab" / "kernel", home / "kernels" / "flowbook")
    folders = (
        "JUPYTER_PATH",
        "JUPYTER_RUNTIME_DIR",
        "JUPYTER_CONFIG_DIR",
        "JUPYTER_DATA_DIR",
        "IPYTHONDIR",
    )
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    settings = home / "lab" / "user-settings" / "@jupyterlab" / "apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    variables = {**os.environ, **dict.fromkeys(folders, str(home))}
    with subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], env=variables) as child:
        try:
            deadline = time.monotonic() + 60
            while not list(home.glob("jpserver-*-open.html")):
                assert time.monotonic() < deadline
                time.sleep(0.1)
            yield json.loads(next(home.glob("jpserver-*.json")).read_text())
        finally:
            child.terminate()


class Lab:
    def __init__(self, page, server, name):
        self.page = page
        page.goto(f"{server['url']}lab/tree/{name}?token={server['token']}")
        self.cells = page.locator(".jp-Notebook .jp-CodeCell")
        expect(page.get_by_text("FlowBook | Idle")).to_be_visible()

    def command(self, name, **arguments):
        self.page.evaluate(
            "([name, args]) => jupyterapp.commands.execute(name, args).then(() => 0)",
            [name, arguments],
        )

    def type(self, number, source):
        self.cells.nth(number - 1).locator(".cm-content").click()
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.insert_text(source)

    def run(self, *numbers):
        for number in numbers:
            self.cells.nth(number - 1).locator(".cm-content").click()
            self.command("notebook:run-cell")

    def expect_marks(self, *marks):
        expect(self.cells).to_have_count(len(marks))
        for number, mark in enumerate(marks):
            cell = expect(self.cells.nth(number))
            if mark:
                cell.to_have_attribute("data-flowbook", mark)
            else:
                expect(self.cells.nth(number).locator(".flowbook-mark")).to_have_count(0)


def replayed_statuses(name):
    return [cell.status for cell in support.replay(name).cells]


def test_the_healthcare_story(page, server, screenshot):
    imports, filtered, correlation, normalise, by_state, incomes = sources_of(
        FIXTURES / "healthcare.ipynb"
    )
    shutil.copy(FIXTURES / "healthcare.csv", ".")
    Path("pyproject.toml").write_text("[tool.flowbook]\nrecord = true\n")
    write_notebook(
        "story.ipynb",
        imports,
        filtered.split("\n")[0],
        correlation,
        by_state,
        incomes,
        metadata=KERNEL,
    )
    lab = Lab(page, server, "story.ipynb")
    lab.command("notebook:run-all-cells")
    expect(lab.cells.nth(4)).to_contain_text("6 without income")
    lab.expect_marks(None, None, None, None, None)

    lab.type(2, filtered)
    lab.expect_marks(None, "stale", None, None, None)
    lab.run(2)
    lab.expect_marks(None, None, "stale", "stale", "stale")
    expect(lab.cells.nth(2).locator(".flowbook-mark")).to_have_text("df modified by cell 2")
    lab.command("docmanager:save")
    assert "modified" not in Path("story.ipynb").read_text()
    lab = Lab(page, server, "story.ipynb")
    lab.expect_marks(None, None, "stale", "stale", "stale")

    page.get_by_text("Observing").click()
    expect(page.get_by_text("Enforcing")).to_be_visible()
    lab.run(3)
    lab.command("notebook:insert-cell-below")
    lab.type(4, normalise)
    lab.run(4)
    lab.expect_marks(None, None, None, "violation", "stale", "stale")
    expect(lab.cells.nth(3)).to_contain_text("this run was rolled back")
    expect(lab.cells.nth(3)).to_contain_text("help: write to a new column")
    screenshot("lab", clip={"x": 290, "y": 30, "width": 775, "height": 615})
    assert replayed_statuses("story.history.jsonl") == ["clean"] * 3 + [
        "violation",
        "stale",
        "stale",
    ]
    lab.command("apputils:change-theme", theme="JupyterLab Dark")
    expect(page.locator("#jupyterlab-splash")).to_have_count(0)
    screenshot("lab-dark")

    lab.type(
        4, normalise.replace('df["age"] =', 'df["scaled"] =') + '\nprint(df["age"].min() > 20)'
    )
    lab.command("flowbook:run-stale")
    lab.expect_marks(*[None] * 6)
    expect(lab.cells.nth(3).locator(".jp-OutputArea")).to_have_text("True")
    expect(lab.cells.nth(5).locator(".jp-OutputArea")).to_have_text("0 without income")
    assert replayed_statuses("story.history.jsonl") == ["clean"] * 6


def test_input_moves_deletes_and_a_restart(page, server):
    write_notebook("a.ipynb", "x = input()", "y = x * 2", "print(y)", "z = 1", metadata=KERNEL)
    lab = Lab(page, server, "a.ipynb")
    page.get_by_text("Not recording").click()
    page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    page.locator(".jp-Stdin-input").fill("ab")
    page.keyboard.press("Enter")
    expect(lab.cells.nth(3)).to_contain_text("[4]")
    expect(lab.cells.nth(2)).to_contain_text("abab")

    lab.cells.nth(3).locator(".cm-content").click()
    lab.command("notebook:move-cell-up")
    lab.expect_marks(None, None, "stale", None)
    lab.cells.nth(1).locator(".cm-content").click()
    lab.command("notebook:delete-cell")
    lab.expect_marks(None, "stale", "stale")
    expect(lab.cells.nth(2)).to_contain_text("y came from a deleted cell")

    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    lab.expect_marks(None, None, None)
    expect(page.get_by_text("Recording", exact=True)).to_be_visible()
    lab.type(1, "y = 1")
    lab.run(1, 3)
    assert replayed_statuses("a.history.jsonl") == ["clean", "stale", "clean"]
