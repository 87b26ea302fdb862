"""
A notebook's operations on files, a user's edits, failing file calls and a kill, in any order:
`python -m tests.shim.undo.machine EXAMPLES [SEED]`.
"""

import collections
import contextlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.shim.undo.faults import Faults, Killed

FILES = ["a", "b", "d/x", "d/e/y", "n", "d/n", "m/x", "l/s", "../far/s", "../far/n"]
FOLDERS = ["d", "d/e", "m", "m/e", "l", "../far/deep"]
files, folders = st.sampled_from(FILES), st.sampled_from(FOLDERS)
paths = files | folders


def _write(path, text, mode="w"):
    with open(path, mode) as out:
        out.write(text)


def _save_as_editors_do(path, text):
    _write(path + ".new", text)
    os.replace(path + ".new", path)


def _stage(path, target):
    with tempfile.TemporaryDirectory(dir=".") as stage:
        shutil.move(path, f"{stage}/f")
        if not os.path.lexists(target):
            shutil.move(f"{stage}/f", target)


def _pointing(source, link):
    return os.path.relpath(source, os.path.dirname(link) or ".")


# Each has its Python and its shell form, over two paths and a text.
OPERATIONS = {
    "write": (files, files, lambda p, q, t: _write(p, t), "echo {t} > {p}"),
    "append": (files, files, lambda p, q, t: _write(p, t, "a"), "echo {t} >> {p}"),
    "replace": (files, files, lambda p, q, t: _save_as_editors_do(p, t), "echo {t} > t; mv t {p}"),
    "copy": (files, files, lambda p, q, t: shutil.copy2(p, q), "cp {p} {q}"),
    "move": (paths, paths, lambda p, q, t: shutil.move(p, q), "mv {p} {q}"),
    "remove": (paths, paths, lambda p, q, t: os.remove(p), "rm {p}"),
    "symlink": (paths, paths, lambda p, q, t: os.symlink(_pointing(p, q), q), "ln -s {r} {q}"),
    "link": (files, files, lambda p, q, t: os.link(p, q), "ln {p} {q}"),
    "folder": (folders, paths, lambda p, q, t: os.makedirs(p), "mkdir -p {p}"),
    "remove tree": (folders, paths, lambda p, q, t: shutil.rmtree(p), "rm -rf {p}"),
    "copy tree": (folders, folders, lambda p, q, t: shutil.copytree(p, q, True), "cp -r {p} {q}"),
    "chmod": (files, files, lambda p, q, t: os.chmod(p, 0o700), "chmod 700 {p}"),
    "stage": (
        paths,
        paths,
        lambda p, q, t: _stage(p, q),
        "mkdir s; mv {p} s/f; mv s/f {q}; rm -r s",
    ),
    "swap": (paths, paths, None, "mv {p} t && mv {q} {p} && mv t {q}"),
    "clone": (folders, paths, None, "mkdir {p} && mkdir {p}/.git && echo {t} > {p}/.git/HEAD"),
}
operations = st.sampled_from(list(OPERATIONS)).flatmap(
    lambda name: st.tuples(st.just(name), *OPERATIONS[name][:2])
)
steps = st.tuples(operations, st.booleans(), st.booleans(), st.none() | files)
failures = st.tuples(st.integers(1, 400), st.sampled_from(["once", "full", "kill"]))
COUNTS = collections.Counter()


def tree(top):
    found = {}
    for folder, inner, names in os.walk(top):
        for path in (Path(folder, name) for name in (*inner, *names)):
            if path.is_symlink():
                found[str(path)] = os.readlink(path)
            else:
                found[str(path)] = (path.is_file() and path.read_text(), path.stat().st_mode)
    return found


def contents(tops):
    return {v[0] for top in tops for v in tree(top).values() if type(v) is tuple and v[0]}


