"""
How often the verdict on saved outputs is right:

    python -m benchmarks.verdicts honest LIST          each notebook, five times running
    python -m benchmarks.verdicts reruns LIST          what a rerun shows, for each violation
    python -m benchmarks.verdicts edit LIST RECORD     change literals; ask a stock kernel and nbval
    python -m benchmarks.verdicts judge RECORD         ask FlowBook about the same changes

Each line of LIST has, between tabs, an interpreter, a notebook as a stock kernel has just saved it,
and the same notebook from a second stock run.
"""

import json
import random
import re
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks import literals, stock_runs
from benchmarks.stock_runs import run_module

Json = dict[str, Any]

EDITS, RUNS, SEED = 100, 5, 0


def _listed(path: str) -> list[list[str]]:
    return [line.split("\t") for line in Path(path).read_text().splitlines()]


def _check(python: str, notebook: object, *more: str) -> Json:
    options = ("--python", python, "--fail-on", "outputs", "--format", "json", "--restore-files")
    done = run_module(sys.executable, "flowbook_cli", "check", *options, *more, notebook)
    report: Json = json.loads(done.stdout)["notebooks"][0]
    return report


def honest(listing: str, runs: int = RUNS) -> None:
    def check(row: list[str]) -> list[Json]:
        return [_check(row[0], row[1]) for _ in range(runs)]

    passed: Counter[str] = Counter()
    with ThreadPoolExecutor(2) as pool:
        for reports in pool.map(check, rows := _listed(listing)):
            errors = [
                f for report in reports for f in report["findings"] if f["severity"] == "error"
            ]
            levels = {f["level"] for f in errors} | {"outputs" for r in reports if r["error"]}
            for at, level in enumerate(order := ("outputs", "hazards", "all")):
                passed[level] += levels.isdisjoint(order[: at + 1])
            wrong = [f for f in errors if f["level"] == "outputs"]
            causes = {(f["other_cell"], f["other_line"]) for f in wrong if f["cause"]}
            unexplained = sorted({f["cell"] for f in wrong if not f["cause"]})
            if "outputs" in levels:
                print(
                    f"{reports[0]['path']}: {len(causes)} causes; no cause for {unexplained}",
                    flush=True,
                )
    print(f"of {len(rows)} notebooks, these pass {runs} times at each level: {dict(passed)}")


def reruns(listing: str) -> None:
    shown: Counter[tuple[str, bool]] = Counter()
    with ThreadPoolExecutor(2) as pool:
        for report in pool.map(lambda row: _check(row[0], row[1], "--confirm"), _listed(listing)):
            violations = (f for f in report["findings"] if f["category"] and f["evidence"])
            shown.update((f["rule"], "no difference" not in f["evidence"]) for f in violations)
    for rule in sorted({rule for rule, _ in shown}):
        total = shown[rule, True] + shown[rule, False]
        print(f"{rule}: a rerun gives another output or value for {shown[rule, True]} of {total}")


def edit(listing: str, record: str) -> None:
    chance, rows = random.Random(SEED), _listed(listing)
    for number in range(EDITS):
        python, path, second = chance.choice(rows)
        notebook, again = (json.loads(Path(p).read_text()) for p in (path, second))
        cells = notebook["cells"]
        index, source, change = chance.choice(list(literals.in_cells(cells)))
        cells[index]["source"] = source
        edited, rerun = (
            Path(path).with_name(f"{kind}-{number}.ipynb") for kind in ("edited", "rerun")
        )
        for copy in (edited, rerun):
            copy.write_text(json.dumps(notebook))
        options = ("--kernel_name=python3", "--allow-errors", "--inplace", "--timeout=60")
        # A stock kernel now and then hangs at a widget.
        any(
            not run_module(python, "jupyter", "execute", *options, rerun).returncode
            for _ in range(3)
        )
        triples = zip(cells, again["cells"], json.loads(rerun.read_text())["cells"], strict=True)
        changed = [
            n
            for n, (a, b, c) in enumerate(triples, 1)
            if stock_runs.look_alike(a, b) and not stock_runs.look_alike(a, c)
        ]
        failed = []
        if changed:
            told = run_module(
                python,
                "pytest",
                "-p",
                "no:cacheprovider",
                "--nbval",
                "--nbval-kernel-name=python3",
                "--nbval-cell-timeout=60",
                "-v",
                edited,
            ).stdout
            numbers = [n for n, cell in enumerate(cells, 1) if cell["cell_type"] == "code"]
            failed = [numbers[int(n)] for n in re.findall(r"::Cell (\d+) FAILED", told)]
        entry = {
            "python": python,
            "path": str(edited),
            "change": change,
            "changed": changed,
            "nbval": failed,
        }
        with open(record, "a") as out:
            out.write(json.dumps(entry) + "\n")


def judge(record: str) -> None:
    """A notebook that fails in any case doesn't count: a changed cell must fail, or any raise."""
    entries = [json.loads(line) for line in Path(record).read_text().splitlines()]
    visible = [entry for entry in entries if entry["changed"]]
    caught = 0
    with ThreadPoolExecutor(2) as pool:
        reports = pool.map(lambda entry: _check(entry["python"], entry["path"]), visible)
        for entry, report in zip(visible, reports, strict=True):
            numbers = {cell["id"]: cell["number"] for cell in report["cells"]}
            errors = (
                f for f in report["findings"] if (f["severity"], f["level"]) == ("error", "outputs")
            )
            is_caught = any(
                f["rule"] == "cell-error" or numbers[f["cell"]] in entry["changed"] for f in errors
            )
            caught += is_caught
            if not is_caught:
                print(
                    f"missed: {entry['path']}, cells {entry['changed']}: {entry['change']}",
                    flush=True,
                )
    by_nbval = sum(bool(set(entry["nbval"]) & set(entry["changed"])) for entry in visible)
    print(f"{len(visible)} of {len(entries)} edits show; FlowBook fails {caught}, nbval {by_nbval}")


if __name__ == "__main__":
    commands: dict[str, Any] = {"honest": honest, "reruns": reruns, "edit": edit, "judge": judge}
    commands[sys.argv[1]](*sys.argv[2:])
