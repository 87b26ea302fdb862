"""The seeds that a check fixes, and those that it leaves."""

import json
from pathlib import Path

import pytest

from tests import support
from tests.support import check, printed, put, write_notebook

pytestmark = pytest.mark.kernel

SET_UP = "import os, random, secrets, tempfile, uuid, numpy as np"
FIXED = (
    "random.random()",
    "np.random.rand()",
    "np.random.default_rng().random()",
    "np.random.default_rng().random()",
    "np.random.RandomState().rand()",
    "np.random.default_rng(np.random.SeedSequence().spawn(1)[0]).random()",
    "random.Random().random()",
    "random.Random().random()",
    "(random.seed(), random.random())[1]",
    "(np.random.seed(), np.random.rand())[1]",
    "__import__('helper').rng.random()",
    "hash('text')",
)
RANDOM = (
    "secrets.randbits(64)",
    "os.urandom(8).hex()",
    "uuid.uuid4()",
    "random.SystemRandom().random()",
    "next(tempfile._RandomNameSequence())",
)


def values(*expressions, **options):
    path = write_notebook("a.ipynb", SET_UP, *(f"print({one})" for one in expressions))
    return [printed(cell) for cell in check(path, **options).cells[1:]]


def test_open_seeds_are_fixed_and_generators_stay_independent():
    put("helper.py", "import numpy\nrng = numpy.random.default_rng()\n")
    usual = ("random.Random(0).random()", "np.random.RandomState(0).rand()")
    first, second = (values(*FIXED, *usual, *RANDOM) for _ in range(2))
    assert len(set(first)) == len(first) and all(first)
    are_equal = [a == b for a, b in zip(first, second, strict=True)]
    assert are_equal == [True] * (len(FIXED) + len(usual)) + [False] * len(RANDOM)
    assert first[len(FIXED) :][:2] == ["0.8444218515250481", "0.5488135039273248"]


def test_what_is_saved_or_asked_for_is_not_seeded(monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    draws = ("random.random()", "np.random.default_rng().random()", "hash('text')")
    options = ({}, {"seed": False}, {"output": Path("out.ipynb")}, {"update": True})
    runs = [values(*draws, **one) for one in options]
    assert len({value for run in runs for value in run}) == len(draws) * len(options)


def test_a_generator_elsewhere_or_a_new_name_changes_no_draw():
    def last(*cells):
        return printed(check(write_notebook("a.ipynb", SET_UP, *cells)).cells[-1])

    before = last("rng = np.random.default_rng()", "print(rng.random())")
    other = "noise = np.random.default_rng().normal()"
    assert last(other, "source = np.random.default_rng()", "print(source.random())") == before


def test_two_notebooks_draw_other_numbers():
    source = "print(random.random(), np.random.default_rng().random())"
    reports = (check(write_notebook(f"{name}.ipynb", SET_UP, source)) for name in "ab")
    assert len({number for report in reports for number in printed(report.cells[1]).split()}) == 4


def test_an_error_from_a_repeated_name_mentions_the_seed():
    path = write_notebook("a.ipynb", "import os, random\nos.mkdir(f'run_{random.random()}')")
    check(path)
    (error,) = check(path, select=("cell-error",)).findings
    assert "--no-seed" in error.note


@support.needs_unix
def test_forked_workers_draw_other_numbers():
    work = "def work(n):\n    return np.random.default_rng().random(), random.Random().random()"
    run = (
        "import json, multiprocessing\n"
        "with multiprocessing.get_context('fork').Pool(2, maxtasksperchild=1) as pool:\n"
        "    print(json.dumps(pool.map(work, range(4), 1)))"
    )
    drawn = json.loads(printed(check(write_notebook("a.ipynb", SET_UP, work, run)).cells[-1]))
    assert len({value for pair in drawn for value in pair}) == 8


def test_torch_is_seeded_apart_from_numpy():
    pytest.importorskip("torch")
    draws = ("__import__('torch').randint(2**31, (1,)).item()", "np.random.randint(2**31)")
    first = values(*draws)
    assert values(*draws) == first and first[0] != first[1]
