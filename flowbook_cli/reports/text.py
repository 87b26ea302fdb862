"""Keeps a user's text from acting on whatever shows it."""

import re

# Control characters, lone surrogates, and the marks that reorder text on screen.
_ACTIVE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069\ufffe\uffff]"
)
_COMMAND = re.compile(r"^(\s*):(?=:)|#(?=#\[)", re.MULTILINE)


def printable(text: str) -> str:
    """For a terminal or a CI log, where a line that starts with `::` is a workflow command."""
    shown = _ACTIVE.sub(lambda found: ascii(found[0])[1:-1], text)
    return _COMMAND.sub(lambda found: f"{found[0]}\\", shown)


def one_line(text: str) -> str:
    return printable(text.replace("\n", "\\n").replace("\t", " "))
