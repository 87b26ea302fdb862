"""
Measures whether, after `init`, a pass means that no result changed.

    python -m benchmarks.baselines STAGE LIST FOLDER

Each line of LIST has, between tabs: an interpreter, one with another matplotlib, a project's folder,
and the path of a notebook inside it. All work is done on copies in FOLDER. The stages are:

    edit      change literals at random, and ask a seeded stock kernel which outputs change
    init      run `flowbook init` in each project
    repeat    check each project several times
    judge     check each edit that changes an output
    upgrade   with the other matplotlib, check each project, and each edit that changes only pixels
"""

import contextlib
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

from benchmarks import literals, stock_runs
from benchmarks.stock_runs import Json

Item = TypeVar("Item")
Result = TypeVar("Result")

EDITS, RUNS, SEED, AT_ONCE = 200, 10, 0, 2
MOST_BYTES = 6 << 30  # for each process

_START_COVERAGE = """
_coverage = __import__("coverage").Coverage(data_file=None, config_file=False, include=[{pattern!r}])
_coverage.start()
"""
_SAVE_COVERAGE = """
_coverage.stop()
_lines = {{name: _coverage.get_data().lines(name) for name in _coverage.get_data().measured_files()}}
__import__("pathlib").Path({path!r}).write_text(__import__("json").dumps(_lines))
"""


class Row(NamedTuple):
    python: str
    other_python: str
    project: str
    notebook: str


@dataclass
class Edit:
    row: int
    file: str  # the notebook or a module, inside the project
    cell: int | None
    source: str  # of that cell or module, as edited
    in_words: str
    changed: list[int] = field(default_factory=list)  # the cells whose output changes, by number
    raises: bool = False
    changes_only_pixels: bool = False

    def apply(self, root: Path) -> None:
        path = root / self.file
        if self.cell is None:
            path.write_text(self.source)
        else:
            notebook = json.loads(path.read_text())
            notebook["cells"][self.cell]["source"] = self.source
            path.write_text(json.dumps(notebook))


@dataclass
class Reference:
    """Two seeded runs of an unedited notebook, and the lines that it runs in local modules."""

    first: list[Json]
    second: list[Json]
    lines: dict[str, list[int]]


def _each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(AT_ONCE) as pool:
        return list(pool.map(work, items))


