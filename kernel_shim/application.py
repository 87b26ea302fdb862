"""Starts ipykernel's application with our kernel in it."""

import importlib.util
import sys

LIVE_FLAG = "--live"


def run() -> None:
    is_live = LIVE_FLAG in sys.argv
    if is_live:
        sys.argv.remove(LIVE_FLAG)
    launcher = importlib.util.find_spec("ipykernel_launcher")
    if launcher is not None and launcher.origin:
        sys.argv[0] = launcher.origin

    from ipykernel.kernelapp import IPKernelApp

    if is_live:
        from kernel_shim.live.kernel import LiveKernel

        app = IPKernelApp.instance(kernel_class=LiveKernel)
    else:
        from kernel_shim.kernel import ShimKernel

        app = IPKernelApp.instance(kernel_class=ShimKernel)
        app.config.HistoryManager.hist_file = ":memory:"  # a check is no part of the user's history
    app.initialize(sys.argv[1:])
    app.start()  # type: ignore[no-untyped-call]
