"""A jupytext pair whose files disagree."""

from collections.abc import Iterator

from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import ERROR, WARNING, Finding
from flowbook_cli.inputs import pairing
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.outputs import text

RULE = "out-of-step"
ADVICE = "run `jupytext --sync` on it, which takes the newer file, and then rerun the notebook"


def message(drift: pairing.Drift, twin: Document) -> str:
    what = "this cell's code" if drift.is_in_code else "the notebook's text"
    return f"{what} is not the same in its pair, {twin.path.name}"


def findings_of(document: Document, twins: list[Document]) -> Iterator[Finding]:
    for twin in twins:
        # A text notebook leads only if its `.ipynb` is a private copy.
        drift = pairing.drift(document, twin) if twin.page else None
        if drift is None:
            continue
        if not document.code_cells:
            if drift.is_in_code:
                raise FlowBookError(f"{document.path}: has no code, but its pair {twin.path} has")
            continue
        names = (document.path.name, twin.path.name)
        rows = zip(drift.ours.split("\n"), drift.theirs.split("\n"), strict=False)
        line = next((n for n, (ours, theirs) in enumerate(rows, 1) if ours != theirs), None)
        yield Finding(
            RULE,
            ERROR if drift.is_in_code else WARNING,
            document.code_cells[drift.cell].id,
            message(drift, twin),
            ADVICE,
            line=line if drift.ours else None,
            detail=text.diff(drift.ours, drift.theirs, names) if drift.is_in_code else None,
        )
