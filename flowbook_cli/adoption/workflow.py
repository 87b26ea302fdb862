"""The workflow for GitHub Actions."""

import re
import shlex
from pathlib import Path
from typing import Any

from ruamel.yaml.scalarstring import LiteralScalarString

from flowbook_cli.adoption import hook
from flowbook_cli.adoption.managers import Installation, TimelineStep
from flowbook_cli.adoption.origin import ARCHIVE_NAME, Origin
from flowbook_cli.adoption.repository import Repository
from flowbook_cli.inputs import text

COPY_PATH = f".github/flowbook/{ARCHIVE_NAME}"

# The main branch gets a full run, whose records and results its pull requests then start from.
_ON_PULL_REQUESTS = (
    "${{ github.event_name == 'pull_request' && '--incremental' || '--no-incremental' }}"
)
_RECORDS = "${{ runner.temp }}/flowbook-records"
_CHECKS = re.compile(r"^[^#\n]*(uses:.*flowbook|flowbook\W* check|--flowbook\b)", re.M | re.I)


def path_for(repository: Repository) -> Path:
    name = re.sub(r"[^\w.]+", "-", f"flowbook {repository.subfolder}".strip())
    return repository.root / ".github" / "workflows" / f"{name}.yml"


def exists(repository: Repository) -> bool:
    sources = map(text.start_of, path_for(repository).parent.glob("*.y*ml"))
    is_ours = (_CHECKS.search(source) and repository.subfolder in source for source in sources)
    return path_for(repository).exists() or any(is_ours)


def source(repository: Repository, installation: Installation, origin: Origin | None) -> str:
    job: dict[str, Any] = {"runs-on": "ubuntu-latest"}
    if repository.subfolder:
        job["defaults"] = {"run": {"working-directory": repository.subfolder}}
    steps = [_checkout(repository), *installation.steps, *_check(repository, installation, origin)]
    job["steps"] = [
        {**step, "run": LiteralScalarString(step["run"] + "\n")}
        if "\n" in step.get("run", "")
        else step
        for step in steps
    ]
    parts = [
        {"name": f"Notebooks {repository.subfolder}".strip()},
        {"on": {"pull_request": None, "push": {"branches": [repository.main_branch]}}},
        {"permissions": {"contents": "read"}},
        {"jobs": {"flowbook": job}},
    ]
    return "\n".join(map(hook.dumped, parts))


def _checkout(repository: Repository) -> TimelineStep:
    options: dict[str, Any] = {"persist-credentials": False}
    if "filter=lfs" in text.start_of(repository.root / ".gitattributes"):
        options["lfs"] = True
    if (repository.root / ".gitmodules").exists():
        options["submodules"] = "recursive"
    if re.search(
        r"setuptools.scm|hatch-vcs|dynamic-versioning", repository.text_of("pyproject.toml")
    ):
        options["fetch-depth"] = 0  # the version comes from a tag
    return {"uses": "actions/checkout@v5", "with": options}


def _check(
    repository: Repository, installation: Installation, origin: Origin | None
) -> list[TimelineStep]:
    if origin is not None and origin.on_github:
        options = {
            "python": installation.python,
            "args": f"--restore-files {_ON_PULL_REQUESTS}",
            "html-report": "flowbook-report",
        }
        options |= {"working-directory": repository.subfolder} if repository.subfolder else {}
        return [{"uses": f"{origin.on_github}@{origin.commit}", "with": options}]
    is_shared = origin is not None and origin.is_shared
    what = f'"$GITHUB_WORKSPACE/{COPY_PATH}"'
    what = shlex.quote(f"git+{origin.url}@{origin.commit}") if origin and is_shared else what
    programs = "$RUNNER_TEMP/flowbook/bin"
    install = f'python3 -m venv "$RUNNER_TEMP/flowbook"\n"{programs}/pip" install --quiet {what}'
    return [
        {"name": "Install FlowBook, apart from the project", "run": install},
        {
            "uses": "actions/cache@v5",
            "with": {
                "path": _RECORDS,
                "key": f"{path_for(repository).stem}-run-${{{{ github.run_id }}}}",
                "restore-keys": f"{path_for(repository).stem}-run-",
            },
        },
        {
            "name": "Check the notebooks",
            "env": {"PYTHON": installation.python, "RECORDS": _RECORDS, "REUSE": _ON_PULL_REQUESTS},
            "run": f'"{programs}/flowbook" check --format github --python "$PYTHON" --cache-dir "$RECORDS" '
            '--restore-files "$REUSE"',
        },
    ]
