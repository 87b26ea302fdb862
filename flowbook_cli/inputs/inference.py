"""
Turns the list of sources that a kernel ran into edits and runs of cells. The list names no cell,
so each entry is given to the cell that it most likely was, or to one that has been deleted.
"""

import ast
import difflib
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from flowbook_cli.inputs.notebooks import Document, SavedCell
from flowbook_cli.words import counted
from kernel_shim.model import names, sources
from kernel_shim.model.operations import Delete, Edit, Insert, Operation, Run

_ALIKE = 0.72


@dataclass(eq=False)
class HistoryEntry:
    """One run in IPython's history: its execution count and its source."""

    line: int
    source: str


@dataclass(eq=False)
class _Track:
    """One cell through the session."""

    id: str
    saved: SavedCell | None  # None if it was deleted
    last_line: float = float("inf")  # nothing later can be a run of it
    entries: list[HistoryEntry] = field(default_factory=list)

    def version_after(self, line: int) -> str:
        later = [entry for entry in self.entries if entry.line > line]
        if later:
            return min(later, key=lambda entry: entry.line).source
        return self.saved.source if self.saved else self.entries[0].source


def operations(
    entries: list[HistoryEntry], document: Document
) -> tuple[list[Operation], list[str]]:
    skipped = {cell.source.strip() for cell in document.code_cells if cell.markers.skip}
    entries = [entry for entry in entries if entry.source.strip() not in skipped]
    tracks = [_Track(cell.id, cell) for cell in document.code_cells if not cell.markers.skip]
    matcher = _Matcher(entries, tracks)
    matcher.by_count()
    matcher.by_source()
    matcher.by_likeness()
    found = _write_out(entries, matcher.owner, tracks)
    edits, deletes = (sum(isinstance(op, kind) for op in found) for kind in (Edit, Delete))
    inferred = f"{counted(edits, 'edit')} and {counted(deletes, 'deleted cell')}"
    return found, [f"inferred {inferred} from {counted(len(entries), 'run')}"]


class _Matcher:
    def __init__(self, entries: list[HistoryEntry], tracks: list[_Track]) -> None:
        self._entries, self._tracks = entries, list(tracks)
        self._position = {track: n for n, track in enumerate(tracks)}
        self._saved_at = float("inf")
        self.owner: dict[HistoryEntry, _Track] = {}

    def _give(self, entry: HistoryEntry, track: _Track) -> None:
        self.owner[entry] = track
        track.entries.append(entry)

    def by_count(self) -> None:
        """A saved execution count names the cell's last run, if it is from this session."""
        by_line = {entry.line: entry for entry in self._entries}
        pairs = [
            (t, by_line[t.saved.count])
            for t in self._tracks
            if t.saved and t.saved.count in by_line
        ]
        exact = [(t, e) for t, e in pairs if _same(e.source, t.version_after(e.line))]
        if 2 * len(exact) < len(pairs) or not exact:
            return
        saved_at = max(entry.line for _, entry in exact)
        for track, entry in (*exact, *pairs):
            if entry not in self.owner:
                self._give(entry, track)
                track.last_line = entry.line
        for track in self._tracks:
            if track.saved and track.saved.count is None:
                track.last_line = 0
        self._saved_at = max(saved_at, *(entry.line for entry in self.owner))

    def _open(self, entry: HistoryEntry) -> list[_Track]:
        """The session may have gone on after the notebook was saved."""
        return [t for t in self._tracks if entry.line <= t.last_line or entry.line > self._saved_at]

    def by_source(self) -> None:
        for at, entry in enumerate(self._entries):
            if entry not in self.owner:
                same = [
                    t for t in self._open(entry) if _same(entry.source, t.version_after(entry.line))
                ]
                if same:
                    self._give(entry, max(same, key=lambda track: self._fit(at, track)))

    def by_likeness(self) -> None:
        """Backwards, so that each entry is set against the version that came after it."""
        for at, entry in reversed(list(enumerate(self._entries))):
            if entry in self.owner:
                continue
            scored = [
                (self._likelihood(at, entry, track), n, track)
                for n, track in enumerate(self._open(entry))
            ]
            score, _, track = max(scored, default=(0, 0, None))
            if track is None or score < _ALIKE:
                track = _Track(f"deleted-{entry.line}", None)
                self._tracks.append(track)
            self._give(entry, track)

    def _likelihood(self, at: int, entry: HistoryEntry, track: _Track) -> float:
        following = track.version_after(entry.line)
        if _same(entry.source, following):
            return 2
        # An edit is seldom undone, so it didn't come between two runs of the same code.
        is_undone = any(e.line < entry.line and _same(e.source, following) for e in track.entries)
        return _likeness(entry.source, following) + self._fit(at, track) - 0.5 * is_undone

    def _fit(self, at: int, track: _Track) -> float:
        """People mostly run a cell after the one above it, or again right after changing it."""
        position = self._position.get(track)
        before, after = (
            self._position.get(self.owner.get(self._entries[n]))  # type: ignore[arg-type]
            if 0 <= n < len(self._entries)
            else -1
            for n in (at - 1, at + 1)
        )
        if position is None:
            return 0
        in_turn = (before == position - 1) + (after == position + 1)
        is_first = all(entry.line > self._entries[at].line for entry in track.entries)
        return (0.05, 0.15, 0.75)[in_turn] * is_first + 0.05 * in_turn + 0.08 * (after == position)


