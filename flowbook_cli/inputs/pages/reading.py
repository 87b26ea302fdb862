"""Reads a text notebook through jupytext, and finds the line on which each piece of code stands."""

import contextlib
import json
import re
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import structured, text
from flowbook_cli.inputs.pages import kinds, quarto
from flowbook_cli.inputs.pages.page import Json, Page, lines_of
from kernel_shim.model import magics

MYST = "md:myst"

_ONE_AT_A_TIME = threading.RLock()  # the filters of warnings are the whole process's
_FENCE = re.compile(r" {0,3}(`{3,}|~{3,}) *([^`]*)$")
_ANY_FENCE = re.compile(r" *(`{3,}|~{3,}|:{3,})([^`]*)$")
_OPENS_CODE = ("{code-cell}", "python")


def read(
    path: Path, source: str, declared: str | None = None, *, is_configured: bool = False
) -> Page:
    """`declared` is the format that its pair or its project gives it."""
    if path.suffix == kinds.QUARTO:
        return quarto.read(path, source)
    lines = [line.rstrip("\r\n") for line in lines_of(source)]
    form = _format(path, source, declared, is_configured=is_configured)
    if path.suffix != kinds.SCRIPT:
        _refuse_open_cells(path, lines)
    header = kinds.header_of(source, path.suffix)
    at = (
        next(n for n, line in enumerate(lines) if "---" in line) + header.count("\n") + 2
        if header
        else 0
    )
    given = lines[at:] if form == MYST else lines  # MyST asks less of a header than nbformat does
    with through_jupytext(path) as jupytext:
        # It would also end a line at a form feed, even inside a string.
        notebook = jupytext.reads(_Lines("\n".join([*given, ""])), form)
        name = structured.at(notebook.metadata, "jupytext", "text_representation", "format_name")
        data = json.loads(json.dumps(notebook, default=str))
    page = Page(f"{form.partition(':')[0]}:{name}" if name else form)
    page.data["metadata"] = data["metadata"]
    for index, cell in enumerate(data["cells"]):
        own, is_code = cell["source"].split("\n"), cell["cell_type"] == "code"
        is_header = index == 0 and cell["cell_type"] == "raw" and own[0] == "---"
        numbers = [] if is_header else (_of_code if is_code else _of_prose)(own, lines, at)
        at = numbers[-1] if numbers and cell["source"].strip() else at
        page.add(cell["cell_type"], cell["source"], numbers * is_code, cell["metadata"])
    if page.format == MYST:
        _follow_myst(path, page, structured.yaml_table(header, path))
        page.unread = _unread_cells(lines, page)
    return page


class _Lines(str):
    __slots__ = ()

    def splitlines(self, keepends: Any = False) -> list[str]:
        return [line if keepends else line.rstrip("\n") for line in lines_of(self)]


@contextlib.contextmanager
def through_jupytext(path: Path) -> Iterator[Any]:
    import jupytext  # slow

    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield jupytext
    except FlowBookError:
        raise
    except Exception as error:  # it lets the errors of YAML, JSON and nbformat through as they are
        problem = " ".join(str(error).split())[:200] or type(error).__name__
        raise FlowBookError(f"{path}: jupytext can't read it: {problem}") from error


def _format(path: Path, source: str, declared: str | None, *, is_configured: bool) -> str:
    header = kinds.header_of(source, path.suffix)
    if path.suffix == kinds.SCRIPT:
        structured.yaml_table(re.sub(r"(?m)^# ?", "", header), path, first_line=2)
        # Unless jupytext wrote it, `# !rm x` is a comment, and no line that it put out of Python's way.
        is_jupytexts = kinds.declares(source, path.suffix) or is_configured
        return declared or ("py" if is_jupytexts else "py:hydrogen")
    is_nested = "jupyter" in structured.yaml_table(header, path, first_line=2)
    # Only in jupytext's own Markdown is a plain code block a cell.
    if kinds.has_cells(source, path.suffix) or path.suffix in kinds.MYST:
        return MYST
    return "md:markdown" if is_nested or declared in ("md", "md:markdown") else MYST


