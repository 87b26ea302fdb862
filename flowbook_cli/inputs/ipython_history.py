"""IPython's history.sqlite: which of its sessions belongs to a notebook."""

import contextlib
import os
import sqlite3
from pathlib import Path

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import inference, saved_order
from flowbook_cli.inputs.histories import History
from flowbook_cli.inputs.inference import HistoryEntry
from flowbook_cli.inputs.notebooks import Document, SavedCell
from kernel_shim.model import sources

_LEAST_SHARE = 0.25  # of the notebook's code that a session must hold
_SECONDS_TO_WAIT = 10  # for a kernel that is writing


def default_path() -> Path:
    return Path(
        os.environ.get("IPYTHONDIR") or Path.home() / ".ipython",
        "profile_default",
        "history.sqlite",
    )


def read(path: Path, document: Document, wanted: int | None) -> tuple[History, list[str]]:
    """Returns the history, and the code in it that the notebook doesn't hold."""
    sessions = _sessions(path, wanted)
    if wanted is not None and wanted not in sessions:
        raise FlowBookError(f"{path}: has no session {wanted} with any code in it")
    cells = [cell for cell in document.code_cells if not sources.is_blank(cell.source)]
    scores = {number: _score(entries, cells) for number, entries in sessions.items()}
    ranked = sorted(scores, key=lambda number: (scores[number], number), reverse=True)
    if not ranked or scores[ranked[0]][1] < (_LEAST_SHARE if wanted is None else 1e-9):
        which = "no session" if wanted is None else f"nothing in session {wanted}"
        raise FlowBookError(f"{document.path}: {which} in {path} matches this notebook")
    best = ranked[0]
    operations, notes = inference.operations(sessions[best], document)
    notes.insert(
        0,
        _how_sure(
            path, best, sessions[best], cells, [n for n in ranked[1:] if scores[n] == scores[best]]
        ),
    )
    known = {sources.meaning(cell.source.strip()) for cell in cells}
    ran = dict.fromkeys(entry.source for entry in sessions[best])
    foreign = [source for source in ran if sources.meaning(source.strip()) not in known]
    return saved_order.history_of(document, operations, notes), foreign


def _sessions(path: Path, wanted: int | None) -> dict[int, list[HistoryEntry]]:
    if not path.is_file():
        raise FlowBookError(f"{path}: no such file")
    query = "SELECT session, line, source_raw FROM history WHERE ?1 IS NULL OR session = ?1 ORDER BY 1, 2"
    sessions: dict[int, list[HistoryEntry]] = {}
    try:
        uri = f"{path.absolute().as_uri()}?mode=ro"
        with contextlib.closing(
            sqlite3.connect(uri, uri=True, timeout=_SECONDS_TO_WAIT)
        ) as database:
            database.text_factory = lambda data: data.decode("utf-8", "replace")
            rows = database.execute(query, [wanted]).fetchall()
    except (sqlite3.Error, OverflowError) as error:
        raise FlowBookError(f"{path}: can't be read as IPython's history: {error}") from error
    for session, line, source in rows:
        if isinstance(source, str) and isinstance(line, int) and not sources.is_blank(source):
            sessions.setdefault(session, []).append(
                HistoryEntry(line, source.replace("\r\n", "\n"))
            )
    return sessions


def _matches(
    entries: list[HistoryEntry], cells: list[SavedCell]
) -> tuple[list[SavedCell], list[SavedCell]]:
    """The cells whose code the session ran, and those that it ran at their saved count."""
    lines: dict[str, set[int]] = {}
    for entry in entries:
        lines.setdefault(entry.source.strip(), set()).add(entry.line)
    ran = [cell for cell in cells if cell.source.strip() in lines]
    return ran, [cell for cell in ran if cell.count in lines[cell.source.strip()]]


def _score(entries: list[HistoryEntry], cells: list[SavedCell]) -> tuple[float, float]:
    """Imports weigh little: every session has the same ones."""

    def weight(group: list[SavedCell]) -> float:
        lines = [
            [line for line in cell.source.split("\n") if not sources.is_blank(line)]
            for cell in group
        ]
        return sum(0.1 if all(map(_is_boilerplate, own)) else 1 for own in lines)

    ran, at_count = _matches(entries, cells)
    total = (
        weight(
            [cell for cell in cells if cell.count or cell in ran]
            if any(c.count for c in cells)
            else cells
        )
        or 1
    )
    if weight(ran) < min(1, weight(cells)):
        return 0, 1e-6 * bool(ran)
    return (weight(ran) + weight(at_count)) / total, weight(ran) / total


def _is_boilerplate(line: str) -> bool:
    """Tell whether the line is an import or a magic, such as `%matplotlib inline`."""
    return line.startswith(("import ", "from ", "%"))


def _how_sure(
    path: Path, number: int, entries: list[HistoryEntry], cells: list[SavedCell], rivals: list[int]
) -> str:
    ran, at_count = _matches(entries, cells)
    counted = sum(cell.count is not None for cell in cells)
    if counted and len(at_count) >= 0.8 * counted and not rivals:
        level = "high"
    else:
        level = "medium" if len(ran) >= 0.6 * len(cells) else "low"
    ties = f"; session {rivals[0]} matches as well (choose with --session)" if rivals else ""
    return (
        f"session {number} of {path} matches with {level} confidence: it ran {len(ran)} of the "
        f"{len(cells)} cells as they stand, {len(at_count)} at their saved execution count{ties}"
    )
