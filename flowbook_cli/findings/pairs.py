"""A jupytext pair whose files disagree."""

from collections.abc import Iterator

from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import ERROR, WARNING, Finding
from flowbook_cli.inputs import pairing
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.outputs import text

RULE = "out-of-step"
ADVICE = "run `jupytext --sync` on it, which takes the newer file, and then rerun the notebook"


def message(mismatch: pairing.PairMismatch, paired: Document) -> str:
    what = "this cell's code" if mismatch.is_in_code else "the notebook's text"
    return f"{what} is not the same in its pair, {paired.path.name}"


def findings_of(document: Document, paired_files: list[Document]) -> Iterator[Finding]:
    for paired in paired_files:
        # A text notebook leads only if its `.ipynb` is a private copy.
        mismatch = pairing.find_mismatch(document, paired) if paired.page else None
        if mismatch is None:
            continue
        if not document.code_cells:
            if mismatch.is_in_code:
                raise FlowBookError(f"{document.path}: has no code, but its pair {paired.path} has")
            continue
        names = (document.path.name, paired.path.name)
        rows = zip(mismatch.ours.split("\n"), mismatch.theirs.split("\n"), strict=False)
        line = next((n for n, (ours, theirs) in enumerate(rows, 1) if ours != theirs), None)
        yield Finding(
            RULE,
            ERROR if mismatch.is_in_code else WARNING,
            document.code_cells[mismatch.cell].id,
            message(mismatch, paired),
            ADVICE,
            line=line if mismatch.ours else None,
            detail=text.diff(mismatch.ours, mismatch.theirs, names)
            if mismatch.is_in_code
            else None,
        )
