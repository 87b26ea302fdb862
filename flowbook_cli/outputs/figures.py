"""A figure among a cell's outputs, and what drew it."""

import base64
import binascii
import re
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flowbook_cli.inputs.notebooks import Json, joined

PNG, JPEG, SVG = "image/png", "image/jpeg", "image/svg+xml"
PICTURES = (SVG, PNG, JPEG)

_MATPLOTLIB = re.compile(rb"[Mm]atplotlib v(?:ersion ?)?(\d{1,3}(?:\.\d{1,3}){1,2})")
_HEAD = 3000  # the metadata comes before the pixels


@dataclass
class Figure:
    kind: str  # one of `PICTURES`, or a library that saves its charts as data
    content: Any  # base64, the text of an SVG, or a chart's data
    version: str | None = None  # of a chart's library, where it is given
    lineage: str = ""  # else something that changes with its version
    is_optional: bool = False

    @cached_property
    def data(self) -> bytes:
        if self.kind == SVG:
            return str(self.content).encode("utf-8", "replace")
        try:
            return base64.b64decode(self.content)
        except (binascii.Error, ValueError):
            return b""

    @property
    def maker(self) -> str | None:
        if self.kind not in PICTURES:
            return self.version and f"{self.kind} {self.version}"
        found = _MATPLOTLIB.search(self.data[:_HEAD])
        return found and f"matplotlib {found[1].decode()}"

    @property
    def density(self) -> int | None:
        """In dots per inch."""
        head = self.data[:_HEAD]
        if self.kind == PNG and (at := head.find(b"pHYs")) > 0 and len(head) > at + 8:
            return round(int(struct.unpack(">I", head[at + 4 : at + 8])[0]) * 0.0254)
        if self.kind == JPEG and head[6:10] == b"JFIF" and head[13:14] == b"\1":
            return int.from_bytes(head[14:16], "big")
        return None


def in_bundle(data: Json) -> Figure | None:
    for kind in PICTURES:
        if (content := joined(data.get(kind))) is not None:
            return Figure(kind, content if kind == SVG else "".join(content.split()))
    return None


def embedded(kind: str, encoded: str) -> Figure:
    figure = Figure(JPEG if kind == "image/jpg" else PNG if kind == SVG else kind, encoded)
    return Figure(SVG, figure.data.decode("utf-8", "replace")) if kind == SVG else figure
