"""Makes the workers of a process pool keep the same journal as their kernel, however they start."""

import atexit
import functools
import os
import tempfile
from collections.abc import Callable, Iterable
from typing import Any

from kernel_shim.probes.files.channel import WorkerChannel, WorkerConfig
from kernel_shim.probes.hooks import Hooks
from kernel_shim.undo.project import SCRATCH_PREFIX

PACKAGE_FOLDER = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
LAUNCHER = os.path.join(PACKAGE_FOLDER, "launch.py")

_JOIN = """
import runpy, sys
if "kernel_shim" not in sys.modules and sys.version_info >= (3, 10):
    runpy.run_path({launcher!r})["load_package"]()
if "kernel_shim" in sys.modules:
    from kernel_shim.worker import join
    join({channel!r})
"""


class _Joiner:
    """Joins the process that unpickles it."""

    def __init__(self, channel: str) -> None:
        self._code = _JOIN.format(launcher=LAUNCHER, channel=channel)

    def __reduce__(self) -> tuple[Any, ...]:
        return exec, (self._code, {})


class Workers:
    def __init__(self, hooks: Hooks, on_spawn: Callable[[], None]) -> None:
        self.channel: WorkerChannel | None = None  # from the first other process on
        self.scratch: str | None = None  # the folder in which to make the channel
        self._hooks = hooks
        self._on_spawn = on_spawn
        self._config: WorkerConfig | None = None
        self.follow(["multiprocessing.spawn"])

    def follow(self, spawners: Iterable[str]) -> None:
        """Hook these modules, each of which hands a new process a dict whose extra keys are ignored."""
        for name in spawners:
            self._hooks.when_imported(name, self._wrap)

    def configure(self, config: WorkerConfig) -> None:
        if self.channel is not None and config != self._config:
            self.channel.post(config)
        self._config = config

    def open_channel(self) -> WorkerChannel | None:
        """Return the channel for a process that is about to start, if there is work for it to do."""
        config = self._config
        if self.channel is None and config and config.has_work:
            channel = WorkerChannel(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=self.scratch))
            channel.post(config)
            atexit.register(self._remove, channel, os.getpid())
            self.channel = channel
        return self.channel

    def _remove(self, channel: WorkerChannel, owner: int) -> None:
        with self._hooks.recorder:  # else it would be undone, as the notebook's doing
            if os.getpid() == owner:
                channel.remove()

    def _wrap(self, spawner: Any) -> None:
        original, recorder = spawner.get_preparation_data, self._hooks.recorder

        @functools.wraps(original)
        def get_preparation_data(*arguments: Any, **keywords: Any) -> Any:
            data = original(*arguments, **keywords)
            with recorder:
                self._on_spawn()
                if channel := self.open_channel():
                    data["flowbook"] = _Joiner(channel.path)
            return data

        spawner.get_preparation_data = get_preparation_data
