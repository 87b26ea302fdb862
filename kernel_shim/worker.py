"""Makes a process that the notebook started keep the same journal as its kernel."""

import atexit
import sys

from kernel_shim import libraries
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files.channel import WorkerChannel
from kernel_shim.probes.files.probe import FilesProbe
from kernel_shim.probes.inputs import workers

_child: FilesProbe | None = None


def join(channel_path: str, *, is_child: bool = False) -> None:
    """
    Install the hooks on files. A pool's worker follows its kernel from one statement to the next,
    while a child that runs a script works for the statement that started it.
    """
    global _child
    channel = WorkerChannel(channel_path)
    config = channel.config()
    if config is None:  # the kernel has ended
        return
    if _child is not None and _child.become_worker():
        return
    context = TrackingContext(root=config.root)
    with context.recorder:
        files = FilesProbe(context, channel)
        files.serve_workers(join)
        libraries.install(context)
        if config.observes_inputs:
            workers.report_inputs(context, channel)
        sys.dont_write_bytecode |= not config.writes_bytecode
        if is_child:
            _child = files
            files.become_child(config)
            atexit.register(files.finish_process)
    context.recorder.is_active = True
