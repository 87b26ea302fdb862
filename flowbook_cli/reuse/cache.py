"""Where the records lie, and what one notebook's is worth now."""

import os
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from flowbook_cli import digests
from flowbook_cli.findings import selection
from flowbook_cli.inputs import text
from flowbook_cli.inputs.notebooks import Document, SavedCell
from flowbook_cli.reuse import environment, records
from flowbook_cli.reuse.records import FindingKey, Record, RecordedCell
from flowbook_cli.reuse.states import CellInputs, Disk
from flowbook_cli.session.interpreters import Interpreter
from flowbook_cli.session.session import Session
from flowbook_cli.settings import Settings
from kernel_shim import system
from kernel_shim.model.notebook import Notebook

FOLDER_NAME = ".flowbook_cache"


@dataclass
class Cache:
    folder: Path
    root: Path  # of the project
    restores_files: bool = False
    notebooks: list[Path] = field(default_factory=list)  # all that the command checks

    def entry(self, path: Path) -> Path:
        return self.folder / digests.of_text(system.relative(path, self.root))

    def read(self, path: Path) -> Record | None:
        return records.read(self.entry(path), os.path.realpath(self.root))


class NotebookCache:
    """Of one notebook, from before its run until after."""

    def __init__(
        self,
        cache: Cache,
        document: Document,
        settings: Settings,
        interpreter: Interpreter,
        folder: Path,
        variables: dict[str, str],
        *,
        seed: int | None = None,
        describes_figures: bool = False,
    ) -> None:
        self.describes_figures = describes_figures
        self.seed = seed
        self._cache, self._document, self._settings = cache, document, settings
        self._started = time.time_ns()
        given = interpreter.environment(variables)
        self.environment_digest = environment.digest(interpreter, folder, cache.root, given)
        self.disk = Disk(str(folder), given, [os.path.realpath(cache.folder)])
        relevant = replace(settings, debug=())  # debugging changes no verdict
        self._whole = digests.of_text(
            ascii((document.file.raw, document.page, relevant, cache.restores_files))
        )
        self.last = cache.read(document.path)
        self.record = (
            self.last
            if self.last and self.last.environment_digest == self.environment_digest
            else None
        )
        self.disk.expect(
            path
            for cell in (self.last.cells if self.last else ())
            for path in cell.cell_inputs.written
        )

    @property
    def is_of_this_very_file(self) -> bool:
        return self.record is not None and self.record.whole == self._whole

    def may_raise(self, cell: SavedCell) -> bool:
        is_ignored = selection.ignores_errors(cell.source, self._settings)
        return cell.markers.may_raise or self._document.allows_errors or is_ignored

    def options_key(self, cell: SavedCell) -> str:
        """Return a key for everything, besides its source, that decides how the cell is run."""
        timeout = self._settings.timeout_or(self._document.timeout)
        of_the_run = (timeout, self._settings.enforce, self.seed, self.describes_figures)
        return ascii((cell.tags, cell.afterwards, self.may_raise(cell), *of_the_run))

    def lacks_output(self, cell_inputs: CellInputs) -> bool:
        """Skipping a cell must not leave its files missing, unless they would be undone unread."""
        paths = (
            path for path, state in cell_inputs.written.items() if self.disk.differs(path, state)
        )
        return any(
            not self._cache.restores_files or self._may_serve_another(path) for path in paths
        )

    def _may_serve_another(self, path: str) -> bool:
        words = {Path(path).stem, Path(path).parent.name}
        for other in self._cache.notebooks:
            if os.path.abspath(other) != os.path.abspath(self._document.path):
                record, source = self._cache.read(other), text.start_of(other)
                if record is None or any(word in source for word in words):
                    return True
                if any(
                    path in cell.cell_inputs.read or cell.cell_inputs.is_partial
                    for cell in record.cells
                ):
                    return True
        return False

    def keep(self, session: Session, repeated: dict[str, CellInputs]) -> None:
        """`repeated` are the cells that did not run."""
        cells = [cell for cell in self._document.code_cells if cell.id in session.runs]
        runs = [session.runs[cell.id] for cell in cells]
        fresh = [position for position, cell in enumerate(cells) if cell.id not in repeated]
        all_inputs = self.disk.inputs_of([run.reply for run in runs], fresh, self._started)
        kept = []
        for position, (cell, run) in enumerate(zip(cells, runs, strict=True)):
            if run.error or run.reply.rolled_back:
                break
            cell_inputs = all_inputs.get(position) or repeated[cell.id]
            kept.append(
                RecordedCell(cell.id, cell.source, self.options_key(cell), run, cell_inputs)
            )
        finding_keys = sorted(finding_keys_of(session.notebook))
        record = Record(
            self.environment_digest, self._whole, session.python_version, kept, finding_keys
        )
        root = os.path.realpath(self._cache.root)
        records.write(self._cache.entry(self._document.path), record, root)


def finding_keys_of(notebook: Notebook) -> set[FindingKey]:
    return {
        (cell.id, *about)
        for cell in notebook.cells
        for about in (
            *((violation.rule, violation.label) for violation in cell.violations),
            *((caveat.reason, caveat.subject) for caveat in cell.caveats),
        )
    }
