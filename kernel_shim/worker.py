"""Makes a process that the notebook started keep the same journal as its kernel."""

import sys

from kernel_shim import libraries
from kernel_shim.tracking.files.file_tracker import FileTracker
from kernel_shim.tracking.files.workers import WorkerChannel
from kernel_shim.tracking.watcher import Scene


def join(channel_path: str) -> None:
    channel, scene = WorkerChannel(channel_path), Scene()
    with scene.recorder:
        config = channel.config()
        sys.dont_write_bytecode |= bool(config and not config.writes_bytecode)
        FileTracker(scene, join, channel=channel)
        libraries.install(scene)
    scene.recorder.active = True
