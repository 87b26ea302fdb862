"""Compares widgets, which the front end can change too."""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import STATELESS, Adapter, Scan
from kernel_shim.snapshots.hashing import identity

_FROM_THE_FRONT_END = frozenset({"outputs", "msg_id", "_view_count"})
_BOOKKEEPING = frozenset({"comm", "log", "_property_lock", "_states_to_send"})


def _widget(widget: Any, scan: Scan) -> object:
    scan.shares(identity(widget))
    values = widget._trait_values
    shown = {key for key in values.get("keys", ()) if key[0] != "_"} - _FROM_THE_FRONT_END
    rest = values.keys() - shown - _FROM_THE_FRONT_END - _BOOKKEEPING
    scan.uncertain({key: values[key] for key in sorted(rest)})
    return {key: values.get(key) for key in sorted(shown)}


LIBRARY = Library(
    {
        "ipywidgets.Widget": Adapter(_widget, ignores=("_trait_values",), attaches_itself=True),
        "ipywidgets._InteractFactory": STATELESS,
    },
    has_front_end=True,
    incidental_entropy=["ipywidgets"],
    has_observed_paths=True,
    has_known_inputs=True,
)
