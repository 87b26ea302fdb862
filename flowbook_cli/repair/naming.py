"""Names for the versions of a variable: from their meaning, and else numbered."""

import itertools
import re
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field

from flowbook_cli.repair import labels

_LONGEST = 34
_SHORTEST_TO_PREFIX = 3  # `ridge_model`, but `df_sales`


@dataclass
class NamingHints:
    """The code and text where a version of a variable begins, from which its name is derived."""

    statements: list[str] = field(default_factory=list)  # that make or change it
    cell: str = ""
    heading: str = ""
    types: dict[str, str] = field(default_factory=dict)
    is_fresh: bool = True  # rather than derived from the one before
    sibling_variables: list[str] = field(
        default_factory=list
    )  # the variables that begin anew with it
    variables: Container[str] = ()  # of the whole notebook, whose names would mislead

    @property
    def code(self) -> str:
        """Of a loop, only its head."""
        first = "".join(self.statements[:1])
        return first.partition("\n")[0] if first.startswith(("for ", "with ")) else first

    @property
    def comments(self) -> str:
        own = re.findall(r"#(.*)", self.code) or re.findall(r'"""\s*(.*)', self.code)
        return "".join((own or re.findall(r"\A\s*#(.*)", self.cell))[:1])


def suggestions(name: str, versions: list[NamingHints], position: int) -> list[str]:
    """The best first. Each says how that version differs from the others."""
    own, following = versions[position], versions[position + 1 : position + 2]
    others = [hints for hints in versions if hints is not own]
    found = list(_for_fresh(name, own, others) if own.is_fresh else _for_derived(name, own))
    if own.is_fresh and following and not following[0].is_fresh:
        is_data = own.types.get(name, "").startswith(("pandas", "polars", "numpy", "torch.Tensor"))
        before = f"{name}_{'raw' if is_data or labels.of_files(own.code) else 'initial'}"
        files = labels.of_files(own.code) if any(hints.is_fresh for hints in others) else []
        found.insert(bool(files and found and files[0] in found[0]), before)
    return [
        new for new in found if new.isidentifier() and len(new) <= max(_LONGEST, len(name) + 12)
    ]


def _for_derived(name: str, own: NamingHints) -> Iterator[str]:
    pairs = [(one, code) for one in (name, *own.sibling_variables) for code in own.statements]
    steps = [step for one, code in pairs for step in labels.of_step(one, code, own.types)]
    yield from _suffixed(name, sorted(steps, key=lambda step: step.startswith("after_")))
    yield from _suffixed(name, [*labels.of_heading(own.heading, ()), *labels.of_classes(own.cell)])


def _for_fresh(name: str, own: NamingHints, others: list[NamingHints]) -> Iterator[str]:
    def telling(words_of: Callable[[NamingHints], list[str]]) -> list[str]:
        """Those that not all have, the rarest first."""
        theirs = [set(words_of(hints)) for hints in others if hints.is_fresh]
        counts = {word: sum(word in words for words in theirs) for word in words_of(own)}
        words = (w for w, n in counts.items() if (n < len(theirs) or not n) and w != name.lower())
        return sorted(words, key=counts.__getitem__)

    for word in (
        *telling(lambda c: labels.of_files(c.code)),
        *telling(lambda c: labels.of_classes(c.code)),
    ):
        is_short = len(name) < _SHORTEST_TO_PREFIX or not name.islower() or name.startswith("_")
        if not set(word.split("_")) & set(labels.snake(name).split("_")):
            yield f"{name}_{word}" if is_short else f"{word}_{name}"
    common = {w for c in others if c.heading != own.heading for w in labels.of_text(c.heading)}
    topic = labels.of_heading(own.heading, {*common, *labels.snake(name).split("_")})
    in_cell = telling(lambda hints: [*labels.of_files(hints.cell), *labels.of_classes(hints.cell)])
    in_code = telling(lambda hints: labels.of_arguments(hints.code))
    in_code = [word for word in (*in_cell, *in_code) if word not in own.variables]
    said = "_".join(telling(lambda hints: labels.of_text(hints.comments))[:2])
    if own.code.startswith("for "):
        yield f"current_{name}"
    if all(hints.heading != own.heading for hints in others) or own.sibling_variables:
        yield from _suffixed(name, [*topic, *in_code, said])
    else:
        yield from _suffixed(name, [*in_code, *topic, said])


def for_column(label: str, statement: str, types: dict[str, str]) -> list[str]:
    return list(_suffixed(label, labels.of_column(statement, types)))


def _suffixed(name: str, suffixes: Iterable[str]) -> Iterator[str]:
    return (f"{name}_{suffix}" for suffix in suffixes if suffix and not name.endswith(suffix))


class Namer:
    def __init__(self, taken: set[str]) -> None:
        self._taken, self._given = taken, set[str]()

    def is_free(self, name: str) -> bool:
        return name not in self._taken and name not in self._given

    def take(self, name: str, preferred: Iterable[str], number: int = 2) -> tuple[str, bool]:
        """The new name, and whether it had to be numbered."""
        telling = next(filter(self.is_free, preferred), None)
        stem = re.sub(r"_\d+$", "", name) or name
        numbered = (f"{stem}_{n}" for n in itertools.count(number))
        self._given.add(chosen := telling or next(filter(self.is_free, numbered)))
        return chosen, telling is None
