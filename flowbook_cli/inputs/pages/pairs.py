"""The files that jupytext keeps in step with one another."""

import functools
import os
from pathlib import Path
from typing import Any, NamedTuple

from flowbook_cli.inputs import structured, text
from flowbook_cli.inputs.pages import kinds, reading

_CONFIGURATIONS = [
    f"{dot}jupytext{suffix}"
    for dot in ("", ".")
    for suffix in ("", ".toml", ".yml", ".yaml", ".json", ".py")
]


class PairedFile(NamedTuple):
    """A file that jupytext keeps in step with a notebook."""

    path: Path
    format: str


def paired_files(path: Path, metadata: Any) -> list[PairedFile]:
    """The other files of its pair that exist. `metadata` is the notebook's."""
    own = structured.at(metadata, "jupytext", "formats")
    if not own and not is_configured(path):
        return []
    whole = os.path.abspath(path)
    with reading.through_jupytext(path):
        from jupytext import config, formats, paired_paths

        named = own or (
            (found := config.load_jupytext_config(whole)) and found.default_formats(whole)
        )
        if not named:
            return []
        python = {"language_info": {"file_extension": kinds.SCRIPT}}
        listed = formats.long_form_multiple_formats(named, python)
        try:
            _, form = paired_paths.find_base_path_and_format(whole, listed)
            paths = paired_paths.paired_paths(whole, form, listed)
        except paired_paths.InconsistentPath:  # it was copied or moved out of its pair
            return []
    return [
        PairedFile(Path(other if path.is_absolute() else os.path.relpath(other)), _name(form))
        for other, form in paths
        if other != whole and os.path.isfile(other) and other.endswith((".ipynb", *kinds.SUFFIXES))
    ]


def _name(form: dict[str, str]) -> str:
    return ":".join(filter(None, (form["extension"][1:], form.get("format_name"))))


def is_configured(path: Path) -> bool:
    return _is_configured(Path(os.path.abspath(path)).parent)


@functools.cache
def _is_configured(folder: Path) -> bool:
    """So that a project without jupytext doesn't pay for importing it."""
    if any(os.path.isfile(folder / name) for name in _CONFIGURATIONS):
        return True
    if "tool.jupytext" in text.start_of(folder / "pyproject.toml", text.MOST_BYTES):
        return True
    return folder.parent != folder and _is_configured(folder.parent)
