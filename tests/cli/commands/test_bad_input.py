import codecs
import json
from pathlib import Path

import pytest

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import histories, notebooks, text
from tests import support
from tests.support import code, flowbook, write_notebook

GOOD = json.dumps(
    {"cells": [code("x = 'é'\nprint(x)", 1, "é\n", id="a")], "nbformat": 4},
    indent=1,
    ensure_ascii=False,
)
HEADER = '{"flowbook_history": 1}\n'
INSERT = '{"op": "insert", "cell": "A", "after": null, "source": "x = 1"}\n'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS pointer"),
        (
            GOOD.replace(' "nbformat', '<<<<<<< HEAD\n=======\n>>>>>>> b\n "nbformat'),
            "merge-conflict markers",
        ),
        *((GOOD[:length], "truncated") for length in (1, 30, 75, len(GOOD) - 1)),
        ("<html>", "line 1, column 1: not valid JSON"),
        ("[]", "not a notebook"),
        ('{"cells": 3}', '"cells" must be a list'),
        ('{"cells": [{}]}', 'cell 1: has no "cell_type"'),
        ('{"cells": [{"cell_type": "code", "source": 3}]}', 'cell 1: "source" must be text'),
        (GOOD.replace('"code"', '"Code"'), "cell 1: unknown \"cell_type\" 'Code'"),
        ('{"cells": [], "nbformat": 9}', "nbformat 9 is not supported"),
        ('{"worksheets": 3, "nbformat": 3}', "a damaged nbformat 3 file"),
        ("[" * 100_000, "nested deeper than the limit"),
        ('{"cells": [], "a": ' + "[" * 300 + "]" * 300 + "}", "nested deeper than the limit"),
        (GOOD.encode("latin-1"), "not valid UTF-8"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_notebook_is_named_for_what_it_is(content, message):
    Path("a.ipynb").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(FlowBookError, match=f"^a.ipynb.*{message}"):
        notebooks.read(Path("a.ipynb"))


def test_a_file_past_the_size_limit_is_refused_unread():
    with open("a.ipynb", "wb") as out:
        out.truncate(text.MOST_BYTES + 1)
    with pytest.raises(FlowBookError, match="larger than the limit of 256 MB"):
        notebooks.read(Path("a.ipynb"))


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        *(GOOD.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        GOOD.replace("\n", "\r\n").replace("\\n", "\\r\\n").encode(),
    ],
    ids=range(6),
)
def test_encodings_and_line_ends_make_no_difference(content):
    Path("a.ipynb").write_bytes(content)
    (cell,) = notebooks.read(Path("a.ipynb")).cells
    assert (cell.id, cell.source) == ("a", "x = 'é'\nprint(x)")


@pytest.mark.kernel
def test_nbformat_3_is_checked_like_4():
    old = {
        "cell_type": "code",
        "input": ["print(1)"],
        "language": "python",
        "metadata": {},
        "prompt_number": 1,
    }
    old["outputs"] = [{"output_type": "stream", "stream": "stdout", "text": ["2\n"]}]
    data = {"nbformat": 3, "nbformat_minor": 0, "metadata": {}, "worksheets": [{"cells": [old]}]}
    Path("a.ipynb").write_text(json.dumps(data))
    assert support.found(support.check("a.ipynb")) == [("cell-1", "output-differs")]


@pytest.mark.kernel
def test_odd_ids_and_metadata_are_no_obstacle():
    metadata = {
        "kernelspec": {"name": "only-on-my-laptop"},
        "colab": {"provenance": []},
        "language_info": None,
    }
    path = write_notebook(
        "a.ipynb",
        code("x = 1", id="same"),
        code("x += 1", 0, id="same"),
        code("x", id=None),
        metadata=metadata,
    )
    assert support.found(support.check(path)) == [("cell-2", "read-and-write")]


@pytest.mark.kernel
def test_one_bad_file_does_not_stop_the_others():
    Path("empty.ipynb").touch()
    write_notebook("r.ipynb", "x <- 1", metadata={"kernelspec": {"name": "ir", "language": "R"}})
    write_notebook("good.ipynb", "x = 1")
    done = flowbook(
        "check", "missing.ipynb", "empty.ipynb", "r.ipynb", "good.ipynb", "--format=json"
    )
    assert [n["status"] for n in json.loads(done.stdout)["notebooks"]] == [
        "error",
        "error",
        "skipped",
        "passed",
    ]
    assert done.stderr.splitlines() == [
        "error: missing.ipynb: no such file or directory",
        "error: empty.ipynb: the file is empty",
    ]
    assert done.returncode == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": the file is empty"),
        (INSERT, ", line 1: not a history"),
        ('{"flowbook_history": 2}\n', ", line 1: unknown history version 2"),
        (HEADER + '{"op": "jump"}\n', ", line 2: unknown operation 'jump'"),
        (HEADER + '\n{"op": "run", "cell": "A"}\n', ", line 3: unknown cell 'A'"),
        (HEADER + INSERT + INSERT, ", line 3: cell 'A' exists already"),
        (
            HEADER + INSERT + '{"op": "edit", "cell": "A"}\n',
            ', line 3: "edit" needs the key "source"',
        ),
        (HEADER + INSERT + '{"op": "move", "cell": "A", "after": "A"}', ", line 3: .*after itself"),
        (HEADER + INSERT[:30] + "\n" + INSERT, ", line 2: not valid JSON"),
        (HEADER + INSERT[:30] + "\n", ", line 2: not valid JSON"),
        (HEADER + '{"op" "run"}', ", line 2: not valid JSON"),
        (HEADER + "[]\n", ", line 2: not a JSON object"),
    ],
)
def test_a_damaged_history_names_the_line(content, message):
    Path("h.jsonl").write_text(content)
    with pytest.raises(FlowBookError, match=f"^h.jsonl{message}"):
        histories.read(Path("h.jsonl"))


def test_a_last_line_cut_off_anywhere_is_dropped_with_a_warning():
    last = '{"op": "insert", "cell": "B", "after": null, "source": "{\\"é\\": \\u00e9}\\n", "new": true}'.encode()
    for length in range(1, len(last)):
        Path("h.jsonl").write_bytes((HEADER + INSERT).encode() + last[:length])
        history = histories.read(Path("h.jsonl"))
        assert (len(history.operations), history.notes) == (
            1,
            ["warning: line 3 was cut off, so the history ends above it"],
        )
