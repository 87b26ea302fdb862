import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import nbformat
import pytest

from flowbook_cli import api, rules
from tests import support
from tests.support import FIXTURES, code, flowbook, found, markdown, write_notebook

pytestmark = pytest.mark.kernel

_OF_ONE_FILE = {name: rule for name, rule in rules.BY_NAME.items() if not rule.paired_with}


def test_the_json_report_has_the_fields_of_the_spec():
    write_notebook(
        "a.ipynb",
        markdown("# Title"),
        "import pandas as pd\ndf = pd.DataFrame({'age': [1]})",
        "print(df['age'].sum())",
        "\n\nk = 2\ndf['age'] = k",
    )
    done = flowbook("check", "a.ipynb", "--format", "json")
    data = json.loads(done.stdout)
    (notebook,) = data["notebooks"]
    assert (done.returncode, data["version"], notebook["path"], notebook["status"]) == (
        1,
        1,
        "a.ipynb",
        "failed",
    )
    assert notebook["cells"][1:] == [
        {
            "id": "c3",
            "number": 3,
            "status": "clean",
            "reads": ["df", "df['age']"],
            "writes": [],
            "uncertain": [],
        },
        {
            "id": "c4",
            "number": 4,
            "status": "violation",
            "reads": ["df"],
            "writes": ["df['age']", "k"],
            "uncertain": [],
        },
    ]
    (finding,) = notebook["findings"]
    assert (
        finding.items()
        >= {
            "rule": "write-below-read",
            "severity": "error",
            "category": "transformation-chain",
            "cell": "c4",
            "line": 4,
            "location": "df['age']",
            "other_cell": "c3",
        }.items()
    )


def test_the_readme_shows_the_real_report():
    shutil.copytree(FIXTURES, "fixtures/notebooks")
    done = flowbook("check", "fixtures/notebooks/healthcare.ipynb")
    assert done.returncode == 1
    assert max(map(len, done.stdout.partition("Python: ")[0].splitlines())) <= 80
    assert done.stdout.partition("\n\nfailed")[0] in (support.ROOT / "README.md").read_text()


def test_the_mended_story_passes():
    assert flowbook("check", "--strict", FIXTURES / "healthcare_mended.ipynb").returncode == 0


@pytest.mark.parametrize("category", [category.name for category in rules.CATEGORIES])
def test_each_categorys_fixture_gets_that_category(category):
    report = support.check(FIXTURES / f"{category.replace('-', '_')}.ipynb")
    assert {finding.category for finding in report.findings} == {category}


@pytest.mark.parametrize("rule", _OF_ONE_FILE.values(), ids=_OF_ONE_FILE)
def test_the_examples_of_explain_do_as_they_say(rule):
    order = " ".join("ABC"[int(number) - 1] for number in rule.runs.split(",") if number)
    failing = support.write_history(
        "failing.jsonl", rule.failing, [f"run {order}"] if order else None
    )
    verify = rule.name == "output-differs"
    findings = support.replay(failing, verify=verify).findings
    assert rule.name in {name for finding in findings for name in (finding.rule, finding.category)}
    assert (
        support.replay(support.write_history("mended.jsonl", rule.mended), verify=verify).findings
        == []
    )


def test_explain():
    assert "price_with_tax" in flowbook("explain", "read-and-write").stdout
    done = flowbook("explain", "stael")
    assert (done.returncode, "did you mean `stale`" in done.stderr) == (2, True)


def test_two_rules_on_ten_columns_are_one_block():
    frame = "import pandas as pd\ndf = pd.DataFrame({c: [1] for c in 'abcdefghij'})"
    report = support.check(
        write_notebook("a.ipynb", frame, "print(df.sum())", "for c in df:\n    df[c] = df[c] * 2")
    )
    assert len(report.findings) == 20
    assert api.render([report]).count("error[") == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\n1 / 0", "ZeroDivisionError: division by zero"),
        ("undefined", "NameError"),
        ("1 +", "SyntaxError"),
        ("input()", "waits for `input()`"),
        ("import time\ntime.sleep(60)", "timed out after 2 s"),
        ("import signal, time\nsignal.signal(2, signal.SIG_IGN)\ntime.sleep(60)", "timed out"),
        ("import os\nos._exit(3)", "the kernel died while this cell ran (exit code 3)"),
        pytest.param("import ctypes\nctypes.string_at(0)", "SIGSEGV", marks=support.needs_unix),
        ("import sys\nsys.exit(0)", "SystemExit"),
        ("exit()", "shuts the kernel down"),
    ],
)
def test_a_failing_cell_stops_the_check(source, message):
    report = support.check(write_notebook("a.ipynb", "pass", source, "pass"), timeout=2)
    assert [cell.status for cell in report.cells] == ["clean", "error", "skipped"]
    assert (report.findings[0].rule, report.status) == ("cell-error", "failed")
    assert message in report.findings[0].message


