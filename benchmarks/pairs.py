"""Times this FlowBook against another installation on each workload, in alternating pairs."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks import commands, workloads


def seconds(flowbook: Path, notebook: Path, flags: list[str]) -> float:
    """Return the wall time of one check, from the command's start to its end."""
    variables = commands.environment(notebook.parent)
    started = time.perf_counter()
    done = subprocess.run(
        [flowbook, "check", "--python", sys.executable, *flags, notebook.name],
        cwd=notebook.parent,
        env=variables,
        capture_output=True,
        text=True,
    )
    if done.returncode not in (0, 1):
        sys.exit(f"{flowbook} could not check {notebook.name}: {done.stderr}")
    return time.perf_counter() - started


def ratios(other: Path, notebook: Path, flags: list[str], repeat: int) -> list[float]:
    """Return our time over the other's for each pair. Each side goes first in every second one."""
    ours = commands.BIN / "flowbook"
    found = []
    for turn in range(repeat):
        order = (ours, other) if turn % 2 else (other, ours)
        times = {flowbook: seconds(flowbook, notebook, flags) for flowbook in order}
        found.append(times[ours] / times[other])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pairs", description=__doc__)
    parser.add_argument("other", type=Path, help="the other installation's `flowbook` command")
    parser.add_argument("--repeat", type=int, default=5)
    parser.add_argument("--enforce", action="store_true")
    parser.add_argument("-k", default="", help="only the workloads whose name holds this")
    options = parser.parse_args()
    other = options.other.absolute()
    flags = ["--enforce"] if options.enforce else []
    print(f"{os.cpu_count()} cores, median of {options.repeat} pairs\n")
    print("| Workload | Ratio | Range |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        notebook = Path(scratch, "workload.ipynb")
        notebook.write_text(json.dumps(workloads.notebook(["import pandas"])))
        ratios(other, notebook, flags, 1)  # which compiles the bytecode of both
        for name, sources in workloads.workloads(1).items():
            if options.k in name:
                notebook = Path(scratch, name, "workload.ipynb")
                notebook.parent.mkdir()
                notebook.write_text(json.dumps(workloads.notebook(sources)))
                found = ratios(other, notebook, flags, options.repeat)
                spread = f"{min(found):.2f} to {max(found):.2f}"
                print(f"| {name} | {median(found):.2f} | {spread} |", flush=True)


if __name__ == "__main__":
    main()
