import json
import os
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import pytest
import xmlschema

from flowbook_cli import api
from tests.cli.reports import examples
from tests.support import check, code, flowbook, write_notebook

HOSTILE = (
    "[bold]x[/] \x1b]0;t\x07\x1b[2J <b>]]> | ![a](b) %0A ##[error]x\r\n::error::injected\n\u202e"
)

SCHEMAS = Path(
    os.environ.get("FLOWBOOK_TEST_SCHEMAS") or Path(sys.prefix, "share", "flowbook-schemas")
)


@pytest.fixture
def reports():
    name = "a,b:[red]\n::warning::.ipynb"
    frame = f"import pandas as pd\nk = {HOSTILE!r}\ndf = pd.DataFrame({{k: [1]}})"
    write_notebook(
        name,
        code(frame, 1),
        code("print(k)", 2, HOSTILE * 2),
        code(f"df[k] += 1  # {HOSTILE.split(chr(13))[0]}", 3),
        "raise ValueError(k)",
    )
    write_notebook("r.ipynb", metadata={"kernelspec": {"language": "R"}})
    return api.check([name, "r.ipynb", "missing.ipynb"])


@pytest.mark.kernel
def test_a_users_text_stays_text_in_every_format(reports):
    shown = {
        name: api.render(reports, name)
        for name in ("rich", "concise", "github", "markdown", "junit", "sarif", "json")
    }
    for name, text in shown.items():
        assert not re.search("[\x00-\x09\x0b-\x1f\u202e]", text), name
        assert "##[" not in text or name == "json"
        assert not re.search(r"^\s*::(error|warning)::", text, re.MULTILINE), name
    assert "[bold]x[/]" in shown["rich"]
    assert not re.search(r"<b>|!\[|\[red", shown["markdown"])
    assert {row.count("|") for row in shown["markdown"].splitlines() if row.startswith("|")} == {6}
    assert "file=a%2Cb%3A[red]%0A" in shown["github"]
    assert "%250A" in shown["github"]
    cases = ElementTree.fromstring(shown["junit"].encode()).findall("testsuite/testcase")
    assert [case[0].tag for case in cases] == ["failure", "skipped", "error"]


@pytest.mark.kernel
def test_annotations_point_at_the_real_line_of_the_file(tmp_path):
    path = write_notebook("deep/a.ipynb", "x = 1", "pass\nx += 1")
    line = next(n for n, text in enumerate(path.read_text().splitlines(), 1) if "x += 1" in text)
    done = flowbook(
        *("check", "--format=github", "--report", "sarif=out/a.sarif", "--report", "junit=a.xml"),
        env={"GITHUB_STEP_SUMMARY": "summary.md", "GITHUB_WORKSPACE": str(tmp_path)},
        cwd="deep",
    )
    assert done.stdout.startswith(
        f"::error file=deep/a.ipynb,line={line},title=FlowBook read-and-write (cell 2%2C line 2)::"
    )
    assert "error: read-and-write" in Path("deep/summary.md").read_text()
    (result,) = json.loads(Path("deep/out/a.sarif").read_text())["runs"][0]["results"]
    assert result["locations"][0]["physicalLocation"] == {
        "artifactLocation": {"uri": "deep/a.ipynb"},
        "region": {"startLine": line},
    }
    assert ElementTree.parse("deep/a.xml").find("testsuite").get("failures") == "1"


@pytest.mark.kernel
def test_sarif_fingerprints_survive_moving_a_cell():
    def fingerprints(*cells):
        sarif = json.loads(api.render([check(write_notebook("a.ipynb", *cells))], "sarif"))
        return [result["partialFingerprints"] for result in sarif["runs"][0]["results"]]

    assert fingerprints("x = 1", "x += 1") == fingerprints("pass", "x = 1", "pass\nx += 1") != []


@pytest.mark.skipif(not SCHEMAS.is_dir(), reason="needs the schemas that .ci/install gets")
@pytest.mark.parametrize(
    "source", ["check", "replay", pytest.param("hostile", marks=pytest.mark.kernel)]
)
def test_sarif_and_junit_follow_their_published_schemas(source, request):
    is_hostile = source == "hostile"
    reports = request.getfixturevalue("reports") if is_hostile else getattr(examples, source)()
    schema = json.loads((SCHEMAS / "sarif-schema-2.1.0.json").read_bytes())
    sarif = jsonschema.validators.validator_for(schema)(schema)
    assert list(sarif.iter_errors(json.loads(api.render(reports, "sarif")))) == []
    junit = xmlschema.XMLSchema(SCHEMAS / "junit-10.xsd")
    assert list(junit.iter_errors(api.render(reports, "junit"))) == []
