"""The files that `init` works out, with no notebook run."""

import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest
import yaml

from flowbook_cli.adoption import configuration, hook, peers, repository, workflow
from flowbook_cli.adoption.managers import Installer
from flowbook_cli.adoption.origin import Origin
from flowbook_cli.adoption.packages import Package, Packages, imported_by
from flowbook_cli.inputs import config, structured
from tests.support import git, put

ACTIONLINT = shutil.which("actionlint", path=sysconfig.get_path("scripts"))
ENTRY = {"repo": "https://example.invalid/f", "rev": "1234", "hooks": [{"id": "flowbook"}]}
PROJECT = "[project]\nname = 'p'\ndependencies = ['pandas']\n"
EXTRAS = (
    "[project.optional-dependencies]\nplots = ['seaborn']\ngpu = ['cupy']\nold = ['seaborn<0.1']\n"
)
LAYOUTS = {
    "uv": (
        {"pyproject.toml": PROJECT + EXTRAS, "uv.lock": ""},
        "uv sync --locked --extra=plots\nuv pip install ipykernel",
    ),
    "poetry": (
        {
            "pyproject.toml": "[tool.poetry.dependencies]\npandas = '*'\n[tool.poetry.group.plots]\n"
            "optional = true\ndependencies = {seaborn = '*', ipykernel = '*'}"
        },
        "poetry install --no-interaction --no-root --with=plots",
    ),
    "conda": (
        {"environment.yml": "name: sales\ndependencies: [pandas=2]"},
        "conda install --yes ipykernel",
    ),
    "pixi": ({"pixi.toml": "[dependencies]\npandas = '*'"}, "pixi add ipykernel"),
    "requirements": (
        {
            "requirements.txt": "pandas",
            "requirements-plots.txt": "seaborn>0.1  # plots",
            "requirements-gpu.txt": "cupy",
        },
        "pip install -r requirements-plots.txt -r requirements.txt ipykernel",
    ),
    "package": (
        {"pyproject.toml": "[build-system]\n" + PROJECT + EXTRAS},
        "pip install -e '.[plots]' ipykernel",
    ),
    "nothing": ({}, "pip install numpy==2.0 seaborn==0.13 ipykernel"),
}
PACKAGES = Packages(
    "3.12",
    {
        "pandas": Package("2.2", ["numpy>=1", "cupy; extra == 'gpu'"], {}),
        "numpy": Package("2.0+cpu", [], {}),
        "seaborn": Package("0.13", ["pandas"], {}),
        "ipykernel": Package("7", [], {}),
        "ours": Package("1", [], {"url": "file:///somewhere"}),
    },
    {"numpy": ["numpy"], "seaborn": ["Seaborn"], "ours": ["ours"]},
)
ORIGINS = [
    None,
    Origin("https://github.com/a-team/flowbook.git", "1" * 40),
    Origin(ENTRY["repo"], "2" * 40),
]


def project(files):
    git("init", "--initial-branch=trunk")
    for name, source in files.items():
        put(name, source)
    return repository.around(Path.cwd())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_workflow_installs_the_project_as_it_is_managed(layout):
    found = project(LAYOUTS[layout][0])
    installation = Installer(
        found, PACKAGES, {"numpy", "seaborn", "ours", "os"}, None
    ).installation()
    sources = [workflow.source(found, installation, origin) for origin in ORIGINS]
    local, on_github, elsewhere = (yaml.safe_load(s)["jobs"]["flowbook"]["steps"] for s in sources)
    assert LAYOUTS[layout][1] in "\n".join(step.get("run", "") for step in local)
    assert workflow.COPY_PATH in local[-3]["run"]
    assert on_github[-1]["uses"] == f"a-team/flowbook@{'1' * 40}"
    assert f"git+{ENTRY['repo']}@{'2' * 40}" in elsewhere[-3]["run"]
    assert "- trunk" in sources[0]
    for source in sources if ACTIONLINT else ():
        done = subprocess.run([ACTIONLINT, "-"], input=source, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", "repos:\n  - repo: R\n    rev: '1234'\n    hooks:\n      - id: flowbook\n"),
        (
            "# ours\nrepos: []  # none",
            "# ours\nrepos:  # none\n  - repo: R\n    rev: '1234'\n    hooks:\n      - id: flowbook\n",
        ),
        (
            "repos:\n-   repo: meta\n    hooks:\n    -   id: a  # why\n\n# bots\nci: {}\n",
            "repos:\n-   repo: meta\n    hooks:\n    -   id: a  # why\n"
            "-   repo: R\n    rev: '1234'\n    hooks:\n    -   id: flowbook\n\n# bots\nci: {}\n",
        ),
    ],
)
def test_the_hooks_entry_takes_the_files_own_layout(before, after):
    assert hook.edited(before, Path("a"), {**ENTRY, "repo": "R"}) == after


