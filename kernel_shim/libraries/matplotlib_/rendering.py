"""Reports each picture that matplotlib renders, together with its figure's data."""

import contextlib
import hashlib
import io
import os
import platform
import sys
from collections.abc import Callable
from typing import Any

from kernel_shim.failures import InspectionError, inspects
from kernel_shim.libraries.matplotlib_ import description
from kernel_shim.model.figures import FigureData
from kernel_shim.probes.hooks import Hooks

_SUFFIXES = (".png", ".jpg", ".jpeg", ".svg")
_LARGEST_FILE = 50 << 20
_MOST_OF_A_CELL = 300  # an animation renders each of its frames
_OF_THE_BACKEND = ("backend", "backend_fallback", "interactive")


def intercept(hooks: Hooks, report: Callable[[bytes, FigureData], None]) -> None:
    """Wrap the one method through which both `savefig` and a notebook's display render a figure."""
    counts: dict[int, int] = {}  # by run

    def rendered(result: object, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        run = hooks.recorder.run_number
        counts[run] = counts.get(run, 0) + 1
        if counts[run] <= _MOST_OF_A_CELL:
            target = arguments[1] if len(arguments) > 1 else keywords.get("filename")
            # The command then finds no data for the picture, and says that it was not compared.
            with contextlib.suppress(InspectionError):
                if picture := _picture_in(target):
                    report(picture, _data_of(arguments[0].figure))

    hooks.when_imported(
        "matplotlib.backend_bases",
        lambda module: hooks.after_call(module.FigureCanvasBase, "print_figure", rendered),
    )


@inspects
def _picture_in(target: Any) -> bytes:
    if isinstance(target, io.BytesIO):
        return target.getvalue()
    if isinstance(target, io.StringIO):
        return target.getvalue().encode()
    path = os.fsdecode(target) if isinstance(target, str | os.PathLike) else ""
    if not path.lower().endswith(_SUFFIXES) or not os.path.isfile(path):
        return b""
    with open(path, "rb") as file:
        return file.read(_LARGEST_FILE)


@inspects
def _data_of(figure: Any) -> FigureData:
    with sys.modules["numpy"].errstate(all="ignore"):
        data = description.of_figure(figure)
    matplotlib = sys.modules["matplotlib"]
    freetype = sys.modules["matplotlib.ft2font"].__freetype_version__
    data.renderer = f"matplotlib {matplotlib.__version__}, FreeType {freetype}, {platform.system()}"
    data.defaults = _defaults(matplotlib, figure)
    return data


def _defaults(matplotlib: Any, figure: Any) -> str:
    """Return a digest of what a `matplotlibrc` has changed, and of the font that is at hand."""
    stock = dict(dict.items(matplotlib.rcParamsDefault))
    changed = sorted(
        (key, repr(value))
        for key, value in dict.items(matplotlib.rcParamsOrig)
        if key not in _OF_THE_BACKEND and repr(value) != repr(stock.get(key))
    )
    fonts = sys.modules["matplotlib.font_manager"]
    families = figure.axes[0].title.get_fontfamily() if figure.axes else []
    installed = {font.name for font in fonts.fontManager.ttflist}
    wanted = (
        name for family in families for name in matplotlib.rcParams.get(f"font.{family}", [family])
    )
    font = next((name for name in wanted if name in installed), "")
    return hashlib.sha256(ascii((changed, font)).encode()).hexdigest()[:12]
