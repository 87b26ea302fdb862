"""Writes and reads the JSON files of a cache, each after a line with its checksum."""

import json
from typing import Any

from kernel_shim import digests
from kernel_shim.undo.store import write_own


def write(path: str, data: object) -> None:
    payload = json.dumps(data)
    write_own(path, f"{digests.of_text(payload)}\n{payload}".encode())


def read(path: str) -> Any:
    """Return the data, or None if the file is missing or damaged."""
    try:
        with open(path, encoding="ascii") as file:
            checksum, _, payload = file.read().partition("\n")
        return json.loads(payload) if checksum == digests.of_text(payload) else None
    except (OSError, ValueError):
        return None
