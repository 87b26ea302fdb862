"""
Tracks pandas' options. Each use of one for display is observed, since most cells that use pandas
show little.
"""

import sys
from typing import Any

from kernel_shim.probes.library import SettingGroup, SettingsByKey
from kernel_shim.probes.settings.observed_dict import Listener, ObservedDict


def _options(module: Any) -> dict[str, Any]:
    options: dict[str, Any] = sys.modules["pandas._config.config"]._global_config
    return options


def _flatten(options: dict[str, Any], prefix: str, found: SettingsByKey) -> SettingsByKey:
    for name, value in dict.items(options):
        if isinstance(value, dict):
            _flatten(value, f"{prefix}{name}.", found)
        else:
            found[prefix + name] = value
    return found


class _Options:
    def __init__(self, *, display: bool) -> None:
        self._display = display
        self._raw: dict[str, Any] = {}
        self._spelled: SettingsByKey = {}

    def __call__(self, module: Any) -> SettingsByKey:
        options = _options(module).items()
        ours = {name: value for name, value in options if (name == "display") == self._display}
        if ours != self._raw:
            self._raw, self._spelled = _copied(ours), _flatten(ours, "pd.options.", {})
        return self._spelled


def _copied(options: dict[str, Any]) -> dict[str, Any]:
    return {k: _copied(v) if isinstance(v, dict) else v for k, v in dict.items(options)}


def _set_option(module: Any, key: str, value: Any) -> None:
    module.set_option(key.removeprefix("pd.options."), value)


def _listen(module: Any, listener: Listener) -> None:
    ObservedDict.replace(_options(module), "display", "pd.options.", "pandas display", listener)


SETTINGS = [
    SettingGroup("pandas display", "pandas", _Options(display=True), _set_option, listen=_listen),
    SettingGroup("pandas", "pandas", _Options(display=False), _set_option, users=("pandas",)),
]
