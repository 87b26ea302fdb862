"""`--since`: the notebooks that what has changed since a commit may concern."""

import os
import re
from pathlib import Path

from flowbook_cli import git
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import pairing
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.reuse.cache import NotebookCache
from flowbook_cli.session.environments import LOCKS, MANIFESTS

_NO_INPUTS = (".ipynb", ".md", ".rst")
_FILE_NAME = re.compile(r"[\w-]+\.\w+(?=['\"])")
_ANY_LINE = re.compile(r".+")
_WRITING_LINE = re.compile(r"^(?!.*\b(?:read_|load)\w*\().+", re.MULTILINE)


def changed_files(revision: str, folder: Path) -> set[str]:
    """In commits or not, and new ones too. Their folders are real paths."""
    top = git.ask(folder, "rev-parse", "--show-toplevel")
    if top is None:
        raise FlowBookError(f"--since: {folder} is not in a git repository")
    commit = git.ask(
        folder, "rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}"
    )
    if commit is None:
        raise FlowBookError(
            f"--since: git knows no commit {revision!r}; a shallow clone may lack it"
        )
    lists = [
        git.ask(Path(top), "diff", "--name-only", "--no-renames", "-z", commit, "--"),
        git.ask(Path(top), "ls-files", "--others", "--exclude-standard", "-z"),
    ]
    if None in lists:
        raise FlowBookError(f"--since: git can't compare the files with {revision!r}")
    names = (name for text in lists for name in str(text).split("\0") if name)
    return {os.path.join(os.path.realpath(top), os.path.normpath(name)) for name in names}


def concerns(changed: set[str], document: Document, notebook_cache: NotebookCache) -> bool:
    own = [document.path, *(paired.path for paired in pairing.paired_documents(document))]
    if any(os.path.realpath(path) in changed for path in own):
        return True
    names = {os.path.basename(path) for path in changed}
    if not names.isdisjoint((*LOCKS, *MANIFESTS)):
        return True
    sources, record = "\n".join(cell.source for cell in document.code_cells), notebook_cache.last
    is_whole = record is not None and [c.source for c in record.cells] == [
        cell.source for cell in document.code_cells if not cell.markers.skip
    ]
    if record is not None:
        all_inputs = [cell.cell_inputs for cell in record.cells]
        inputs = {
            path for cell_inputs in all_inputs for path in (*cell_inputs.read, *cell_inputs.links)
        }
        # A changed link may lie on the way, and a new file in a folder that it lists.
        above = {
            str(folder)
            for cell_inputs in all_inputs
            for path in cell_inputs.links
            for folder in Path(path).parents
        }
        listed = {os.path.join(os.path.dirname(path), "") for path in changed}
        if (
            changed & (inputs | above)
            or listed & inputs
            or any(map(notebook_cache.disk.changed_inputs, all_inputs))
        ):
            return True
        if is_whole and not any(cell_inputs.is_partial for cell_inputs in all_inputs):
            return False
    # There is no telling what it reads, also through modules.
    others = (Path(path) for path in changed)
    return any(path.suffix not in _NO_INPUTS or path.name in sources for path in others)


def is_fed_by(
    document: Document, notebook_cache: NotebookCache, other: Document, its_cache: NotebookCache
) -> bool:
    """Whether it may read a file that the other notebook writes, now or in its last run."""
    if notebook_cache.last is not None:
        inputs = {path for cell in notebook_cache.last.cells for path in cell.cell_inputs.read}
        cells = its_cache.last.cells if its_cache.last else []
        written = {path for cell in cells for path in cell.cell_inputs.written}
        if inputs & (written | {os.path.join(os.path.dirname(path), "") for path in written}):
            return True
        if its_cache.is_of_this_very_file:
            return False
    return bool(_files_named(document, _ANY_LINE) & _files_named(other, _WRITING_LINE))


def _files_named(document: Document, lines: re.Pattern[str]) -> set[str]:
    found = (line for cell in document.code_cells for line in lines.findall(cell.source))
    return set(_FILE_NAME.findall("\n".join(found)))