def test_a_list_on_one_line_gets_the_entry_too():
    after = hook.edited("# ours\nrepos: [{repo: meta}]\n", Path("a"), ENTRY)
    assert (yaml.safe_load(after)["repos"], after[:7]) == ([{"repo": "meta"}, ENTRY], "# ours\n")


@pytest.mark.parametrize(
    "before",
    [
        "",
        "[tool.ruff]  # ours\nx = 1\n\n[project]\nname = 'p'",
        "tool = {ruff = {x = 1}}  # ours\n",
        "[tool]\nruff.x = 1  # ours\n",
        "[tool.flowbook.per-file.a]  # ours\nstrict = true\n",
        "[tool.flowbook]  # ours\nfail-on = 'hazards'\nexclude = ['old']\n[tool.ruff]\n[tool.flowbook.per-file.a]\n",
    ],
)
def test_the_configuration_is_added_to_what_is_there(before):
    after = configuration.edited(before, {"fail-on": "hazards"}, {"/a.ipynb": "it\nfails"})
    old, new = (structured.toml_table(source, Path("a")) for source in (before, after))
    table, was = new["tool"].pop("flowbook"), old.setdefault("tool", {}).pop("flowbook", {})
    assert table == {**was, "fail-on": "hazards", "exclude": [*was.get("exclude", ()), "/a.ipynb"]}
    assert (new, after.count("# ours")) == (old, before.count("# ours"))
    assert configuration.edited(after, {"fail-on": "all"}, {"/a.ipynb": ""}) == after


@pytest.mark.parametrize(
    ("name", "source"),
    [
        (
            "pytest.ini",
            "[pytest]\naddopts =\n  --nbval-lax --sanitize-with s.cfg\n  --nbval-cell-timeout=90 --ignore=slow\n",
        ),
        (
            "pyproject.toml",
            "[tool.pytest.ini_options]\naddopts = ['--nbval-lax', "
            "'--sanitize-with=s.cfg', '--nbval-cell-timeout', '90', '--ignore=slow']",
        ),
        (
            ".github/workflows/a.yml",
            "- run: |\n    pytest --nbval-lax \\\n"
            "      --sanitize-with 's.cfg' --nbval-cell-timeout 90 --ignore slow\n"
            "- run: pytest --ignore=other\n",
        ),
        (
            "noxfile.py",
            "s.run(\n    'pytest',\n    '--nbval-lax',\n    '--sanitize-with', 's.cfg',\n"
            "    '--nbval-cell-timeout=90', '--ignore=slow',\n)\n",
        ),
    ],
)
def test_nbvals_settings_are_carried_over(name, source):
    carried = peers.settings(project({name: source, "s.cfg": ""}))
    assert carried.values == {"lax": True, "sanitize-file": "s.cfg", "timeout": 90}
    assert set(carried.left_out) == {"/slow"}


def test_a_kernels_name_is_not_carried_over_in_silence():
    carried = peers.settings(
        project({"Makefile": "t:\n\tpytest --nbmake --nbmake-timeout=5 --nbmake-kernel=gpu"})
    )
    assert (carried.values, "`--nbmake-kernel gpu`" in carried.notes[-1]) == ({"timeout": 5}, True)


def test_what_the_projects_own_modules_import_counts():
    put("helpers/__init__.py", "import humanize")
    assert imported_by(["%%time\nimport helpers"], [Path()]) == {"helpers", "humanize"}


@pytest.mark.parametrize(
    "source",
    [
        "[tool.flowbook]\nstrict = true\n\n[tool.other]\n",
        '[tool.flowbook.per-file."/a.ipynb"]\nstrict = true\n',
        '[tool.flowbook]\nper-file = { "b.ipynb" = { strict = true } }\n',
        "[tool]\nflowbook = { strict = true }\n",
    ],
)
def test_needs_go_into_any_layout_of_the_configuration(source):
    edited = configuration.with_needs(source, {"/a.ipynb": {"m.txt": "b.ipynb"}})
    found = config.parse(edited, Path("pyproject.toml"))
    needs = found.settings_for(Path("a.ipynb"), {}).needs
    assert needs == ((Path("m.txt").absolute(), Path("b.ipynb").absolute()),)
    assert "strict = true" in edited