class Machine(RuleBasedStateMachine):
    top = bench = faults = None

    @initialize(crosses_devices=st.booleans(), is_calm=st.booleans(), failure=st.none() | failures)
    def lay_out(self, crosses_devices, is_calm, failure):
        for name in ("project", "far"):
            for path in (self.top / "user" / name).iterdir():
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        shutil.rmtree(self.top / "store", ignore_errors=True)
        os.makedirs("d/e")
        os.mkdir("../far/deep")
        for name in ("a", "b", "d/x", "d/e/y", "../far/s", "../far/deep/z"):
            _write(name, f"original {name}")
        os.symlink("../far", "l")
        self.start = tree(self.top / "user")
        self.precious = contents([self.top / "user"])
        self.is_calm, self.was_edited, self.is_over = is_calm, False, False
        self.numbers = itertools.count()
        self.faults.reset()
        self.faults.crosses_devices = crosses_devices
        self.bench.begin_command()
        if failure:
            self.file_call_fails(failure)

    def text(self, author):
        """Each has another length, so the outcome doesn't depend on the clock's grain."""
        return author + "." * (40 + next(self.numbers))

    @contextlib.contextmanager
    def flowbook_at_work(self):
        self.faults.is_on = True
        try:
            yield
        except Killed:
            self.is_over = True
        except (OSError, shutil.Error, RecursionError):
            pass
        finally:
            self.faults.is_on = False
        self.is_over |= self.faults.is_dead
        assert self.bench.recorder.fault is None, self.bench.recorder.fault

    @rule(cell=st.lists(steps, min_size=2, max_size=5))
    def notebook(self, cell):
        for step in cell:
            self.operate(*step)

    def operate(self, operation, in_shell, ends, meanwhile):
        name, p, q = operation
        if self.is_over or (
            name == "copy tree" and os.path.realpath(q).startswith(os.path.realpath(p))
        ):
            return
        text, (_, _, in_python, command) = self.text("notebook"), OPERATIONS[name]
        command = command.format(p=p, q=q, r=_pointing(p, q), t=text)
        in_shell = in_shell or in_python is None
        with self.flowbook_at_work():
            if in_shell:
                self.bench.run(lambda: subprocess.run(command, shell=True, capture_output=True))
            else:
                self.bench.run(lambda: in_python(p, q, text))
        COUNTS["operations"] += 1
        if in_shell and meanwhile:
            self.edit(meanwhile, "in place")
        if ends or (in_shell and meanwhile):
            self.end_statement()

    def end_statement(self):
        if not self.is_over:
            with self.flowbook_at_work():
                self.bench.end_statement()

    @rule(path=files)
    def notebook_reads(self, path):
        if not self.is_over:
            with self.flowbook_at_work():
                self.bench.run(Path(path).read_text)

    @rule(path=files, how=st.sampled_from(["in place", "anew", "append"]))
    def user_edits(self, path, how):
        if not self.is_calm:
            self.end_statement()
            self.edit(path, how)

    def edit(self, path, how):
        if self.is_calm or not os.path.isdir(os.path.dirname(os.path.realpath(path))):
            return
        if os.path.isdir(path) or (os.path.lexists(path) and not os.path.exists(path)):
            return
        # What the user writes over, the user has given up.
        self.precious -= {Path(path).read_text()} if os.path.isfile(path) else set()
        text = self.text("user")
        # Within a tick of the clock after the notebook's own write, nothing could tell them apart.
        self.bench.let_time_pass()
        if how == "anew":
            _save_as_editors_do(path, text)
        else:
            _write(path, text, "a" if how == "append" else "w")
        self.bench.let_time_pass()
        self.precious.add(Path(path).read_text())
        self.was_edited = True

    @rule(failure=failures)
    def file_call_fails(self, failure):
        if not self.is_calm:
            self.faults.arm(*failure)

    def teardown(self):
        if not hasattr(self, "start") or sys.exc_info()[0]:
            self.bench.die()
            return
        if not self.is_over:
            with self.flowbook_at_work():
                self.bench.end_statement()
                self.bench.end_command()
        self.bench.die()
        is_undisturbed = not (self.was_edited or self.faults.has_struck)
        COUNTS.update(
            examples=1,
            undisturbed=is_undisturbed,
            edited=self.was_edited,
            failed=self.faults.has_struck and not self.is_over,
            killed=self.is_over,
        )
        if is_undisturbed:
            differences = tree(self.top / "user").items() ^ self.start.items()
            assert not differences, differences
        self.assert_nothing_is_lost()
        self.bench.recover_all()
        self.assert_nothing_is_lost()

    def assert_nothing_is_lost(self):
        lost = self.precious - contents([*self.bench.next_command(), self.top / "user"])
        assert not lost, lost


def run(make_bench, examples, number):
    top = Path(os.path.realpath(tempfile.mkdtemp(prefix="undo-")))
    for name in ("project", "far"):
        (top / "user" / name).mkdir(parents=True)
    os.environ["FLOWBOOK_CACHE_HOME"] = str(top / "store")
    os.chdir(top / "user" / "project")
    Machine.top, Machine.bench = top, make_bench()
    Machine.faults = Faults(
        lambda frame: (
            Machine.bench.recorder.is_muted
            and "kernel_shim" in str(frame.f_globals.get("__name__"))
        )
    )
    limits = settings(
        max_examples=examples,
        stateful_step_count=8,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
        phases=[Phase.generate] if examples > 1000 else list(Phase),  # shrinking takes minutes
    )
    try:
        run_state_machine_as_test(seed(number)(Machine), settings=limits)
    finally:
        os.chdir(top.parent)
        shutil.rmtree(top, ignore_errors=True)
    print(dict(COUNTS))


if __name__ == "__main__":
    from tests.shim.undo.bench import Bench

    run(Bench, int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0)
