"""Sets two PNG, JPEG or SVG figures against each other."""

import base64
import contextlib
import hashlib
import re
from dataclasses import dataclass
from typing import Any

from flowbook_cli.outputs.figures import JPEG, SVG, Figure

SAME, DIFFERENT, UNKNOWN = "same", "different", "unknown"

_METADATA = re.compile(r"<metadata>[^\0]{0,3000}?</metadata>|<!--[^\0]{0,3000}?-->")
_ID = re.compile(r'(?<=id=")[^"]{1,200}|(?<=url\(#)[^)]{1,200}|(?<=href="#)[^"]{1,200}')
# A notebook's picture must not make us read other files.
_OUTSIDE = re.compile(r"""href\s{0,9}=\s{0,9}(?:"(?!#|data:)[^"]*"|'(?!#|data:)[^']*')""")
_WORDS = re.compile(r">([^<>]+)</(?:text|tspan)>")
_SVG_SIZE = 1000  # pixels, on its longer side


@dataclass
class FigureVerdict:
    outcome: str
    reason: str = ""  # how they differ, or why they can't be compared


def compare(saved: Figure, fresh: Figure, *, density_is_coded: bool) -> FigureVerdict:
    """`density_is_coded`: the notebook sets it itself, so another density is a change."""
    if saved.kind == fresh.kind and essence(saved) == essence(fresh):
        return FigureVerdict(SAME)
    from flowbook_cli.outputs import pixels  # numpy and Pillow are slow to import

    try:
        old, new = decoded(saved), decoded(fresh)
    except ValueError:
        return FigureVerdict(UNKNOWN, "not a picture that can be read")
    is_same_renderer = (saved.kind, saved.maker) == (fresh.kind, fresh.maker)
    is_same_density = saved.density == fresh.density
    if saved.kind == fresh.kind == SVG and is_same_renderer and _words(saved) != _words(fresh):
        return FigureVerdict(DIFFERENT, "its text differs")  # which no font may be here to draw
    if old.shape == new.shape and pixels.are_alike(
        old, new, is_lossy=JPEG in (saved.kind, fresh.kind)
    ):
        return FigureVerdict(SAME)
    if is_same_renderer and (is_same_density or density_is_coded):
        sizes = [f"{p.shape[1]}×{p.shape[0]}" for p in (old, new)]
        is_resized = old.shape != new.shape and saved.kind != SVG
        return FigureVerdict(
            DIFFERENT, " pixels, now ".join(sizes) if is_resized else "its pixels differ"
        )
    if (
        saved.maker
        and fresh.maker
        and pixels.differ_grossly(old, new, is_same_renderer=is_same_renderer)
    ):
        return FigureVerdict(DIFFERENT, "it shows something else")
    if saved.kind != fresh.kind:
        return FigureVerdict(UNKNOWN, "saved in another format")
    if is_same_renderer:
        return FigureVerdict(UNKNOWN, "saved at another pixel density")
    return FigureVerdict(UNKNOWN, f"drawn by {saved.maker or 'another program'}")


def decoded(figure: Figure) -> Any:
    """Raises ValueError for a damaged one."""
    from PIL import Image

    from flowbook_cli.outputs import pixels

    try:
        return pixels.decode(_rasterised(figure.content) if figure.kind == SVG else figure.data)
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(str(error)) from error


def digest(figure: Figure) -> str:
    """Return a digest of what the picture shows, whichever encoder compressed it."""
    data = essence(figure).encode("utf-8", "replace")
    if figure.kind != SVG:
        with contextlib.suppress(ValueError):
            pixels = decoded(figure)
            data = str(pixels.shape).encode() + pixels.tobytes()
    return hashlib.sha256(data).hexdigest()[:16]


def side_by_side(saved: Figure, fresh: Figure) -> list[str]:
    """Data URLs of the two, and of their difference if they can be read."""
    from flowbook_cli.outputs import pixels

    pictures = [(figure.kind, figure.data) for figure in (saved, fresh)]
    with contextlib.suppress(ValueError):
        pictures.append(("image/png", pixels.difference(decoded(saved), decoded(fresh))))
    return [f"data:{kind};base64,{base64.b64encode(data).decode()}" for kind, data in pictures]


def _rasterised(svg: str) -> bytes:
    import resvg_py

    text = _OUTSIDE.sub("", svg[max(svg.find("<svg"), 0) :])
    if "xmlns=" not in text[: text.find(">")]:  # a browser doesn't need it
        text = text.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"', 1)
    drawn = resvg_py.svg_to_bytes(
        text, dpi=96, skip_system_fonts="<text" not in text, width=_SVG_SIZE, height=_SVG_SIZE
    )
    return bytes(drawn)


def essence(figure: Figure) -> str:
    """Return the content as text, without the time and the random ids that an SVG holds."""
    if figure.kind != SVG:
        return str(figure.content)
    numbers: dict[str, str] = {}
    text = _METADATA.sub("", figure.content)
    return _ID.sub(lambda found: numbers.setdefault(found[0], str(len(numbers))), text)


def _words(figure: Figure) -> list[str]:
    return [" ".join(word.split()) for word in _WORDS.findall(figure.content)]
