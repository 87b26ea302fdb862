"""
`--incremental` against a full check, after each of some random edits:
`python -m tests.fuzzing.edits FIRST_SEED COUNT [NOTEBOOK...]`.

The threshold is zero, so that every cell may be loaded. Without notebooks, each seed makes one from the
fuzzer's templates; every other seed also changes its helpers, packages and other indirect inputs.
Notebooks that are named are edited in place, so give it copies.
Chance makes some findings vary between two full checks, and those are left out.
"""

import contextlib
import json
import os
import random
import re
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

from tests import support
from tests.fuzzing import indirect
from tests.fuzzing.fuzzer import Outcome
from tests.fuzzing.templates import THEMES

EDITS = 5

_NUMBER = re.compile(r"(?<![\w.'\"])[1-9](?![\w.'\"])")


class _Author:
    def __init__(self, seed, path):
        self.chance, self.path = random.Random(seed), path
        self.templates = []
        self.is_indirect = seed % 2 == 1 and not path.exists()
        if path.exists():
            self.data = json.loads(path.read_bytes())
            return
        themes = [THEMES[name] for name in self.chance.sample(sorted(THEMES), 2)]
        if self.is_indirect:
            themes[0] = indirect.THEME
            indirect.set_up(path.parent, self.fill)
        self.templates = [template for theme in themes for template in theme[1:]]
        self.templates += ["print(open('input.txt').read())", "k = int(open('input.txt').read())"]
        self.templates += indirect.THEME[1:] * self.is_indirect
        sources = [theme[0] for theme in themes] + self.chance.choices(self.templates, k=7)
        metadata = {"execution": {"allow_errors": seed % 5 > 0}}
        self.data = {"nbformat": 4, "metadata": metadata, "cells": list(map(self.cell, sources))}
        self.change_input()

    def fill(self, template):
        return re.sub(r"@(?![a-z])", lambda _: str(self.chance.randint(1, 8)), template)

    def cell(self, template):
        return support.code(self.fill(template))

    def change_input(self):
        (self.path.parent / "input.txt").write_text(str(self.chance.randint(1, 8)))

    def edit(self):
        cells = self.data["cells"]
        places = [n for n, cell in enumerate(cells) if cell["cell_type"] == "code"]
        at, other = self.chance.choice(places[1:] or places), self.chance.choice(places)
        source = "".join(cells[at]["source"])
        kinds = ["digit", "replace", "insert", "delete", "move", "input", "text"]
        weights = [5, 3, 3, 2, 1, 1, 0.5] if self.templates else [9, 0, 2, 1, 1, 0, 0.5]
        match self.chance.choices([*kinds, "indirect"], [*weights, 20 * self.is_indirect])[0]:
            case "indirect":
                indirect.change(self.path.parent, self.fill, self.chance)
            case "replace":
                cells[at]["source"] = self.cell(self.chance.choice(self.templates))["source"]
            case "insert":
                copy = self.chance.choice(self.templates or ["".join(cells[other]["source"])])
                cells.insert(at + 1, self.cell(copy) if self.templates else support.code(copy))
            case "delete" if len(places) > 2:
                del cells[at]
            case "move":
                cells.insert(other + 1, cells.pop(at))
            case "input":
                self.change_input()
            case "text":
                cells.insert(at, support.markdown("Text"))
            case _:
                found = list(_NUMBER.finditer(source))
                if (digit := self.chance.choice(found or [None])) is None:
                    cells[at]["source"] = f"{source}\n"
                else:
                    new = str(self.chance.randint(1, 9))
                    cells[at]["source"] = source[: digit.start()] + new + source[digit.end() :]

    def save(self, report=None):
        """With the outputs of that run, as after a rerun in Jupyter."""
        for cell in report.cells if report else ():
            self.data["cells"][cell.number - 1].update(outputs=cell.outputs, execution_count=None)
        self.path.write_text(json.dumps(self.data))


def _told(report):
    return {
        (f.cell, f.rule, f.severity, f.location, f.other_cell, f.line, f.level, f.message)
        for f in report.findings
        if not f.cause
    } | {(cell.id, *cell.reads, "->", *cell.writes) for cell in report.cells}


def fuzz(seed, notebooks=()):
    outcome = Outcome()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(notebooks[seed % len(notebooks)] if notebooks else Path(folder, "a.ipynb"))
        original = path.read_bytes() if notebooks else None
        author = _Author(seed, path)
        check = partial(support.check, path, restore_files=True, timeout=120, fail_on="outputs")
        with contextlib.ExitStack() as stack:
            # Outside the project, so that a cell that lists it sees the same under both checks.
            records = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            reuse = partial(check, incremental=True, cache_dir=records, slow_cell=0)
            variables = {
                "FLOWBOOK_CACHE_HOME": stack.enter_context(tempfile.TemporaryDirectory()),
                "PYTHONPATH": os.path.join(folder, indirect.PACKAGES),
            }
            stack.enter_context(mock.patch.dict(os.environ, variables))
            stack.callback(path.write_bytes, original or b"")
            author.save()
            author.save(reuse())
            for _ in range(EDITS):
                before = json.dumps(author.data)
                author.edit()
                author.save()
                quick, full = reuse(), check()
                ran = sum(cell.status != "skipped" for cell in full.cells)
                outcome.counts.update(
                    edits=1, cells=ran, loaded=len(quick.loaded), skipped=quick.cached
                )
                outcome.counts.update(
                    failing=full.status == "failed",
                    passed_wrongly=(quick.status, full.status) == ("passed", "failed"),
                )
                if differing := _told(quick) ^ _told(full):
                    if differing <= _told(check()) ^ _told(full):
                        outcome.counts.update(vary_by_themselves=1)
                    else:
                        cells = support.sources_of(path) if not notebooks else path
                        outcome.problems.append(f"seed {seed}: {differing} in {cells}")
                if full.unreached:
                    author.data = json.loads(before)
                elif author.chance.random() < 0.7:
                    author.save(full)
    return outcome


def main(first, count, *notebooks):
    totals, seeds = Counter(), range(int(first), int(first) + int(count))
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for outcome in pool.map(partial(fuzz, notebooks=notebooks), seeds):
            totals += outcome.counts + Counter(failures=len(outcome.problems))
            print(*outcome.problems, sep="\n", end="\n\n" * bool(outcome.problems), flush=True)
    print(dict(totals))
    return bool(totals["failures"])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
