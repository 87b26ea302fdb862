"""Where this FlowBook came from, so that a hook and a workflow can get the same one."""

import ast
import gzip
import importlib.util
import io
import json
import re
import tarfile
import tokenize
from importlib import metadata
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

import tomlkit

import flowbook_cli
import kernel_shim
from flowbook_cli import git
from flowbook_cli.adoption.packages import without_credentials

DISTRIBUTION = "flowbook-cli"

_STEM = f"flowbook_cli-{flowbook_cli.__version__}"
# With gzip or as a wheel, the archive is over pre-commit's usual limit. Some Pythons lack xz.
_HAS_XZ = importlib.util.find_spec("_lzma") is not None
ARCHIVE_NAME = f"{_STEM}.tar.{'xz' if _HAS_XZ else 'gz'}"


class Origin(NamedTuple):
    url: str
    commit: str

    @property
    def is_shared(self) -> bool:
        """Whether another machine can reach it."""
        return bool(re.match(r"(https?|ssh|git)://", self.url))

    @property
    def on_github(self) -> str | None:
        found = re.fullmatch(
            r"\w+://(?:[^/]*@)?github\.com/([\w.-]+/[\w.-]+?)(?:\.git)?/?", self.url
        )
        return found[1] if found else None


def find() -> Origin | None:
    try:
        direct_url = json.loads(
            metadata.distribution(DISTRIBUTION).read_text("direct_url.json") or "{}"
        )
    except (metadata.PackageNotFoundError, ValueError):
        return None
    url, versions = str(direct_url.get("url", "")), direct_url.get("vcs_info", {})
    if versions.get("vcs") == "git" and not direct_url.get("subdirectory"):
        return Origin(without_credentials(url), versions["commit_id"])
    return _of_clone(Path(url2pathname(urlsplit(url).path))) if "dir_info" in direct_url else None


def _of_clone(folder: Path) -> Origin | None:
    """A clone will do if its remote has the very code that is running."""
    installed = Path(flowbook_cli.__file__).parent
    if not (folder / ".git").exists() or git.ask(folder, "status", "--porcelain", "-uno") != "":
        return None
    for path in installed.rglob("*.py"):
        copy = folder / installed.name / path.relative_to(installed)
        if not copy.is_file() or copy.read_bytes() != path.read_bytes():
            return None
    url = re.sub(
        r"^([\w-]+@[\w.-]+):", r"ssh://\1/", git.ask(folder, "remote", "get-url", "origin") or ""
    )
    found = Origin(without_credentials(url), git.ask(folder, "rev-parse", "HEAD") or "")
    is_pushed = git.ask(folder, "branch", "-r", "--contains", "HEAD", "--list", "origin/*")
    return found if found.is_shared and is_pushed else None


def archive() -> bytes:
    """Pack this installation again. No index has it, and `flowbook` there is another project."""
    files, roots = (
        dict[str, bytes](),
        [Path(m.__file__ or "").parent for m in (flowbook_cli, kernel_shim)],
    )
    for root in roots:
        for path in sorted(root.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                files[path.relative_to(root.parent).as_posix()] = _compacted(path)
    about = metadata.distribution(DISTRIBUTION)
    project = {
        "name": DISTRIBUTION,
        "version": flowbook_cli.__version__,
        "dependencies": [line for line in about.requires or () if "extra ==" not in line],
        "scripts": {e.name: e.value for e in about.entry_points if e.group == "console_scripts"},
    }
    files["LICENSE"] = (about.read_text("licenses/LICENSE") or "").encode()
    files["pyproject.toml"] = tomlkit.dumps(
        {
            "build-system": {"requires": ["hatchling"], "build-backend": "hatchling.build"},
            "project": project,
            "tool": {"hatch": {"build": {"packages": [root.name for root in roots]}}},
        }
    ).encode()
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as packed:
        for name, data in files.items():
            entry = tarfile.TarInfo(f"{_STEM}/{name}")
            entry.size = len(data)
            packed.addfile(entry, io.BytesIO(data))
    if not _HAS_XZ:
        return gzip.compress(out.getvalue(), mtime=0)
    import lzma

    return lzma.compress(out.getvalue())


def _compacted(path: Path) -> bytes:
    """Return a file for the archive, which must stay small. Every line of code keeps its number."""
    data = path.read_bytes()
    if path.suffix != ".py":
        return data
    source = data.decode()
    lines = source.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            row, column = token.start
            lines[row - 1] = lines[row - 1][:column].rstrip()
    # The command's docstrings stay, since Click makes its help from them.
    is_shims = Path(kernel_shim.__file__).parent in path.parents
    for node in ast.walk(ast.parse(source)) if is_shims else ():
        if not isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            continue
        if ast.get_docstring(node) and (first := node.body[0]).end_lineno:
            blank = [""] * (first.end_lineno - first.lineno)
            lines[first.lineno - 1 : first.end_lineno] = [" " * first.col_offset + '""', *blank]
    return "\n".join(lines).encode()
