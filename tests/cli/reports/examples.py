"""Reports that are built without a kernel, and between them use every field that a format shows."""

from flowbook_cli.findings.types import (
    CellReport,
    Finding,
    NotebookReport,
    Remedy,
    Step,
    Verified,
)
from kernel_shim.protocol import WARNING_NOTE

PYTHON = ".venv/bin/python"
PIXEL = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNgAAAAAgABSK+kcQAAAABJRU5ErkJggg=="
)


def check():
    """Return the reports of a `flowbook check` over several notebooks, with every status."""
    return [
        _unsafe_to_rerun(),
        _with_other_outputs(),
        _text_notebook(),
        _passing(),
        NotebookReport("stats.ipynb", skipped=True, notes=["its language is R, not Python"]),
        NotebookReport("broken.ipynb", error="broken.ipynb is not valid JSON (line 1)"),
    ]


def replay():
    """Return the reports of a `flowbook replay`, one left stale and one settled."""
    return [_stale_history(), _settled_history()]


def _cell(number, source, status="clean", **fields):
    lines = [10 * number + offset for offset in range(source.count("\n") + 1)]
    times = {"cell_seconds": number / 8, "tracking_seconds": number / 500}
    return CellReport(f"c{number}", number, status, source, file_lines=lines, **times, **fields)


def _printed(text):
    return {"output_type": "stream", "name": "stdout", "text": text}


def _displayed(kind, content):
    return {"output_type": "display_data", "data": {kind: content}, "metadata": {}}


def _unsafe_to_rerun():
    overwritten = {
        "severity": "error",
        "cell": "c4",
        "line": 2,
        "location": "df['age']",
        "help": "write to a new column, or move this line into cell 2, which makes `df`",
        "category": "transformation-chain",
        "fixable": True,
        "level": "hazards",
    }
    return NotebookReport(
        "analysis/health care.ipynb",
        cells=[
            _cell(
                2,
                "import pandas as pd\ndf = pd.read_csv('people.csv')\nnames = ['a']",
                reads=["file:people.csv"],
                writes=["df", "names", "pd"],
            ),
            _cell(
                3,
                "df[df['age'] < 40]",
                "stale",
                reads=["df", "df['age']"],
                fed_by={"c2": ["df", "df['age']"]},
                outputs=[_displayed("text/html", "<table><tr><td>30</td></tr></table>")],
            ),
            _cell(
                4,
                "# Scale it.\ndf['age'] = df['age'] / 100",
                "stale",
                reads=["df", "df['age']"],
                writes=["df['age']"],
                fed_by={"c2": ["df", "df['age']"]},
            ),
            _cell(
                5,
                "names.append('b')",
                reads=["names"],
                writes=["names"],
                uncertain=["df"],
                fed_by={"c2": ["names"]},
            ),
        ],
        findings=[
            Finding(
                "write-below-read",
                message="`df['age']` is overwritten after cell 3 read it",
                other_cell="c3",
                other_line=1,
                **overwritten,
            ),
            Finding(
                "read-and-write",
                message="`df['age']` is read and then overwritten",
                other_line=2,
                note="each run of this cell starts from the result of the last",
                evidence="run again, cell 3 shows something else\n- 30\n+ 0.3",
                **overwritten,
            ),
            Finding(
                "invalid-mutation",
                "error",
                "c5",
                "`names` is changed in place, but cell 2 made it",
                help="change a copy",
                category="mutation",
                line=1,
                location="names",
                other_cell="c2",
                other_line=3,
                level="all",
            ),
        ],
        python=PYTHON,
        markdown={"1": "# Age & spending"},
        cells_run=4,
        cost="tracking took 2.5 s, most of it in cell 4",
        fail_on="hazards",
        verified=Verified(matching=1),
    )


