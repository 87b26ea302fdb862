"""Makes a worker process tell its kernel what it reads."""

from types import FrameType
from typing import Any

from kernel_shim import events
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files.channel import INPUTS, UNKNOWN_INPUTS, WorkerChannel
from kernel_shim.probes.modules.imports import local_module_executed
from kernel_shim.trace import Event, Trace


def report_inputs(context: TrackingContext, channel: WorkerChannel) -> None:
    """Report each path that this process uses, and each input that can't be named."""
    reported: set[str] = set()

    def on_path(path: str) -> None:
        if path not in reported:
            reported.add(path)
            channel.report(path, INPUTS)

    def on_exec(arguments: tuple[Any, ...], frame: FrameType) -> None:
        if local_module_executed(arguments[0], frame) is not None:
            on_path(arguments[0].co_filename)

    context.signals.path_used.connect(on_path)
    context.hooks.on_audit("exec", on_exec)
    context.recorder.trace = _ReportingTrace(channel)


class _ReportingTrace(Trace):
    def __init__(self, channel: WorkerChannel) -> None:
        super().__init__()
        self._channel = channel

    def add(self, event: Event) -> None:
        super().add(event)
        if isinstance(event, events.ExternalInput):
            self._channel.report(f"a worker process uses {event.what}", UNKNOWN_INPUTS)
        elif isinstance(event, events.UnknownInput):
            self._channel.report(event.reason, UNKNOWN_INPUTS)
