"""Reads the configuration of the `logging` module's loggers as settings, and puts one back."""

import weakref
from typing import Any

from kernel_shim.probes.library import SettingsByKey

_DISABLED = "logging.disable()"
_LEVEL_NAMES = "logging.addLevelName()"
_KEY_START = "logging.getLogger('"
_KEY_END = "')"
_UNCONFIGURED = (0, True, False, 0, ())


def read(logging: Any) -> SettingsByKey:
    """Return the level, the switches, the number of filters and the handlers of each configured logger."""
    found: SettingsByKey = {_DISABLED: logging.root.manager.disable}
    found[_LEVEL_NAMES] = dict(logging._levelToName), dict(logging._nameToLevel)
    for logger in (logging.root, *logging.root.manager.loggerDict.values()):
        if isinstance(logger, logging.Logger):
            handlers = tuple(map(_handler_state, logger.handlers))
            state = logger.level, logger.propagate, logger.disabled, len(logger.filters), handlers
            if state != _UNCONFIGURED:
                found[f"{_KEY_START}{logger.name}{_KEY_END}"] = state
    return found


def _handler_state(handler: Any) -> tuple[Any, ...]:
    """Describe a handler. Weak references tell a replaced one from the old one, and add to no token."""
    formatter = getattr(handler, "formatter", None)
    layout = [getattr(formatter, name, None) for name in ("_fmt", "datefmt")]
    return (
        _reference(handler),
        None if formatter is None else _reference(formatter),
        getattr(handler, "level", 0),
        len(getattr(handler, "filters", ())),
        type(handler).__name__,
        type(formatter).__name__,
        *layout,
    )


def _reference(value: Any) -> Any:
    """Return a weak reference. A value that allows none is there by mistake, and stands for itself."""
    return weakref.ref(value) if type(value).__weakrefoffset__ else value


def write(logging: Any, key: str, state: Any) -> None:
    """Put a logger back. Raise ValueError if a handler or a formatter that it had is gone."""
    if key == _DISABLED:
        logging.disable(state)
        return
    if key == _LEVEL_NAMES:
        for table, saved in zip((logging._levelToName, logging._nameToLevel), state, strict=True):
            table.clear()
            table.update(saved)
        return
    logger = logging.getLogger(key.removeprefix(_KEY_START).removesuffix(_KEY_END))
    level, logger.propagate, logger.disabled, filter_count, handlers = state or _UNCONFIGURED
    logger.setLevel(level)
    del logger.filters[filter_count:]
    logger.handlers[:] = list(map(_restored_handler, handlers))


def _restored_handler(state: tuple[Any, ...]) -> Any:
    reference, formatter_reference, level, filter_count, *_ = state
    handler, formatter = (
        one() if type(one) is weakref.ref else one for one in (reference, formatter_reference)
    )
    if handler is None or (formatter_reference and formatter is None):
        raise ValueError("a handler or its formatter no longer exists")
    handler.level = level
    handler.formatter = formatter
    del handler.filters[filter_count:]
    return handler


def has_more_handlers(before: Any, after: Any) -> bool:
    return type(before) is type(after) is tuple and (len(after[-1]) > len(before[-1]))
