"""How to check one notebook: the command line's options, over those of the configuration."""

from dataclasses import dataclass
from pathlib import Path

DEFAULT_TIMEOUT = 600.0
DEFAULT_CACHE_SIZE = 2000  # megabytes of stored results
OUTPUTS, HAZARDS, ALL = LEVELS = ("outputs", "hazards", "all")  # each includes those before it
# What becomes of a side effect that can't be undone, such as a request that deletes something.
IGNORED, REPORTED, REFUSED = "ignored", "reported", "refused"
TRACE = "trace"
DEBUG_TOPICS = (TRACE,)


@dataclass(frozen=True)
class Settings:
    select: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    strict: bool = False
    enforce: bool = False
    timeout: float | None = None  # for each cell; 0 is no limit
    python: str | None = None
    kernel: str | None = None
    compare_outputs: bool = True
    tolerance: float = 1e-9
    seed: bool = True  # fix the seeds that the notebook leaves open
    pin_outputs: bool | None = None  # None leaves it to the baseline
    fail_on: str = ALL
    masks: tuple[str, ...] = ()
    sanitize_file: Path | None = None
    use_history: bool = False  # pick up `name.history.jsonl` beside `name.ipynb`
    history: Path | None = None
    confirm: bool = False
    yes: bool = False  # repeat a run without asking, whatever it did
    side_effects: str = IGNORED
    update: bool = False
    output: Path | None = None
    slow_cell: float = 0.5  # the seconds from which a cell's result is stored
    needs: tuple[tuple[Path, Path], ...] = ()  # input files, each with the notebook that makes it
    verbose: bool = False
    keep_outputs: bool = False  # in the report, for a format that shows them
    debug: tuple[str, ...] = ()  # from `DEBUG_TOPICS`

    @property
    def is_seeded(self) -> bool:
        """Tell whether seeds are fixed. Outputs that are to be saved must be a stock kernel's."""
        return self.seed and not self.update and self.output is None

    def timeout_or(self, notebooks_own: float | None) -> float | None:
        """As in nbmake, a notebook that names its own limit gets it."""
        return self.timeout if notebooks_own is None else notebooks_own