def _with_other_outputs():
    picture = f"data:image/png;base64,{PIXEL}"
    return NotebookReport(
        "outputs.ipynb",
        cells=[
            _cell(1, "import random\ndraw = random.random()", writes=["draw", "random"]),
            _cell(2, "print(draw)", reads=["draw"], outputs=[_printed("0.25\n")]),
            _cell(3, "plot()", outputs=[_displayed("image/png", PIXEL)], pictures=[[picture] * 3]),
            _cell(4, "int('zwölf')", "stale"),
            CellReport("c5", 5, "stale", "print('never')"),
        ],
        findings=[
            Finding(
                "output-differs",
                "error",
                "c2",
                "this output varies from run to run",
                help="seed the generator",
                other_cell="c1",
                other_line=2,
                detail="- 0.75\n+ 0.25",
                cause="entropy",
                differences=["text"],
            ),
            Finding(
                "output-differs",
                "warning",
                "c3",
                "the saved figure is not what a fresh run gives",
                detail="figure 1: 12% of its pixels differ",
                differences=["figure"],
            ),
            Finding(
                "cell-error",
                "error",
                "c4",
                "the cell raised ValueError",
                line=1,
                detail="ValueError: invalid literal for int() with base 10: 'zwölf'",
            ),
        ],
        python=PYTHON,
        notes=[f"{WARNING_NOTE}`out.csv` could not be put back"],
        cells_run=4,
        unreached=1,
        verified=Verified(0, 2, [{"what": "widget", "why": "it has no saved state", "count": 2}]),
    )


def _text_notebook():
    return NotebookReport(
        "draws.py",
        cells=[_cell(1, "import random\nrandom.seed(0)"), _cell(2, "print(random.random())")],
        findings=[
            Finding(
                "hidden-state",
                "warning",
                "c2",
                "this cell draws from `random`, which cell 1 seeded",
                help="seed it in this cell",
                line=1,
                other_cell="c1",
                other_line=2,
                level="hazards",
            )
        ],
        python=PYTHON,
        cells_run=2,
        is_text=True,
        fail_on="outputs",
        verbose=True,
        verified=Verified(),
    )


def _passing():
    return NotebookReport(
        "tidy.ipynb",
        cells=[_cell(1, "print(1)", outputs=[_printed("1\n")])],
        python=PYTHON,
        notes=["1 file was put back"],
        baselined=2,
        cached=True,
        cells_run=0,
        verified=Verified(matching=3, differing=1),
    )


def _stale_history():
    first, second = "rate = 1", "print(rate)"
    message = "`rate` changed after this cell read it"
    return NotebookReport(
        "session.jsonl",
        cells=[
            CellReport("A", 1, "clean", "rate = 2", writes=["rate"]),
            CellReport("B", 2, "stale", second, reads=["rate"], fed_by={"A": ["rate"]}),
        ],
        findings=[
            Finding(
                "stale",
                "error",
                "B",
                message,
                help="rerun this cell",
                line=1,
                location="rate",
                other_cell="A",
                other_line=1,
            )
        ],
        python=PYTHON,
        timeline=[
            Step("insert", "A", first),
            Step("insert", "B", second, after="A"),
            Step("insert", "C", "open('log.txt', 'a').write('x')", after="B"),
            Step("run", "B", problems=["read-unwritten `rate`"]),
            Step("run", "A", statuses={"A": "clean"}),
            Step("run", "B", statuses={"B": "clean"}),
            Step("run", "C", statuses={"C": "clean"}),
            Step("delete", "C"),
            Step("edit", "A", "rate = 2", made_stale=["A"], statuses={"A": "stale"}),
            Step("run", "A", made_stale=["B"], statuses={"A": "clean", "B": "stale"}),
        ],
        plan=Remedy(["A", "B"], restart=True, undo_files=["log.txt"]),
    )


def _settled_history():
    return NotebookReport(
        "settled.jsonl",
        cells=[CellReport("A", 1, "clean", "print(1)", outputs=[_printed("1\n")])],
        python=PYTHON,
        timeline=[
            Step("insert", "A", "print(1)"),
            Step("run", "A", statuses={"A": "clean"}),
            Step("restart", None, made_stale=["A"], statuses={"A": "stale"}),
            Step("run", "A", statuses={"A": "clean"}, is_settling=True),
        ],
        plan=Remedy(["A"], carried_out=True),
    )
