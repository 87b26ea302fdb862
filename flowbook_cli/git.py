"""Asking git, also from inside one of its hooks."""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path

# git hands these to a hook. They would turn any other git command on the commit in progress.
_OF_THE_HOOK = frozenset(
    f"GIT_{name}"
    for name in (
        "ALTERNATE_OBJECT_DIRECTORIES AUTHOR_DATE COMMON_DIR CONFIG CONFIG_PARAMETERS DIR GRAFT_FILE "
        "IMPLICIT_WORK_TREE INDEX_FILE INTERNAL_SUPER_PREFIX NAMESPACE NO_REPLACE_OBJECTS "
        "OBJECT_DIRECTORY PREFIX QUARANTINE_PATH REFLOG_ACTION REPLACE_REF_BASE SHALLOW_FILE WORK_TREE"
    ).split()
)


def without_hook_variables(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if name not in _OF_THE_HOOK}


def ask(
    folder: Path, *arguments: str, given: bytes = b"", variables: Mapping[str, str] | None = None
) -> str | None:
    """What it printed. None if it failed, or if there is no git."""
    try:
        done = subprocess.run(
            ["git", "-c", "core.fsmonitor=", *arguments],
            cwd=folder,
            input=given,
            capture_output=True,
            env={**without_hook_variables(os.environ), **(variables or {})},
        )
    except OSError:
        return None
    return None if done.returncode else os.fsdecode(done.stdout).rstrip("\r\n")


def ignored(folder: Path, names: list[str]) -> set[str]:
    given = b"\0".join(map(os.fsencode, names))
    return set((ask(folder, "check-ignore", "-z", "--stdin", given=given) or "").split("\0")) - {""}
