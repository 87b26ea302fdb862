"""Plotly figures, widgets and images, which build parts of themselves when they are shown."""

from typing import Any

from kernel_shim.snapshots.adapter import STATELESS, Adapter, Scan, Table
from kernel_shim.snapshots.hashing import identity


def _plotly_figure(figure: Any, scan: Scan) -> object:
    scan.shares(identity(figure))
    return figure._data, figure._layout, figure._frame_objs


def _plotly_part(part: Any, scan: Scan) -> object:
    return part._parent if part._parent is not None else part._orphan_props


def _widget(widget: Any, scan: Scan) -> object:
    scan.shares(identity(widget))
    values = widget._trait_values
    # An output widget's contents, and the view count, are written by the front end.
    shown = [key for key in values.get("keys", ()) if key[0] != "_"]
    return {key: values.get(key) for key in shown if key not in ("outputs", "msg_id")}


def _image(image: Any, scan: Scan) -> object:
    scan.shares(identity(image))
    if vars(image).get("tile"):
        # Not loaded yet. Loading a second copy shows the pixels that this one will have.
        import importlib

        with importlib.import_module("PIL.Image").open(image.filename) as twin:
            return twin.mode, twin.size, scan.hash_bytes(twin.tobytes())
    return image.mode, image.size, scan.hash_bytes(image.tobytes())


ADAPTERS: Table = {
    "plotly.BaseFigure": Adapter(_plotly_figure),
    "plotly.BasePlotlyType": Adapter(_plotly_part),
    "plotly.TemplatesConfig": STATELESS,
    "ipywidgets.Widget": Adapter(_widget),
    "ipywidgets._InteractFactory": STATELESS,
    "PIL.Image": Adapter(_image),
}
