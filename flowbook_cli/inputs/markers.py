"""The tags and comments of nbclient, nbmake and nbval."""

import re
from collections.abc import Collection
from dataclasses import dataclass

_COMMENT = re.compile(r"^\s*#+\s*((?:NBVAL|PYTEST_VALIDATE)_[A-Z_]+)\s*$", re.MULTILINE)
_IGNORE_OUTPUT = ("nbval-ignore-output", "pytest-validate-ignore-output")


@dataclass(frozen=True)
class Markers:
    skip: bool = False
    may_raise: bool = False
    compare_output: bool | None = None  # None leaves it to the settings


def of(source: str, tags: Collection[str]) -> Markers:
    comments = [marker.lower().replace("_", "-") for marker in _COMMENT.findall(source)]
    everything = [*tags, *comments]  # later ones win, so comments do
    compare = None
    for marker in everything:
        if marker in _IGNORE_OUTPUT or marker == "nbval-check-output":
            compare = marker == "nbval-check-output"
    return Markers(
        skip=bool({"skip-execution", "nbval-skip"}.intersection(everything)),
        may_raise=bool({"raises-exception", "nbval-raises-exception"}.intersection(everything)),
        compare_output=compare,
    )
