"""Starts ipykernel's application with our kernel in it."""

import gc
import importlib.util
import sys

LIVE_FLAG = "--live"


def _leave_out_the_debugger() -> None:
    """Loading debugpy is a fifth of a kernel's start, and ipykernel can do without it."""
    if "debugpy" not in sys.modules:
        sys.modules["debugpy"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("ipykernel.debugger")
        finally:
            del sys.modules["debugpy"]


def run() -> None:
    is_live = LIVE_FLAG in sys.argv
    if is_live:
        sys.argv.remove(LIVE_FLAG)
    launcher = importlib.util.find_spec("ipykernel_launcher")
    if launcher is not None and launcher.origin:
        sys.argv[0] = launcher.origin

    gc.disable()  # start-up makes many objects, and little garbage
    from ipykernel.kernelapp import IPKernelApp

    _leave_out_the_debugger()
    if is_live:
        from kernel_shim.live.kernel import LiveKernel

        app = IPKernelApp.instance(kernel_class=LiveKernel)
    else:
        from kernel_shim.kernel import ShimKernel

        app = IPKernelApp.instance(kernel_class=ShimKernel)
        app.config.HistoryManager.hist_file = ":memory:"  # a check is no part of the user's history
    app.initialize(sys.argv[1:])  # type: ignore[no-untyped-call]
    gc.freeze()
    gc.enable()
    app.start()  # type: ignore[no-untyped-call]
