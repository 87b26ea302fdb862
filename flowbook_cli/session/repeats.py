"""What a notebook does that can't be undone, for the commands that run it more than once."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from flowbook_cli.errors import FlowBookError


class Repeats:
    def __init__(self, numbers: Mapping[str, int], ask: Callable[[str], bool]) -> None:
        self._numbers, self._ask = numbers, ask
        self._counts: Counter[str] = Counter()
        self._accepted: set[str] = set()

    def add(self, deeds: Iterable[str], cell: str = "") -> None:
        place = f" (cell {self._numbers[cell]})" if cell in self._numbers else ""
        self._counts.update(deed + place for deed in deeds)

    def before_another_run(self) -> None:
        new = [deed for deed in self._counts if deed not in self._accepted]
        self._accepted.update(new)
        listed = "".join(f"\n  {deed}" for deed in new)
        if new and not self._ask(f"the first run did what can't be undone:{listed}\nRun it again?"):
            raise FlowBookError(f"stopped after one run, so as not to repeat {new[0]}")

    def notes(self) -> list[str]:
        return [
            f"repeated what can't be undone: {deed}, {count} times in all"
            for deed, count in self._counts.items()
            if count > 1
        ]
