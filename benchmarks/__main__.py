"""Runs plain nbclient, nbmake, the paper's kernel and ours, in turn, on each notebook."""

import argparse
import compileall
import json
import os
import queue
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import commands, kernels, tables, workloads
from benchmarks.kernels import Profile
from benchmarks.tables import Row
from flowbook_cli.inputs import discovery

TOOLS = ("nbclient", "nbmake", "peer", "flowbook", "enforce")


def measure(notebook: Path, options: argparse.Namespace, scratch: Path) -> Row:
    row = Row(notebook.stem)
    times: dict[str, list[float | None]] = {tool: [] for tool in options.tools}
    profiles: dict[str, list[Profile]] = {tool: [] for tool in options.tools if tool != "nbmake"}
    for turn in range(options.repeat):
        # The peer takes minutes on some workloads, so that noise hardly matters.
        for tool in (tool for tool in options.tools if not (turn and tool in options.once)):
            if tool not in options.cells_only:
                times[tool].append(commands.seconds(tool, notebook, options.peer, scratch))
            if tool in profiles and not options.no_cells:
                try:
                    profiles[tool].append(
                        kernels.profile(
                            tool,
                            notebook,
                            options.peer,
                            scratch,
                            tool not in options.no_rerun,
                            options.patience if tool == "peer" else commands.SECONDS_ALLOWED,
                        )
                    )
                except (queue.Empty, RuntimeError, OSError, IndexError) as error:
                    print(f"{notebook}: the {tool} kernel failed: {error!r}", file=sys.stderr)
    for tool, found in times.items():
        if found and None not in found:
            row.seconds[tool] = median(filter(None, found))
    for tool, runs in profiles.items():
        if runs:
            first = list(map(median, zip(*(run.first_run for run in runs), strict=True)))
            again = list(map(median, zip(*(run.rerun for run in runs), strict=True)))
            row.profiles[tool] = Profile(first, again, int(median(run.peak_bytes for run in runs)))
    print(row.name, {tool: round(s, 2) for tool, s in row.seconds.items()}, file=sys.stderr)
    return row


def write_workloads(folder: Path, scale: float, only: str) -> list[Path]:
    folder.mkdir()
    for name, sources in workloads.workloads(scale).items():
        if only in name:
            (folder / f"{name}.ipynb").write_text(json.dumps(workloads.notebook(sources)))
    return sorted(folder.iterdir())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="or notebooks, which run in place")
    parser.add_argument("--peer", type=Path, help="an environment that has flowbook-python")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=TOOLS)
    parser.add_argument("--once", nargs="*", choices=TOOLS, default=["peer"], help="not to repeat")
    parser.add_argument("--no-rerun", nargs="*", choices=TOOLS, default=[], help="one pass only")
    parser.add_argument("--cells-only", nargs="*", choices=TOOLS, default=[], help="no command")
    parser.add_argument(
        "--patience", type=float, default=600, help="seconds for a cell of the peer"
    )
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1, help="of the workloads; 0 for none")
    parser.add_argument("--no-cells", action="store_true", help="only whole-process times")
    parser.add_argument("-k", default="", help="only the notebooks whose name holds this")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    options.tools = [tool for tool in options.tools if tool != "peer" or options.peer]
    options.peer = options.peer and options.peer.absolute()
    for package in ("flowbook_cli", "kernel_shim"):
        compileall.compile_dir(Path(__file__).parent.parent / package, quiet=1)
    print(f"{os.cpu_count()} cores, Python {sys.version.split()[0]}, median of {options.repeat}")
    with tempfile.TemporaryDirectory() as scratch:
        groups = (
            {"workloads": write_workloads(Path(scratch, "w"), options.scale, options.k)}
            if options.scale
            else {}
        )
        for folder in options.folders:
            finder = discovery.Finder(lambda path: options.k not in path.stem, lambda path: False)
            paths = groups.setdefault(folder.name if folder.is_dir() else "notebooks", [])
            paths += finder.find([folder.absolute()])
        rows = {
            name: [measure(p, options, Path(scratch)) for p in paths]
            for name, paths in groups.items()
        }
    for name, group in rows.items():
        print(
            f"\n## {name}\n\n{tables.ratios(group, options.tools)}\n\n{tables.overheads(group, options.tools)}"
        )
    if options.plot:
        tables.plot(rows, options.tools, options.plot)


main()
