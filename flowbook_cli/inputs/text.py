"""Reads a file as text, and names what is wrong with it in the user's terms."""

import codecs
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError, reason

MOST_BYTES = 256 * 1024 * 1024
MOST_NESTING = 200

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONFLICT = re.compile(r"^(<{7} |>{7} )", re.MULTILINE)


@dataclass(frozen=True)
class TextFile:
    path: Path
    raw: bytes
    text: str
    encoding: str
    mark: bytes

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.encoding, "backslashreplace")


def read(path: Path, *, may_be_cut: bool = False) -> TextFile:
    """With `may_be_cut`, half a character at the very end is dropped."""
    try:
        with path.open("rb") as source:
            too_large = path.stat().st_size > MOST_BYTES
            raw = b"" if too_large else source.read(MOST_BYTES + 1)
    except OSError as error:
        raise FlowBookError(f"{path}: {reason(error)}") from error
    if too_large or len(raw) > MOST_BYTES:
        raise FlowBookError(f"{path}: larger than the limit of {MOST_BYTES >> 20} MB")
    mark, encoding = _encoding_of(raw)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(raw[len(mark) :], not may_be_cut)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        cut = error.reason in ("unexpected end of data", "truncated data")
        problem = (
            "the file is truncated" if cut else f"not valid {encoding.upper()}; save it as UTF-8"
        )
        raise FlowBookError(f"{path}, line {line}: {problem}") from error
    if text.startswith("version https://git-lfs"):
        raise FlowBookError(f"{path}: a Git LFS pointer, not the file itself; run `git lfs pull`")
    return TextFile(path, raw, text, encoding, mark)


def _encoding_of(raw: bytes) -> tuple[bytes, str]:
    mark, encoding = next(((m, e) for m, e in _MARKS if raw.startswith(m)), (b"", "utf-8"))
    if not mark and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return mark, encoding


def start_of(path: Path, most: int = MOST_BYTES) -> str:
    """For a look at a file that may be anything. Empty if it can't be read."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as source:
            raw = source.read(min(most, path.stat().st_size))
    except OSError:
        return ""
    mark, encoding = _encoding_of(raw)
    return raw[len(mark) :].decode(encoding, "replace")


def refuse_conflicts(file: TextFile) -> None:
    if found := _CONFLICT.search(file.text):
        line = file.text.count("\n", 0, found.start()) + 1
        raise FlowBookError(f"{file.path}, line {line}: unresolved merge-conflict markers")


def parse_json(file: TextFile) -> Any:
    if not file.text.strip():
        raise FlowBookError(f"{file.path}: the file is empty")
    too_deep = FlowBookError(f"{file.path}: nested deeper than the limit of {MOST_NESTING} levels")
    try:
        data = json.loads(file.text)
    except RecursionError:
        raise too_deep from None
    except json.JSONDecodeError as error:
        refuse_conflicts(file)
        where = f"{file.path}, line {error.lineno}, column {error.colno}"
        rest = file.text[error.pos :].strip()
        if error.msg.startswith("Unterminated") or (
            error.pos and re.fullmatch(r"[\w\\]{0,5}", rest)
        ):
            raise FlowBookError(f"{where}: the file is truncated") from error
        raise FlowBookError(f"{where}: not valid JSON ({error.msg.lower()})") from error
    except ValueError as error:
        raise FlowBookError(f"{file.path}: not valid JSON ({error})") from error
    if _depth(data) > MOST_NESTING:
        raise too_deep
    return data


def _depth(data: Any) -> int:
    level, depth = [data], 0
    while level := [item for item in level if type(item) in (dict, list)]:
        level = [
            child for item in level for child in (item.values() if type(item) is dict else item)
        ]
        depth += 1
    return depth
