"""Traces a difference in a cell's outputs to the nondeterminism that the kernel observed."""

from collections.abc import Mapping

from flowbook_cli.outputs import durations
from flowbook_cli.outputs.comparing import OutputComparison
from flowbook_cli.outputs.durations import Clock
from kernel_shim.model.nondeterminism import CLOCK, ENTROPY, Nondeterminism, NondeterminismSource

_SEEDING = {
    "random": "call `random.seed(0)` above that line",
    "np.random": "call `np.random.seed(0)` above that line, or pass it `random_state=0`",
    "torch.random": "call `torch.manual_seed(0)` above that line",
    "default_rng()": "give it a seed, as in `np.random.default_rng(0)`",
    "random.Random()": "give it a seed, as in `random.Random(0)`",
    "a new generator": "pass it a seed, such as `seed=0` or `random_state=0`",
}
_NO_SEED = "draw from a seeded generator instead, such as `random.Random(0)`"


def clock_of(cell_id: str, nondeterminism_by_cell: Mapping[str, Nondeterminism]) -> Clock:
    """
    Collect the clock readings behind a cell's output.

    `nondeterminism_by_cell` has every cell, in the order in which they ran.
    """
    nondeterminism = nondeterminism_by_cell[cell_id]
    readers = {source.cell for source in nondeterminism.sources if source.kind == CLOCK}
    clock = Clock(
        libraries=durations.intervals(nondeterminism.library_readings), lines=nondeterminism.lines
    )
    cells = list(nondeterminism_by_cell)
    earlier = cells[: cells.index(cell_id)]
    clock.earlier = durations.intervals(
        r for cell in earlier for r in nondeterminism_by_cell[cell].library_readings
    )
    timed = [nondeterminism_by_cell[cell] for cell in cells if cell in readers]
    if timed:
        series: dict[str, list[float]] = {}
        for one in timed:
            for name, readings in one.readings.items():
                series.setdefault(name, []).extend(readings)
        clock.own = durations.intervals(series.values(), with_readings=True)
        spans = [max(readings) - min(readings) for readings in series.values()]
        unseen = any(one.has_unseen_readings for one in timed)
        clock.span = nondeterminism.ended - timed[0].began if unseen else max(spans, default=0.0)
    return clock


def of_difference(
    found: OutputComparison, nondeterminism: Nondeterminism
) -> NondeterminismSource | None:
    """Return the source of entropy that reaches every line and figure that differs, if any."""
    reaching = []
    if found.diff is not None:
        # Beside a duration there may be a result that is out of date, so the clock excuses no text.
        if any(
            ENTROPY not in nondeterminism.lines.get(ascii(line), [ENTROPY])
            for line in found.new_lines
        ):
            return None
        reaching.append([source for source in nondeterminism.sources if source.kind == ENTROPY])
    if len(nondeterminism.figures) == found.fresh_figures:
        reaching += [nondeterminism.figures[figure.number - 1] for figure in found.figures]
    elif found.figures:  # some lie inside pages, or were cleared
        reaching.append(
            [*(s for sources in nondeterminism.figures for s in sources), *nondeterminism.sources]
        )
    if not reaching or not all(reaching):
        return None
    return min(reaching[0], key=lambda source: source.kind != ENTROPY)


def what_it_does(source: NondeterminismSource) -> str:
    if source.kind == CLOCK:
        return "reads the clock"
    if source.subject in ("random", "np.random", "torch.random"):
        return f"draws from `{source.subject}`, which nothing has seeded"
    if source.subject == "a new generator":
        return "makes a random generator with no seed"
    return f"calls `{source.subject}`{' with no seed' if source.subject in _SEEDING else ''}"


def advice(source: NondeterminismSource) -> str:
    if source.kind == CLOCK:
        return "if it is meant to vary, tag the cell `nbval-ignore-output`"
    return f"{_SEEDING.get(source.subject, _NO_SEED)}; then save the notebook once more"
