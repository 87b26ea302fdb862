"""What all watchers share: one life cycle, and one view of the kernel."""

from dataclasses import dataclass, field
from typing import Any

from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.context import CellContext
from kernel_shim.tracking.files.paths import Paths
from kernel_shim.tracking.hooks import Hooks
from kernel_shim.tracking.library import Libraries
from kernel_shim.tracking.recorder import Recorder


@dataclass
class Scene:
    namespace: dict[str, Any] = field(default_factory=dict)
    shell: Any = None  # a worker process has none
    recorder: Recorder = field(default_factory=Recorder)
    context: CellContext = field(default_factory=CellContext)
    known: dict[str, Fingerprint] = field(default_factory=dict)  # the last of each variable
    paths: Paths = field(default_factory=Paths)
    libraries: Libraries = field(default_factory=Libraries)

    def __post_init__(self) -> None:
        self.hooks = Hooks(self.recorder)


class Watcher:
    """Watches one kind of location. It tells the others what it sees through the recorder."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._namespace = scene, scene.namespace
        self._recorder, self._context = scene.recorder, scene.context

    def begin_cell(self) -> None: ...

    def before_statement(self, statement: Statement) -> None: ...

    def before_inner_code(self, inner: Statement) -> None:
        """A magic or `eval` is about to run it, as part of the present statement."""

    def after_statement(self, statement: Statement) -> None: ...

    def finish_cell(self) -> None: ...

    def roll_back(self) -> None:
        """After `finish_cell`. What stays changed goes into the effects' `stuck`."""

    def release(self) -> None:
        """The run is over: let go of every copy."""

    def doubt_all(self) -> None:
        """Code ran outside any cell, as a widget's callback does."""
