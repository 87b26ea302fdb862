"""Digests of a file's contents, and of a text."""

import hashlib

from kernel_shim.undo import copies

_CHUNK = 1 << 20


def of_file(path: str) -> str:
    hasher = hashlib.sha256()
    offset = 0
    with copies.reading(path) as read:
        while chunk := read(_CHUNK, offset):
            hasher.update(chunk)
            offset += len(chunk)
    return hasher.hexdigest()


def of_text(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()
