"""Each rule and category: what it means, with a failing and a mended example."""

from collections.abc import Iterable
from dataclasses import dataclass

from flowbook_cli.errors import FlowBookError


@dataclass(frozen=True)
class Rule:
    name: str
    severity: str | None  # None for a category
    summary: str
    why: str
    failing: tuple[str, ...]
    mended: tuple[str, ...]
    runs: str = ""  # the order in which the failing cells ran, unless top to bottom
    paired_with: str = ""  # the code in its pair


_FRAME = "import pandas as pd\ndf = pd.DataFrame({'age': [30, None, 52]})"

RULES = (
    Rule(
        "read-and-write",
        "error",
        "A cell reads a value and then overwrites it.",
        "Run twice, the cell starts from its own result, so its output depends on how often it ran.",
        ("price = 100", "price = price * 1.2"),
        ("price = 100", "price_with_tax = price * 1.2"),
    ),
    Rule(
        "read-unwritten",
        "error",
        "A cell reads something that no cell above it wrote.",
        "The value came from a cell that is now below, changed or gone. A fresh kernel lacks it.",
        ("print(total)", "total = 3"),
        ("total = 3", "print(total)"),
        runs="2,1",
    ),
    Rule(
        "read-from-below",
        "error",
        "A cell reads a value that a cell below it wrote.",
        "Top to bottom, the cell runs before that write, and sees another value.",
        ("rate = 1", "print(rate)", "rate = 2"),
        ("rate = 1", "print(rate)", "new_rate = 2"),
        runs="1,3,2",
    ),
    Rule(
        "write-below-read",
        "error",
        "A cell overwrites something that a cell above it read.",
        "From then on, the cell above reads another value when it is rerun than it does top to bottom. "
        "Binding an equal constant or the same object again is fine.",
        ("data = [1, 2]", "print(sum(data))", "data = [10, 20]"),
        ("data = [1, 2]", "print(sum(data))", "scaled = [10, 20]"),
    ),
    Rule(
        "invalid-mutation",
        "error",
        "A cell changes, in place, an object that another cell made.",
        "A rerun starts from the changed object, and if the cell is deleted no remaining cell undoes the change. "
        "Assigning a whole column of a DataFrame is an ordinary write, and is allowed.",
        ("names = ['a']", "names.append('b')"),
        ("names = ['a']", "all_names = [*names, 'b']"),
    ),
    Rule(
        "stale",
        "error",
        "A cell's output may not follow from the notebook.",
        "The cell, or something that it depends on, changed after it last ran. In `check` this is "
        "only a warning when the output can't be compared, as with a figure from another matplotlib.",
        ("limit = 10", "print(limit)"),
        ("limit = 10", "print(limit)"),
        runs="1,2,1",
    ),
    Rule(
        "cell-error",
        "error",
        "A cell raised an exception, timed out or killed the kernel.",
        "Any error among its outputs counts, and one inside a widget is a warning. `check` stops "
        "there. If the error is meant, tag the cell `raises-exception`.",
        ("int('ten')",),
        ("int('10')",),
    ),
    Rule(
        "output-differs",
        "error",
        "A saved output is not what a fresh run gives.",
        "The code or its data changed after the output was saved, and `--update` saves the fresh "
        "one. Or it varies from run to run: then the finding points at the line to seed, and for a "
        "figure it is a warning. `--mask` hides a part that varies. With a baseline, an accepted "
        "output is pinned, and any other result fails until `--update-baseline` accepts it.",
        ("import random\nprint(random.Random().random())",),
        ("import random\nprint(random.Random(0).random())",),
    ),
    Rule(
        "hidden-state",
        "warning",
        "A result depends on process-wide state that a rerun finds changed.",
        "Such as a draw from a generator that was seeded in another cell, or an option that a "
        "deleted cell left. Set-up that is done once, above its users, is fine.",
        ("import random\nrandom.seed(0)", "print(random.random())"),
        ("import random", "random.seed(0)\nprint(random.random())"),
    ),
    Rule(
        "untracked",
        "warning",
        "A cell used something from another cell that can't be watched or rolled back.",
        "FlowBook can't tell whether the cell changed it, so the guarantee doesn't cover the cell. "
        "A library's private state or an opaque handle gets this only after a rerun, an edit or a "
        "deletion that may have left it otherwise than a fresh run does.",
        ("import socket\nours, theirs = socket.socketpair()", "ours.send(b'hello')"),
        ("import socket", "ours, theirs = socket.socketpair()\nours.send(b'hello')"),
    ),
    Rule(
        "out-of-step",
        "error",
        "A notebook and the text file that jupytext pairs it with differ.",
        "Reviewers read one, and the outputs come from the other. `jupytext --sync` carries the "
        "newer file's cells over. A difference in markdown alone is a warning.",
        ("rate = 2",),
        ("rate = 3",),
        paired_with="rate = 3",
    ),
)

CATEGORIES = (
    Rule(
        "reassignment",
        None,
        "A variable is rebound to a value computed from itself.",
        "Write to a new name.",
        ("train = [1, 2]", "train = train + [3]"),
        ("train = [1, 2]", "train_all = train + [3]"),
    ),
    Rule(
        "mutation",
        None,
        "Another cell's object is changed in place.",
        "Change a copy, or join the cells.",
        (_FRAME, "df.dropna(inplace=True)"),
        (_FRAME, "df_complete = df.dropna()"),
    ),
    Rule(
        "transformation-chain",
        None,
        "Several cells transform the same data, step by step.",
        "Put the steps in one cell or a function, or give each result its own name.",
        (_FRAME, "df['age'] = df['age'].fillna(0)"),
        (_FRAME, "df['age_filled'] = df['age'].fillna(0)"),
    ),
    Rule(
        "variable-reuse",
        None,
        "A name that was read is then used for something else.",
        "Use one name for each purpose.",
        ("model = 'tree'", "print(model.upper())", "model = 'forest'"),
        ("tree = 'tree'", "print(tree.upper())", "forest = 'forest'"),
    ),
    Rule(
        "diagnostic-inspection",
        None,
        "A cell that only looks at the data stands above a change to it.",
        "Move it down, or mark it as diagnostic: it then runs, but isn't checked.",
        (_FRAME, "df.info()", "df['group'] = 1"),
        (_FRAME, "# flowbook: diagnostic\ndf.info()", "df['group'] = 1"),
    ),
)

BY_NAME = {rule.name: rule for rule in (*RULES, *CATEGORIES)}


def suggestion(word: str, choices: Iterable[str]) -> str:
    import difflib

    close = difflib.get_close_matches(word, list(choices), n=1)
    return f"; did you mean `{close[0]}`?" if close else f"; the choices are {', '.join(choices)}"


def check_selectors(names: Iterable[str], where: str) -> None:
    for name in names:
        if name not in BY_NAME:
            raise FlowBookError(
                f"{where}: unknown rule or category `{name}`{suggestion(name, BY_NAME)}"
            )
