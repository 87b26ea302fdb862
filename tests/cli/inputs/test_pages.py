"""Notebooks that are kept as text, and jupytext's pairs."""

import json
from pathlib import Path

import pytest

from flowbook_cli import rules
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import notebook_text, notebooks, pairing
from flowbook_cli.inputs.config import Configs
from flowbook_cli.inputs.pages import editing
from tests.support import check, flowbook, found, git, markdown, put, sources_of, write_notebook

SCRIPT_HEADER = "# ---\n# jupyter:\n#   kernelspec: {name: python3, display_name: P}\n# ---\n\n"
MYST_HEADER = "---\nkernelspec: {name: python3, display_name: P}\n---\n\n"
PAIRED = {"jupytext": {"formats": "ipynb,py:percent"}}
# In each, the text quotes the last cell before that comes.
PAGES = {
    "percent.py": '# %%\nx = 1\n\n# %% [markdown]\n# x = x + 1\n\n# %% tags=["a"]\n%time 1\nx = x + 1\n',
    "light.py": SCRIPT_HEADER + "x = 1\n\n# x = x + 1\n\n# %time 1\nx = x + 1\n",
    "myst.md": MYST_HEADER + "```{code-cell}\nx = 1\n```\n\n```python\nx = x + 1\n```\n\n"
    "```{code-cell} ipython3\n:tags: [a]\n\n%time 1\nx = x + 1\n```\n",
    "plain.md": "---\njupyter:\n  kernelspec: {name: python3, display_name: P}\n---\n\n"
    "```python\nx = 1\n```\n\nx = x + 1\n\n```python\n%time 1\nx = x + 1\n```\n",
    "quarto.qmd": "---\njupyter: python3\n---\n\n```{python}\nx = 1\n```\n\n````\n```{python}\nx = x + 1\n```\n````\n\n"
    "- Then:\n\n  ```{python}\n  #| label: a\n  %time 1\n  x = x + 1\n  ```\n",
}


def taken(*paths, **options):
    return [path.as_posix() for path in Configs().finder(**options).find(list(map(Path, paths)))]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("name", PAGES)
def test_code_is_found_on_its_line_and_changed_there(name, newline):
    document = notebooks.read(put(name, "\ufeff" + PAGES[name].replace("\n", newline)))
    assert [cell.source for cell in document.code_cells] == ["x = 1", "%time 1\nx = x + 1"]
    above, _, below = PAGES[name].rpartition("x = x + 1")
    last = notebook_text.source_lines(document)[document.code_cells[1].id]
    assert last == [above.count("\n"), above.count("\n") + 1]
    data = editing.edited(document.file, document.page, {1: "%time 1\ny = x + 1"})
    assert data.decode() == f"\ufeff{above}y = x + 1{below}".replace("\n", newline)


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        (
            "a.py",
            SCRIPT_HEADER + "# %%\na = []\n\n# %%\na.sort()",
            SCRIPT_HEADER + "# %%\na = []\n\n# %time a.sort()",
        ),
        (
            "a.qmd",
            "```{python}\na = []\n```\n```{python}\na.sort()\n```\n",
            "```{python}\na = []\n\n%time a.sort()\n```\n",
        ),
    ],
)
def test_cells_are_joined(name, before, after):
    document = notebooks.read(put(name, before))
    changes = {0: "a = []\n\n%time a.sort()", 1: None}
    assert editing.edited(document.file, document.page, changes).decode() == after


def test_a_form_feed_in_a_string_stays_one():
    document = notebooks.read(put("a.py", "# %%\ns = 'a\fb'\n"))
    assert document.code_cells[0].source == "s = 'a\fb'"


def test_quartos_options_and_includes():
    put("_quarto.yml", "execute:\n  error: true\n")
    put("_setup.qmd", "```{python}\nx = 1\n```\n")
    put(
        "a.qmd",
        "{{< include _setup.qmd >}}\n\n```{python}\n#| eval: false\nx\n```\n\n```{.python}\ny\n```\n",
    )
    first, second = notebooks.read(Path("a.qmd")).code_cells
    assert (first.source, first.markers.may_raise, second.markers.skip) == ("x = 1", True, True)
    assert notebooks.read(put("r.qmd", "```{r}\n1\n```\n```{python}\n1\n```\n")).language == "R"


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("a.py", "print(1)\n", "not a notebook"),
        ("README.md", "```python\nprint(1)\n```\n", "not a notebook"),
        (
            "a.md",
            MYST_HEADER + "```{code-cell}\n1\n\n```{code-cell}\n2\n```\n",
            "line 5: this code block is never",
        ),
        ("a.md", "---\njupytext: [\n---\n```{code-cell}\n1\n```\n", "not valid YAML"),
        ("a.md", MYST_HEADER + "```{code-cell}\n:tags: [\n1\n```\n", "jupytext can't read it"),
        ("a.qmd", "```{python}\n1\n", "line 1: this code block is never closed"),
        ("a.py", "# %%\n<<<<<<< HEAD\n", "line 2: unresolved merge-conflict"),
    ],
)
def test_a_malformed_one_gets_one_line(name, source, message):
    with pytest.raises(FlowBookError, match=message) as caught:
        notebooks.read(put(name, source))
    assert "\n" not in str(caught.value)


