"""
Times `flowbook check --incremental` over a full `jupyter execute`, in pairs: the first run, and the
run after an edit to each cell in turn.

`python -m benchmarks.edits [--python PATH] [--training SECONDS] [NOTEBOOK...]`. Notebooks run in place,
so give it copies. Without any, it changes the title of a plot below a long training cell.
"""

import argparse
import compileall
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks import commands, workloads

_SECONDS_BETWEEN_LOOKS = 0.1
_EPOCHS_TO_CALIBRATE = 100

_TRAINING = [
    "import time\nimport joblib\nimport matplotlib.pyplot as plt\nimport numpy as np\n"
    "from sklearn.neural_network import MLPRegressor",
    "X = np.random.normal(size=(100_000, 40))\ny = X[:, 0] * X[:, 1] + np.sin(X[:, 2])\n"
    "model = MLPRegressor(hidden_layer_sizes=(128, 64))",
    "began = time.time()\nfor epoch in range({epochs}):\n    model.partial_fit(X, y)\n"
    "joblib.dump(model, 'model.joblib')\nprint(f'took {{time.time() - began:.0f}} s')",
    "plt.plot(model.loss_curve_)\nplt.title('Loss');",
]


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int  # of the largest process, which is the kernel


def _cost(command: list[str], notebook: Path, scratch: Path) -> Cost:
    variables = commands.environment(scratch)
    variables["PATH"] = f"{Path(command[0]).parent}{os.pathsep}{variables['PATH']}"
    started = time.perf_counter()
    peak = 0
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, cwd=notebook.parent, env=variables, stdout=quiet, stderr=quiet
    ) as child:
        while child.returncode is None:
            peak = max(peak, _peak_of_children(child.pid))
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_SECONDS_BETWEEN_LOOKS)
    if child.returncode not in (0, 1):
        raise RuntimeError(f"{command} ended with {child.returncode}")
    return Cost(time.perf_counter() - started, peak)


def _peak_of_children(pid: int) -> int:
    """Return the highest peak of memory that Linux has recorded for a live descendant."""
    peaks = [0]
    with contextlib.suppress(psutil.Error, OSError, IndexError):
        for process in psutil.Process(pid).children(recursive=True):
            status = Path(f"/proc/{process.pid}/status").read_text()
            peaks.append(1024 * int(status.split("VmHWM:")[1].split()[0]))
    return max(peaks)


class Bench:
    def __init__(self, notebook: Path, python: Path, scratch: Path) -> None:
        self._notebook = notebook
        self._python = python
        self._scratch = scratch
        self._cache = scratch / "cache"

    def plain(self) -> Cost:
        command = [str(self._python.parent / "jupyter-execute"), "--kernel_name=python3"]
        return _cost([*command, self._notebook.name], self._notebook, self._scratch)

    def incremental(self) -> Cost:
        command = [str(commands.BIN / "flowbook"), "check", "--incremental", "--restore-files"]
        command += [f"--python={self._python}", f"--cache-dir={self._cache}", "--timeout=0"]
        return _cost([*command, self._notebook.name], self._notebook, self._scratch)

    def first_runs(self, repeat: int) -> list[tuple[Cost, Cost]]:
        """Return pairs of a run that stores and a plain one. The last one's cache is kept."""
        pairs = []
        for _ in range(repeat):
            shutil.rmtree(self._cache, ignore_errors=True)
            pairs.append((self.incremental(), self.plain()))
        return pairs

    def after_edit(self, place: int, edit: Callable[[str], str]) -> float:
        """Return the seconds of a check after this edit, and leave all as it was."""
        original = self._notebook.read_bytes()
        data = json.loads(original)
        data["cells"][place]["source"] = edit("".join(data["cells"][place]["source"]))
        kept = shutil.copytree(self._cache, self._scratch / "kept")
        self._notebook.write_text(json.dumps(data), "utf-8")
        try:
            return self.incremental().seconds
        finally:
            self._notebook.write_bytes(original)
            shutil.rmtree(self._cache)
            os.rename(kept, self._cache)


def _row(name: str, first: list[tuple[Cost, Cost]], ratios: list[float]) -> str:
    plain = median(pair[1].seconds for pair in first)
    storing = median(ours.seconds / theirs.seconds for ours, theirs in first)
    memory = median(ours.peak_bytes / theirs.peak_bytes for ours, theirs in first)
    edits = f"{len(ratios)} | {median(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})"
    return f"| {name} | {plain:.0f} s | {storing:.2f} | {memory:.2f} | {edits} |"


def every_edit(notebook: Path, python: Path, scratch: Path) -> str:
    bench = Bench(notebook, python, scratch)
    first = bench.first_runs(3)
    ratios = []
    for place, cell in enumerate(json.loads(notebook.read_bytes())["cells"]):
        if cell["cell_type"] == "code":
            seconds = bench.after_edit(place, lambda source: source + "\n# edited")
            ratios.append(seconds / bench.plain().seconds)
            print(f"{notebook.name}, cell {place + 1}: {ratios[-1]:.3f}", file=sys.stderr)
    return _row(notebook.stem, first, ratios)


def title_below_training(seconds: float, python: Path, scratch: Path) -> str:
    notebook = scratch / "project" / "training.ipynb"
    notebook.parent.mkdir()
    bench = Bench(notebook, python, scratch)

    def write(epochs: int) -> None:
        cells = [cell.format(epochs=epochs) if "{epochs}" in cell else cell for cell in _TRAINING]
        notebook.write_text(json.dumps(workloads.notebook(cells)), "utf-8")

    write(1)
    bench.plain()  # The first run fills caches, such as matplotlib's list of fonts.
    one_epoch = bench.plain().seconds
    write(1 + _EPOCHS_TO_CALIBRATE)
    seconds_per_epoch = (bench.plain().seconds - one_epoch) / _EPOCHS_TO_CALIBRATE
    write(round(seconds / seconds_per_epoch))
    first = bench.first_runs(1)
    edits = (bench.after_edit(3, lambda text: text.replace("Loss", "Error")) for _ in range(3))
    return _row(
        "a title below a training cell", first, [one / first[0][1].seconds for one in edits]
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.edits", description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument("--python", type=Path, default=Path(sys.executable))
    parser.add_argument("--training", type=float, default=300, metavar="SECONDS")
    options = parser.parse_args()
    for package in ("flowbook_cli", "kernel_shim"):
        compileall.compile_dir(Path(__file__).parent.parent / package, quiet=1)
    print("| Notebook | Plain run | First run | Its memory | Edits | Median (spread) |")
    print("|---|---|---|---|---|---|")
    for path in options.notebooks or [None]:
        with tempfile.TemporaryDirectory() as scratch:
            if path is None:
                print(title_below_training(options.training, options.python, Path(scratch)))
            else:
                print(every_edit(path.absolute(), options.python, Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
