"""Tells a notebook from a plain script or page, without parsing or running it."""

import re
from pathlib import Path

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import text

SCRIPT, QUARTO = ".py", ".qmd"
MYST = (".myst", ".mystnb", ".mnb")
SUFFIXES = (SCRIPT, ".md", ".markdown", QUARTO, *MYST)

_HEADER_BYTES = 16_384
_LINE_END = re.compile(r"\r\n?")
_SCRIPT_HEADER = re.compile(
    r"(?:#!.*\n|#.*coding[:=].*\n|\n)*# ?--- *\n((?:#.*\n|\n)*?)# ?--- *$", re.M
)
_PAGE_HEADER = re.compile(r"\n*--- *\n((?:.*\n)*?)(?:---|\.\.\.) *$", re.M)
_DECLARES = re.compile(
    r"(?:^[# ]*|^[# ]*jupyter: *\{)(?:jupytext|kernelspec):|^file_format: *mystnb", re.M
)
_DECLARES_QUARTO = re.compile(r"^(?:jupyter:|engine: *[\"']?jupyter)", re.M)
_PERCENT = re.compile(r"^# ?%%(?:\s|$)", re.M)
_CODE_CELL = re.compile(r"^ *(?:`{3,}|~{3,}|:{3,}) *\{code-cell\}", re.M)
_CHUNK = re.compile(r"^\s*`{3,} *\{python[ ,}]", re.M)


def header_of(source: str, suffix: str) -> str:
    found = (_SCRIPT_HEADER if suffix == SCRIPT else _PAGE_HEADER).match(
        _LINE_END.sub("\n", source)
    )
    return found[1] if found else ""


def declares(source: str, suffix: str) -> bool:
    """Whether its header says that it is a notebook."""
    header = header_of(source, suffix)
    return bool(_DECLARES.search(header) or (suffix == QUARTO and _DECLARES_QUARTO.search(header)))


def has_cells(source: str, suffix: str) -> bool:
    """A README's plain code blocks are none."""
    marker = {SCRIPT: _PERCENT, QUARTO: _CHUNK}.get(suffix, _CODE_CELL)
    return bool(marker.search(_LINE_END.sub("\n", source)))


def is_notebook(path: Path, *, is_included: bool) -> bool:
    """By its header. If the configuration includes it, cells are enough."""
    source = text.start_of(path, text.MOST_BYTES if is_included else _HEADER_BYTES)
    return declares(source, path.suffix) or (is_included and has_cells(source, path.suffix))


def refuse_plain(file: text.TextFile) -> None:
    suffix = file.path.suffix
    if not declares(file.text, suffix) and not has_cells(file.text, suffix):
        cells = {SCRIPT: "`# %%` line", QUARTO: "`{python}` cell"}.get(suffix, "`{code-cell}`")
        raise FlowBookError(
            f"{file.path}: not a notebook: it has no jupytext header and no {cells}"
        )
