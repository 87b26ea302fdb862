"""The entry in .pre-commit-config.yaml."""

import io
import os
import re
import shlex
import shutil
import sys
import sysconfig
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from flowbook_cli import git
from flowbook_cli.adoption.managers import Installation
from flowbook_cli.adoption.origin import DISTRIBUTION, Origin
from flowbook_cli.adoption.repository import Repository
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import structured
from kernel_shim import system

FILE_NAME = ".pre-commit-config.yaml"


def repos_in(source: str, path: Path) -> list[Any]:
    repos = structured.yaml_table(source, path).get("repos")
    if not isinstance(repos, list | None):
        raise FlowBookError(f"{path}: `repos` must be a list")
    return repos or []


def is_in(repos: list[Any], repository: Repository) -> bool:
    hooks = [hook for repo in repos for hook in structured.at(repo, "hooks") or ()]
    ours = [hook for hook in hooks if structured.at(hook, "id") in ("flowbook", "flowbook-text")]
    patterns = [str(hook.get("files", "")) for hook in ours]
    here = f"^{re.escape(repository.subfolder)}/"
    return any(
        not p.startswith("^") or not repository.subfolder or p.startswith(here) for p in patterns
    )


def entry(repository: Repository, origin: Origin | None, command: str) -> dict[str, Any]:
    """Return the hook. It is given every file of a commit, since any may be a notebook's input."""
    folder = repository.subfolder
    selection = {
        "args": ["--incremental", f"--affected-in={folder or '.'}"],
        **({"files": f"^{re.escape(folder)}/"} if folder else {}),
        "types": [],
        "always_run": True,  # pre-commit passes no file that a commit removes
    }
    if origin is not None:
        hook = {"id": "flowbook", **selection}
        return {"repo": origin.url, "rev": origin.commit, "hooks": [hook]}
    local = {
        "id": "flowbook",
        "name": "flowbook",
        "entry": f"{command} check --restore-files",
        "language": "system",
        "require_serial": True,
        "verbose": True,
    }
    return {"repo": "local", "hooks": [{**local, **selection}]}


def local_command(repository: Repository, installation: Installation) -> tuple[str, str | None]:
    """How a hook reaches this FlowBook, and what teammates must then do."""
    locks = "".join(map(repository.text_of, ("uv.lock", "poetry.lock", "pixi.lock")))
    if installation.runner and not repository.subfolder and f'name = "{DISTRIBUTION}"' in locks:
        return f"{installation.runner} flowbook", None
    own = shutil.which("flowbook", path=sysconfig.get_path("scripts"))
    if own and Path(own).is_relative_to(repository.root):
        runner = installation.runner
        if runner and not repository.subfolder and shutil.which(runner.split()[0]):
            return f"{runner} flowbook", "each teammate needs FlowBook in the project's environment"
        name = system.relative(own, repository.root)
        return (
            shlex.quote(name),
            f"the hook runs {name}; where Windows and Unix mix, put `flowbook` on PATH and shorten that",
        )
    on_path = shutil.which("flowbook")
    if on_path and (own is None or os.path.samefile(on_path, own)):
        return "flowbook", "the hook runs `flowbook`, so each teammate needs it on PATH"
    words = (
        [Path(own).as_posix()] if own else [Path(sys.executable).as_posix(), "-m", "flowbook_cli"]
    )
    note = "the hook names a path on this machine; once all have `flowbook` on PATH, shorten it"
    return shlex.join(words), note


def edited(source: str, path: Path, new: dict[str, Any]) -> str:
    """The entry goes in as text, since writing the whole file again would indent it anew."""
    before = structured.yaml_table(source, path)
    wanted = {**before, "repos": [*(before.get("repos") or ()), new]}
    spliced = _spliced(source, new)
    try:
        if structured.yaml_table(spliced, path) == wanted:
            return spliced
    except FlowBookError:
        pass
    yaml = _yaml()
    document = yaml.load(source) or {}
    document["repos"] = document.get("repos") or []
    document["repos"].append(new)
    return dumped(document)


def _spliced(source: str, new: dict[str, Any]) -> str:
    lines = (source + "\n" * (source[-1:] not in ("", "\n"))).splitlines(keepends=True)
    start = next((n for n, line in enumerate(lines) if re.match(r"repos *:", line)), None)
    if start is None:
        start, lines = len(lines), [*lines, "repos:\n"]
    lines[start] = re.sub(r"(?<=:) *\[ *\]", "", lines[start])
    below = range(start + 1, len(lines))
    end = next((n for n in below if re.match(r"[^\s#-]|---", lines[n])), len(lines))
    while end > start + 1 and re.match(r"#|\s*$", lines[end - 1]):  # these go with the next key
        end -= 1
    block = "".join(lines[start + 1 : end])
    item = re.search(r"^( *)(- +)(?=\w)", block, re.MULTILINE)
    margin, dash = (item[1], len(item[2])) if item else ("  ", 2)
    hooks = re.search(r"^( *)hooks:.*\n(?: *(?:#.*)?\n)*( *)-", block, re.MULTILINE)
    inset = max(len(hooks[2]) - len(hooks[1]), 0) if hooks else 2
    text = textwrap.indent(textwrap.dedent(dumped([new], dash, inset)), margin)
    gap = "\n" * bool(item and re.search(rf"\n\n(?: *#.*\n)*{margin}- ", block))
    return "".join([*lines[:end], gap, text, *lines[end:]])


def _yaml() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    return yaml


def dumped(data: Any, dash: int = 2, inset: int = 2) -> str:
    yaml, out = _yaml(), io.StringIO()
    yaml.indent(mapping=2, sequence=dash + inset, offset=inset)
    yaml.dump(data, out)
    return out.getvalue()


def installer(
    repository: Repository, programs: Sequence[str]
) -> tuple[list[str] | None, str | None]:
    """The command that has git run pre-commit, or else what the user must do."""
    path = git.ask(repository.root, "rev-parse", "--git-path", "hooks/pre-commit")
    script = repository.root / (path or "")
    if script.is_file() and b"pre-commit" in script.read_bytes():
        return None, None
    found = shutil.which("pre-commit", path=os.pathsep.join([*programs, *os.get_exec_path()]))
    if found is None:
        return None, "install pre-commit, and run `pre-commit install`"
    if os.path.lexists(script) or git.ask(repository.root, "config", "core.hooksPath"):
        return (
            None,
            "git already has hooks of its own here; run `pre-commit install` to add this one",
        )
    return [found, "install"], None