def _same(one: str, other: str) -> bool:
    return sources.meaning(one.strip()) == sources.meaning(other.strip())


class _Footprint(NamedTuple):
    """The variables and items, such as `df['age']`, by which two sources are compared."""

    bound: frozenset[str]
    used: frozenset[str]


@lru_cache(maxsize=8192)
def _footprint(source: str) -> _Footprint:
    nodes = ast.walk(sources.parse(source) or ast.Pass())
    items = [node for node in nodes if isinstance(node, ast.Subscript)]
    stored = {ast.unparse(item) for item in items if isinstance(item.ctx, ast.Store)}
    loaded = {ast.unparse(item) for item in items if not isinstance(item.ctx, ast.Store)}
    found = names.analyse(source)
    return _Footprint(found.binds | stored, found.free | loaded)


def _last_target(source: str) -> str | None:
    last = getattr(sources.parse(source), "body", [])[-1:]
    return ast.unparse(last[0].targets[0]) if last and isinstance(last[0], ast.Assign) else None


def _likeness(one: str, other: str) -> float:
    words = [
        re.findall(r"\w+|[^\w\s]", re.sub(r"\b\d[\d.]*", "0", source))[:600]
        for source in (one, other)
    ]
    text = difflib.SequenceMatcher(None, words[0], words[1], autojunk=False).ratio()
    (ours, our_uses), (theirs, their_uses) = _footprint(one), _footprint(other)
    if not ours and not theirs:
        ours, theirs = our_uses - {"print"}, their_uses - {"print"}
        return 0.7 * text + 0.3 * len(ours & theirs) / (len(ours | theirs) or 1)
    if _last_target(one) == _last_target(other) is not None:  # rewritten, to make the same thing
        return 0.45 * text + 0.55
    return 0.45 * text + 0.55 * len(ours & theirs) / (min(len(ours), len(theirs)) or 1)


def _write_out(
    entries: list[HistoryEntry], owner: dict[HistoryEntry, _Track], tracks: list[_Track]
) -> list[Operation]:
    found: list[Operation] = []
    text = {track: track.version_after(0) for track in tracks}
    for track, above in zip(tracks, [None, *tracks], strict=False):
        found.append(
            Insert(
                track.id,
                above.id if above else None,
                text[track],
                track.saved.tags if track.saved else (),
            )
        )
    order = list(tracks)
    for at, entry in enumerate(entries):
        track = owner[entry]
        if track not in text:
            position = _position_of_deleted(
                entry, order, text, owner[entries[at - 1]] if at else None
            )
            order.insert(position, track)
            found.append(
                Insert(track.id, order[position - 1].id if position else None, entry.source)
            )
        elif text[track].strip() != entry.source.strip():
            found.append(Edit(track.id, entry.source))
        text[track] = entry.source
        found.append(Run(track.id))
        for gone in [
            t
            for t in order
            if t.saved is None and not _is_still_needed(t, text[t], entries[at + 1 :], owner)
        ]:
            found.append(Delete(gone.id))
            order.remove(gone)
    return found + [
        Edit(t.id, t.saved.source) for t in tracks if t.saved and t.saved.source != text[t]
    ]


def _position_of_deleted(
    entry: HistoryEntry, order: list[_Track], text: dict[_Track, str], previous: _Track | None
) -> int:
    """A deleted cell stood below the one that ran before it, and below those that it needs."""
    position = order.index(previous) + 1 if previous in order else 0
    for name in _footprint(entry.source).used:
        makers = [n + 1 for n, track in enumerate(order) if name in _footprint(text[track]).bound]
        position = max(position, min(makers, default=0))
    return position


def _is_still_needed(
    track: _Track, source: str, later: list[HistoryEntry], owner: dict[HistoryEntry, _Track]
) -> bool:
    """It is taken to have been deleted once nothing more uses what it made."""
    alive = set(_footprint(source).bound)
    if any(owner[entry] is track for entry in later):
        return True
    for entry in later:
        bound, used = _footprint(entry.source)
        if alive & (used - bound):
            return True
        alive -= bound
    return False
