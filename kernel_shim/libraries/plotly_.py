"""Compares plotly's figures, which build parts of themselves when they are shown."""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import STATELESS, Adapter, Scan
from kernel_shim.snapshots.hashing import identity

# The objects that stand for parts of its data are made on demand.
_MIRRORS = tuple(
    "_data _layout _data_objs _layout_obj _data_validator _layout_validator _frames_validator".split()
)


def _plotly_figure(figure: Any, scan: Scan) -> object:
    scan.shares(identity(figure))
    return figure._data, figure._layout, figure._frame_objs


def _plotly_part(part: Any, scan: Scan) -> object:
    return part._parent if part._parent is not None else part._orphan_props


LIBRARY = Library(
    {
        "plotly.BaseFigure": Adapter(_plotly_figure, ignores=_MIRRORS),
        "plotly.BasePlotlyType": Adapter(_plotly_part, is_complete=True),
        "plotly.TemplatesConfig": STATELESS,
    },
    has_observed_paths=True,
    has_known_inputs=True,
    why_not_storable=lambda plotly: "it uses plotly, whose first figure may set up the page",
)
