"""Says which variable makes a check slow."""

from collections import Counter
from collections.abc import Iterable

from flowbook_cli.session.runs import CellRun

_FEWEST_SECONDS = 0.5


def note(runs: Iterable[CellRun]) -> str | None:
    replies = [run.reply for run in runs]
    tracking = sum(reply.tracking_seconds for reply in replies)
    total = tracking + sum(reply.cell_seconds for reply in replies)
    costs: Counter[str] = Counter()
    for reply in replies:
        costs.update(reply.costs)
    if tracking < max(total / 4, _FEWEST_SECONDS):
        return None
    summary = f"tracking took {tracking:.1f} s of {total:.1f} s"
    for name, seconds in costs.most_common(1):
        if seconds > tracking / 5:
            return (
                f"{summary}, {seconds:.1f} s of it for `{name}`, which is compared after each cell "
                "that uses it; use it in fewer cells, or keep its data in arrays or one frame"
            )
    return (
        f"{summary}, and no one variable accounts for that; `--durations` shows each cell's share"
    )
