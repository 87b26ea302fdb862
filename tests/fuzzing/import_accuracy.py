"""
How often the import from history.sqlite ends in the same statuses as the true history:
`python -m tests.fuzzing.import_accuracy FIRST_SEED COUNT`.

A made-up analyst writes a notebook, then reruns, edits, rewrites, inserts and deletes cells. The
runs go through a stock kernel, which keeps its own history.sqlite.
"""

import itertools
import random
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from flowbook_cli.inputs import histories, ipython_history, notebooks
from tests import support

MAKES = (
    "{new} = [{n}, {m}, {n} + {m}]",
    "{new} = list(range({n}, {n} + {m}))",
    "{new} = [value * {n} for value in {old}]",
    "{new} = sorted({old}, reverse=True)[:{m}]",
    "limit_{new} = {n}\n{new} = [v for v in {old} if v != limit_{new}] or [{m}]",
    "def step_{new}(v):\n    return v + {n}\n{new} = list(map(step_{new}, {old}))",
)
SHOWS = (
    "print(sum({old}) / {m})",
    "print('largest', max({old}), {n})",
    "{old}[:{m}]",
    "for item in {old}[:{m}]:\n    print(item)",
)
NAMES = "ages prices scores totals visits weights counts ranks rates costs sizes loads".split()


class Analyst:
    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.cells, self.records, self.ran = [], [], []
        self.names = iter(self.chance.sample(NAMES, len(NAMES)))
        self.ids = (f"c{number}" for number in itertools.count())
        for position in range(self.chance.randint(4, 7)):
            self.insert(position)
        for _ in range(self.chance.randint(2, 5)):
            self.act()

    def choose(self, cell, position):
        above = [other["new"] for other in self.cells[:position] if other["new"]]
        cell["old"] = self.chance.choice(above) if above else None
        cell["template"] = self.chance.choice(
            SHOWS if not cell["new"] else MAKES if above else MAKES[:2]
        )

    def write(self, cell):
        numbers = {"n": self.chance.randint(1, 99), "m": self.chance.randint(1, 9)}
        cell["source"] = cell["template"].format(**cell, **numbers)

    def run(self, cell):
        self.records.append({"op": "run", "cell": cell["id"]})
        self.ran.append(cell["source"])
        cell["count"] = len(self.ran)

    def insert(self, position):
        makes = position == 0 or self.chance.random() < 0.6
        cell = {"id": next(self.ids), "new": next(self.names) if makes else None}
        self.choose(cell, position)
        self.write(cell)
        after = self.cells[position - 1]["id"] if position else None
        self.cells.insert(position, cell)
        self.records.append(
            {"op": "insert", "cell": cell["id"], "after": after, "source": cell["source"]}
        )
        self.run(cell)

    def act(self):
        position = self.chance.randrange(len(self.cells))
        cell = self.cells[position]
        kind = self.chance.choices(
            ["rerun", "edit", "rewrite", "insert", "delete"], [3, 4, 1, 2, 1]
        )[0]
        if kind == "insert":
            self.insert(position + 1)
        elif kind == "delete" and position:
            self.records.append({"op": "delete", "cell": self.cells.pop(position)["id"]})
        elif kind == "rerun":
            for following in self.cells[position : position + self.chance.randint(1, 3)]:
                self.run(following)
        else:
            if kind == "rewrite":
                self.choose(cell, position)
            self.write(cell)
            self.records.append({"op": "edit", "cell": cell["id"], "source": cell["source"]})
            if self.chance.random() < 0.85:
                self.run(cell)


def statuses(seed):
    """Those of the true history, and those of the imported one."""
    analyst = Analyst(seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        support.run_stock(analyst.ran, folder, folder / "history.sqlite")
        saved = [
            support.code(cell["source"], cell["count"], id=cell["id"]) for cell in analyst.cells
        ]
        document = notebooks.read(support.write_notebook(folder / "a.ipynb", *saved))
        imported, _ = ipython_history.read(folder / "history.sqlite", document, None)
        (folder / "imported.jsonl").write_text(histories.render(imported))
        paths = (
            support.write_records(folder / "true.jsonl", analyst.records),
            folder / "imported.jsonl",
        )
        return [[cell.status for cell in support.replay(path).cells] for path in paths]


def main(first, count):
    seeds = range(first, first + count)
    with ProcessPoolExecutor(2) as pool:
        wrong = [
            seed
            for seed, (true, ours) in zip(seeds, pool.map(statuses, seeds), strict=True)
            if true != ours
        ]
    print(f"{count - len(wrong)} of {count} agree; not the seeds {wrong}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
