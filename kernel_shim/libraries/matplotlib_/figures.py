"""
Compares matplotlib's figures. Drawing rewrites positions, ticks and transforms all over a figure,
so its value is taken to be what the user sets: which artists it has, and their data, text and
style. A difference in any other attribute that drawing leaves alone is an uncertain change.
"""

import dataclasses
from typing import Any

from kernel_shim.libraries.matplotlib_ import drawing
from kernel_shim.libraries.matplotlib_.attributes import remaining_state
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
    """Let any part stand for its whole figure, since showing the figure shows them all."""
    if scan.is_saving:
        return _parts(artist)
    figure = vars(artist).get("_parent_figure") or vars(artist).get("figure")
    if figure is not None:
        return figure
    scan.uncertain(remaining_state(artist, scan))
    return _describe(artist, scan)


def _figure(figure: Any, scan: Scan) -> object:
    if scan.is_saving:
        return _parts(figure)
    scan.shares(identity(figure))
    members = vars(figure)
    scan.uncertain(remaining_state(figure, scan))
    own = [members.get(name) for name in ("texts", "legends", "lines", "patches", "images")]
    return (
        figure.bbox_inches.get_points().tolist() if "bbox_inches" in members else None,
        [_describe(artist, scan) for artists in own for artist in artists or ()],
        [_axes(axes, scan) for axes in members.get("_localaxes", ())],
        members.get("subfigs"),
        figure.patch._facecolor,  # saving sets the colour again, as numbers
        None if drawing.has_layout_engine(figure) else vars(figure.subplotpars),
    )


def _tick_helper(helper: Any, scan: Scan) -> None:
    scan.uncertain(remaining_state(helper, scan))


def _axes(axes: Any, scan: Scan) -> object:
    fixed = [axes.title, axes._left_title, axes._right_title, *axes.spines.values()]
    if axes.legend_ is not None:
        fixed += [axes.legend_, axes.legend_.get_title(), *axes.legend_.texts]
    return (
        _describe(axes, scan),
        [_describe(artist, scan) for artist in fixed],
        [(_describe(artist, scan), _geometry(artist)) for artist in axes._children],
        [_axis(name, axes, scan) for name in axes._axis_names],
    )


def _axis(axis_name: str, axes: Any, scan: Scan) -> object:
    axis = getattr(axes, f"{axis_name}axis")
    limits = axes._viewLim.intervalx if axis_name == "x" else axes._viewLim.intervaly
    tickers = [
        (
            _which(ticker, scan),
            [vars(ticker).get(name) for name in _TICKS if _is_fixed(ticker, name)],
        )
        for ticker in (axis.major._locator, axis.major._formatter, axis.minor._locator)
        if ticker is not None
    ]
    return (
        _describe(axis.label, scan),
        axis._scale.name,
        axis._visible,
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


def _which(part: Any, scan: Scan) -> object:
    return type(part).__name__ if scan.is_portable else identity(part)


def _describe(artist: Any, scan: Scan) -> object:
    members = vars(artist)
    style = (_STYLE & members.keys()) - drawing.set_on(artist)
    font = members.get("_fontproperties")
    colours = members.get("_colorizer", artist)
    scale = vars(colours).get("_norm")
    return (
        _which(artist, scan),
        [(name, members[name]) for name in sorted(style)],
        getattr(members.get("_marker"), "_marker", None),
        font and (font._size, font._weight, font._slant),
        scale and (scale._vmin, scale._vmax),
        getattr(vars(colours).get("_cmap"), "name", None),
    )


def _geometry(artist: Any) -> object:
    members = vars(artist)
    if "3D" in type(artist).__name__:
        return None
    drawn = drawing.set_on(artist)
    return [members[name] for name in _GEOMETRY if name in members and name not in drawn]


def _parts(artist: Any) -> list[Any]:
    """Return, for a snapshot, the lists, artists and tick settings that a change can reach."""
    return [
        value
        for name, value in vars(artist).items()
        if name not in ("_remove_method", "stale_callback", "_callbacks", "callbacks", "canvas")
    ]


def _transform(compared: Adapter) -> Adapter:
    """
    Return an adapter that compares as the given one does, but saves every attribute. Transforms
    cache each other's results, so a rollback must put all of them back together.
    """

    def state(transform: Any, scan: Scan) -> object:
        return _parts(transform) if scan.is_saving else compared.state(transform, scan)

    return dataclasses.replace(compared, state=state)


ADAPTERS: Table = {
    "matplotlib.FigureBase": Adapter(_figure, is_complete=True),
    "matplotlib.Artist": Adapter(_artist, is_complete=True),
    "matplotlib.Colorbar": made_of(
        "ax", ignore="_locator _minorlocator _formatter _minorformatter"
    ),
    "matplotlib.Colormap": made_of(
        "name", "N", "_rgba_bad", "_rgba_under", "_rgba_over", ignore="_lut _isinit"
    ),
    "matplotlib.Normalize": made_of("_vmin", "_vmax"),
    "matplotlib.Animation": made_of(
        "_fig",
        "_func",
        ignore="_draw_was_started frame_seq _save_seq _drawn_artists _base64_video _html_representation _video_size",
    ),
    "matplotlib.TickHelper": Adapter(_tick_helper, is_complete=True),
    "matplotlib.Affine2D": _transform(made_of("_mtx", ignore="_invalid _inverted _parents")),
    "matplotlib.GridSpecBase": made_of("_nrows", "_ncols"),
    "matplotlib.Bbox": _transform(made_of("_points", ignore="_invalid _parents _minpos _ignore")),
    "matplotlib.TransformNode": _transform(STATELESS),
    **{
        f"matplotlib.{name}": STATELESS
        for name in "RcParams FigureCanvasBase CallbackRegistry".split()
    },
}
