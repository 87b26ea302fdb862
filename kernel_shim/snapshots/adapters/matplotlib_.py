"""
Figures. Drawing rewrites positions, ticks and transforms all over a figure, so its value is taken
to be what the user sets: which artists it has, and their data, text and style.
"""

from typing import Any

from kernel_shim.snapshots.adapter import STATELESS, Adapter, Scan, Table, made_of
from kernel_shim.snapshots.hashing import identity

_STYLE = frozenset(
    "_visible _alpha _label zorder _text _color _linestyle _linewidth _linewidths _markersize "
    "_markerfacecolor _markeredgecolor _drawstyle _original_facecolor _original_edgecolor _hatch "
    "_fill _xorig _yorig _offsets _A _extent _interpolation _rotation _horizontalalignment "
    "axison _frameon _aspect _facecolor _loc_real _radius _sizes _xmargin _ymargin".split()
)
_GEOMETRY = ("_x0", "_y0", "_width", "_height", "_center", "_x", "_y", "xy")
_TICKS = ("locs", "seq", "fmt", "_nbins", "_scientific", "_useOffset")


def _artist(artist: Any, scan: Scan) -> object:
    """Any part stands for its whole figure: showing the figure shows them all."""
    if scan.is_saving:
        return _parts(artist)
    figure = vars(artist).get("_parent_figure") or vars(artist).get("figure")
    return _describe(artist) if figure is None else figure


def _figure(figure: Any, scan: Scan) -> object:
    if scan.is_saving:
        return _parts(figure)
    scan.shares(identity(figure))
    members = vars(figure)
    own = [members.get(name) for name in ("texts", "legends", "lines", "patches", "images")]
    return (
        figure.bbox_inches.get_points().tolist() if "bbox_inches" in members else None,
        [_describe(artist) for artists in own for artist in artists or ()],
        [_axes(axes) for axes in members.get("_localaxes", ())],
        members.get("subfigs"),
        figure.patch._original_facecolor,
        # A layout engine sets the margins at each drawing.
        None if members.get("_layout_engine") else members.get("subplotpars"),
    )


def _axes(axes: Any) -> object:
    fixed = [axes.title, axes._left_title, axes._right_title, *axes.spines.values()]
    if axes.legend_ is not None:
        fixed += [axes.legend_, *axes.legend_.texts]
    return (
        _describe(axes),
        [_describe(artist) for artist in fixed],
        [(_describe(artist), _geometry(artist)) for artist in axes._children],
        [_axis(axis, axes) for axis in axes._axis_map.values()],
    )


def _axis(axis: Any, axes: Any) -> object:
    limits = axes._viewLim.intervalx if axis.axis_name == "x" else axes._viewLim.intervaly
    tickers = [
        (identity(ticker), [vars(ticker).get(name) for name in _TICKS if _is_fixed(ticker, name)])
        for ticker in (axis.major._locator, axis.major._formatter, axis.minor._locator)
        if ticker is not None
    ]
    return (
        _describe(axis.label),
        axis._scale.name,
        None if axis._autoscale_on else limits.tolist(),
        bool(limits[0] > limits[1]),
        [
            tick.label1._rotation
            for tick in vars(axis).get("majorTicks", ())[:1]
            if tick.label1._rotation
        ],
        dict(axis._major_tick_kw),
        dict(axis._minor_tick_kw),
        tickers,
    )


def _is_fixed(ticker: Any, name: str) -> bool:
    return name != "locs" or type(ticker).__name__ == "FixedLocator"


def _describe(artist: Any) -> object:
    members = vars(artist)
    found = [(name, members[name]) for name in sorted(_STYLE & members.keys())]
    font = members.get("_fontproperties")
    colours = members.get("_colorizer", artist)
    scale = vars(colours).get("_norm")
    return (
        identity(artist),
        [(name, value) for name, value in found if not _is_drawn(artist, name)],
        getattr(members.get("_marker"), "_marker", None),
        font and (font._size, font._weight, font._slant),
        scale and (scale._vmin, scale._vmax),
        getattr(vars(colours).get("_cmap"), "name", None),
    )


def _is_drawn(artist: Any, name: str) -> bool:
    # A patch's `_facecolor` is derived, and three-dimensional collections are re-sorted by depth.
    return (name == "_facecolor" and hasattr(artist, "_original_facecolor")) or (
        name in ("_offsets", "_sizes", "_linewidths") and "3D" in type(artist).__name__
    )


def _geometry(artist: Any) -> object:
    members = vars(artist)
    if "3D" in type(artist).__name__ or type(artist).__name__ == "Cell":
        return None
    return [members[name] for name in _GEOMETRY if name in members]


def _parts(artist: Any) -> list[Any]:
    """For a snapshot: the lists, artists and tick settings that a change can reach."""
    return [
        value
        for name, value in vars(artist).items()
        if name not in ("_remove_method", "stale_callback", "_callbacks", "callbacks", "canvas")
    ]


ADAPTERS: Table = {
    "matplotlib.FigureBase": Adapter(_figure),
    "matplotlib.Artist": Adapter(_artist),
    "matplotlib.Colorbar": made_of("ax"),
    "matplotlib.Colormap": made_of("name", "N", "_rgba_bad", "_rgba_under", "_rgba_over"),
    "matplotlib.Normalize": made_of("_vmin", "_vmax"),
    "matplotlib.Animation": made_of("_fig", "_func"),
    "matplotlib.GridSpecBase": made_of("_nrows", "_ncols"),
    "matplotlib.Bbox": made_of("_points"),
    **{
        f"matplotlib.{name}": STATELESS
        for name in "RcParams TransformNode FigureCanvasBase CallbackRegistry TickHelper".split()
    },
}