def test_a_folder_gives_only_what_is_declared_or_included():
    for name, source in PAGES.items():
        put(f"docs/{name}", source)
    put("docs/helper.py", "print(1)\n")
    put("docs/README.md", "---\ntitle: jupytext\n---\n```python\nprint(1)\n```\n")
    declared = ["docs/light.py", "docs/myst.md", "docs/plain.md", "docs/quarto.qmd"]
    assert taken(".") == taken(*sorted(Path("docs").iterdir()), sifts=True) == declared
    put("pyproject.toml", "[tool.flowbook]\ninclude = ['docs']")
    assert set(taken(".")) == {*declared, "docs/percent.py"}


def test_a_pair_is_taken_once():
    write_notebook("a.ipynb", "x = 1", metadata=PAIRED)
    put("a.py", "# %%\nx = 1\n")
    assert taken(".") == taken("a.py", "a.ipynb") == taken("a.py", sifts=True) == ["a.ipynb"]
    put("team/jupytext.toml", '[formats]\n"notebooks/" = "ipynb"\n"scripts/" = "py:percent"\n')
    write_notebook("team/notebooks/b.ipynb", "x = 1")
    put("team/scripts/b.py", SCRIPT_HEADER + "# %%\nx = 1\n")
    assert taken("team") == ["team/notebooks/b.ipynb"]
    git("init")
    put(".gitignore", "*.ipynb")
    assert taken("team") == ["team/scripts/b.py"]
    assert taken("a.py", sifts=True) == ["a.py"]
    put(".gitignore", "")
    assert taken(".", excludes=["*.ipynb"]) == ["a.py", "team/scripts/b.py"]


@pytest.mark.parametrize(
    ("script", "in_code"),
    [
        ("# %% [markdown]\n# # Title\n\n# %%\n# %time 1  \n\n\n# %%\n", None),
        ("# %% [markdown]\n# # Other\n\n# %%\n# %time 1\n", False),
        ("# %% [markdown]\n# # Title\n\n# %%\n# %time 1\n\n# %%\nmore = 1\n", True),
    ],
)
def test_what_puts_a_pair_out_of_step(script, in_code):
    document = notebooks.read(
        write_notebook("a.ipynb", markdown("# Title"), "%time 1", metadata=PAIRED)
    )
    put("a.py", script)
    mismatch = pairing.find_mismatch(document, *pairing.paired_documents(document))
    assert (mismatch and mismatch.is_in_code) == in_code


@pytest.mark.kernel
def test_a_pair_out_of_step_is_a_finding_that_fix_leaves_alone():
    rule = rules.BY_NAME["out-of-step"]
    put("a.py", f"# %%\n{rule.paired_with}\n")
    assert found(check(write_notebook("a.ipynb", *rule.mended, metadata=PAIRED))) == []
    assert found(check(write_notebook("a.ipynb", *rule.failing, metadata=PAIRED))) == [
        ("c1", rule.name)
    ]
    done = flowbook("fix", "a.py")
    assert (done.returncode, "jupytext --sync" in done.stdout) == (1, True)
    assert sources_of("a.ipynb") == list(rule.failing)


@pytest.mark.kernel
def test_fix_mends_both_files_of_a_pair():
    write_notebook("a.ipynb", "x = 1", "x = x + 1", "print(x)", metadata=PAIRED)
    script = "# %%\nx = 1\n\n# %% A title\nx = x + 1\n\n# %%\nprint(x)\n"
    put("a.py", script + "\n# %% [markdown]\n# Newer\n")
    assert flowbook("fix", "a.py").returncode == 1  # a sync would then drop one side's text
    put("a.py", script)
    assert flowbook("fix", "a.ipynb", "--output", "a.py").returncode == 2
    assert flowbook("fix", "a.ipynb", "--output", "mended.py").returncode == 0
    assert flowbook("fix", "a.py").returncode == 0
    one, two, three = sources_of("a.ipynb")
    assert two != "x = x + 1"
    assert Path("a.py").read_text() == f"# %%\n{one}\n\n# %% A title\n{two}\n\n# %%\n{three}\n"
    assert Path("mended.py").read_text() == Path("a.py").read_text()


@pytest.mark.kernel
def test_reports_give_the_files_own_line():
    put("a.qmd", PAGES["quarto.qmd"])
    done = flowbook("check", "--report=json=a.json", "--report=concise=a.txt", "--update")
    assert "--> a.qmd:20, cell 3, line 2" in done.stdout
    assert Path("a.txt").read_text().startswith("a.qmd:20: error[read-and-write]")
    assert json.loads(Path("a.json").read_text())["notebooks"][0]["findings"][0]["file_line"] == 20
    assert Path("a.qmd").read_text() == PAGES["quarto.qmd"]


def test_a_comment_stays_one_where_jupytext_did_not_write_it():
    assert notebooks.read(put("a.py", "# %%\n# !rm data\n")).code_cells[0].source == "# !rm data"


@pytest.mark.kernel
def test_code_that_is_in_no_cell_is_told_of():
    nested = "````{tab-item} A\n```{code-cell}\n1\n```\n````\n:::{code-cell}\n2\n:::\n"
    quoted = "````md\n```{code-cell}\n3\n```\n````\n```{code-cell}\n4\n```\n"
    page = notebooks.read(
        put("a.md", "---\nkernelspec: {name: python3}\n---\n" + nested + quoted)
    ).page
    assert (page.sources(), page.unread) == (["4"], [5, 9])
    put("_quarto.yml", "project:\n  execute-dir: project\n")
    report = check(put("deep/a.qmd", "```{python}\nopen('a.md').close()\n```\n`{python} 1`\n"))
    assert (report.findings, report.notes[0].endswith("was not run: line 4")) == ([], True)