def test_endless_output_is_cut_off(monkeypatch):
    monkeypatch.setattr("flowbook_cli.session.client.MOST_OUTPUT_BYTES", 1 << 20)
    report = support.check(
        write_notebook("a.ipynb", "while True:\n    print('x' * 9999, flush=True)")
    )
    assert "passed the limit of 1 MB" in report.findings[0].message


def test_no_output_is_lost_when_it_comes_in_many_pieces():
    report = support.check(
        write_notebook("a.ipynb", "for i in range(3000):\n    print(i, flush=True)")
    )
    assert support.printed(report.cells[0]).split() == list(map(str, range(3000)))


@support.needs_unix
def test_no_output_is_lost_while_the_command_is_held_up():
    source = (
        "import os, signal, time\nos.kill(os.getppid(), signal.SIGSTOP)\n"
        "for i in range(3000):\n    print(i, flush=True)\n"
        "time.sleep(0.5)\nos.kill(os.getppid(), signal.SIGCONT)"
    )
    result = flowbook("check", write_notebook("a.ipynb", source), "--output", "out.ipynb")
    assert result.returncode == 0, result.stdout
    (cell,) = json.loads(Path("out.ipynb").read_text())["cells"]
    printed = "".join("".join(output["text"]) for output in cell["outputs"])
    assert printed.split() == list(map(str, range(3000)))


def test_the_traceback_is_the_users_own():
    (finding,) = support.check(
        write_notebook("a.ipynb", "def f():\n    return {}['k']", "pass\nf()")
    ).findings
    assert finding.line == 2
    assert "return {}['k']" in finding.detail
    assert "kernel_shim" not in finding.detail


def test_markers_of_other_tools():
    path = write_notebook(
        "a.ipynb",
        code("1 / 0", 1, tags=["skip-execution"]),
        code("# NBVAL_SKIP\n1 / 0", 2),
        code("# NBVAL_IGNORE_OUTPUT\n1 / 0", 3, tags=["raises-exception"]),
        code("# NBVAL_RAISES_EXCEPTION\nundefined", 4, tags=["nbval-ignore-output"]),
        code("rate = 1", 5, tags=["parameters"]),
        code("print(rate)", 6, "1\n"),
        code("rate = 2", 7, tags=["injected-parameters"]),
        code("# NBVAL_CHECK_OUTPUT\nprint(rate)", 8, "old\n", tags=["nbval-ignore-output"]),
    )
    report = support.check(path)
    assert found(report) == [("c8", "output-differs")]
    assert [cell.status for cell in report.cells[:3]] == ["skipped", "skipped", "clean"]


def test_nbmakes_metadata():
    path = write_notebook(
        "a.ipynb",
        "1 / 0",
        "import time\ntime.sleep(60)",
        metadata={"execution": {"allow_errors": True, "timeout": 1}},
    )
    assert found(support.check(path)) == [("c2", "cell-error")]


def test_code_runs_in_the_notebooks_folder_and_paths_stay_the_callers():
    path = write_notebook(
        "deep/a b;$(x)é.ipynb", markdown("text"), "import os\nprint(os.path.basename(os.getcwd()))"
    )
    before = path.read_bytes()
    assert flowbook("check", "deep", "--output", "out.ipynb").returncode == 0
    executed = nbformat.read("out.ipynb", 4)
    nbformat.validate(executed)
    assert (executed.cells[0].source, executed.cells[1].outputs[0].text) == ("text", "deep\n")
    assert path.read_bytes() == before
    assert flowbook("check", path, "--output", path).returncode == 2
    assert path.read_bytes() == before


def test_a_warning_fails_only_when_strict():
    write_notebook("a.ipynb", "import random\nrandom.random();")
    assert [flowbook("check", *flags).returncode for flags in ([], ["--strict"])] == [0, 1]


def test_durations():
    write_notebook("a.ipynb", "x = 1")
    assert re.search(r"1 +[\d.]+ ms +[\d.]+ ms  x = 1", flowbook("check", "--durations").stdout)


def _on_a_terminal(**variables):
    ours, theirs = os.openpty()
    environment = {**os.environ, "TERM": "xterm", **variables}
    subprocess.run(
        [*support.FLOWBOOK, "check"], stdout=theirs, stderr=theirs, env=environment, timeout=60
    )
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours), os.close(theirs)
    return shown


@support.needs_unix
def test_colour_and_progress_are_for_terminals():
    write_notebook("a.ipynb", "x = 1", "x += 1")
    assert "\x1b[" in (shown := _on_a_terminal())
    assert "running a.ipynb" in shown
    assert "\x1b[" not in _on_a_terminal(NO_COLOR="1")
    piped = flowbook("check")
    assert ("\x1b" in piped.stdout, piped.stderr) == (False, "")
    assert Path("a.ipynb").exists()
