"""
Finds the random ids and temporary paths in a cell's outputs, by remembering those that were made.
A digest looks the same as an id, so no pattern could tell them apart.
"""

import base64
import os
import string
import uuid
from collections import deque
from collections.abc import Iterator
from functools import partial
from types import FrameType
from typing import Any

from kernel_shim import events
from kernel_shim.model.nondeterminism import ENTROPY
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.nondeterminism import callers
from kernel_shim.snapshots.origins import is_users

_SIZES = range(3, 129)  # in bytes
_SHORTEST = 5  # characters, as in `uuid4().hex[:5]`
# A shorter part than this is looked for only in the user's own ids, while they are few. Among many,
# one would soon begin like some number in the output.
_SHORTEST_OF_ANY, _FEW = 8, 20
_FIRST_OF_A_CELL = 1000  # of a long series of ids, a table shows the first and the last
_LAST_OF_A_CELL = 100
_MOST_REMEMBERED = 4000
_MOST_WORK = 500_000_000  # the number of ids, times the characters to search
_SEPARATORS = ("-", "_")
_DRAWING_NUMBERS = ("random", "getrandbits")  # the methods of `SystemRandom`


class RandomIdentifiers:
    def __init__(self, context: TrackingContext) -> None:
        self._context = context
        self._recorder = context.recorder
        self._made: deque[str] = deque(maxlen=_MOST_REMEMBERED)
        self._own: deque[str] = deque(maxlen=_FEW + 1)  # those that the user's code has made
        self._paths: deque[tuple[str, events.NondeterminismUsed]] = deque(maxlen=_LAST_OF_A_CELL)
        self.begin_cell()
        context.signals.output_shown.connect(lambda output: self._outputs.append(output))
        context.hooks.after_call(uuid, "uuid1", lambda made, *_: self._add(made.hex))
        for function in ("tempfile.mkdtemp", "tempfile.mkstemp"):
            context.hooks.on_audit(function, partial(self._on_temporary, function))

    def begin_cell(self) -> None:
        self._outputs: list[object] = []
        self._count = 0
        self._latest: deque[str] = deque(maxlen=_LAST_OF_A_CELL)

    def add_bytes(self, data: bytes, caller: FrameType) -> None:
        """Remember the texts that these bytes from the system may be turned into."""
        module = caller.f_globals.get("__name__")
        if module == "uuid" and len(data) == len(uuid.NAMESPACE_URL.bytes):
            made = uuid.UUID(bytes=data, version=4).hex
        elif len(data) in _SIZES and caller.f_code.co_name not in _DRAWING_NUMBERS:
            made = data.hex()
            self._add(base64.urlsafe_b64encode(data).decode().rstrip("="))
        else:
            return
        self._add(made)
        asking, _ = callers.past_intermediaries(caller)
        if asking is not None and is_users(callers.module_of(asking)):
            self._own.append(made)

    def _add(self, text: str) -> None:
        self._count += 1
        if len(text) >= _SHORTEST:
            (self._made if self._count <= _FIRST_OF_A_CELL else self._latest).append(text)

    def _on_temporary(self, function: str, arguments: tuple[Any, ...], frame: FrameType) -> None:
        cell = self._context.cell.id
        source = events.NondeterminismUsed(ENTROPY, function, self._recorder.line(), cell)
        self._paths.append((os.fsdecode(arguments[0]), source))

    def finish_cell(self) -> None:
        """Report only those that the outputs show. The others may be the notebook's secret keys."""
        self._made.extend(self._latest)
        outputs, self._outputs = self._outputs, []
        if not outputs or not (self._made or self._paths):
            return
        text = "\n".join(part for output in outputs for part in _texts_of(output))
        latest = list(self._made)[-max(_MOST_WORK // (len(text) + 1), 1) :]
        few = self._own if len(self._own) <= _FEW else ()
        found = {
            spelled
            for made in latest
            for spelled in _spellings(made, text)
            if len(spelled) >= min(len(made), _SHORTEST_OF_ANY) or made in few
        }
        if found:
            self._recorder.add(events.IdentifiersShown(tuple(sorted(found))))
        for path, source in self._paths:
            for spelled in (path, os.path.basename(path)):
                if spelled in text:
                    self._recorder.add(events.TemporaryPathShown(spelled, source))


def _texts_of(output: object) -> Iterator[str]:
    if isinstance(output, str):
        yield output
    elif isinstance(output, dict):
        for kind, value in output.items():
            if not str(kind).startswith("image/") and type(value) in (str, dict, list):
                yield str(value)


def _spellings(made: str, text: str) -> Iterator[str]:
    """Yield how the text shows the id: whole, or its start or end, with any separators or in capitals."""
    is_hexadecimal = not made.strip(string.hexdigits)
    for variant in {made, made.upper()} if is_hexadecimal else (made,):
        for at in _positions(variant[:_SHORTEST], text):
            end = _end_of_match(variant, text, at)
            if end - at >= len(variant) or _stands_alone(text, at, end):
                yield text[at:end]
        for at in _positions(variant[-_SHORTEST:], text):
            end = at + _SHORTEST
            lengths = range(len(variant), 0, -1)
            start = end - next(n for n in lengths if text.endswith(variant[-n:], 0, end))
            if _stands_alone(text, start, end):
                yield text[start:end]


def _positions(part: str, text: str) -> Iterator[int]:
    at = text.find(part)
    while at >= 0:
        yield at
        at = text.find(part, at + 1)


def _end_of_match(made: str, text: str, at: int) -> int:
    for character in made:
        if text[at : at + 1] == character:
            at += 1
        elif text[at : at + 1] in _SEPARATORS and text[at + 1 : at + 2] == character:
            at += 2
        else:
            break
    return at


def _stands_alone(text: str, start: int, end: int) -> bool:
    """Tell whether a part of an id is a word of its own, rather than digits of some number."""
    before = text[start - 1 : start] if start else ""
    return not (before.isdigit() or before == "." or text[end : end + 1].isalnum())
