"""Finds the texts and globals that a piece of code hands to a call that looks like a write."""

import dis
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType

WRITING_VERB = re.compile(
    r"write|save|dump|export|sink|^_?store|^_?to(?:_|file|(?-i:[A-Z]))", re.IGNORECASE
)
WRITING_MODES = frozenset({"w", "wb", "a", "r+", "w+", "x", "w-"})

_ENDS_AN_EXPRESSION = (
    "POP_TOP",
    "STORE_",
    "RETURN_",
    "BEFORE_WITH",
    "LOAD_SPECIAL",
    "SETUP_WITH",
    "POP_JUMP",
)


@dataclass
class Operands:
    texts: set[str] = field(default_factory=set)
    names: set[str] = field(default_factory=set)

    def include(self, other: "Operands") -> None:
        self.texts |= other.texts
        self.names |= other.names


@lru_cache(maxsize=256)
def of(code: CodeType) -> Operands:
    found = Operands()
    known: dict[str, Operands] = {}
    for steps in _expressions(code):
        operands, words = Operands(), set()
        for step in steps:
            if step.opname == "LOAD_CONST" and isinstance(step.argval, CodeType):
                found.include(of(step.argval))
            elif step.opname == "LOAD_CONST" and isinstance(step.argval, str):
                operands.texts.add(step.argval)
            elif step.opname in ("LOAD_NAME", "LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD"):
                words.add(step.argval)
                operands.names.add(step.argval)
            elif "LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF":
                for name in step.argval if type(step.argval) is tuple else [step.argval]:
                    operands.include(known.get(name, Operands()))
        has_mode = operands.texts & WRITING_MODES and "open" not in words
        if has_mode or any(map(WRITING_VERB.search, words)):
            found.include(operands)
        # What a call returns is data, unless the call puts a path together.
        is_path = words & {"join", "Path"} or not any("CALL" in step.opname for step in steps)
        if steps[-1].opname in ("STORE_FAST", "STORE_NAME", "STORE_DEREF"):
            known[steps[-1].argval] = operands if is_path else Operands()
    return found


def _expressions(code: CodeType) -> Iterator[list[dis.Instruction]]:
    steps: list[dis.Instruction] = []
    for step in dis.get_instructions(code):
        steps.append(step)
        if step.opname.startswith(_ENDS_AN_EXPRESSION):
            yield steps
            steps = []
