"""Reports the variables that python-dotenv fills in, which it takes from a copy of the environment."""

import sys
from typing import Any

from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import Library


def _install(context: TrackingContext, dotenv: Any) -> None:
    def notice(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        context.signals.environment_read(arguments[0].name, sys._getframe())

    context.hooks.before_library_call(dotenv.variables.Variable, "resolve", notice)


LIBRARY = Library(install=_install, has_known_set_up=True, has_known_inputs=True)
