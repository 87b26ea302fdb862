"""
A notebook's operations on files, writes of several files at once, a user's edits, a concurrent
writer, failing file calls, an interrupt and a kill, in any order:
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

from kernel_shim.events import InspectionFailed, ProbeFailed
from tests.shim.undo.faults import Faults, Killed
from tests.shim.undo.neighbour import Neighbour

FILES = ["a", "b", "d/x", "d/e/y", "n", "d/n", "m/x", "l/s", "../far/s", "../far/n"]
FOLDERS = ["d", "d/e", "m", "m/e", "l", "../far/deep"]
LAYER = ["sites.shp", "sites.dbf", "sites.shx"]  # always written together
JOB_FILES = ["job.log", "job.ckpt", "job-new.ckpt"]  # that only the user's own job writes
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
edits = st.sampled_from(["in place", "anew", "append"])
job_writes = st.tuples(st.sampled_from(JOB_FILES), edits | st.just("keep open"))
steps = st.tuples(
    operations, st.booleans(), st.booleans(), st.none() | files, st.none() | job_writes
)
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
    top = bench = faults = neighbour = None

    @initialize(crosses_devices=st.booleans(), is_calm=st.booleans(), failure=st.none() | failures)
    def lay_out(self, crosses_devices, is_calm, failure):
        self.neighbour.close_files()
        for name in ("project", "far"):
            for path in (self.top / "user" / name).iterdir():
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        shutil.rmtree(self.top / "store", ignore_errors=True)
        os.makedirs("d/e")
        os.mkdir("../far/deep")
        for name in ("a", "b", "d/x", "d/e/y", "../far/s", "../far/deep/z"):
            _write(name, f"original {name}")
        for name in (*LAYER, *JOB_FILES[:2]):
            _write(name, f"original:{name}")
        os.symlink("../far", "l")
        self.start = tree(self.top / "user")
        self.precious = contents([self.top / "user"])
        self.unseen_edits = set()  # made where no process shows them, as from another machine
        self.later_work = set()  # done after the notebook was stopped
        self.job_files = {}
        self.is_interrupted = False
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
            self.faults.is_dead = True
        except (OSError, shutil.Error, RecursionError):
            pass
        finally:
            self.faults.is_on = False
        if self.faults.is_dead and not self.is_over:
            self.is_over = True
            with contextlib.suppress(FileNotFoundError):  # it died just after its journal ended
                self.bench.stop()
        failures = self.bench.recorder.take_trace().in_order(ProbeFailed, InspectionFailed)
        assert not failures, failures

    @rule(cell=st.lists(steps, min_size=2, max_size=5))
    def notebook(self, cell):
        for step in cell:
            self.operate(*step)

    def operate(self, operation, in_shell, ends, meanwhile, job_write):
        name, p, q = operation
        if not self.is_running or (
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
            self.edit(meanwhile, "in place", is_seen=ends)
        if job_write:
            self.job_writes(job_write)
        if ends or (in_shell and meanwhile):
            self.end_statement()

    @property
    def is_running(self):
        return not self.is_over and not self.is_interrupted

    def end_statement(self):
        if self.is_running:
            with self.flowbook_at_work():
                self.bench.end_statement()

    @rule(way=st.sampled_from(["python", "shell", "native"]), ends=st.booleans())
    def notebook_writes_several_files(self, way, ends):
        if not self.is_running:
            return
        text = self.text("notebook")
        command = f"for s in shp dbf shx; do printf {text}:sites.$s > sites.$s; done"

        def write():
            for name in LAYER:
                _write(name, f"{text}:{name}")

        with self.flowbook_at_work():
            if way == "native":
                self.bench.run_natively(LAYER[0], lambda: self.unobserved(write))
            elif way == "shell":
                self.bench.run(lambda: subprocess.run(command, shell=True))
            else:
                self.bench.run(write)
        COUNTS["writes of several files"] += 1
        if ends:
            self.end_statement()

    def unobserved(self, work):
        self.faults.is_on = False
        work()

    @rule(path=files)
    def notebook_reads(self, path):
        if self.is_running:
            with self.flowbook_at_work():
                self.bench.run(Path(path).read_text)

    @rule(edit=st.tuples(files, edits) | st.just((LAYER[1], "append")), is_seen=st.booleans())
    def user_edits(self, edit, is_seen):
        if not self.is_calm:
            self.end_statement()
            self.edit(*edit, is_seen=is_seen)

    def edit(self, path, how, *, is_seen):
        if self.is_calm or not os.path.isdir(os.path.dirname(os.path.realpath(path))):
            return
        if os.path.isdir(path) or (os.path.lexists(path) and not os.path.exists(path)):
            return
        self.give_up(path)
        text = self.text("user")
        # Within a tick of the clock after the notebook's own write, nothing could tell them apart.
        self.bench.let_time_pass()
        if is_seen:
            self.neighbour.write(path, text, how)
        elif how == "anew":
            _save_as_editors_do(path, text)
        else:
            _write(path, text, "a" if how == "append" else "w")
        self.bench.let_time_pass()
        (self.precious if is_seen else self.unseen_edits).add(Path(path).read_text())
        if not self.is_running:
            self.later_work.add(Path(path).read_text())
        self.was_edited = True

    def give_up(self, path):
        """What the user writes over, the user has given up."""
        for texts in (self.precious, self.unseen_edits, self.later_work):
            texts.discard(Path(path).read_text() if os.path.isfile(path) else None)

    @rule(write=job_writes)
    def job_writes(self, write):
        """The user's own job writes in the middle of a statement, or between two."""
        path, how = write
        if not self.is_calm:
            self.give_up(path)
            self.neighbour.write(path, self.text("job"), how)
            self.job_files[path] = Path(path).read_text()
            self.was_edited = True

    @rule(work=st.lists(st.tuples(files, edits), max_size=2), is_seen=st.booleans())
    def interrupt(self, work, is_seen):
        """pre-commit puts the user's unstaged work back before FlowBook has undone anything."""
        if self.is_running and next(self.numbers) > 2:
            self.bench.stop()
            self.is_interrupted = True
            for path, how in work:
                self.edit(path, how, is_seen=is_seen)

    @rule(failure=failures)
    def file_call_fails(self, failure):
        if not self.is_calm:
            self.faults.arm(*failure)

    def teardown(self):
        if not hasattr(self, "start") or sys.exc_info()[0]:
            self.bench.die()
            return
        self.end_statement()
        if not self.is_over:
            with self.flowbook_at_work():
                self.bench.end_command()
        self.bench.die()
        is_undisturbed = not (self.was_edited or self.faults.has_struck)
        COUNTS.update(
            examples=1,
            undisturbed=is_undisturbed,
            edited=self.was_edited,
            failed=self.faults.has_struck and not self.is_over,
            killed=self.is_over,
            interrupted=self.is_interrupted,
            concurrent=bool(self.job_files),
        )
        if is_undisturbed:
            differences = tree(self.top / "user").items() ^ self.start.items()
            assert not differences, (self.bench.outcome, differences)
        self.assert_promises()
        self.bench.recover_all()
        self.assert_promises()

    def assert_promises(self):
        lasting, named = self.bench.next_command()
        in_place = contents([self.top / "user"])
        lost = self.precious - in_place - contents(lasting)
        lost |= self.unseen_edits - in_place - contents([*lasting, *named])
        assert not lost, lost
        assert self.later_work <= in_place, self.later_work - in_place
        job_files = {path: Path(path).read_text() for path in self.job_files}
        assert job_files == self.job_files, (self.bench.outcome, job_files)
        if not self.faults.has_struck:
            versions = {Path(name).read_text().partition(":")[0] for name in LAYER}
            assert len(versions) == 1, (self.bench.outcome, versions)


def run(make_bench, examples, number):
    top = Path(os.path.realpath(tempfile.mkdtemp(prefix="undo-")))
    for name in ("project", "far"):
        (top / "user" / name).mkdir(parents=True)
    os.environ["FLOWBOOK_CACHE_HOME"] = str(top / "store")
    os.chdir(top / "user" / "project")
    Machine.top, Machine.neighbour, Machine.bench = top, Neighbour(), make_bench()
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
        phases=[Phase.generate] if examples > 200 else list(Phase),  # shrinking takes minutes
    )
    try:
        run_state_machine_as_test(seed(number)(Machine), settings=limits)
    finally:
        Machine.neighbour.end()
        os.chdir(top.parent)
        shutil.rmtree(top, ignore_errors=True)
    print(dict(COUNTS))


if __name__ == "__main__":
    from tests.shim.undo.bench import Bench

    run(Bench, int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0)
