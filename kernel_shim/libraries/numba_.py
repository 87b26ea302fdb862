"""Compiled functions. Each takes the globals that it uses as they are when it is first called."""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan


def _compiled(dispatcher: Any, scan: Scan) -> object:
    scan.remembers()
    return dispatcher.py_func


LIBRARY = Library(
    {
        **{f"numba.{name}": Adapter(_compiled) for name in ("_DispatcherBase", "UFuncDispatcher")},
        "numba.DUFunc": Adapter(lambda function, scan: function._dispatcher),
        "numba.GUFunc": Adapter(lambda function, scan: function.gufunc_builder.nb_func),
    },
    has_known_set_up=True,
    has_observed_paths=True,
)
