"""`[tool.flowbook]` in pyproject.toml."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from flowbook_cli import rules
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import discovery, structured, text
from flowbook_cli.settings import LEVELS, OUTPUTS, Settings

_Check = tuple[Callable[[Any], bool], str]


def _is_amount(value: Any) -> bool:
    return type(value) in (int, float) and value >= 0


_FLAG: _Check = (lambda value: isinstance(value, bool), "true or false")
_TEXT: _Check = (lambda value: isinstance(value, str), "text")
_TEXTS: _Check = (
    lambda value: isinstance(value, list) and all(isinstance(item, str) for item in value),
    "a list of texts",
)
_PER_NOTEBOOK: dict[str, _Check] = {
    **dict.fromkeys(("select", "ignore", "masks"), _TEXTS),
    **dict.fromkeys(("strict", "enforce", "compare-outputs", "use-history", "lax"), _FLAG),
    **dict.fromkeys(("seed", "pin-outputs"), _FLAG),
    **dict.fromkeys(("python", "kernel", "sanitize-file"), _TEXT),
    **dict.fromkeys(("timeout", "slow-cell"), (_is_amount, "a number of seconds")),
    "tolerance": (
        lambda value: type(value) in (int, float) and 0 <= value < 1,
        "a number from 0 to below 1",
    ),
    "fail-on": (lambda value: value in LEVELS, "`outputs`, `hazards` or `all`"),
}
_PER_PROJECT: dict[str, _Check] = {
    **_PER_NOTEBOOK,
    **dict.fromkeys(("restore-files", "cache", "incremental", "record"), _FLAG),
    **dict.fromkeys(("exclude", "include"), _TEXTS),
    "baseline": _TEXT,
    "cache-size": (
        lambda value: _is_amount(value) and math.isfinite(value),
        "a number of megabytes",
    ),
    "jobs": (lambda value: type(value) is int and value >= 0, "a whole number"),
    "per-file": (
        lambda value: isinstance(value, dict) and all(isinstance(v, dict) for v in value.values()),
        "a table of patterns, each with a table of settings",
    ),
}
_PER_FILE: dict[str, _Check] = {
    **_PER_NOTEBOOK,
    "needs": (
        lambda value: isinstance(value, dict) and all(isinstance(v, str) for v in value.values()),
        'a table of files, each with the notebook that makes it, as in { "a.csv" = "make.ipynb" }',
    ),
}
_SETTING_NAMES = frozenset(member.name for member in fields(Settings))


@dataclass
class Config:
    root: Path
    values: dict[str, Any] = field(default_factory=dict)
    per_file: dict[str, dict[str, Any]] = field(default_factory=dict)

    def excludes(self, path: Path) -> bool:
        return any(discovery.matches(p, path, self.root) for p in self.values.get("exclude", ()))

    def includes(self, path: Path) -> bool:
        return any(discovery.matches(p, path, self.root) for p in self.values.get("include", ()))

    def settings_for(self, path: Path, options: Mapping[str, Any]) -> Settings:
        matching = [v for p, v in self.per_file.items() if discovery.matches(p, path, self.root)]
        merged: dict[str, Any] = {}
        for layer in (self.values, *matching, options):
            if "python" in layer or "kernel" in layer:
                merged.update(python=None, kernel=None)
            if layer is options and "select" in layer:  # asking for a rule overrides ignoring it
                merged["ignore"] = tuple(set(merged.get("ignore", ())) - set(layer["select"]))
            if layer.get("lax"):  # as `--nbval-lax`
                merged.update(compare_outputs=False, fail_on=OUTPUTS)
            for key in layer.keys() & _SETTING_NAMES:
                adds_up = key in ("ignore", "masks", "needs")
                merged[key] = (*merged.get(key, ()), *layer[key]) if adds_up else layer[key]
        return Settings(**merged)


class Configs:
    """Each path takes the nearest pyproject.toml above it that has the table."""

    def __init__(self, fixed: Path | None = None) -> None:
        self._fixed = fixed and _read(fixed)
        if fixed and not self._fixed:
            raise FlowBookError(f"{fixed}: has no [tool.flowbook] table")
        self._by_folder: dict[Path, Config | None] = {}
        self._empty = Config(discovery.repository_root(Path.cwd()))

    def of(self, path: Path) -> Config:
        start = Path(os.path.abspath(path))
        for folder in () if self._fixed else (start, *start.parents):
            if folder not in self._by_folder:
                candidate = folder / "pyproject.toml"
                self._by_folder[folder] = _read(candidate) if os.path.isfile(candidate) else None
            if found := self._by_folder[folder]:
                return found
        return self._fixed or self._empty

    def assume(self, config: Config) -> None:
        """As if its folder's pyproject.toml held it."""
        self._by_folder[config.root] = config

    def finder(self, excludes: Iterable[str] = (), *, sifts: bool = False) -> discovery.Finder:
        def is_excluded(path: Path) -> bool:
            by_option = any(discovery.matches(pattern, path, Path.cwd()) for pattern in excludes)
            return by_option or self.of(path).excludes(path)

        return discovery.Finder(is_excluded, lambda path: self.of(path).includes(path), sifts)


def _read(path: Path) -> Config | None:
    source = text.read(path).text
    if "flowbook" not in source:
        return None
    return parse(source, path)


def parse(source: str, path: Path) -> Config | None:
    table = structured.at(structured.toml_table(source, path), "tool", "flowbook")
    if table is None:
        return None
    root, where = Path(os.path.abspath(path)).parent, f"{path}: [tool.flowbook"
    if not isinstance(table, dict):
        raise FlowBookError(f"{where}] must be a table")
    values = _checked(table, _PER_PROJECT, f"{where}]", root)
    per_file = {
        pattern: _checked(inner, _PER_FILE, f'{where}.per-file."{pattern}"]', root)
        for pattern, inner in values.pop("per_file", {}).items()
    }
    return Config(root, values, per_file)


def _checked(
    table: dict[str, Any], keys: dict[str, _Check], where: str, root: Path
) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        if key not in keys:
            raise FlowBookError(f"{where}: unknown key `{key}`{rules.suggestion(key, keys)}")
        is_valid, expected = keys[key]
        if not is_valid(value):
            raise FlowBookError(f"{where}: `{key}` must be {expected}")
        if key in ("select", "ignore"):
            rules.check_selectors(value, f"{where}: `{key}`")
        elif key == "masks":
            check_patterns(value, f"{where}: `masks`")
        elif key in ("baseline", "sanitize-file"):
            value = root / value
        elif key == "needs":
            value = [(root / path, root / notebook) for path, notebook in value.items()]
        elif key == "python" and (root / value).exists():
            value = str(root / value)
        values[key.replace("-", "_")] = tuple(value) if isinstance(value, list) else value
    return values


def check_patterns(patterns: Iterable[str], where: str) -> None:
    for pattern in patterns:
        try:
            re.compile(pattern)
        except re.error as error:
            raise FlowBookError(
                f"{where}: {pattern!r} is no regular expression: {error}"
            ) from error
