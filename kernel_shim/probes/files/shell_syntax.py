"""Splits the text of a shell command into the programs that it runs, with their arguments."""

import os
import re
import shlex
from collections.abc import Iterator
from typing import Any

from kernel_shim.probes.files.paths import text_of

SEPARATORS = frozenset({";", "&&", "||", "|", "&", "(", ")"})

_PREFIXES = frozenset(
    "sudo time nohup command exec then do else if elif while until ! env nice".split()
)
_SHELL = re.compile(r"(ba|z|da)?sh")


def split(command: str) -> list[str]:
    text = command.replace("\\\n", " ").replace("\n", " ; ")
    lexer = shlex.shlex(text, posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    try:
        return list(lexer)
    except ValueError:
        return command.split()


def programs_in(command: str) -> Iterator[list[str]]:
    """Yield each program that the command runs, with its arguments."""
    for words in simple_commands(command):
        rest = without_prefixes(words)
        if script := inline_script(rest):
            yield from programs_in(script)
        elif rest:
            yield rest


def simple_commands(command: str) -> Iterator[list[str]]:
    """Yield the words between one separator and the next."""
    for line in command.split("\n") if "\\\n" not in command else [command]:
        words, start = [] if line.lstrip().startswith("#") else split(line), 0
        for at, word in enumerate([*words, ";"]):
            if word in SEPARATORS:
                yield words[start:at]
                start = at + 1


def without_prefixes(words: list[str]) -> list[str]:
    """Drop what comes before the program's name, such as `sudo -E` or `NAME=value`."""
    while len(words) > 1 and (words[0] in _PREFIXES or re.match(r"\w+=|-", words[0])):
        if words[:2] == ["command", "-v"]:
            return ["which", *words[2:]]
        words = words[1:]
    return words


def inline_script(words: list[str]) -> str | None:
    """Return the text after `sh -c`."""
    is_shell = len(words) > 2 and _SHELL.fullmatch(os.path.basename(words[0]))
    return words[2] if is_shell and re.fullmatch(r"-[a-z]*c", words[1]) else None


def as_text(command: Any) -> tuple[str, bool]:
    """Return a command that is given as text or as a list as text, and whether a shell reads it."""
    if not isinstance(command, list | tuple):
        return text_of(command) or "", True
    words = [text_of(word) or "" for word in command]
    script = inline_script(words)
    return (shlex.join(words), False) if script is None else (script, True)
