"""Starts ipykernel's application with our kernel in it."""

import gc
import importlib.util
import json
import os
import sys
from typing import Any

from kernel_shim import ending, protocol

LIVE_FLAG = "--live"


def _leave_out_the_debugger() -> None:
    """Import ipykernel without debugpy, whose loading is a fifth of a kernel's start."""
    if "debugpy" not in sys.modules:
        sys.modules["debugpy"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("ipykernel.debugger")
        finally:
            del sys.modules["debugpy"]


def _drop_no_output(app: Any) -> None:
    """
    Lift ZeroMQ's limit on the queue of outputs.

    It drops messages once a reader is 1,000 behind, and the limit is fixed on binding.
    """
    import zmq

    original = app.init_iopub

    def init_iopub(context: Any) -> None:
        context.setsockopt(zmq.SNDHWM, 0)
        original(context)

    app.init_iopub = init_iopub


def _measure_coverage() -> None:
    """
    Start coverage.py if `pytest --cov` asks for it.

    The cells themselves are left out, since they are no file that a report could show.
    """
    given = os.environ.pop(protocol.COVERAGE_VARIABLE, None)
    if given is None or importlib.util.find_spec("coverage") is None:
        return
    options = json.loads(given)
    options["omit"] += ["*/ipykernel_*/*.py", os.path.join(os.path.dirname(__file__), "*")]
    coverage = importlib.import_module("coverage").Coverage(
        config_file=False, data_suffix=True, auto_data=True, **options
    )
    quiet = ["no-data-collected", "module-not-imported", "module-not-measured", "already-imported"]
    coverage.set_option("run:disable_warnings", quiet)
    coverage.start()


def run() -> None:
    is_live = LIVE_FLAG in sys.argv
    if is_live:
        sys.argv.remove(LIVE_FLAG)
    launcher = importlib.util.find_spec("ipykernel_launcher")
    if launcher is not None and launcher.origin:
        sys.argv[0] = launcher.origin

    gc.disable()  # start-up makes many objects, and little garbage
    if not is_live:
        ending.hasten()
    from ipykernel.kernelapp import IPKernelApp

    _leave_out_the_debugger()
    if is_live:
        from kernel_shim.live.kernel import LiveKernel

        app = IPKernelApp.instance(kernel_class=LiveKernel)
    else:
        from kernel_shim.kernel import ShimKernel
        from kernel_shim.probes import native_output

        app = IPKernelApp.instance(kernel_class=ShimKernel)
        app.config.HistoryManager.hist_file = ":memory:"  # a check is no part of the user's history
        _drop_no_output(app)
        native_output.install()
    app.initialize(sys.argv[1:])  # type: ignore[no-untyped-call]
    _measure_coverage()
    gc.freeze()
    gc.enable()
    app.start()  # type: ignore[no-untyped-call]
    ending.stop_control_thread(app)
