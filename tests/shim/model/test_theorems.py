"""
Random histories over a tiny language, with no kernel. A cell is a list of steps
`(condition, target, sources)`: if the condition's variable is odd, the target gets a value that
spells out how it was computed. The target `None` is the cell's output.
"""

from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_shim.model import planning
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import variable
from kernel_shim.model.notebook import Notebook
from kernel_shim.model.operations import Delete, Edit, Insert, Move, Restart

names = st.sampled_from("abc")
step = st.tuples(
    st.one_of(st.none(), st.none(), names),
    st.one_of(names, names, st.none()),
    st.lists(st.one_of(names, st.integers(0, 3), st.integers(0, 3)), max_size=2),
)
program = st.lists(step, max_size=2)
kinds = st.sampled_from(["run"] * 6 + ["edit", "insert"] * 2 + ["delete", "move", "restart"])
action = st.tuples(kinds, st.integers(0, 9), st.integers(0, 9), program)
histories = st.tuples(st.lists(program, min_size=2, max_size=5), st.lists(action, max_size=12))
seeded = settings(max_examples=600, derandomize=True, deadline=None, database=None)


def execute(steps, store):
    effects, output = Effects(), []

    def load(name):
        if isinstance(name, int):
            return name
        if variable(name) not in effects.writes:
            effects.reads[variable(name)] = 1
        return store[name]

    try:
        for condition, target, sources in steps:
            if condition is None or len(repr(load(condition))) % 2:
                value = tuple(map(load, sources))
                if target is None:
                    output.append(value)
                else:
                    store[target], effects.writes[variable(target)] = value, 1
    except KeyError:
        effects.failed = True
    return effects, output


class World:
    def __init__(self, history, enforce):
        self.notebook, self.enforce = Notebook(), enforce
        self.store, self.programs, self.outputs = {}, {}, {}
        cells, actions = history
        for number, steps in enumerate(cells):
            self.insert(str(number - 1) if number else None, steps)
            self.run(str(number))
        for kind, one, other, steps in actions:
            self.act(kind, self.ids[one % len(self.ids)], self.ids[other % len(self.ids)], steps)

    @property
    def ids(self):
        return [cell.id for cell in self.notebook.cells]

    def insert(self, after, steps):
        cell = str(len(self.programs))
        self.programs[cell] = steps
        self.notebook.apply(Insert(cell, after, repr(steps)))

    def act(self, kind, cell, other, steps):
        if kind == "insert":
            self.insert(cell, steps)
        elif kind == "edit":
            self.programs[cell] = steps
            self.notebook.apply(Edit(cell, repr(steps)))
        elif kind == "delete" and len(self.ids) > 1:
            self.notebook.apply(Delete(cell))
        elif kind == "move" and cell != other:
            self.notebook.apply(Move(cell, other))
        elif kind == "restart":
            self.store = {}
            self.notebook.apply(Restart())
        else:
            self.run(cell)

    def run(self, cell):
        before = dict(self.store)
        effects, self.outputs[cell] = execute(self.programs[cell], self.store)
        rolled_back = self.enforce and self.notebook.must_roll_back(cell, effects)
        if rolled_back:
            self.store = before
        self.notebook.record_run(cell, effects, rolled_back=rolled_back)

    def statuses(self):
        return [self.notebook.status(cell) for cell in self.notebook.cells]

    def fresh(self):
        store = {}
        return [execute(self.programs[cell], store) for cell in self.ids]

    def assert_reproducible(self):
        assert not any(effects.failed for effects, _ in self.fresh())
        assert [self.outputs[cell] for cell in self.ids] == [output for _, output in self.fresh()]


@seeded
@given(histories, st.booleans())
def test_a_notebook_whose_cells_are_all_clean_is_reproducible(history, enforce):
    world = World(history, enforce)
    # Few histories end clean by chance, so go on as a user would who drops what fails.
    for _ in range(200):
        unclean = [(c, s) for c, s in zip(world.ids, world.statuses(), strict=True) if s != "clean"]
        if not unclean:
            break
        cell, status = unclean[0]
        world.run(cell) if status == "stale" else world.notebook.apply(Delete(cell))
    assert set(world.statuses()) <= {"clean"}
    world.assert_reproducible()


@seeded
@given(histories, st.booleans())
def test_running_the_first_stale_cell_ends_clean_or_stuck(history, enforce):
    world = World(history, enforce)
    for _ in range(len(world.ids) ** 2 + 1):
        first = next((n for n, status in enumerate(world.statuses()) if status != "clean"), None)
        if first is None:
            world.assert_reproducible()
            return
        world.run(world.ids[first])
        if world.statuses()[first] in ("violation", "error"):
            return
    raise AssertionError(f"no end in sight: {world.statuses()}")


@seeded
@given(histories)
def test_following_the_plan_ends_in_a_fresh_runs_outputs(history):
    world = World(history, enforce=False)
    if any(effects.failed for effects, _ in world.fresh()):
        return
    for _ in range(len(world.ids) ** 2 + 1):
        plan = planning.plan(world.notebook, is_pristine=False)
        if not plan.cells:
            break
        for name in plan.forget:
            del world.store[name]
        world.notebook.forget(plan.forget, [])
        world.run(plan.cells[0])
    assert not plan.cells
    world.assert_reproducible()
