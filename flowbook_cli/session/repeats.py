"""What a notebook does that can't be undone, for the commands that run it more than once."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from flowbook_cli.errors import FlowBookError


class RepeatGuard:
    """Counts a notebook's irreversible side effects, and asks before a run repeats them."""

    def __init__(self, numbers: Mapping[str, int], ask: Callable[[str], bool]) -> None:
        self._numbers, self._ask = numbers, ask
        self._counts: Counter[str] = Counter()
        self._accepted: set[str] = set()

    def add(self, side_effects: Iterable[str], cell: str = "") -> None:
        where = f" (cell {self._numbers[cell]})" if cell in self._numbers else ""
        self._counts.update(side_effect + where for side_effect in side_effects)

    @property
    def has_any(self) -> bool:
        return bool(self._counts)

    def before_another_run(self) -> None:
        new = [side_effect for side_effect in self._counts if side_effect not in self._accepted]
        self._accepted.update(new)
        listed = "".join(f"\n  {side_effect}" for side_effect in new)
        if new and not self._ask(f"the first run did what can't be undone:{listed}\nRun it again?"):
            raise FlowBookError(f"stopped after one run, so as not to repeat {new[0]}")

    def notes(self) -> list[str]:
        return [
            f"repeated what can't be undone: {side_effect}, {count} times in all"
            for side_effect, count in self._counts.items()
            if count > 1
        ]
