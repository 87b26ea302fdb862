"""
Edits each cell in turn, and times `flowbook check --incremental` over a full `jupyter execute`:
`python -m benchmarks.edits [--repeat N] [NOTEBOOK...]`. Notebooks run in place, so give it copies.
Without any, it takes a pipeline of its own.
"""

import argparse
import compileall
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks import commands, workloads

_SLOW_SHARE = 0.05  # of the notebook's own time

PIPELINE = [
    "import matplotlib.pyplot as plt\nimport numpy as np\nimport pandas as pd",
    "rng = np.random.default_rng(0)\ndf = pd.DataFrame(rng.normal(size=(25_000, 12))).add_prefix('x')\n"
    "df['y'] = df['x0'] * df['x1'] + np.sin(df['x2']) + rng.normal(size=len(df))",
    "df.describe().round(2)",
    "df['y'].hist(bins=40)\nplt.title('The target');",
    "print(df.corr()['y'].round(2).to_dict())",
    "train, test = df.iloc[:20_000], df.iloc[20_000:]\nfeatures = [f'x{i}' for i in range(12)]",
    "print(len(train), len(test))",
    "from sklearn.ensemble import RandomForestRegressor\n"
    "forest = RandomForestRegressor(50, random_state=0).fit(train[features], train['y'])",
    "from sklearn.ensemble import GradientBoostingRegressor\n"
    "boosted = GradientBoostingRegressor(n_estimators=150, random_state=0).fit(train[features], train['y'])",
    "from sklearn.svm import SVR\nkernel = SVR().fit(train[features][:12_000], train['y'][:12_000])",
    "print(round(forest.score(test[features], test['y']), 3))",
    "print(round(boosted.score(test[features], test['y']), 3))",
    "print(round(kernel.score(test[features], test['y']), 3))",
    "plt.scatter(test['x0'] * test['x1'], test['y'], s=1)\nplt.title('The main effect');",
]


def _check(path: Path, records: Path) -> tuple[float, dict[str, float], int]:
    """The time that it took, that of each cell, and how many ran."""
    options = [
        "--incremental",
        "--restore-files",
        "--durations",
        "--format=json",
        f"--cache-dir={records}",
    ]
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "flowbook_cli", "check", *options, path], capture_output=True
    )
    seconds, (report,) = time.perf_counter() - started, json.loads(done.stdout)["notebooks"]
    return (
        seconds,
        {cell["id"]: cell["cell_seconds"] or 0 for cell in report["cells"]},
        report["cells_run"],
    )


def measure(path: Path, repeat: int, scratch: Path) -> str:
    original, records, kept = path.read_bytes(), scratch / "records", scratch / path.stem
    plain = median(commands.seconds("nbclient", path, None, scratch) or 0 for _ in range(repeat))
    _, own, _ = _check(path, kept)
    slow = {
        cell for cell, seconds in own.items() if seconds > max(_SLOW_SHARE * sum(own.values()), 2)
    }
    ratios: dict[bool, list[float]] = {True: [], False: []}
    places = [
        n for n, cell in enumerate(json.loads(original)["cells"]) if cell["cell_type"] == "code"
    ]
    for place in places:
        data, times, is_slow = json.loads(original), list[float](), False
        data["cells"][place]["source"] = "".join(data["cells"][place]["source"]) + "\n# edited"
        path.write_text(json.dumps(data), "utf-8")
        while len(times) < (1 if is_slow else repeat):
            shutil.rmtree(records, ignore_errors=True)
            shutil.copytree(kept, records)
            seconds, now, count = _check(path, records)
            times.append(seconds)
            is_slow = any(now[cell] != own[cell] for cell in slow)
        ratios[is_slow].append(median(times) / plain)
        print(
            f"{path.name}, cell {place + 1}: {count} ran, {ratios[is_slow][-1]:.2f}",
            file=sys.stderr,
        )
    path.write_bytes(original)
    groups = (ratios[False], [*ratios[True], *ratios[False]])
    told = (
        f"{len(r)} | {median(r):.2f} ({min(r):.2f} to {max(r):.2f})" if r else "0 |" for r in groups
    )
    return f"| {path.stem} | {plain:.0f} s | {' | '.join(told)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.edits", description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument(
        "--repeat", type=int, default=3, help="but once for an edit that needs a slow cell"
    )
    options = parser.parse_args()
    for package in ("flowbook_cli", "kernel_shim"):
        compileall.compile_dir(Path(__file__).parent.parent / package, quiet=1)
    print(
        "| Notebook | Plain run | Edits that need no slow cell | Median (spread) | All edits | Median (spread) |"
    )
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        own = Path(scratch, "own", "pipeline.ipynb")
        own.parent.mkdir()
        own.write_text(json.dumps(workloads.notebook(PIPELINE)), "utf-8")
        for path in options.notebooks or [own]:
            print(measure(path.absolute(), options.repeat, Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
