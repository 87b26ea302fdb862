"""How to check one notebook: the command line's options, over those of the configuration."""

from dataclasses import dataclass
from pathlib import Path

DEFAULT_TIMEOUT = 600.0


@dataclass(frozen=True)
class Settings:
    select: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    strict: bool = False
    enforce: bool = False
    timeout: float | None = None  # for each cell; None leaves it to the notebook, 0 is no limit
    python: str | None = None
    kernel: str | None = None
    compare_outputs: bool = True
    masks: tuple[str, ...] = ()
    sanitize_file: Path | None = None
    use_history: bool = False  # pick up `name.history.jsonl` beside `name.ipynb`
    history: Path | None = None
    confirm: bool = False
    update: bool = False
    output: Path | None = None
    keep_outputs: bool = False  # in the report, for a format that shows them

    def timeout_or(self, notebooks_own: float | None) -> float | None:
        return notebooks_own if self.timeout is None else self.timeout
