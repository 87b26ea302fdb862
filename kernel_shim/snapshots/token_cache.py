"""Tokens for many values that reach the same objects, as a package's classes and functions do."""

from typing import Any

from kernel_shim.snapshots.fingerprint import fingerprint, token


class TokenCache:
    """One walk over all the values tells whether the tokens from last time still hold."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self._namespace = namespace
        self._of_all = b""
        self._of_each: list[str] = []

    def of(self, values: list[Any]) -> list[str]:
        whole = fingerprint(values, self._namespace)
        if whole.reach.has_failed or whole.visible != self._of_all:
            self._of_each = [token(value, self._namespace) for value in values]
            self._of_all = b"" if whole.reach.has_failed else whole.visible
        return self._of_each
