"""The settings that a project already gives to nbval or nbmake."""

import math
import os
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli.adoption.repository import Repository
from flowbook_cli.inputs import text
from flowbook_cli.inputs.structured import at
from kernel_shim import system

_INI_FILES = ("pytest.ini", ".pytest.ini", "tox.ini", "setup.cfg")
_COMMAND_FILES = (
    *_INI_FILES,
    "pyproject.toml",
    "Makefile",
    "justfile",
    "noxfile.py",
    "tasks.py",
    "pixi.toml",
)
_IN_ROOT = (".github/workflows/*.y*ml", ".pre-commit-config.yaml", ".gitlab-ci.yml")
_PEER = re.compile(r"--nb(val|make)\b")
_WITH_VALUE = (
    "--nbval-sanitize-with --sanitize-with --nbval-cell-timeout --nbmake-timeout --nbmake-kernel "
    "--nbval-kernel-name --ignore --ignore-glob --deselect"
).split()
_WORD = re.compile(r"""[^\s"',\[\]()]+""")


@dataclass
class MigratedSettings:
    """FlowBook's equivalents of a project's settings for nbval or nbmake."""

    values: dict[str, Any] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)  # patterns
    notes: list[str] = field(default_factory=list)


def settings(repository: Repository) -> MigratedSettings:
    migrated, options = MigratedSettings(), list(_defaults(repository))
    commands = [*_commands(repository), *(o for o in options if _PEER.search(" ".join(o[1])))]
    flags = {word for _, words in commands for word in words}
    for source, words in (*options, *commands) if commands else ():
        for name, value in _options(words):
            _migrate(migrated, repository.project, name, value, source)
    if "--nbval-lax" in flags and "--nbval" not in flags:
        migrated.values["lax"] = True
    if migrated.values or migrated.left_out:
        sources = ", ".join(dict.fromkeys(source for source, _ in commands))
        migrated.notes.insert(0, f"carried over the settings of nbval or nbmake from {sources}")
    return migrated


def _defaults(repository: Repository) -> Iterator[tuple[str, list[str]]]:
    """pytest's `addopts`, which go with every command."""
    pytest = at(repository.pyproject, "tool", "pytest")
    given = at(pytest, "ini_options", "addopts") or at(pytest, "addopts") or []
    pieces = given if isinstance(given, list) else [given]
    yield "pyproject.toml", [word for piece in pieces for word in _words(str(piece))]
    for name in _INI_FILES:
        found = re.search(r"^addopts *[=:](.*(?:\n[ \t]+.*)*)", repository.text_of(name), re.M)
        yield name, _words(found[1]) if found else []


def _commands(repository: Repository) -> Iterator[tuple[str, list[str]]]:
    paths = [repository.project / name for name in _COMMAND_FILES]
    paths += [path for pattern in _IN_ROOT for path in sorted(repository.root.glob(pattern))]
    for path in paths:
        source = re.sub(r"(?m)(^|\s)#.*", "", text.start_of(path).replace("\r\n", "\n"))
        # A command goes on after a backslash or a comma, and on a line that starts with an option.
        source = re.sub(r"""\\\n|(?<=,) *\n|\n\s*(?=(?:- )?["']?--)""", " ", source)
        for line in filter(_PEER.search, source.split("\n")):
            yield system.relative(path, repository.root), _words(line)


def _words(line: str) -> list[str]:
    """Of a shell line, or of a list in any language."""
    if not re.search(r"""["'],""", line):
        try:
            words = shlex.split(line, comments=True)
        except ValueError:
            words = []
        if words and not any(" --" in word for word in words):
            return [word.strip("[],") for word in words if word != "-"]
    return [word for word in _WORD.findall(line) if word != "-"]


def _options(words: list[str]) -> Iterator[tuple[str, str]]:
    for word, following in zip(words, [*words[1:], ""], strict=False):
        name, _, value = word.partition("=")
        if name in _WITH_VALUE and (value or following):
            yield name, value or following


def _migrate(migrated: MigratedSettings, project: Path, name: str, value: str, source: str) -> None:
    if name in ("--ignore", "--ignore-glob", "--deselect"):
        if "::" not in value:
            path = value.removeprefix("./")
            migrated.left_out.append(path if "/" in path.rstrip("/") or "*" in path else f"/{path}")
    elif "sanitize" in name and os.path.isfile(project / value):
        migrated.values.setdefault("sanitize-file", system.relative(project / value, project))
    elif "timeout" in name and re.fullmatch(r"\d+(\.\d+)?", value):
        migrated.values.setdefault("timeout", math.ceil(float(value)))
    elif (name, value) not in (("--nbmake-kernel", "python3"), ("--nbval-kernel-name", "python3")):
        is_kernel = "kernel" in name
        why = "notebooks run in the project's environment" if is_kernel else "its value is unclear"
        note = f"`{name} {value}` in {source} is not carried over: {why}"
        migrated.notes += [note] * (note not in migrated.notes)
