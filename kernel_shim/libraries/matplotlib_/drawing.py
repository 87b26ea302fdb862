"""
Names the attributes that drawing a figure sets, which are therefore no part of its value. One that
is missing here makes the drawing an uncertain change, so each entry is as narrow as it can be.
"""

import functools
from typing import Any

Names = frozenset[str]

NO_NAMES: Names = frozenset()


def _names(text: str) -> Names:
    return frozenset(text.split())


# These lead to the object's owner or to its listeners, or tell whether it needs a redraw.
_OF_EVERY_CLASS = _names(
    "_axes axes figure _parent_figure _root_figure parent _parent axis _axis canvas _renderer "
    "_callbacks callbacks stale_callback _remove_method _stale stale"
)
_BY_CLASS = {
    "Figure": _names("_axobservers _canvas_callbacks _axstack _cachedRenderer"),
    "_AxesBase": _names("_stale_viewlims _viewLim _position"),
    "Axes3D": _names("M invM _view_u _view_v _view_w _frameon"),
    "Axis": _names("_tick_position majorTicks minorTicks"),
    "Tick": _names("_loc _text1_translate _text2_translate"),
    "Formatter": _names("locs _locs"),
    "ScalarFormatter": _names("offset format _format orderOfMagnitude _orderOfMagnitude"),
    "LogFormatter": _names("_sublabels"),
    "AutoDateFormatter": _names("_formatter"),
    "ConciseDateFormatter": _names("offset_string"),
    "AutoMinorLocator": _names("ndivs"),
    "Colormap": _names("_isinit _lut"),
    "Line2D": _names("_invalidx _invalidy _x _y _xy _x_filled _path _transformed_path _subslice"),
    "Line3D": _names("_xorig _yorig"),
    "Annotation": _names("_transform _transformSet _arrow_relpos"),
    "_ImageBase": _names("_imcache"),
    "Patch": _names("_patch_transform"),
    "Ellipse": _names("_path"),
    "Shadow": _names("_shadow_transform"),
    "Wedge": _names("_path"),
    "Spine": _names("_path _width _height"),
    "FancyArrowPatch": _names("_dpi_cor"),
    "Cell": _names("_x0 _y0"),
    "OffsetBox": _names("_offset offset_transform dpi_transform ref_offset_transform"),
    "InsetIndicator": _names("_connectors"),
    "Collection": _names(
        "_edge_is_mapped _face_is_mapped _mapped_colors _edgecolors _facecolors _transforms"
    ),
    "Quiver": _names("_dpi_at_last_init _paths _trans_scale _transform span"),
    "QuiverKey": _names("_dpi_at_last_init _transform _transformSet vector"),
    "Line3DCollection": _names("_paths"),
    "Poly3DCollection": _names("_paths _facecolors2d _edgecolors2d zorder"),
    "Path3DCollection": _names(
        "_data_scale _offset_zordered _offsets _vzs _z_markers_idx _sizes _linewidths zorder"
    ),
}
_PLACE = _names("_x _y _transform _transformSet")
_BOX = _PLACE | _names("_width _height _mutation_scale")
_LINE = _names("_xorig _yorig")
_ROTATED_TEXT = _PLACE | _names(
    "_rotation _rotation_mode _horizontalalignment _verticalalignment _text"
)
_COLOURS = _names("_original_edgecolor _original_facecolor")  # saving sets them again, as numbers
_TICK_LINES = ("tick1line", "tick2line", "gridline")
_TICK_LABELS = ("label1", "label2")
_ON_A_CIRCLE = {
    **dict.fromkeys(_TICK_LABELS, _names("_rotation")),
    **dict.fromkeys(("tick1line", "tick2line"), _names("_marker")),
}

