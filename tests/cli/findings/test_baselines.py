import json
from pathlib import Path

from flowbook_cli.findings import baselines, code_digests
from flowbook_cli.findings.types import ERROR, CellReport, Finding, NotebookReport


def test_the_statement_that_makes_an_output_vary_keeps_its_released_key():
    Path("a.ipynb").touch()  # a baseline drops the notebooks that are gone
    source = "random.random()"
    finding = Finding("output-differs", ERROR, "A", "", other_line=1, cause="entropy")
    written = baselines.Baseline(Path("baseline.json"))
    written.accept(NotebookReport("a.ipynb", [CellReport("A", 1, "stale", source)], [finding]))
    written.write()

    (entry,) = json.loads(written.path.read_text())["notebooks"]["a.ipynb"]
    assert list(entry) == ["rule", "location", "code", "statement", "chance", "count"]
    assert entry["chance"] == code_digests.of_statement(source, 1)
    assert baselines.read(written.path, may_be_missing=False).notebooks == written.notebooks
