"""Reports a Python or a library that this version of FlowBook was not made for."""

import sys

from kernel_shim import events
from kernel_shim.probes.probe import Probe

NEWEST_PYTHON = (3, 15)


class CompatibilityProbe(Probe):
    def finish_cell(self) -> None:
        for package, detail in sorted(self._context.hooks.failed_packages.items()):
            self._recorder.add(events.HookFailed(package, detail))
        if sys.version_info[:2] > NEWEST_PYTHON:
            self._recorder.add(events.UnsupportedPython("{}.{}".format(*sys.version_info)))