# What an owner sets on its parts, by the owner's class and its attribute that holds the part.
_BY_OWNER: dict[str, dict[str, Names]] = {
    "FigureBase": {"patch": _COLOURS},
    "_AxesBase": {"patch": _COLOURS},
    "XTick": {
        **dict.fromkeys(_TICK_LABELS, _names("_text _x")),
        **dict.fromkeys(_TICK_LINES, _names("_xorig")),
    },
    "YTick": {
        **dict.fromkeys(_TICK_LABELS, _names("_text _y")),
        **dict.fromkeys(_TICK_LINES, _names("_yorig")),
    },
    "ThetaTick": _ON_A_CIRCLE,
    "RadialTick": _ON_A_CIRCLE,
    "Axis": {"offsetText": _names("_text")},
    "XAxis": {"offsetText": _names("_y")},
    "YAxis": {"offsetText": _names("_y")},
    "Text": {"_bbox_patch": _BOX},
    "Annotation": {
        "arrow_patch": _BOX | _names("_posA_posB _arrow_transmuter patchA shrinkA shrinkB")
    },
    "Legend": {"legendPatch": _BOX},
    "Cell": {"_text": _PLACE},
    "QuiverKey": {"text": _PLACE},
    "PolarAxes": {"patch": _names("center r theta1 theta2 width")},
}
_SET_BY_LAYOUT = _names("subplotpars _originalPosition bbox_relative _autopos")
_OF_AN_AXIS_IN_3D = {**dict.fromkeys(("label", "offsetText"), _ROTATED_TEXT), "line": _LINE}
_OF_A_TICK_IN_3D = dict.fromkeys(_TICK_LABELS, _ROTATED_TEXT) | dict.fromkeys(_TICK_LINES, _LINE)
_TITLES = ("title", "_left_title", "_right_title")


@functools.cache
def _of_class(kind: type) -> tuple[Names, dict[str, Names]]:
    own = _OF_EVERY_CLASS
    of_parts: dict[str, Names] = {}
    for base in kind.__mro__:
        own |= _BY_CLASS.get(base.__name__, NO_NAMES)
        for attribute, names in _BY_OWNER.get(base.__name__, {}).items():
            of_parts[attribute] = of_parts.get(attribute, NO_NAMES) | names
    return own, of_parts


def set_on(part: Any) -> Names:
    """Return the attributes that drawing sets on this object, whichever other one owns it."""
    kind: type = type(part)
    found = _of_class(kind)[0]
    members = vars(part)
    if "_colorbar" in members and "_box_aspect" in members:
        found |= {"_box_aspect"}
    if not _SET_BY_LAYOUT.isdisjoint(members) and has_layout_engine(part):
        found |= _SET_BY_LAYOUT | _PLACE if members.get("_autopos") else _SET_BY_LAYOUT
    return found


def has_layout_engine(artist: Any) -> bool:
    """Tell whether each drawing lays the artist's figure out anew. After `tight_layout()`, none does."""
    members = vars(artist)
    figure = members.get("_root_figure") or members.get("_parent_figure") or members.get("figure")
    if figure is not None and figure is not artist:
        return has_layout_engine(figure)
    return type(members.get("_layout_engine")).__name__ not in (
        "NoneType",
        "PlaceHolderLayoutEngine",
    )


def set_on_parts_of(owner: Any) -> dict[str, Names]:
    """Return what else drawing sets on the owner's parts, by the attribute that holds each."""
    kind: type = type(owner)
    found = _of_class(kind)[1]
    members = vars(owner)
    if "tick1line" in members and getattr(members.get("_axes"), "name", "") == "3d":
        return _OF_A_TICK_IN_3D
    if "_axinfo" in members:  # an axis in three dimensions, whose class has no name of its own
        return _OF_AN_AXIS_IN_3D
    if members.get("_autolabelpos"):
        found = {**found, "label": _names("_y" if owner.axis_name in ("x", "theta") else "_x")}
    if members.get("_autotitlepos"):
        found = {**found, **dict.fromkeys(_TITLES, _names("_y"))}
    return found
