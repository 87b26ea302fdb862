"""The baseline on disk, and how its pins find their cells."""

import json
import shutil
from pathlib import Path

import pytest

from flowbook_cli.baselines import cells, file_format, folder
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings import code_digests
from flowbook_cli.findings.accepted import DIFFERS, BaselineEntry, NotebookBaseline, PinnedOutput
from flowbook_cli.inputs import notebooks
from tests.support import ROOT, put, write_notebook

FORMATS = ROOT / "tests" / "formats"
ENTRY = BaselineEntry("read-and-write", "x", "0123", "x += 1")


def baseline_for(path, **members):
    digests = cells.digests_of(notebooks.read(Path(path)).cells)
    return NotebookBaseline(digests, **(members or {"entries": [ENTRY]}))


def update(path, updated):
    baseline = folder.open_at(Path(path), is_updated=True)
    changes = baseline.changes(updated, lambda: sorted(Path().rglob("*.ipynb")))
    for change in changes:
        change.path.unlink() if change.data is None else put(change.path, change.data.decode())
    return [change.path.as_posix() for change in changes]


def read(path, notebook):
    return folder.open_at(Path(path), is_updated=False).of(Path(notebook))


def test_each_notebook_has_a_file_that_changes_only_with_it():
    paths = [write_notebook(name, "x = 1") for name in ("a.ipynb", "sub/a.ipynb")]
    first = {path: baseline_for(path) for path in paths}
    files = ["known/baseline.json", "known/a.ipynb.json", "known/sub/a.ipynb.json"]
    assert (update("known", first), update("known", first)) == (files, [])
    assert read("known", paths[1]) == first[paths[1]]
    assert update("known", {paths[0]: NotebookBaseline()}) == files[1:2]
    assert not Path(files[1]).exists()


def test_a_notebook_outside_the_baselines_parent_stays_inside_the_folder():
    path = write_notebook("a.ipynb", "x = 1")
    assert "ci/known/_parent_/a.ipynb.json" in update("ci/known", {path: baseline_for(path)})
    assert read("ci/known", path).entries == [ENTRY]


def test_a_json_name_keeps_working_and_takes_no_folder_of_the_users():
    path = write_notebook("notebooks/a.ipynb", "x = 1")
    update("notebooks.json", {path: baseline_for(path)})
    assert json.loads(Path("notebooks.json").read_text())["folder"] == "notebooks.json.d"
    assert read("notebooks.json", path).entries == [ENTRY]
    with pytest.raises(FlowBookError, match="not a baseline"):
        update("notebooks", {})


def test_a_renamed_notebook_keeps_its_entries_and_a_copy_gets_none():
    sources = ["x = 1", "y = 2", "x += 1"]
    old = write_notebook("draft.ipynb", *sources)
    update("known", {old: baseline_for(old)})
    new = write_notebook("final/report.ipynb", *sources[:2], "x += 2")
    assert read("known", new).is_empty
    old.unlink()
    assert read("known", new).entries == [ENTRY]
    assert read("known", write_notebook("other.ipynb", "x = 1", "a", "b")).is_empty
    # An update of another notebook moves them, rather than drops them.
    assert update("known", {}) == ["known/final/report.ipynb.json", "known/draft.ipynb.json"]
    assert read("known", new).entries == [ENTRY]


def test_only_its_own_files_are_removed():
    path = write_notebook("a.ipynb", "x = 1")
    update("known", {path: baseline_for(path)})
    put("known/notes.v2.json", '{"mine": 1}')
    path.unlink()
    assert update("known", {}) == ["known/a.ipynb.json"]


def test_version_1_is_migrated_whole_from_both_sides_of_a_conflict():
    text = (FORMATS / "baseline-v1.json").read_text()
    line = '  "a.ipynb": [\n'
    put("old.json", text.replace(line, f'<<<<<<< ours\n{line}=======\n  "b.ipynb": [\n>>>>>>> x\n'))
    paths = [write_notebook(name, "x = 1") for name in ("a.ipynb", "b.ipynb")]
    with pytest.raises(FlowBookError, match=r"conflict markers.*--update-baseline"):
        read("old.json", paths[0])
    update("old.json", {})
    before = read(shutil.copy(FORMATS / "baseline-v1.json", "v1.json"), paths[0]).old_entries
    assert len(before) == 2
    assert [read("old.json", path).old_entries for path in paths] == [before, before]


def test_the_version_2_fixture_is_written_as_it_is_read():
    data = (FORMATS / "baseline-v2" / "a.ipynb.json").read_text("utf-8")
    baseline = file_format.from_json(json.loads(data))
    assert (len(baseline.entries), len(baseline.pins)) == (1, 4)
    assert file_format.encoded(file_format.to_json("a.ipynb", baseline)).decode() == data


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"flowbook_baseline": 3}', "unknown baseline version 3"),
        ("[]", "not a baseline"),
        ('{"flowbook_baseline": 2, "findings": [{"rule": 1}]}', "damaged"),
        (
            '{"flowbook_baseline": 2, "outputs": [{"cell": 1, "why": "no output is saved"}]}',
            "damaged",
        ),
        ('{"flowbook_baseline": 2, "outp', "truncated"),
    ],
)
def test_a_bad_file_is_an_error_even_for_an_update(text, message):
    put("known/baseline.json", '{"flowbook_baseline": 2}')
    put("known/a.ipynb.json", text)
    with pytest.raises(FlowBookError, match=message):
        folder.open_at(Path("known"), is_updated=True).of(write_notebook("a.ipynb"))


@pytest.mark.parametrize(
    ("sources", "numbers"),
    [
        (["new", "a = 1", "show(a)", "b = 2", "show(b, 'x')"], [3, 5]),
        (["b = 2", "show(b, 'x')", "a = 1", "show(a)  # moved"], [4, 2]),
        (["a = 1", "print(0)", "b = 2", "print(1)"], [2, 4]),
        (["a = 1", "show(a)", "b = 3", "other", "show(b, 'y')"], [2, 5]),
        (["a = 1", "b = 2", "show(b, 'x')"], [None, 3]),
    ],
)
def test_pins_follow_their_cells_without_ids(sources, numbers):
    def cells_of(*texts):
        found = notebooks.read(write_notebook("a.ipynb", *texts)).cells
        for cell in found:
            cell.id = str(cell.number)
        return found

    old = cells_of("a = 1", "show(a)", "b = 2", "show(b, 'x')")
    pins = [PinnedOutput(cell.number, "", cell.source, DIFFERS) for cell in old[1::2]]
    found = cells.pins_by_cell(
        NotebookBaseline(cells.digests_of(old), pins=pins), cells_of(*sources)
    )
    by_pin = {pin.number: int(cell) for cell, pin in found.items()}
    assert [by_pin.get(pin.number) for pin in pins] == numbers


def test_digests_of_code_are_the_same_in_every_python():
    source = "def f(a, *, b=None):\n    return f'{a:>{b}} é'\nprint(f(0), sep='')"
    digests = [code_digests.of_statement(source, line) for line in (None, 1, 2, 3)]
    assert digests == [
        "2cb93fccbf2a2227",
        "9703b36e3ebd2ccb",
        "7200b09d01665dd9",
        "20a9a606ab966a57",
    ]
