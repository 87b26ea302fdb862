"""Adds to `[tool.flowbook]`, keeping the rest of pyproject.toml as it is."""

from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.items import InlineTable, Table

from flowbook_cli.reports.text import one_line


def edited(source: str, values: Mapping[str, Any], excluded: Mapping[str, str]) -> str:
    """A key that is set stays so. `excluded` has a reason for each pattern."""
    document = tomlkit.parse(source)
    tools = document.get("tool", {})
    found = tools.get("flowbook")
    # One that only `[tool.flowbook.per-file...]` implies has no heading to write under.
    is_new = found is None or (isinstance(found, Table) and found.is_super_table())
    is_inline = isinstance(tools, InlineTable)
    table = (
        (tomlkit.inline_table() if is_inline else tomlkit.table()) if is_new else tools["flowbook"]
    )
    for key, value in values.items():
        if key not in table:
            table[key] = value
    for pattern, reason in excluded.items():
        if "exclude" not in table:
            table["exclude"] = tomlkit.array()
        if pattern not in (patterns := table["exclude"]):
            patterns.add_line(pattern, comment=one_line(reason)[:100])
            patterns.multiline(True)
    if is_new and is_inline:
        tools["flowbook"] = table
    elif is_new:  # at the end, wherever the other tools' tables lie
        own = tomlkit.dumps({"tool": {"flowbook": table}}).lstrip("\n")
        gap = "" if not source or source.endswith("\n\n") else "\n" * (2 - source.endswith("\n"))
        return source + gap + own
    return tomlkit.dumps(document)


def with_needs(source: str, needs: Mapping[str, Mapping[str, str]]) -> str:
    """Add `needs` for each notebook's pattern: its input files, and the notebook that makes each."""
    for pattern, files in needs.items():
        inputs = tomlkit.inline_table()
        inputs.update(files)
        document = tomlkit.parse(source)
        tools: Any = document["tool"]
        settings = tools["flowbook"]
        per_file = settings.get("per-file")
        is_inline = any(isinstance(one, InlineTable) for one in (tools, settings, per_file))
        if per_file is not None and pattern in per_file:
            per_file[pattern].setdefault("needs", inputs)
        elif is_inline:
            own = tomlkit.inline_table()
            own["needs"] = inputs
            settings.setdefault("per-file", tomlkit.inline_table())[pattern] = own
        else:
            table = {"tool": {"flowbook": {"per-file": {pattern: {"needs": inputs}}}}}
            source = source.rstrip("\n") + "\n\n" + tomlkit.dumps(table).lstrip("\n")
            continue
        source = tomlkit.dumps(document)
    return source
