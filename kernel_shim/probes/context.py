"""Holds what every probe can see of the kernel."""

from collections.abc import Callable
from typing import Any

from kernel_shim.analysis.context import CellContext
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import Location
from kernel_shim.probes.files.paths import Paths
from kernel_shim.probes.hooks import Hooks
from kernel_shim.probes.library import Libraries
from kernel_shim.probes.recorder import Recorder
from kernel_shim.probes.signals import Signals
from kernel_shim.probes.statements import StatementResolver
from kernel_shim.snapshots.fingerprint import Fingerprint


class TrackingContext:
    """The services that the probes share."""

    def __init__(self, shell: Any = None, root: str | None = None) -> None:
        """
        Create the services.

        A process other than a kernel has no `shell`, and is given its kernel's `root` folder.
        """
        self.shell = shell
        self.namespace: dict[str, Any] = {} if shell is None else shell.user_ns
        self.recorder = Recorder()
        self.signals = Signals()
        self.hooks = Hooks(self.recorder)
        self.paths = Paths(root)
        self.libraries = Libraries()
        # The last fingerprint of each variable. The probe for values keeps it up to date.
        self.fingerprints: dict[str, Fingerprint] = {}
        self.statements = StatementResolver(self.namespace, self.fingerprints)
        self._input_readers: dict[str, Callable[[Location], object]] = {}

        # The tracker sets these for each run.
        self.cell = CellContext()
        self.tracks_inputs = False  # so that a cache can tell whether the run still holds
        self.keeps_copies = False  # so that the run can be rolled back
        self.effects_to_undo = Effects()  # during a rollback

    def read_inputs_with(self, kind: str, reader: Callable[[Location], object]) -> None:
        """Register how to read the locations of this kind that a probe reports in `InputUsed`."""
        self._input_readers[kind] = reader

    def state_of_input(self, location: Location) -> object:
        """Return something that stays equal for as long as the input is unchanged."""
        return self._input_readers[location.kind](location)
