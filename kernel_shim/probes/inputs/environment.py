"""Observes which environment variables a result may depend on, and who read them."""

import os
from types import CodeType, FrameType

from kernel_shim import events
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import is_importing, stack
from kernel_shim.protocol import ALL_VARIABLES, ALL_VARIABLES_BUT_THE_RUNS
from kernel_shim.snapshots.origins import STANDARD, is_users


class EnvironmentReads:
    def __init__(self, context: TrackingContext) -> None:
        self._recorder = context.recorder
        self._libraries = context.libraries
        # The names and patterns that a library or an import has read, and may have kept.
        self.remembered: set[str] = set()
        self._listing: set[CodeType] = set()  # the functions of libraries that go through them all
        context.signals.environment_read.connect(self._on_read)
        context.libraries.on_each(lambda library, module: self._add_own_prefix(module.__name__))

    def _add_own_prefix(self, package: str) -> None:
        """Count the variables that are named after a library, since its native code may read them."""
        self._add(f"{package.upper()}_*", is_remembered=True)

    def _on_read(self, name: str | bytes | None, frame: FrameType) -> None:
        """Note the read of a variable, or with None for a name that all of them were listed."""
        if name in self.remembered:  # a library may ask for it in a loop
            return
        with self._recorder:
            reader = next(filter(_is_outside_standard_library, stack(frame)), frame)
            module = str(reader.f_globals.get("__name__"))
            by_user = is_users(module) or module.startswith("IPython.core.magics")
            if name is None:
                pattern = ALL_VARIABLES if by_user else self._listed_by(module, reader.f_code)
            elif reader.f_code in self._listing:
                return
            else:
                pattern = os.fsdecode(name)
            if pattern not in self.remembered:
                self._add(pattern, is_remembered=not by_user or is_importing(reader))

    def _listed_by(self, module: str, code: CodeType) -> str:
        self._listing.add(code)
        package = module.partition(".")[0]
        library = self._libraries.find(package)
        is_known = library is not None and library.has_known_inputs
        return f"{package.upper()}_*" if is_known else ALL_VARIABLES_BUT_THE_RUNS

    def _add(self, pattern: str, *, is_remembered: bool) -> None:
        self._recorder.add_once(events.EnvironmentRead(pattern))
        if is_remembered:
            self.remembered.add(pattern)


def _is_outside_standard_library(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    package = module.partition(".")[0]
    return is_users(module) or (package not in STANDARD and package != "kernel_shim")
