"""
A differential fuzzer on real kernels: `python -m tests.fuzzing.fuzzer FIRST_SEED COUNT [JOBS]`.

It plays a random history, then asks a fresh stock kernel for the final notebook's outputs. Every
cell above the first finding must show them, which for a notebook without findings is theorem 1.
After `--settle`, every cell must, and the same files must be there.
"""

import random
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from flowbook_cli import fresh_run
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs.histories import History
from flowbook_cli.jobs import settling
from flowbook_cli.jobs.replaying import Player
from flowbook_cli.session.interpreters import Interpreter
from flowbook_cli.session.process import Processes
from flowbook_cli.session.restoring import Restorer
from flowbook_cli.session.session import ExecutionContext, Session
from kernel_shim.model.operations import Delete, Edit, Insert, Move, Restart, Run
from tests import support
from tests.fuzzing.templates import THEMES


@dataclass
class Outcome:
    problems: list[str] = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)


class _User:
    def __init__(self, seed, session, enforce):
        self.chance = random.Random(seed)
        self.history = History(Path(), [])
        self.player = Player(session, self.history, enforce=enforce)
        self.notebook = session.notebook
        self.themes = [
            THEMES[name] for name in self.chance.sample(sorted(THEMES), 1 + seed % 5 // 4)
        ]

    def do(self, operation):
        self.history.operations.append(operation)
        self.player.play(operation)

    def source(self, template=None):
        template = template or self.chance.choice(self.chance.choice(self.themes)[1:])
        return "".join(str(self.chance.randint(1, 8)) if c == "@" else c for c in template)

    def work(self):
        sources = [self.source(theme[0]) for theme in self.themes]
        sources += [self.source() for _ in range(self.chance.randint(2, 5))]
        for number, source in enumerate(sources):
            self.do(Insert(f"c{number}", f"c{number - 1}" if number else None, source))
        for number in range(len(sources)):
            self.do(Run(f"c{number}"))
        for step in range(self.chance.randint(2, 7)):
            self.act(f"n{step}")

    def act(self, new_id):
        ids = [cell.id for cell in self.notebook.cells]
        cell, other = self.chance.choice(ids[1:] or ids), self.chance.choice(ids)
        kinds = ["run", "edit", "digits", "insert", "delete", "move", "restart"]
        match self.chance.choices(kinds, [8, 4, 3, 4, 4, 2, 0.4])[0]:
            case "edit":
                self.do(Edit(cell, self.source()))
                self.do(Run(cell))
            case "digits":
                old = self.notebook.cells[other].source
                self.do(Edit(other, self.source("".join("@" if c in "345678" else c for c in old))))
                self.do(Run(other))
            case "insert":
                self.do(Insert(new_id, other, self.source()))
                self.do(Run(new_id))
            case "delete" if len(ids) > 2:
                self.do(Delete(cell))
            case "move" if cell != other:
                self.do(Move(cell, other))
            case "restart":
                self.do(Restart())
            case _:
                self.do(Run(other))

    def tidy(self, *, keep_violations):
        """Do as the reports say, so that many histories end with no finding at all."""
        for _ in range(25):
            cell = next(
                (c for c in self.notebook.cells if self.notebook.status(c) != "clean"), None
            )
            if cell is None:
                return
            if cell.causes:
                self.do(Run(cell.id))
            elif cell.failed or not keep_violations:
                self.do(Delete(cell.id))
            else:
                return


def _shown(session, cells):
    return [
        support.as_text(session.runs[c.id].outputs) if c.id in session.runs else None for c in cells
    ]


def _files(folder):
    """Two databases with the same rows need not have the same bytes."""
    return {
        path.relative_to(folder).as_posix(): path.is_file() and not path.suffix and path.read_text()
        for path in Path(folder).rglob("*")
    }


def fuzz(seed):
    enforce, settles = seed % 3 == 0, seed % 3 == 1
    outcome, processes = Outcome(), Processes()
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        context = ExecutionContext(Path(ours), Interpreter(sys.executable, ""), processes)
        originals = Restorer(context.folder)
        with Session(context, 60, originals.scope, tracks_nondeterminism=True) as session:
            user = _User(seed, session, enforce)
            user.work()
            if not settles:
                user.tidy(keep_violations=False)
            else:
                for cell in [cell for cell in session.notebook.cells if cell.failed]:
                    user.do(Delete(cell.id))
            cells, report = user.history.final_cells(), NotebookReport("")
            fresh_run.describe(report, session, cells, keep_outputs=False)
            shown = _shown(session, cells)
            remedy = settling.settle_observing(session, user.do, originals) if settles else None
            settled = _shown(session, cells)
        originals.keep_changes()
        fresh = support.run_stock([cell.source for cell in cells], theirs)
        files, fresh_files = _files(ours), _files(theirs)
    expected = [support.as_text(outputs) for outputs in fresh]
    trusted = min((report.by_id[f.cell].number - 1 for f in report.findings), default=len(cells))
    outcome.counts.update(histories=1, without_findings=not report.findings, cells_compared=trusted)
    if shown[:trusted] != expected[:trusted]:
        outcome.problems.append(f"no finding, yet {shown[:trusted]} is not {expected[:trusted]}")
    if remedy and not any(o["output_type"] == "error" for outputs in fresh for o in outputs):
        outcome.counts.update(
            settled=1, reruns=len(remedy.cells), rerun_all=len(cells), restarts=remedy.restart
        )
        if settled != expected:
            outcome.problems.append(f"settled to {settled}, not {expected}")
        elif files != fresh_files:
            outcome.problems.append(f"settled to the files {files}, not {fresh_files}")
    if outcome.problems:
        outcome.problems.append(f"seed {seed}, enforce={enforce}: {user.history.operations}")
    return outcome


def main(first, count, jobs=2):
    totals = Counter()
    with ProcessPoolExecutor(jobs) as pool:
        for outcome in pool.map(fuzz, range(first, first + count)):
            totals += outcome.counts + Counter(failures=bool(outcome.problems))
            if outcome.problems:
                print(*outcome.problems, sep="\n", end="\n\n", flush=True)
    print(dict(totals))
    return bool(totals["failures"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
