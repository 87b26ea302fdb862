"""Stands in for the private dict behind `os.environ` or pandas' options, and reports each use."""

import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, Protocol

from kernel_shim.model.locations import SETTING, Location

# These look at the old value only in order to set a new one, or to put it back afterwards.
_SETTING_UP = frozenset(
    "setdefault __setattr__ set_option _set_option reset_option option_context __enter__ pop".split()
)


class Listener(Protocol):
    @property
    def is_listening(self) -> bool: ...
    def used(self, location: Location) -> None: ...
    def assigned(self, location: Location, value: Any) -> None: ...


class ObservedDict(dict[Any, Any]):
    def __init__(
        self, contents: dict[Any, Any], group: str, spell: Callable[[Any], str], listener: Listener
    ) -> None:
        super().__init__(contents)
        self._group, self._spell, self._listener = group, spell, listener

    @classmethod
    def replace(
        cls, holder: dict[str, Any], name: str, prefix: str, group: str, listener: Listener
    ) -> None:
        """Watch `holder[name]` and the dicts nested in it."""
        prefix = f"{prefix}{name}."
        options = holder[name]
        for inner in [key for key, value in options.items() if type(value) is dict]:
            cls.replace(options, inner, prefix, group, listener)
        holder[name] = cls(options, group, prefix.__add__, listener)

    def __getitem__(self, key: Any) -> Any:
        if self._listener.is_listening:
            self._note_use(key, sys._getframe(1))
        return dict.__getitem__(self, key)

    def _note_use(self, key: Any, frame: FrameType) -> None:
        if not _is_setting_up(frame):
            self._listener.used(Location(SETTING, self._group, self._spell(key)))

    def __iter__(self) -> Iterator[Any]:
        if self._listener.is_listening:
            self._listener.used(Location(SETTING, self._group))
        return dict.__iter__(self)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._note(key, value)
        dict.__setitem__(self, key, value)

    def __delitem__(self, key: Any) -> None:
        self._note(key, None)
        dict.__delitem__(self, key)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return dict, (list(dict.items(self)),)

    def _note(self, key: Any, value: Any) -> None:
        if self._listener.is_listening:
            self._listener.assigned(Location(SETTING, self._group, self._spell(key)), value)


class ObservedEnvironment(ObservedDict):
    """Also reports every read as it is, whether or not it counts as a use of a setting."""

    on_read: Callable[[Any, FrameType], None]

    def __getitem__(self, key: Any) -> Any:
        if self._listener.is_listening:
            self.on_read(key, sys._getframe(1))
            self._note_use(key, sys._getframe(1))
        return dict.__getitem__(self, key)

    def __iter__(self) -> Iterator[Any]:
        if self._listener.is_listening:
            self.on_read(None, sys._getframe(1))
        return super().__iter__()


def _is_setting_up(frame: FrameType | None) -> bool:
    for _ in range(3):
        if frame is None or frame.f_globals.get("__name__") == "__main__":
            return False
        if frame.f_code.co_name in _SETTING_UP:
            return True
        frame = frame.f_back
    return False
