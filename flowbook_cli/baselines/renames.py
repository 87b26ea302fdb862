"""Recognises a notebook that was renamed or moved, by the code of its cells."""

from collections.abc import Mapping
from pathlib import Path

from flowbook_cli.baselines import cells
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.accepted import NotebookBaseline
from flowbook_cli.inputs import notebooks

_LEAST_IN_COMMON = 0.5  # as for git's own detection of renames


def former_name(path: Path, orphans: Mapping[str, NotebookBaseline]) -> str | None:
    """Return which of the notebooks that are gone this one was, if it was any."""
    try:
        own = set(cells.digests_of(notebooks.read(path).cells)) - {cells.NO_CODE}
    except FlowBookError:  # its check will report that
        return None
    shares = {}
    for name, baseline in orphans.items():
        former = set(baseline.cells) - {cells.NO_CODE}
        share = len(own & former) / max(len(own), len(former), 1)
        if share >= _LEAST_IN_COMMON:
            shares[name] = share, Path(name).name == path.name
    return max(shares, key=shares.__getitem__, default=None)
