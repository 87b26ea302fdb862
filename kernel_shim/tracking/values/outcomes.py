"""
Digests of what a cell's calls into libraries gave. If a rerun on the same inputs gives another,
there is state that we can't see, such as a generator in native code.
"""

import re

from kernel_shim.model.locations import VARIABLE, variable
from kernel_shim.snapshots.hashing import digest
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.frames.registry import Frames
from kernel_shim.tracking.watcher import Scene, Watcher

_VARIES = re.compile(r"0x[0-9a-fA-F]{6,}|\d:\d\d(:\d\d)?|[0-9a-f-]{32,36}|\b\d{12,}\b")
_DEFINITIONS = ("function", "type", "module")


class Outcomes(Watcher):
    def __init__(self, scene: Scene, frames: Frames) -> None:
        super().__init__(scene)
        self._frames = frames
        self.begin_cell()

    def begin_cell(self) -> None:
        self._stores: set[str] = set()
        self._text: list[str] = []
        self._other_text: list[str] = []
        self._uses_library = self._has_drawn = False

    def after_statement(self, statement: Statement) -> None:
        self._uses_library |= bool(statement.own.loads and statement.packages - STANDARD)
        self._has_drawn |= bool(self._recorder.shown.pictures)
        if self._uses_library:
            self._stores |= statement.union("stores")
        (self._text if self._uses_library else self._other_text).extend(
            self._recorder.shown.own_text
        )

    def finish_cell(self) -> None:
        recorder, found = self._recorder, {"": digest(_masked("".join(self._text))).hex()}
        effects, chance = recorder.effects, recorder.chance
        others = [_masked("".join(self._other_text))]
        written = {at for at in effects.writes if at.kind == VARIABLE}
        for location in sorted(written - effects.imports.keys() - effects.removed):
            name = location.owner
            if name in self._scene.known:
                known_fingerprint, result = self._scene.known[name], self._of(name)
                if result is not None and not (
                    known_fingerprint.frames and known_fingerprint.has_containers
                ):
                    recorder.digests[name] = result
                if name in self._stores and result is not None:
                    found[name] = result
                elif type(self._namespace[name]).__name__ not in _DEFINITIONS:
                    others.append(
                        self._scene.known[name].everything
                        or effects.bound.get(location, "").encode()
                    )
        has_drawn = (
            self._has_drawn or recorder.shown.pictures or self._scene.libraries.open_figures()
        )
        is_explained = chance.sources or chance.library_readings or recorder.used_outside_world
        recorder.digests |= (columns := self._frames.assigned_digests())
        found |= columns
        if chance.began and not is_explained and not effects.failed and not effects.caveats:
            effects.results = found
        else:
            others.append(ascii(found).encode())
        effects.other_results = None if has_drawn else digest(b"".join(others)).hex()

    def _of(self, name: str) -> str | None:
        known_fingerprint = self._scene.known[name]
        if not known_fingerprint.digest:
            return self._recorder.effects.bound.get(variable(name))
        if not known_fingerprint.reach.is_data or not self._frames.hold_data(
            known_fingerprint.frames
        ):
            return None
        if not known_fingerprint.frames:
            return known_fingerprint.digest.hex()
        return self._frames.digest_of(
            known_fingerprint.frames
        )  # their serial numbers are new each time


def _masked(text: str) -> bytes:
    return _VARIES.sub("", text).encode("utf-8", "replace")