def _refuse_open_cells(path: Path, lines: list[str]) -> None:
    """The cells below would be read as part of this one, or as text."""
    opened: tuple[int, str, str] | None = None
    for number, line in enumerate(lines, 1):
        if (fence := _FENCE.match(line)) is None:
            continue
        if opened is None:
            opened = number, fence[1], fence[2]
        elif fence[1].startswith(opened[1]) and not fence[2].strip():
            opened = None
        elif fence[1] == opened[1] and fence[2].startswith(_OPENS_CODE[0]):
            break
    else:
        if opened is None or not opened[2].startswith(_OPENS_CODE):
            return
    raise FlowBookError(f"{path}, line {opened[0]}: this code block is never closed")


def is_same_line(code: str, written: str) -> bool:
    """A script holds magics and inactive cells as comments."""
    code, written = code.strip(), written.strip()
    return code == written or code.lstrip("# ") == written.lstrip("# ")


def _of_code(own: list[str], lines: list[str], at: int) -> list[int]:
    # A cell in another language gets a first line, such as `%%bash`, which its marker stands for.
    for made_up in (0, 1) if magics.is_cell_magic(own[0]) else (0,):
        rest = own[made_up:]
        starts = (
            start
            for start in range(at, len(lines) - len(rest) + 1)
            if all(is_same_line(code, lines[start + n]) for n, code in enumerate(rest))
        )
        if (start := next(starts, None)) is not None:
            return list(range(start + 1 - made_up, start + 1 + len(rest)))
    return [min(at + 1, len(lines))] * len(own)


def _of_prose(own: list[str], lines: list[str], at: int) -> list[int]:
    """Only so that code which it quotes is passed over."""
    numbers = []
    for piece in filter(None, map(str.strip, own)):
        found = next((n for n in range(at, len(lines)) if piece in lines[n]), None)
        if found is not None:
            numbers.append(at := found + 1)
    return numbers


def _unread_cells(lines: list[str], page: Page) -> list[int]:
    """jupytext reads none inside another directive, or between colons. mystmd runs them."""
    found, outer = [], list[tuple[str, bool]]()  # each open fence, and whether it is a directive's
    for number, line in enumerate(lines, 1):
        if (fence := _ANY_FENCE.match(line)) is None:
            continue
        marks, info = fence[1], fence[2].strip()
        if outer and not info and marks.startswith(outer[-1][0]):
            outer.pop()
        elif all(holds_cells for _, holds_cells in outer):
            is_cell = info.startswith(_OPENS_CODE[0])
            found += [number] * (is_cell and (bool(outer) or marks[0] == ":" or line[0] == " "))
            outer.append((marks, info.startswith("{") and not info.startswith("{code")))
    starts = {own[0] for own in page.lines if own}
    return [number for number in found if number + 1 not in starts]


def _follow_myst(path: Path, page: Page, header: Json) -> None:
    metadata: Json = page.data["metadata"]
    metadata |= json.loads(json.dumps(header.get("jupyter") or header, default=str))
    options = structured.at(header, "mystnb") or {}
    execution = {
        key: structured.at(header, "execution", key) for key in ("allow_errors", "timeout")
    }
    for key in execution:
        if (value := structured.at(options, f"execution_{key}")) is not None:
            execution[key] = value
    metadata["execution"] = json.loads(json.dumps(execution, default=str))
    is_off = structured.at(options, "execution_mode") in ("off", False)
    for index, cell in enumerate(page.data["cells"]):
        own = cell["metadata"]
        if cell["cell_type"] == "code" and isinstance(own.get("load"), str):
            cell["source"] = text.read(path.parent / own["load"]).text
            page.lines[index] = page.lines[index][:1]
            page.elsewhere.add(index)
        if isinstance(own.get("tags"), str):  # mystmd takes them without brackets
            own["tags"] = re.split(r"[, ]+", own["tags"].strip())
        if is_off:
            own["tags"] = [*(own.get("tags") or ()), "skip-execution"]
