"""Describes a figure by its data, in a way that depends on no font and on no library's version."""

import hashlib
from dataclasses import dataclass, field


@dataclass
class FigureData:
    """Each line of a description states one fact, and the floats in a line have one unit."""

    content: list[str] = field(default_factory=list)  # texts, series and colours
    style: list[str] = field(default_factory=list)  # sizes, ticks, grids and the like
    # A digest of the machine's own settings and default font, on which the style may depend.
    defaults: str = ""
    renderer: str = ""  # all else that decides on its pixels


def digest_of_picture(picture: bytes) -> str:
    """Return the key by which a picture among the outputs is matched with its figure's data."""
    return hashlib.sha256(picture).hexdigest()[:24]
