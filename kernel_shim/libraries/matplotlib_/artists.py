"""
Reads what an artist shows, in the units of the data. It leaves out what drawing works out, such as
where an arrow's head or a contour's label lies, since that changes with fonts and versions.
"""

import sys
from typing import Any, NamedTuple

from kernel_shim.libraries.matplotlib_.summaries import as_floats, colour, colours, number, numbers


class Mark(NamedTuple):
    """One artist. Those of one kind have the same keys in `series`."""

    kind: str
    appearance: str
    series: dict[str, Any]  # arrays of numbers, each in one unit
    text: str = ""


def is_a(value: Any, *names: str) -> bool:
    return any(base.__name__ in names for base in type(value).__mro__)


def _coordinates(points: Any, names: str = "xy") -> dict[str, Any]:
    columns = as_floats(points).reshape(-1, len(names)).T
    return dict(zip(names, columns, strict=True))


def _joined(arrays: Any, width: int = 2) -> Any:
    numpy = sys.modules["numpy"]
    parts = [as_floats(array).reshape(-1, width) for array in arrays]
    return numpy.concatenate(parts) if parts else numpy.empty((0, width))


def of_line(line: Any) -> Mark:
    parts = []
    if line.get_linestyle() != "None":
        parts += [colour(line.get_color(), line.get_alpha()), repr(line.get_linestyle())]
        parts.append(f"width {number(line.get_linewidth())}")
        parts += [] if line.get_drawstyle() == "default" else [line.get_drawstyle()]
    marker = line.get_marker()
    if not isinstance(marker, str) or marker.lower() not in ("none", "", " "):
        name = repr(marker) if isinstance(marker, str | int | tuple) else "custom"
        face, edge = line.get_markerfacecolor(), line.get_markeredgecolor()
        parts.append(f"marker {name} size {number(line.get_markersize())}")
        parts += [colour(face, line.get_alpha()), f"edge {colour(edge)}"]
        parts.append(f"width {number(line.get_markeredgewidth())}")
    if hasattr(line, "_verts3d"):
        return Mark("3D line", " ".join(parts), dict(zip("xyz", line._verts3d, strict=True)))
    return Mark("line", " ".join(parts), _coordinates(line.get_xydata()))


def of_patch(patch: Any) -> Mark:
    appearance = colour(patch.get_facecolor())
    if (edge := colour(patch.get_edgecolor())) != "none" and patch.get_linewidth():
        appearance += (
            f" edge {edge} {patch.get_linestyle()!r} width {number(patch.get_linewidth())}"
        )
    if patch.get_hatch():
        appearance += f" hatch {patch.get_hatch()!r}"
    kind, series = _shape_of(patch)
    return Mark(kind, appearance, series)


def _shape_of(patch: Any) -> tuple[str, dict[str, Any]]:
    members = vars(patch)
    if is_a(patch, "FancyArrowPatch"):
        ends = members.get("_verts3d") or members.get("_posA_posB") or []
        return "arrow", {"ends": ends, "size": [patch.get_mutation_scale()]}
    if is_a(patch, "Wedge"):
        radii = [*patch.center, patch.r, patch.width or 0]
        return "wedge", {"angles": [patch.theta1, patch.theta2], "centre and radii": radii}
    if is_a(patch, "Ellipse"):
        size = [patch.width, patch.height]
        angles = [patch.angle, members.get("theta1", 0), members.get("theta2", 360)]
        return "ellipse", {"centre": patch.center, "size": size, "angles": angles}
    if is_a(patch, "Shadow"):
        return "shadow", {}
    if "_segment3d" in members:
        return "3D shape", _coordinates(members["_segment3d"], "xyz")
    if is_a(patch, "FancyBboxPatch"):
        return "rectangle", _coordinates(patch.get_bbox().get_points())
    points = patch.get_patch_transform().transform(patch.get_path().vertices)
    # `axvspan` makes a polygon in some versions, and a rectangle in others.
    if len(points) == 5 and all(len(set(column)) <= 2 for column in points.T.tolist()):
        return "rectangle", _coordinates([points.min(axis=0), points.max(axis=0)])
    return "shape", _coordinates(points)


def _colour_scale(artist: Any) -> tuple[str, dict[str, Any]]:
    """Return the colour map's name and the values that it maps."""
    limits = [float("nan") if limit is None else limit for limit in artist.get_clim()]
    ends = artist.get_cmap()([0.0, 0.3, 0.7, 1.0])
    appearance = f"{type(artist.norm).__name__} through {colours(ends)}"
    if isinstance(artist.get_alpha(), int | float):
        appearance += f" alpha {number(artist.get_alpha())}"
    return appearance, {"values": artist.get_array(), "colour limits": limits}


def of_image(image: Any) -> Mark:
    appearance, series = _colour_scale(image)
    shape = image.get_array().shape
    if len(shape) > 2:  # its values are colours
        appearance = f"alpha {image.get_alpha()}" if isinstance(image.get_alpha(), float) else ""
        series["colour limits"] = []
    if image.get_interpolation() not in ("antialiased", "auto"):  # two names for the default
        appearance += f" {image.get_interpolation()}"
    series["extent"] = image.get_extent()
    return Mark("image", f"{shape} from the {image.origin} {appearance}".strip(), series)


