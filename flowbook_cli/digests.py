"""A digest of a file's contents, read in pieces."""

import hashlib


def of_file(path: str) -> str:
    hasher = hashlib.sha256()
    with open(path, "rb") as source:
        while chunk := source.read(1 << 20):
            hasher.update(chunk)
    return hasher.hexdigest()
