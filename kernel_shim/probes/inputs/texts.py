"""Finds readings of the date in what no import brings in: a script, a query or a configuration file."""

import json
import os
import re

from kernel_shim.model import magics
from kernel_shim.probes.inputs import packages
from kernel_shim.probes.inputs.packages import SourceFacts
from kernel_shim.static_analysis import volatile_reads

_SCRIPTS = (".py", ".ipy", ".ipynb")
_SETTINGS = tuple(".json .yaml .yml .toml .ini .cfg .conf .env .txt .sql .j2 .jinja".split())
_LARGEST_SETTINGS = 1 << 16  # in bytes; a larger file is data
# A whole value, which pandas and NumPy take for the present date.
_RELATIVE_DATE = re.compile(r"""(?:^|["':=-])[ \t]*(now|today)[ \t]*(?:["'#,]|$)""", re.I | re.M)


def is_script(path: str) -> bool:
    return path.endswith(_SCRIPTS)


def facts_of_script(path: str) -> SourceFacts:
    """Return what the source says of a file that `%run` or `exec` may have run."""
    try:
        with open(path, encoding="utf-8", errors="replace") as file:
            sources = [file.read()]
        if path.endswith(".ipynb"):
            cells = json.loads(sources[0])["cells"]
            sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    except (OSError, ValueError, LookupError, TypeError):  # then it can't have run
        return SourceFacts()
    return packages.facts_of_source("\n".join(magics.as_python(one).text for one in sources))


def date_in(path: str) -> str | None:
    """Return the words in a small text file that stand for the present date, if it has any."""
    try:
        if not path.endswith(_SETTINGS) or os.path.getsize(path) > _LARGEST_SETTINGS:
            return None
        with open(path, encoding="utf-8", errors="replace") as file:
            text = file.read()
    except OSError:
        return None
    if found := volatile_reads.DATE_IN_SQL.search(text):
        return found[0]
    return found[1] if (found := _RELATIVE_DATE.search(text)) else None
