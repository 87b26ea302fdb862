"""Traces a difference in a cell's outputs to the nondeterminism that the kernel observed."""

from collections.abc import Mapping

from flowbook_cli.outputs import durations
from flowbook_cli.outputs.comparing import OutputComparison
from flowbook_cli.outputs.durations import Clock
from kernel_shim.model.nondeterminism import (
    CLOCK,
    ENTROPY,
    NEW_GENERATOR,
    SECRETS,
    SET_ORDER,
    STRING_HASH,
    SYSTEM_BYTES,
    UUID,
    Nondeterminism,
    NondeterminismSource,
)

_SEEDING = {
    "random": "call `random.seed(0)` above that line",
    "np.random": "call `np.random.seed(0)` above that line, or pass it `random_state=0`",
    "torch.random": "call `torch.manual_seed(0)` above that line",
    "default_rng()": "give it a seed, as in `np.random.default_rng(0)`",
    "random.Random()": "give it a seed, as in `random.Random(0)`",
    NEW_GENERATOR: "pass it a seed, such as `seed=0` or `random_state=0`",
}
_OTHER_ADVICE = {
    STRING_HASH: "use a digest instead, such as `zlib.crc32(text.encode())`",
    SET_ORDER: "go through `sorted(...)` of the set",
    "tempfile.mkdtemp": "show only what lies inside the folder, or hide its name with `--mask`",
    "tempfile.mkstemp": "leave the file's name out, or hide it with `--mask`",
}
_FROM_THE_SYSTEM = (UUID, SECRETS, SYSTEM_BYTES)
_MASKED_PATH = "tmp…"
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
        reaching.append(_of_text(found, nondeterminism))
    figures = []
    if len(nondeterminism.figures) == found.fresh_figures:
        figures = [nondeterminism.figures[figure.number - 1] for figure in found.figures]
    elif found.figures:  # some lie inside pages, or were cleared
        of_any = [source for sources in nondeterminism.figures for source in sources]
        figures = [[*of_any, *nondeterminism.sources]]
    # A cause lowers a figure to a warning. An id or a set on the way is no evidence that it varies.
    reaching += [[s for s in one if s.subject not in (UUID, SET_ORDER)] for one in figures]
    if not reaching or not all(reaching):
        return None
    return min(reaching[0], key=lambda source: source.kind != ENTROPY)


def _of_text(found: OutputComparison, observed: Nondeterminism) -> list[NondeterminismSource]:
    sets = [source for source in observed.sources if source.subject == SET_ORDER]
    if found.is_reordered and sets:
        return [sets[0]._replace(kind=ENTROPY)]
    # Beside a duration there may be a result that is out of date, so the clock excuses no text.
    drawn = [source for source in observed.sources if source.kind == ENTROPY]
    if observed.identifiers:  # which are masked, and are what these have made
        drawn = [source for source in drawn if source.subject not in _FROM_THE_SYSTEM]
    sources = []
    for line in sorted(found.new_lines):
        paths = observed.temporary_paths.items()
        own = [source for path, source in paths if path in line or _MASKED_PATH in line]
        if not own and ENTROPY in observed.lines.get(ascii(line), [ENTROPY]):
            own = drawn
        if not own:
            return []
        sources += own
    return sources or drawn


def takes_system_entropy(observed: Nondeterminism) -> bool:
    """Tell whether something reaches the cell that no seed fixes, other than an id that is masked."""
    is_reached = any(source.subject in _FROM_THE_SYSTEM for source in observed.sources)
    return is_reached and not observed.identifiers


def what_it_does(source: NondeterminismSource) -> str:
    if source.kind == CLOCK:
        return "reads the clock"
    if source.subject in ("random", "np.random", "torch.random"):
        return f"draws from `{source.subject}`, which nothing has seeded"
    if source.subject == NEW_GENERATOR:
        return "makes a random generator with no seed"
    if source.subject == STRING_HASH:
        return "calls `hash()` on a string, which gives another number in each process"
    if source.subject == SET_ORDER:
        return "goes through a set, whose order differs in each process"
    return f"calls `{source.subject}`{' with no seed' if source.subject in _SEEDING else ''}"


def advice(source: NondeterminismSource) -> str:
    if source.kind == CLOCK:
        return "if it is meant to vary, tag the cell `nbval-ignore-output`"
    action = {**_SEEDING, **_OTHER_ADVICE}.get(source.subject, _NO_SEED)
    return f"{action}; then save the notebook once more"
