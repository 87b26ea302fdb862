"""
Each kernel numbers frames and objects in its own way. To set a run beside recorded ones, its numbers
become theirs where they are known to mean the same, and are else kept apart.
"""

import dataclasses
import uuid
from collections.abc import Callable, Mapping
from typing import Any

from flowbook_cli.reuse.records import RecordedCell
from kernel_shim.model import names
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FRAME_KINDS, ROWS, Location
from kernel_shim.protocol import Reply

_OBJECT = "object "


class TokenTranslator:
    """Maps a kernel's numbers for frames and objects to those of the record."""

    def __init__(self, recorded: list[RecordedCell]) -> None:
        self._tag = uuid.uuid4().hex[:6]
        self._frames: dict[str, str] = {}
        self._objects: dict[str, str] = {}
        self._imported: dict[int, int] = {}
        self._by_origin = {
            _origin(cell.source, at): token
            for cell in recorded
            for at, token in cell.run.reply.effects.imports.items()
        }

    def learn(self, fresh: Effects, recorded: Effects) -> None:
        """From a cell that has run again on the same inputs."""
        for new, old in zip(_made(fresh), _made(recorded), strict=False):
            self._frames.setdefault(new, old)
        for location in fresh.bound.keys() & recorded.bound.keys():
            self._objects.setdefault(fresh.bound[location], recorded.bound[location])

    def translated(self, effects: Effects, source: str) -> Effects:
        for location, token in effects.imports.items():
            known = self._by_origin.get(_origin(source, location))
            self._imported.setdefault(token, known or token + (int(self._tag, 16) << 64))
        members = {name: self._translated_keys(value) for name, value in vars(effects).items()}
        members["imports"] = {at: self._imported[token] for at, token in effects.imports.items()}
        members["bound"] = {at: self._object(token) for at, token in effects.bound.items()}
        for name in ("column_orders", "frame_names"):
            members[name] = {self._frame(key): value for key, value in members[name].items()}
        return Effects(**members)

    def _translated_keys(self, value: Any) -> Any:
        if isinstance(value, dict):
            return dict(zip(map(self._location, value), value.values(), strict=True))
        return set(map(self._location, value)) if isinstance(value, set) else value

    def _location(self, key: Any) -> Any:
        is_frames = isinstance(key, Location) and key.kind in FRAME_KINDS
        return Location(key.kind, self._frame(key.owner), key.part) if is_frames else key

    def _frame(self, serial: str) -> str:
        return self._frames.setdefault(serial, f"{self._tag}.{serial}")

    def _object(self, token: str) -> str:
        is_numbered = token.startswith(_OBJECT)
        return self._objects.setdefault(token, f"{token}.{self._tag}") if is_numbered else token


def _origin(source: str, location: Location) -> str:
    imports = names.analyse(source).imports
    return imports.get(location.owner) or f"{imports.get('*', source)} {location.owner}"


def _made(effects: Effects) -> list[str]:
    """In the order in which they were found."""
    serials = [at.owner for at in effects.writes if at.kind == ROWS]
    return sorted(serials, key=lambda serial: int(serial.rpartition(".")[2]))


def with_cells(reply: Reply, ids: Mapping[str, str]) -> Reply:
    """
    Return the reply with its cell ids mapped.

    A notebook without ids gets them by position, so they shift when a cell is added.
    """
    new: Callable[[Any], Any] = lambda source: source._replace(cell=ids.get(source.cell, ""))  # noqa: E731
    nondeterminism = dataclasses.replace(
        reply.nondeterminism,
        sources=list(map(new, reply.nondeterminism.sources)),
        figures=[list(map(new, sources)) for sources in reply.nondeterminism.figures],
        temporary_paths={
            path: new(one) for path, one in reply.nondeterminism.temporary_paths.items()
        },
    )
    return dataclasses.replace(reply, nondeterminism=nondeterminism)
