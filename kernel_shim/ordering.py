"""Puts probes and analysis passes in an order that satisfies what each has declared."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def in_declared_order(
    items: Sequence[Item], runs_after: Callable[[Item], Iterable[Item]]
) -> list[Item]:
    """Return the items as listed, except that each follows all that it declares to run after."""
    ordered: list[Item] = []

    def place(item: Item, dependents: tuple[Item, ...]) -> None:
        if item in dependents:
            raise ValueError(f"these are declared to run after each other: {dependents}")
        if item not in items:
            raise ValueError(f"{dependents[-1]} runs after {item}, which is not listed")
        if item not in ordered:
            for earlier in runs_after(item):
                place(earlier, (*dependents, item))
            ordered.append(item)

    for item in items:
        place(item, ())
    return ordered
