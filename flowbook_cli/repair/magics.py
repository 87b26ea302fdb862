"""Hides IPython's syntax from the parser, leaving every character of Python where it was."""

import re

# Their bodies, or the rest of their lines, are Python in the notebook's namespace.
_CELL_MAGICS = re.compile(r"\s*%%(time|timeit|capture|prun)\b")
_RUNS_PYTHON = re.compile(r"%(time|timeit|prun)( +-[nrpqos] ?\d*(?= ))* +")
_MAGIC = re.compile(r"^([ \t]*)((?:[\w, ]+=[ \t]*)?)([%!?].*|[\w.]+\?\??[ \t]*)$")
_EXPANSION = re.compile(r"\{[^{}]*\}|(?<!\$)\$\w+")


def is_cell_magic(source: str) -> bool:
    return source.lstrip().startswith("%%")


def is_line_magic(line: str) -> bool:
    return bool(_MAGIC.match(line))


def mask(source: str) -> tuple[str, list[tuple[int, int]]]:
    """Returns plain Python, and the spans of `{x}` and `$x` in what was hidden."""
    lines, expansions, offset = source.split("\n"), [], 0
    is_foreign = is_cell_magic(source) and not _CELL_MAGICS.match(source)
    for number, line in enumerate(lines):
        found = _MAGIC.match(line)
        timed = _RUNS_PYTHON.match(found[3]) if found else None
        if found and timed:
            lines[number] = (
                found[1]
                + (found[2] or "pass;").ljust(len(found[2]) + timed.end())
                + found[3][timed.end() :]
            )
        elif found:
            expansions += [
                (offset + m.start(), offset + m.end()) for m in _EXPANSION.finditer(line)
            ]
            filler = "#" if line.lstrip().startswith("%%") else "0"
            lines[number] = (found[1] + found[2] + filler).ljust(len(line))
        elif is_foreign:
            lines[number] = " " * len(line)
        offset += len(line) + 1
    return "\n".join(lines), expansions