class Benchmark:
    def __init__(self, listing: Path, folder: Path) -> None:
        self._rows = [Row(*line.split("\t")) for line in listing.read_text().splitlines()]
        self._projects = list({row.project: row for row in self._rows}.values())
        self._folder = folder.resolve()
        self._record = self._folder / "edits.json"
        self._folder.mkdir(parents=True, exist_ok=True)

    @contextlib.contextmanager
    def _copy(self, project: Path) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            yield Path(shutil.copytree(project, Path(scratch, project.name)))

    def edit(self) -> None:
        references = _each(self._reference, self._rows)
        chance = random.Random(SEED)
        edits = [self._choose(chance, references) for _ in range(EDITS)]
        _each(lambda edit: self._ask_stock_kernel(edit, references[edit.row]), edits)
        self._record.write_text(json.dumps(list(map(asdict, edits))))
        print(f"{sum(bool(edit.changed) for edit in edits)} of {EDITS} edits change an output")

    def _reference(self, row: Row) -> Reference:
        with self._copy(Path(row.project)) as root:
            first = stock_runs.seeded(row.python, root, root / row.notebook)
        if any("ename" in output for cell in first for output in cell.get("outputs", ())):
            print(f"{row.notebook} raises with no edit", flush=True)
        with self._copy(Path(row.project)) as root:
            saved = root.parent / "lines.json"
            before = _START_COVERAGE.format(pattern=f"{root}/*")
            after = _SAVE_COVERAGE.format(path=str(saved))
            second = stock_runs.seeded(row.python, root, root / row.notebook, before, after)
            measured = json.loads(saved.read_text())
        lines = {str(Path(name).relative_to(root)): found for name, found in measured.items()}
        return Reference(first, second, lines)

    def _choose(self, chance: random.Random, references: list[Reference]) -> Edit:
        """Pick a notebook, then its cells or its modules, and then one of their literals."""
        index = chance.randrange(len(self._rows))
        row, reference = self._rows[index], references[index]
        paths = {name: Path(row.project, name) for name in sorted(reference.lines)}
        sources = {name: path.read_text() for name, path in paths.items() if path.exists()}
        in_modules = [
            (name, source, literal)
            for name, source in sources.items()
            for literal in literals.in_source(source)
            if literal.line in reference.lines[name]
        ]
        if in_modules and chance.random() < 0.5:
            name, source, literal = chance.choice(in_modules)
            return Edit(index, name, None, literal.applied_to(source), literal.in_words(source))
        return Edit(index, row.notebook, *chance.choice(list(literals.in_cells(reference.first))))

    def _ask_stock_kernel(self, edit: Edit, reference: Reference) -> None:
        row = self._rows[edit.row]
        with self._copy(Path(row.project)) as root:
            edit.apply(root)
            cells = stock_runs.seeded(row.python, root, root / row.notebook)
        triples = enumerate(zip(reference.first, reference.second, cells, strict=True), 1)
        changed = {
            number: (first, edited)
            for number, (first, second, edited) in triples
            if stock_runs.look_alike(first, second) and not stock_runs.look_alike(first, edited)
        }
        edit.changed = list(changed)
        edit.raises = any("ename" in out for _, cell in changed.values() for out in cell["outputs"])
        edit.changes_only_pixels = bool(changed) and all(
            stock_runs.look_alike(*pair, ignores_pixels=True) for pair in changed.values()
        )

    def _adopted(self, row: Row) -> Path:
        return self._folder / "adopted" / Path(row.project).name

    def init(self) -> None:
        def adopt(row: Row) -> None:
            root = self._adopted(row)
            shutil.rmtree(root, ignore_errors=True)
            shutil.copytree(row.project, root)
            subprocess.run(["git", "init", "--quiet"], cwd=root, check=True)
            # Some authors saved no outputs, and without the option nothing would be compared there.
            done = _flowbook(root, "init", "--yes", "--pin-outputs", "--python", row.python)
            if done.returncode or "the gate leaves out" in done.stdout:
                print(f"{root.name}: {done.stdout}{done.stderr}", flush=True)

        _each(adopt, self._projects)

    def repeat(self) -> None:
        self._check_unedited([(row, row.python) for row in self._projects] * RUNS)

    def judge(self) -> None:
        edits = [edit for edit in self._edits() if edit.changed]
        self._check_edited(edits, lambda row: row.python)

    def upgrade(self) -> None:
        self._check_unedited([(row, row.other_python) for row in self._projects])
        edits = [edit for edit in self._edits() if edit.changes_only_pixels]
        self._check_edited(edits, lambda row: row.other_python)

    def _edits(self) -> list[Edit]:
        return [Edit(**record) for record in json.loads(self._record.read_text())]

    def _check_unedited(self, runs: list[tuple[Row, str]]) -> None:
        def check(run: tuple[Row, str]) -> list[Json]:
            with self._copy(self._adopted(run[0])) as root:
                reports = _check(root, run[1], ".")
            for report in (report for report in reports if report["status"] != "passed"):
                print(f"false alarm: {report['path']}: {_errors(report)}", flush=True)
            return reports

        statuses = [report["status"] for reports in _each(check, runs) for report in reports]
        print(f"{statuses.count('passed')} of {len(statuses)} checks of an unedited notebook pass")

    def _check_edited(self, edits: list[Edit], python_of: Callable[[Row], str]) -> None:
        def is_caught(edit: Edit) -> bool:
            row = self._rows[edit.row]
            with self._copy(self._adopted(row)) as root:
                edit.apply(root)
                (report,) = _check(root, python_of(row), row.notebook)
            # A failure in some other cell may be a false alarm, so it doesn't count.
            if any(
                rule == "cell-error" or cell in edit.changed for cell, rule, _ in _errors(report)
            ):
                return True
            print(f"missed: {edit.file}, cells {edit.changed}: {edit.in_words}", flush=True)
            return False

        results = list(zip(edits, _each(is_caught, edits), strict=True))
        groups = {
            "all edits": results,
            "those that raise nothing": [pair for pair in results if not pair[0].raises],
            "those in a module": [pair for pair in results if pair[0].cell is None],
        }
        for name, group in groups.items():
            print(f"{name}: {sum(caught for _, caught in group)} of {len(group)} fail the gate")


def _flowbook(root: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    # With `python -m`, a project's own folder named `numpy` would shadow the package.
    command = [str(Path(sys.executable).with_name("flowbook")), *arguments]
    variables = {**os.environ, **stock_runs.variables_for(root)}
    return subprocess.run(
        command, capture_output=True, text=True, cwd=root, env=variables, check=False
    )


def _check(root: Path, python: str, path: str) -> list[Json]:
    done = _flowbook(root, "check", "--python", python, "--format", "json", path)
    reports: list[Json] = json.loads(done.stdout)["notebooks"]
    return reports


def _errors(report: Json) -> list[tuple[int, str, str]]:
    """Return the cell's number, the rule and the text of each finding that fails the gate."""
    numbers = {cell["id"]: cell["number"] for cell in report["cells"]}
    return [
        (numbers[finding["cell"]], finding["rule"], finding["detail"] or finding["message"])
        for finding in report["findings"]
        if finding["severity"] == "error" and finding["level"] != "all"
    ]


def _limit_memory() -> None:
    """Make an edit that asks for a huge array raise `MemoryError`, rather than kill its kernel."""
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))


if __name__ == "__main__":
    stage, listing, folder = sys.argv[1:]
    _limit_memory()
    getattr(Benchmark(Path(listing), Path(folder)), stage)()
