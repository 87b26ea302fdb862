"""
Compares matplotlib's figures. Drawing rewrites positions, ticks and transforms all over a figure,
so its value is taken to be what the user sets: which artists it has, and their data, text and
style. A difference in any other attribute that drawing leaves alone is an uncertain change.
"""

import sys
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
_DRAWN = frozenset(
    "_stale stale _invalid _invalidx _invalidy _x _y _xy _x_filled _transformed_path _renderer "
    "_subslice _imcache _stale_viewlims _facecolors _edgecolors _tightbbox _text _xorig "
    "_yorig _path _original_facecolor _original_edgecolor _offset _loc _transformSet _transforms "
    "_edge_is_mapped _face_is_mapped _mapped_colors _mutation_scale patchA shrinkA shrinkB "
    "_width _height _arrow_relpos _tick_position locs _locs offset format _format orderOfMagnitude "
    "_orderOfMagnitude _sublabels offset_string".split()
)
_PARTS = (
    ("matplotlib.artist", "Artist"),
    ("matplotlib.axis", "Ticker"),
    ("matplotlib.markers", "MarkerStyle"),
    ("matplotlib.ticker", "TickHelper"),
)
_OF_THE_LAST_DRAWING = ("_dpi_", "_last_", "_cache")
_OWNERS = frozenset(
    {"_axes", "axes", "figure", "_parent_figure", "_root_figure", "parent", "_parent", "axis"}
)
_PLAIN = frozenset({int, float, str, bool, type(None)})
_TICKS = ("locs", "seq", "fmt", "_nbins", "_scientific", "_useOffset")


def _artist(artist: Any, scan: Scan) -> object:
    """Let any part stand for its whole figure, since showing the figure shows them all."""
    if scan.is_saving:
        return _parts(artist)
    figure = vars(artist).get("_parent_figure") or vars(artist).get("figure")
    if figure is not None:
        return figure
    scan.uncertain(_all_attributes(artist))
    return _describe(artist, scan)


def _figure(figure: Any, scan: Scan) -> object:
    if scan.is_saving:
        return _parts(figure)
    scan.shares(identity(figure))
    members = vars(figure)
    scan.uncertain(_all_attributes(figure))
    own = [members.get(name) for name in ("texts", "legends", "lines", "patches", "images")]
    return (
        figure.bbox_inches.get_points().tolist() if "bbox_inches" in members else None,
        [_describe(artist, scan) for artists in own for artist in artists or ()],
        [_axes(axes, scan) for axes in members.get("_localaxes", ())],
        members.get("subfigs"),
        figure.patch._facecolor,  # saving sets the colour again, as numbers
        # A layout engine sets the margins at each drawing.
        None
        if members.get("_layout_engine")
        else getattr(members.get("subplotpars"), "__dict__", None),
    )


def _tick_helper(helper: Any, scan: Scan) -> None:
    scan.uncertain(_all_attributes(helper))


def _all_attributes(figure: Any) -> list[object]:
    """Return what drawing leaves alone, in this figure or other object and in all its parts."""
    part_types = tuple(
        getattr(sys.modules[module], name) for module, name in _PARTS if module in sys.modules
    )
    found: list[object] = []
    pending, seen = [figure], {identity(figure)}
    for artist in pending:
        for name, value in sorted(vars(artist).items()):
            if name in _DRAWN or name in _OWNERS or name.startswith(_OF_THE_LAST_DRAWING):
                continue
            kind = type(value)
            if kind in _PLAIN:
                found += () if value is None else (name, value)
                continue
            items = value if kind is list or kind is tuple else (value,)
            if name in ("majorTicks", "minorTicks"):  # new ones are copied from the first
                items = value[:1] if name == "majorTicks" else ()
            elif kind.__name__ == "ndarray" or (items and type(items[0]) in _PLAIN):
                found += (name, value)
            elif name == "_originalPosition" and not vars(figure).get("_layout_engine"):
                found += (name, value._points.tolist())
            elif kind is dict:
                found += [item for item in value.items() if type(item[1]) in _PLAIN]
            elif kind.__name__ in ("FontProperties", "CapStyle", "JoinStyle"):
                found += (name, str(vars(value)) if kind.__name__[0] == "F" else value.name)
            elif kind is not list and kind is not tuple:
                found += (name, kind.__name__)
            for item in items:
                if issubclass(type(item), part_types) and identity(item) not in seen:
                    seen.add(identity(item))
                    pending.append(item)
    return found


def _axes(axes: Any, scan: Scan) -> object:
    fixed = [axes.title, axes._left_title, axes._right_title, *axes.spines.values()]
    if axes.legend_ is not None:
        fixed += [axes.legend_, axes.legend_.get_title(), *axes.legend_.texts]
    return (
        _describe(axes, scan),
        [_describe(artist, scan) for artist in fixed],
        [(_describe(artist, scan), _geometry(artist)) for artist in axes._children],
        [_axis(axis, axes, scan) for axis in axes._axis_map.values()],
    )


def _axis(axis: Any, axes: Any, scan: Scan) -> object:
    limits = axes._viewLim.intervalx if axis.axis_name == "x" else axes._viewLim.intervaly
    tickers = [
        (
            _which(ticker, scan),
            [vars(ticker).get(name) for name in _TICKS if _is_fixed(ticker, name)],
        )
        for ticker in (axis.major._locator, axis.major._formatter, axis.minor._locator)
        if ticker is not None
    ]
    if not axes._stale_viewlims.get(axis.axis_name):  # else drawing is yet to work them out
        scan.uncertain(limits.tolist())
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
    found = [(name, members[name]) for name in sorted(_STYLE & members.keys())]
    font = members.get("_fontproperties")
    colours = members.get("_colorizer", artist)
    scale = vars(colours).get("_norm")
    return (
        _which(artist, scan),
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
    """Return, for a snapshot, the lists, artists and tick settings that a change can reach."""
    return [
        value
        for name, value in vars(artist).items()
        if name not in ("_remove_method", "stale_callback", "_callbacks", "callbacks", "canvas")
    ]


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
    "matplotlib.Affine2D": made_of("_mtx", ignore="_invalid _inverted _parents"),
    "matplotlib.GridSpecBase": made_of("_nrows", "_ncols"),
    "matplotlib.Bbox": made_of("_points", ignore="_invalid _parents _minpos _ignore"),
    **{
        f"matplotlib.{name}": STATELESS
        for name in "RcParams TransformNode FigureCanvasBase CallbackRegistry".split()
    },
}
