"""Makes a process that the notebook started keep the same journal as its kernel."""

import atexit
import sys

from kernel_shim import libraries
from kernel_shim.tracking.files.channel import WorkerChannel
from kernel_shim.tracking.files.file_tracker import FileTracker
from kernel_shim.tracking.watcher import Scene

_child: FileTracker | None = None


def join(channel_path: str, *, is_child: bool = False) -> None:
    """
    Install the hooks on files. A pool's worker follows its kernel from one statement to the next,
    while a child that runs a script works for the statement that started it.
    """
    global _child
    if _child is not None and _child.become_worker():
        return
    channel, scene = WorkerChannel(channel_path), Scene()
    with scene.recorder:
        config = channel.config()
        if config is None:  # the kernel has ended
            return
        tracker = FileTracker(scene, join, channel=channel)
        libraries.install(scene)
        sys.dont_write_bytecode |= not config.writes_bytecode
        if is_child:
            _child = tracker
            tracker.become_child(config)
            atexit.register(tracker.finish_process)
    scene.recorder.active = True
