"""
Describes how a figure is laid out and lettered. It takes only what the notebook can have set, and
nothing that is measured from the text, such as automatic ticks and margins.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from kernel_shim.failures import InspectionError, inspects
from kernel_shim.libraries.matplotlib_.artists import is_a
from kernel_shim.libraries.matplotlib_.summaries import colour, number, numbers, texts

_MARGINS = ("left", "right", "bottom", "top", "wspace", "hspace")


def axis_by_name(axes: Any) -> dict[str, Any]:
    return {name: getattr(axes, f"{name}axis") for name in "xyz" if hasattr(axes, f"{name}axis")}


def is_3d(axes: Any) -> bool:
    return hasattr(axes, "zaxis")


def of_figure(figure: Any) -> Iterator[str]:
    # seaborn widens a figure by the measured width of its legend.
    inches = figure.get_size_inches()[1 if figure.legends else 0 :]
    yield f"size {numbers(inches)} at {number(figure.dpi)} dpi"
    if getattr(figure, "_layout_engine", True) is None:
        yield f"margins {numbers([getattr(figure.subplotpars, name) for name in _MARGINS])}"
    yield from _lettering("texts", figure.texts)
    if chosen := [text for text in figure.texts if not getattr(text, "_autopos", False)]:
        yield f"texts at {numbers([text.get_unitless_position() for text in chosen])}"
    for legend in figure.legends:
        yield from _legend(legend)


def of_axes(axes: Any) -> Iterator[str]:
    if hasattr(axes, "_colorbar"):
        yield f"{axes._colorbar.orientation} colour bar, extended at {axes._colorbar.extend}"
        info = getattr(axes, "_colorbar_info", {})
        sizes = [info.get(name, 0) for name in ("shrink", "aspect", "fraction", "pad")]
        yield f"colour bar {numbers(sizes)}"
        yield from _lettering("labels", [axes.xaxis.label, axes.yaxis.label])
        return
    yield _placement(axes)
    titles = [getattr(axes, name, None) for name in ("_left_title", "title", "_right_title")]
    yield from _lettering("title", filter(None, titles))
    yield from _lettering("texts", texts_in(axes))
    if axes.get_legend() is not None:
        yield from _legend(axes.get_legend())
    for name, axis in axis_by_name(axes).items():
        yield from (f"{name} {line}" for line in _of_axis(axes, name, axis))


def texts_in(axes: Any) -> list[Any]:
    """Return the texts but a contour's labels, sorted, since versions add a pie's in other orders."""
    labels = {id(text) for one in axes.collections for text in getattr(one, "labelTexts", ())}
    own = (text for text in axes.texts if id(text) not in labels)
    return sorted(own, key=lambda text: str(text.get_text()))


def _placement(axes: Any) -> str:
    spec = axes.get_subplotspec() if hasattr(axes, "get_subplotspec") else None
    if spec is not None:
        spec = spec.get_topmost_subplotspec()
        grid = spec.get_gridspec()
        ratios = [*grid.get_width_ratios(), *grid.get_height_ratios()]
        parts = [f"in the grid at {tuple(map(int, spec.get_geometry()))}"]
        parts += [f"ratios {numbers(ratios)}"] if len(set(ratios)) > 1 else []
    elif axes.get_axes_locator() is None:
        parts = [f"at {numbers(axes.get_position(original=True).bounds)}"]
    else:
        parts = ["inset"]
    if axes.name != "rectilinear":
        parts.append(axes.name)
    if is_3d(axes):
        parts.append(f"seen from {numbers([axes.elev, axes.azim])}")
    elif not axes.axison:
        parts.append("axis off")
    elif hidden := sorted(name for name, spine in axes.spines.items() if not spine.get_visible()):
        parts.append(f"no spine {' '.join(hidden)}")
    if not isinstance(axes.get_aspect(), str):
        parts.append(f"aspect {number(axes.get_aspect())}")
    return ", ".join(parts)


def _of_axis(axes: Any, name: str, axis: Any) -> Iterator[str]:
    # To keep an aspect ratio, drawing may widen the limits to the room that the text leaves.
    is_adjusted = axes.get_aspect() != "auto" and axes.get_adjustable() == "datalim"
    limits = numbers(axis.get_view_interval())
    # For `hist2d`, some versions set the limits to those of the data, and others leave them.
    is_tight = limits == numbers(axis.get_data_interval())
    if not (getattr(axes, f"get_autoscale{name}_on")() or is_adjusted or is_tight):
        yield f"limits {limits}"
    elif axis.get_inverted():
        yield "inverted"
    if not axis.get_visible() or not (axes.axison or is_3d(axes)):
        return
    yield from _lettering("label", [axis.label])
    locator = axis.get_major_locator()
    ticks = list(vars(axis).get("majorTicks", ()))
    if is_a(locator, "FixedLocator"):
        yield f"ticks at {numbers(locator.locs)}"
        if (labels := _fixed_labels(axis)) and not named_positions(axis):
            yield f"ticks labelled {texts(labels)}"
    elif is_a(axis.get_major_formatter(), "FuncFormatter", "PercentFormatter"):
        with contextlib.suppress(InspectionError):  # it may know only the values of its ticks
            yield f"ticks like {_sample_label(axis)!r}"
    if is_a(locator, "MultipleLocator"):
        yield f"ticks every {number(locator._edge.step)}"
    if isinstance(pattern := getattr(axis.get_major_formatter(), "fmt", None), str):
        yield f"ticks as {pattern!r}"
    if ticks and not is_3d(axes) and not is_a(locator, "NullLocator"):
        yield _appearance_of_ticks(axis, ticks[0])


def _fixed_labels(axis: Any) -> list[str]:
    if is_a(axis.get_major_formatter(), "ScalarFormatter", "LogFormatter"):
        return []
    ticks = list(vars(axis).get("majorTicks", ()))[: len(axis.get_major_locator().locs)]
    return [repr(tick.label1.get_text()) for tick in ticks]


def named_positions(axis: Any) -> list[str]:
    """
    Return the labels, if every position has one, as each bar or box does.

    Other fixed ticks may have been picked by a library, as many as the font leaves room for.
    """
    locator = axis.get_major_locator()
    if not is_a(locator, "FixedLocator"):
        return []
    steps = {second - first for first, second in itertools.pairwise(locator.locs)}
    return _fixed_labels(axis) if steps <= {1} else []


@inspects
def _sample_label(axis: Any) -> str:
    """Format one value, as each drawing does for every tick. Which ticks there are depends on fonts."""
    return str(axis.get_major_formatter()(float(f"{max(axis.get_data_interval()):.2g}"), 0))


def _appearance_of_ticks(axis: Any, tick: Any) -> str:
    label = tick.label1
    parts = [f"ticks of size {number(tick._size)}"]
    if label.get_visible() or tick.label2.get_visible():
        parts.append(f"labels {number(label.get_fontsize())} {colour(label.get_color())}")
        if axis.axes.name != "polar" and label.get_rotation():
            parts.append(f"turned {number(label.get_rotation())}")
    if (grid := tick.gridline).get_visible():
        parts.append(f"grid {colour(grid.get_color(), grid.get_alpha())} {grid.get_linestyle()!r}")
        parts.append(f"width {number(grid.get_linewidth())}")
    if axis._minor_tick_kw.get("gridOn"):
        parts.append("minor grid")
    return ", ".join(parts)


def _lettering(name: str, labels: Iterable[Any]) -> Iterator[str]:
    found = [_letters(text) for text in labels if text.get_visible() and text.get_text()]
    if found:
        yield f"{name} in {texts(found)}"


def _letters(text: Any) -> str:
    parts = [number(text.get_fontsize()), colour(text.get_color())]
    parts += [str(one) for one in (text.get_fontweight(), text.get_fontstyle()) if one != "normal"]
    if not is_3d(text.axes):  # there the view decides
        parts += [text.get_horizontalalignment(), text.get_verticalalignment()]
        parts += [f"turned {number(text.get_rotation())}"] if text.get_rotation() else []
    return " ".join(parts)


def _legend(legend: Any) -> Iterator[str]:
    if not legend.get_visible():
        return
    columns = getattr(legend, "_ncols", None) or getattr(legend, "_ncol", 1)
    frame = "framed" if legend.get_frame_on() else "unframed"
    yield f"legend at {legend._loc}, {frame}, in {columns} columns of size {number(legend._fontsize)}"
    if (anchor := getattr(legend._bbox_to_anchor, "_bbox", None)) is not None:
        yield f"legend anchored at {numbers(anchor.bounds)}"
