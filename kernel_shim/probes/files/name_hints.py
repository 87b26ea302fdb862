"""
Collects the words from which code that writes files may put their names together. A file whose name
matches one, and which changes while that code runs, is probably its work.
"""

import re
import sys
from collections.abc import Callable, Iterable
from types import CodeType, FrameType
from typing import Any

from kernel_shim.probes.files.write_calls import WRITING_MODES, WRITING_VERB
from kernel_shim.probes.hooks import Hooks
from kernel_shim.snapshots.origins import is_library_path

_PIECE_OF_A_PATH = re.compile(r"[\w./\\+-]{1,255}")
_HAS_PATH_SYNTAX = re.compile(r"[/\\]|\.[A-Za-z]\w{0,9}$")
_WRITING_LINE = re.compile(r">|\b(?:cp|mv|rm|tee)\b|\s-o\b|write|save|export|out", re.IGNORECASE)
_REDIRECT_OR_TARGET = re.compile(r">>?\s*(\S+)")
_MOST_WORDS = 500
_LONGEST_SCRIPT = 100_000


def words_in(texts: Iterable[str]) -> set[str]:
    """Return the file names, folder names and suffixes in these texts."""
    words: set[str] = set()
    for text in texts:
        for piece in _PIECE_OF_A_PATH.findall(text[:_LONGEST_SCRIPT]):
            if len(words) < _MOST_WORDS and (piece == text or _HAS_PATH_SYNTAX.search(piece)):
                words.update(re.split(r"[/\\]", piece))
    return {word for word in words if len(word.strip("._-")) > 1}


def may_write(words: Iterable[str], texts: Iterable[str]) -> bool:
    """Tell whether code with these names and constants calls something like a writer."""
    return any(map(WRITING_VERB.search, words)) or not WRITING_MODES.isdisjoint(texts)


def of_command(scripts: Iterable[str], urls: Iterable[str]) -> set[str]:
    """Return the words in the texts of the scripts that a command runs, and the names of what it downloads."""
    names = {url.rstrip("/").rpartition("/")[2].removesuffix(".git") for url in urls}
    return words_in(names).union(*map(_of_script, scripts))


def _of_script(text: str) -> set[str]:
    """Return the words on those lines of a script, in any language, that seem to write a file."""
    lines = text.splitlines()
    return words_in(
        " ".join(_REDIRECT_OR_TARGET.findall(line)) or line
        for line in lines
        if _WRITING_LINE.search(line) and not line.lstrip().startswith("#")
    )


class ChildHints:
    """
    Gathers the words in a Python child's own code and arguments. They are reported once it loads a
    native library, since until then all its writes are observed.
    """

    def __init__(self, hooks: Hooks, report: Callable[[set[str]], object]) -> None:
        self._report, self._has_native_code = report, False
        self._unreported = words_in(word.rpartition("=")[2] for word in sys.argv[1:])
        hooks.on_audit("exec", self._executing)
        hooks.on_audit("import", self._importing)
        hooks.on_audit("ctypes.dlsym", lambda arguments, frame: self._found_native_code())

    def _executing(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        code = arguments[0]
        if not isinstance(code, CodeType) or is_library_path(code.co_filename):
            return
        names, texts, pending = set[str](), set[str](), [code]
        while pending:
            names.update((inner := pending.pop()).co_names)
            texts.update(value for value in inner.co_consts if type(value) is str)
            pending += (value for value in inner.co_consts if isinstance(value, CodeType))
        if not code.co_filename.startswith("<frozen") and may_write(names, texts):
            self._unreported |= words_in(texts)
            self._flush()

    def _importing(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        """Note the import of an extension module, the only kind whose event has a file name."""
        if arguments[1] and arguments[0].partition(".")[0] not in sys.stdlib_module_names:
            self._found_native_code()

    def _found_native_code(self) -> None:
        self._has_native_code = True
        self._flush()

    def _flush(self) -> None:
        if self._has_native_code and self._unreported:
            words, self._unreported = self._unreported, set()
            self._report(words)
