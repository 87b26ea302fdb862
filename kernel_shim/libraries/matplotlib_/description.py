"""Describes a rendered figure as lines of text: its texts, series and colours, and its style."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from kernel_shim.failures import InspectionError, inspects
from kernel_shim.libraries.matplotlib_ import artists, styles
from kernel_shim.libraries.matplotlib_.artists import Mark, is_a
from kernel_shim.libraries.matplotlib_.summaries import as_floats, colour, numbers, texts
from kernel_shim.model.figures import FigureData

_MOST_SEPARATE = 6  # artists of one kind in one axes; more are described together


def of_figure(figure: Any) -> FigureData:
    data = FigureData(style=list(styles.of_figure(figure)))
    for part in _with_subfigures(figure):
        data.content += [f"text {text.get_text()!r}" for text in _shown(part.texts)]
        data.content += [line for legend in part.legends for line in _legend(legend)]
        marks = [*_marks(artists.of_line, part.lines), *_marks(artists.of_patch, part.patches)]
        data.content += _lines_of([*marks, *_marks(artists.of_image, part.images)])
    if (background := colour(figure.get_facecolor())) not in ("#ffffff", "none"):
        data.content.append(f"background {background}")
    for number, axes in enumerate(_with_insets(figure.axes), 1):
        data.content += [f"axes {number}: {line}" for line in _content_of(axes)]
        data.style += [f"axes {number}: {line}" for line in styles.of_axes(axes)]
    return data


def _with_subfigures(figure: Any) -> Iterator[Any]:
    yield figure
    for part in figure.subfigs:
        yield from _with_subfigures(part)


def _with_insets(all_axes: Iterable[Any]) -> Iterator[Any]:
    for axes in all_axes:
        if axes.get_visible():
            yield axes
            yield from _with_insets(axes.child_axes)


def _shown(labels: Iterable[Any]) -> list[Any]:
    return [text for text in labels if text.get_visible() and text.get_text()]


def _content_of(axes: Any) -> Iterator[str]:
    for place in ("left", "center", "right"):
        if title := hasattr(axes, "_left_title") and axes.get_title(place):
            yield f"title {title!r}" if place == "center" else f"{place} title {title!r}"
    for name, axis in (
        styles.axis_by_name(axes).items() if axes.axison or styles.is_3d(axes) else ()
    ):
        if axis.get_visible():
            yield from (f"{name} label {text.get_text()!r}" for text in _shown([axis.label]))
        if axis.get_scale() != "linear":
            yield f"{name} scale {axis.get_scale()}"
        if labels := styles.named_positions(axis):
            yield f"{name} ticks {texts(labels)}"
        elif categories := getattr(axis.units, "_mapping", None):
            yield f"{name} categories {texts(repr(str(one)) for one in categories)}"
    if hasattr(axes, "_colorbar"):  # which shows only what another artist says
        return
    yield from _lines_of(
        [
            *_marks(artists.of_line, axes.lines),
            *_marks(artists.of_patch, axes.patches),
            *_marks(artists.of_collection, axes.collections),
            *_marks(artists.of_image, axes.images),
            *_marks(artists.of_text, styles.texts_in(axes)),
        ]
    )
    for table in axes.tables:
        cells = sorted(table.get_celld().items())
        yield f"table {texts(repr(cell.get_text().get_text()) for _, cell in cells)}"
        yield f"table colours {texts(colour(cell.get_facecolor()) for _, cell in cells)}"
    for artist in filter(None, [axes.get_legend(), *axes.artists]):
        if is_a(artist, "Legend"):
            yield from _legend(artist)
        elif is_a(artist, "AnchoredText"):
            yield f"text {artist.txt.get_text()!r}"
    if (background := colour(axes.get_facecolor())) not in ("#ffffff", "none"):
        yield f"background {background}"


def _legend(legend: Any) -> Iterator[str]:
    if legend.get_visible():
        title = "".join(f"{text.get_text()!r}: " for text in _shown([legend.get_title()]))
        yield f"legend {title}{texts(repr(text.get_text()) for text in legend.get_texts())}"
        handles = getattr(legend, "legend_handles", None) or getattr(legend, "legendHandles", ())
        shown = [one.get_color() for one in handles if is_a(one, "Line2D")]
        shown += [one.get_facecolor() for one in handles if is_a(one, "Patch")]
        if shown:
            yield f"legend colours {texts(map(colour, shown))}"


def _marks(read: Callable[[Any], Mark], group: Iterable[Any]) -> Iterator[Mark]:
    for artist in (artist for artist in group if artist.get_visible()):
        try:
            yield _flattened(read, artist)
        except InspectionError:  # a library's own kind of artist
            yield Mark("unreadable artist", type(artist).__name__, {})


@inspects
def _flattened(read: Callable[[Any], Mark], artist: Any) -> Mark:
    mark = read(artist)
    return mark._replace(series={k: as_floats(values).ravel() for k, values in mark.series.items()})


def _lines_of(marks: list[Mark]) -> Iterator[str]:
    by_kind: dict[str, list[Mark]] = {}
    for mark in marks:
        by_kind.setdefault(mark.kind, []).append(mark)
    for kind, group in by_kind.items():
        if len(group) > _MOST_SEPARATE:
            yield from _together(f"{kind} 1 to {len(group)}", group)
        else:
            for number, mark in enumerate(group, 1):
                yield from _together(f"{kind} {number}", [mark])


def _together(name: str, marks: list[Mark]) -> Iterator[str]:
    words = [texts(mark.text for mark in marks), texts(mark.appearance for mark in marks)]
    yield " ".join(filter(None, [f"{name}:", *words]))
    for key in marks[0].series:
        values = sys.modules["numpy"].concatenate([mark.series[key] for mark in marks])
        if len(values):
            yield f"{name}: {key} {numbers(values)}"
