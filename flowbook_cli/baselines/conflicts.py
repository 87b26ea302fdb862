"""Takes apart a file that git has left with merge-conflict markers."""

import re

_MARKER = re.compile(r"(<{7}|\|{7}|={7}|>{7})(?: |\r?$)")
_SIDES_AFTER = {"<": (0,), "|": (), "=": (1,), ">": (0, 1)}  # `|` begins the common ancestor


def sides(source: str) -> list[str]:
    """Return the text as each of the two branches has it, or alone if there is no conflict."""
    found: tuple[list[str], list[str]] = ([], [])
    current: tuple[int, ...] = (0, 1)
    for line in source.split("\n"):
        if _MARKER.match(line):
            current = _SIDES_AFTER[line[0]]
        else:
            for side in current:
                found[side].append(line)
    return list(dict.fromkeys("\n".join(lines) for lines in found))
