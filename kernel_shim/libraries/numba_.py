"""
Compares the functions that numba compiles. Each takes the globals that it uses as they are when it
is first called.
"""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan


def _compiled(dispatcher: Any, scan: Scan) -> object:
    scan.remembers()
    scan.uncertain([getattr(dispatcher, name, None) for name in ("doc", "locals", "targetoptions")])
    return dispatcher.py_func


# Their other attributes are the compiler's, and change with each new type of argument.
LIBRARY = Library(
    {
        **{
            f"numba.{name}": Adapter(_compiled, is_complete=True)
            for name in ("_DispatcherBase", "UFuncDispatcher")
        },
        "numba.DUFunc": Adapter(lambda function, scan: function._dispatcher, is_complete=True),
        "numba.GUFunc": Adapter(
            lambda function, scan: function.gufunc_builder.nb_func, is_complete=True
        ),
    },
    has_observed_paths=True,
)
