"""
Defines dictionary keys that notice being looked up.

A dict compares a key with `==` unless it is the very object asked for, so a `str` subclass sees
every lookup: from bytecode, `eval`, `dict.get`, C code and copies of the dict alike. The dict
stays a plain dict. Once a key has told what it knows, its class is switched to one that compares
in C.
"""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any


class Key(str):
    __slots__ = ("listener", "name")

    listener: Callable[["Key", FrameType], None]
    name: str

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return str, (str.__str__(self),)


class ArmedKey(Key):
    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        equal = str.__eq__(self, other)
        if equal is True:
            self.listener(self, sys._getframe(1))
        return equal

    def __hash__(self) -> int:
        # A key that was got by iterating finds itself without any comparison.
        # Libraries only do that to copy the dict, and the copy keeps these keys.
        caller = sys._getframe(1)
        if caller.f_globals.get("__name__") == "__main__":
            self.listener(self, caller)
        return str.__hash__(self)


def make_key(name: str, listener: Callable[[Key, FrameType], None]) -> Key:
    key = Key(name)
    key.name, key.listener = str.__str__(name), listener
    return key


def arm(key: Key) -> None:
    key.__class__ = ArmedKey


def disarm(key: Key) -> None:
    key.__class__ = Key