def of_collection(collection: Any) -> Mark:
    members = vars(collection)
    kind, series = _geometry_of(collection)
    if collection.get_array() is not None:
        appearance, mapped = _colour_scale(collection)
        kind, series = f"coloured {kind}", series | mapped
    elif kind.startswith("3D"):  # drawing sorts their colours by depth
        appearance = colours(members.get("_facecolor3d", members["_facecolors"]))
    else:
        appearance = colours(members["_facecolors"])
    edges = members["_edgecolors"]
    if not members.get("_edge_is_mapped") and not isinstance(edges, str) and len(edges):
        appearance += f" edge {colours(members.get('_edgecolor3d', edges))}"
    appearance += f" width {numbers(sorted(set(map(float, collection.get_linewidths()))))}"
    if any(dashes for _, dashes in collection.get_linestyles()):
        appearance += f" dashes {numbers(collection.get_linestyles()[0][1] or [])}"
    if collection.get_hatch():
        appearance += f" hatch {collection.get_hatch()!r}"
    return Mark(kind, appearance, series)


def _geometry_of(collection: Any) -> tuple[str, dict[str, Any]]:
    members = vars(collection)
    if is_a(collection, "ContourSet"):
        series = {"levels": collection.levels, "range": [collection.zmin, collection.zmax]}
        # Labels cut gaps as wide as their text into the lines.
        if not members.get("labelTexts") and "_3dverts_codes" not in members:
            points = _joined(path.vertices for path in collection.get_paths())
            for name, values in _coordinates(points).items() if len(points) else ():
                series[name] = [values.min(), values.mean(), values.max()]
        return "contours", {"x": [], "y": [], **series}
    if is_a(collection, "Quiver"):
        lengths = {"u": collection.U, "v": collection.V, "width": [collection.width or 0]}
        scale = {"scale": [collection.scale or 0]}
        return f"arrows from the {collection.pivot}", _coordinates(collection.XY) | lengths | scale
    if is_a(collection, "Barbs"):
        return "barbs", {"x": collection.x, "y": collection.y, "u": collection.u, "v": collection.v}
    if is_a(collection, "QuadMesh"):
        return "mesh", _coordinates(collection.get_coordinates())
    if "_offsets3d" in members:
        series = dict(zip("xyz", members["_offsets3d"], strict=True))
        return "3D points", series | {"sizes": members.get("_sizes3d", []), **_marker(collection)}
    if "_segments3d" in members:
        return "3D lines", _coordinates(_joined(members["_segments3d"], 3), "xyz")
    if is_a(collection, "Poly3DCollection"):
        return "3D surface", _coordinates(_corners_of_surface(members), "xyz")
    if is_a(collection, "PathCollection"):
        series = _coordinates(collection.get_offsets())
        if "draw" in members:  # seaborn spreads a swarm as it is drawn, by the room that it has
            spread = min(series, key=lambda name: float(series[name].std()))
            series[spread] = []
        return "points", series | {"sizes": collection.get_sizes(), **_marker(collection)}
    outlines = _coordinates(_joined(path.vertices for path in collection.get_paths()))
    offsets = collection.get_offsets()
    kind = "lines" if is_a(collection, "LineCollection") else "areas"
    return kind, outlines | {"offsets": offsets if offsets.any() else []}


def _marker(collection: Any) -> dict[str, Any]:
    """Return the number of corners and the size of each marker's outline."""
    outlines = [path.vertices for path in collection.get_paths()[:100]]
    return {"marker": [one for corners in outlines for one in (len(corners), abs(corners).sum())]}


def _corners_of_surface(members: dict[str, Any]) -> Any:
    if "_faces" not in members:  # before matplotlib 3.10
        return members["_vec"][:3].T
    faces = members["_faces"]
    is_padding = members.get("_invalid_vertices", False)
    return faces[~is_padding] if getattr(is_padding, "ndim", 0) == 2 else faces


def of_text(text: Any) -> Mark:
    series = {"position": text.get_unitless_position()}
    kind = "text"
    appearance = colour(text.get_color(), text.get_alpha())
    if hasattr(text, "get_position_3d"):
        series = {"position": text.get_position_3d()}
    elif is_a(text, "Annotation"):
        kind = "annotation"
        series["target"] = [text.convert_xunits(text.xy[0]), text.convert_yunits(text.xy[1])]
        if text.arrow_patch is not None:
            appearance += f" arrow {colour(text.arrow_patch.get_edgecolor())}"
            appearance += f" {colour(text.arrow_patch.get_facecolor())}"
    if (box := text.get_bbox_patch()) is not None:
        appearance += f" on {colour(box.get_facecolor())}"
    return Mark(kind, appearance, series, repr(str(text.get_text())))
