"""
Turns the dataclasses of a report into JSON data.

A schema lists each field as published or internal, so a new field can neither be left out of a
report nor become part of a public format by accident.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Schema:
    """Says which fields of a dataclass a format publishes. It raises if one is not declared."""

    dataclass_type: type
    published: Sequence[str]  # in the order of the keys; a property may be among them
    internal: Sequence[str] = ()

    def __post_init__(self) -> None:
        kind = self.dataclass_type
        fields = {field.name for field in dataclasses.fields(kind)}
        declared = [*self.published, *self.internal]
        problems = {
            "declared neither published nor internal": fields.difference(declared),
            "declared twice": {name for name in declared if declared.count(name) > 1},
            "not a field": {n for n in declared if n not in fields and not hasattr(kind, n)},
        }
        for problem, names in problems.items():
            if names:
                raise TypeError(f"{kind.__name__}: {problem}: {', '.join(sorted(names))}")

    def without(self, *names: str) -> "Schema":
        """Return a schema in which these fields are internal."""
        published = [name for name in self.published if name not in names]
        return Schema(self.dataclass_type, published, [*self.internal, *names])


def to_json(value: Any, schemas: Sequence[Schema]) -> Any:
    """Convert a value to JSON data. Every dataclass in it must have one of the schemas."""
    if isinstance(value, list | tuple):
        return [to_json(item, schemas) for item in value]
    if isinstance(value, dict):
        return {key: to_json(item, schemas) for key, item in value.items()}
    if not dataclasses.is_dataclass(value):
        return value
    for schema in schemas:
        if isinstance(value, schema.dataclass_type):
            return {name: to_json(getattr(value, name), schemas) for name in schema.published}
    raise TypeError(f"{type(value).__name__} has no schema in this format")
