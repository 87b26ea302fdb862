"""
Measures the CPU time that the hook's flags add to a plain check in a repository with much data:
`python -m benchmarks.hook [ROUNDS]`. It needs Unix, git, and a file system with sparse files.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks import workloads

HOOK_FLAGS = ["--restore-files", "--incremental"]
DATA_FILES = 40_000
SHELL_LINES = ["!mkdir -p out", "!cp data/0/0.txt out/first.txt", "!python prepare.py"]


class Case(NamedTuple):
    name: str
    set_up: Callable[[Path], None]
    most_seconds: float  # that the hook may add


def _git(folder: Path, *arguments: str) -> None:
    who = ["-c", "user.name=benchmark", "-c", "user.email=benchmark@example.invalid"]
    subprocess.run(["git", *who, "-c", "gc.auto=0", *arguments], cwd=folder, check=True)


def _write_notebook(folder: Path, sources: list[str]) -> None:
    (folder / "analysis.ipynb").write_text(json.dumps(workloads.notebook(sources)))


def _many_files(*, folders: int, is_tracked: bool) -> Callable[[Path], None]:
    def set_up(project: Path) -> None:
        for number in range(DATA_FILES):
            path = project / "data" / str(number % folders) / f"{number}.txt"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{number}\n" * 200)
        (project / "prepare.py").write_text("open('out/table.csv', 'w').write('a,b')")
        (project / ".gitignore").write_text("out\n" + ("" if is_tracked else "data\n"))
        _write_notebook(project, SHELL_LINES)

    return set_up


def _one_large_file(project: Path) -> None:
    with (project / "events.csv").open("w") as out:
        out.write("time,value\n")
        out.truncate(5 << 30)
    (project / ".gitignore").write_text("events.csv\n")
    _write_notebook(project, ["with open('events.csv') as events:\n    header = events.readline()"])


CASES = [
    Case("40,000 files that git ignores", _many_files(folders=200, is_tracked=False), 2),
    Case("the same in one folder", _many_files(folders=1, is_tracked=False), 2),
    Case("40,000 tracked files", _many_files(folders=200, is_tracked=True), 2),
    Case("one line of a 5 GB file", _one_large_file, 1),
]


def _cpu_seconds(project: Path, flags: list[str]) -> float:
    """Run a check with no cache and no outputs of an earlier run, and time all its processes."""
    for name in (".flowbook_cache", "out"):
        shutil.rmtree(project / name, ignore_errors=True)
    variables = {**os.environ, "FLOWBOOK_CACHE_HOME": str(project.parent / "store")}
    before = os.times()
    command = [sys.executable, "-m", "flowbook_cli", "check", *flags, "analysis.ipynb"]
    subprocess.run(command, cwd=project, env=variables, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def main(rounds: int = 5) -> bool:
    """Print the medians for each case, and tell whether all are within their limits."""
    print("| Repository | Plain check | Hook | Added | Ratio | Limit |\n|---|---|---|---|---|---|")
    are_within_limits = True
    for case in CASES:
        with tempfile.TemporaryDirectory() as top:
            (project := Path(top, "project")).mkdir()
            case.set_up(project)
            for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Add the data"]):
                _git(project, *arguments)
            _cpu_seconds(project, [])  # to fill the operating system's caches
            pairs = [
                (_cpu_seconds(project, []), _cpu_seconds(project, HOOK_FLAGS))
                for _ in range(rounds)
            ]
        plain, hook = map(statistics.median, zip(*pairs, strict=True))
        are_within_limits &= hook - plain <= case.most_seconds
        print(
            f"| {case.name} | {plain:.2f} s | {hook:.2f} s | {hook - plain:.2f} s "
            f"| {hook / plain:.2f} | {case.most_seconds} s |"
        )
    return are_within_limits


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
