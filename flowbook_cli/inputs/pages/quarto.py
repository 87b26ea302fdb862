"""Quarto's pages. jupytext hands these to Quarto itself, which may not be installed."""

import re
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import structured, text
from flowbook_cli.inputs.pages import kinds
from flowbook_cli.inputs.pages.page import Json, Page, lines_of

FORMAT = "qmd:quarto"

_FENCE = re.compile(r"(\s*)(`{3,}|~{3,})\s*([^`]*)$")
_CHUNK = re.compile(r"\{([A-Za-z]\w*)(?:[ ,].*)?\}\s*$")
_OPTION = re.compile(r"# ?\| ?")
_INCLUDE = re.compile(r"\s*\{\{< *include +[\"']?(.+?)[\"']? *>\}\}\s*$")
_OTHER_LANGUAGES = {"r": "R", "julia": "Julia"}
_DEEPEST = 20


def read(path: Path, source: str) -> Page:
    header = structured.yaml_table(kinds.header_of(source, kinds.QUARTO), path, first_line=2)
    reader = _QuartoReader(_defaults(path, header))
    reader.read(path, source, [])
    page, kernel = reader.page, header.get("jupyter")
    metadata = kernel if isinstance(kernel, dict) else {"kernelspec": {"name": str(kernel or "")}}
    # One chunk of R hands the whole page to knitr.
    if reader.other_language and not kernel and header.get("engine") != "jupyter":
        metadata = {"kernelspec": {"language": reader.other_language}}
    page.data["metadata"] = metadata
    return page


def _project(path: Path) -> Path | None:
    return next((p for p in path.absolute().parents if (p / "_quarto.yml").is_file()), None)


def folder_of(path: Path) -> Path | None:
    """Where it runs, if that is not where it lies."""
    root = _project(path)
    chosen = root and re.search(
        r"^\s+execute-dir: *project", text.start_of(root / "_quarto.yml"), re.M
    )
    return root if chosen else None


def _defaults(path: Path, header: Json) -> Json:
    """The `execute` options of its project, its folders and itself."""
    root = _project(path)
    folders = [p for p in reversed(path.absolute().parents) if root and p.is_relative_to(root)]
    files = [*(p / "_quarto.yml" for p in folders[:1]), *(p / "_metadata.yml" for p in folders)]
    tables = [structured.yaml_table(text.read(f).text, f) for f in files if f.is_file()]
    options: Json = {}
    for table in (*tables, header):
        execute = table.get("execute", {})
        options |= {key: table[key] for key in ("eval", "error") if key in table}
        options |= execute if isinstance(execute, dict) else {"enabled": execute}
    return options


class _QuartoReader:
    def __init__(self, defaults: Json) -> None:
        self.page, self._defaults = Page(FORMAT), defaults
        self.other_language: str | None = None
        self._prose: list[str] = []

    def read(self, path: Path, source: str, included_at: list[int]) -> None:
        lines = [line.rstrip("\r\n") for line in lines_of(source)]
        header = kinds.header_of(source, kinds.QUARTO)
        at = 0
        if header:
            at = next(n for n, line in enumerate(lines) if line) + header.count("\n") + 2
        while at < len(lines):
            if fence := _FENCE.match(lines[at]):
                at = self._block(path, lines, at, fence, included_at)
            elif include := _INCLUDE.match(lines[at]):
                self._include(path, include[1], [*included_at, at + 1])
            else:
                self._prose.append(lines[at])
                self.page.unread += [*included_at, at + 1][:1] * ("`{python} " in lines[at])
            at += 1
        self._end_prose()

    def _block(
        self, path: Path, lines: list[str], start: int, fence: re.Match[str], included_at: list[int]
    ) -> int:
        """Returns its last line."""
        indent, marks, info = fence.groups()
        closes = re.compile(rf"\s*{marks}{marks[0]}*\s*$")
        end = next((n for n in range(start + 1, len(lines)) if closes.match(lines[n])), None)
        chunk = _CHUNK.match(info) if marks[0] == "`" else None
        language = chunk[1].lower() if chunk else None
        self.other_language = self.other_language or _OTHER_LANGUAGES.get(language or "")
        inner = lines[start + 1 : end]
        opens_another = any(line.startswith(f"{indent}{marks}{{") for line in inner)
        if (end is None and language == "python") or opens_another:
            raise FlowBookError(f"{path}, line {start + 1}: this code block is never closed")
        if language != "python":
            self._prose += [lines[start], *inner, *lines[start + 1 + len(inner) :][:1]]
            return start + 1 + len(inner)
        self._end_prose()
        body = [line.removeprefix(indent) for line in inner]
        count = next((n for n, line in enumerate(body) if not _OPTION.match(line)), len(body))
        written = "\n".join(_OPTION.sub("", line, count=1) for line in body[:count])
        options = self._defaults | structured.yaml_table(written, path, first_line=start + 2)
        while body[count:] and not body[count].strip():
            count += 1
        numbers = [start + 2 + n for n in range(count, len(body))] or [start + 1]
        if included_at:
            numbers = included_at[:1] * len(numbers)
            self.page.elsewhere.add(len(self.page.lines))
        self.page.add("code", "\n".join(body[count:]), numbers, {"tags": _tags(options)})
        return start + 1 + len(inner)

    def _include(self, path: Path, name: str, included_at: list[int]) -> None:
        if len(included_at) > _DEEPEST:
            raise FlowBookError(f"{path}, line {included_at[-1]}: it includes itself")
        folder = (_project(path) or path.parent) if name.startswith("/") else path.parent
        other = folder / name.lstrip("/")
        self.read(other, text.read(other).text, included_at)

    def _end_prose(self) -> None:
        if prose := "\n".join(self._prose).strip("\n"):
            self.page.add("markdown", prose, [])
        self._prose = []


def _tags(options: Json) -> list[str]:
    given: Any = options.get("tags", [])
    tags = list(map(str, given)) if isinstance(given, list) else [str(given)]
    is_off = options.get("eval") is False or options.get("enabled") is False
    return [
        *tags,
        *["skip-execution"] * is_off,
        *["raises-exception"] * (options.get("error") is True),
    ]
