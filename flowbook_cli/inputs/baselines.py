"""The findings that a team has accepted for now, so that only new ones fail."""

import json
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from flowbook_cli import atomic
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import Finding, NotebookReport
from flowbook_cli.inputs import text

VERSION = 1

_Key = tuple[str, str, str]  # rule, location, and a digest of the code
_FIELDS = ("rule", "location", "code")


@dataclass
class Baseline:
    path: Path
    notebooks: dict[str, Counter[_Key]] = field(default_factory=dict)

    def apply(self, report: NotebookReport) -> None:
        """Take the accepted findings out of the report."""
        allowed = self.notebooks.get(self._name(report), Counter())
        accepted = {
            (key, cell)
            for key, cells in _cells_by_key(report).items()
            for cell in cells[: allowed[key]]
        }
        new = [f for f in report.findings if (_key(report, f), f.cell) not in accepted]
        report.baselined, report.findings = len(report.findings) - len(new), new

    def accept(self, report: NotebookReport) -> None:
        counts = {key: len(cells) for key, cells in _cells_by_key(report).items()}
        self.notebooks[self._name(report)] = Counter(counts)

    def write(self) -> None:
        notebooks = {
            name: [
                {**dict(zip(_FIELDS, key, strict=True)), "count": n}
                for key, n in sorted(found.items())
            ]
            for name, found in sorted(self.notebooks.items())
            if found and (self.path.parent / name).exists()
        }
        data = {"flowbook_baseline": VERSION, "notebooks": notebooks}
        atomic.write(self.path, (json.dumps(data, indent=1) + "\n").encode())

    def _name(self, report: NotebookReport) -> str:
        folder = os.path.realpath(self.path.parent)
        return Path(os.path.relpath(os.path.realpath(report.path), folder)).as_posix()


def _key(report: NotebookReport, finding: Finding) -> _Key:
    return finding.rule, finding.location or "", report.code_digest(finding)


def _cells_by_key(report: NotebookReport) -> dict[_Key, list[str]]:
    found: dict[_Key, list[str]] = {}
    for finding in report.findings:
        cells = found.setdefault(_key(report, finding), [])
        if finding.cell not in cells:
            cells.append(finding.cell)
    return found


def read(path: Path, *, may_be_missing: bool) -> Baseline:
    if not path.exists():
        if may_be_missing:
            return Baseline(path)
        raise FlowBookError(f"{path}: no such baseline; make it with --update-baseline")
    data = text.parse_json(text.read(path))
    if not isinstance(data, dict) or "flowbook_baseline" not in data:
        raise FlowBookError(f'{path}: not a baseline: it has no "flowbook_baseline" key')
    if data["flowbook_baseline"] != VERSION:
        version = data["flowbook_baseline"]
        raise FlowBookError(f"{path}: unknown baseline version {version!r}; this FlowBook reads 1")
    try:
        notebooks = {
            name: Counter({(e["rule"], e["location"], e["code"]): int(e["count"]) for e in entries})
            for name, entries in data["notebooks"].items()
        }
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise FlowBookError(
            f"{path}: a damaged baseline ({type(error).__name__}: {error})"
        ) from error
    return Baseline(path, notebooks)
