"""Readable names for new variables and columns."""

import builtins
import itertools
import keyword
import re
from collections.abc import Iterable

_PARTICIPLES = {
    "concat": "combined",
    "concatenate": "combined",
    "merge": "merged",
    "join": "joined",
    "append": "extended",
    "extend": "extended",
    "dropna": "complete",
    "drop": "trimmed",
    "drop_duplicates": "unique",
    "fillna": "filled",
    "sort": "sorted",
    "sorted": "sorted",
    "sort_values": "sorted",
    "set_index": "indexed",
    "rename": "renamed",
    "fit": "fitted",
    "train": "trained",
    "transform": "transformed",
    "fit_transform": "transformed",
    "astype": "cast",
    "reshape": "reshaped",
    "query": "filtered",
    "filter": "filtered",
    "map": "mapped",
    "replace": "replaced",
    "get_dummies": "encoded",
    "round": "rounded",
    "ceil": "rounded",
    "shuffle": "shuffled",
    "add_constant": "with_constant",
}


class Namer:
    def __init__(self, sources: Iterable[str]) -> None:
        self._taken = {word for source in sources for word in re.findall(r"\w+", source)}
        self._taken |= {*dir(builtins), *keyword.kwlist}

    def first(self, name: str) -> str:
        return self.next_after(f"{name}_0")

    def next_after(self, name: str, statement: str = "") -> str:
        """Named for what the statement does to the value if that is known, and else numbered."""
        called = reversed(re.findall(r"(\w+)\(", statement))
        telling = [f"{name}_{_PARTICIPLES[word]}" for word in called if word in _PARTICIPLES][:1]
        stem = re.sub(r"_\d+$", "", name) or name
        start = int(name[len(stem) + 1 :] or 1) + 1
        numbered = (f"{stem}_{number}" for number in itertools.count(start))
        chosen = next(new for new in itertools.chain(telling, numbered) if new not in self._taken)
        self._taken.add(chosen)
        return chosen
