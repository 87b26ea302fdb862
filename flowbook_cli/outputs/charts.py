"""Charts that are saved as data: plotly, Vega-Lite and bokeh, whichever renderer saved them."""

import base64
import json
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from flowbook_cli.inputs.notebooks import Json, joined
from flowbook_cli.outputs.figures import Figure

PLOTLY, VEGA, BOKEH = "plotly", "Vega-Lite", "bokeh"

_DECODER = json.JSONDecoder()
_SEPARATOR = re.compile(r"\s*,?\s*")
_PLOTLY_CALL = re.compile(r"""Plotly\.(?:newPlot|react)\(\s*["'][^"']{1,99}["']\s*,""")
_PLOTLY_FRAMES = re.compile(r"""Plotly\.addFrames\(\s*["'][^"']{1,99}["']\s*,""")
_VEGA_CALL = re.compile(r"\}\)\((?=\{)|\b(?:var|const|let) spec = (?=\{)")
_BOKEH_DOCUMENTS = re.compile(r"""docs_json = (?=\{)|<script type="application/json"[^>]{0,99}>""")
_BOKEH_ROOT = re.compile(r"\s*<div [^>]{0,300}data-root-id=[^>]{0,300}></div>\s*")
_COUNTED_NAME = re.compile(r"(param|view|selector)_?[0-9a-f]{1,20}")
_THEME = ("paper_bgcolor", "plot_bgcolor", "colorway", "font")
_FULL_TEMPLATE = 15  # kinds of trace
_CODES = {
    "i1": "b",
    "u1": "B",
    "i2": "h",
    "u2": "H",
    "i4": "i",
    "u4": "I",
    "f4": "f",
    "f8": "d",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}


def is_set_up(data: Json) -> bool:
    """Whether the output only loads a library, or makes room for a chart."""
    if any(kind.endswith("_load.v0+json") for kind in data):
        return True
    html = joined(data.get("text/html")) or ""
    if "Loading BokehJS" in html or _BOKEH_ROOT.fullmatch(html):
        return True
    return "window.PlotlyConfig" in html and not _PLOTLY_CALL.search(html)


def in_bundle(data: Json) -> list[Figure]:
    try:
        return list(_in_bundle(data))
    except (ValueError, TypeError, KeyError, AttributeError, IndexError, struct.error, zlib.error):
        return []  # it is then compared as the page that it is


def _in_bundle(data: Json) -> Iterator[Figure]:
    for kind, value in data.items():
        if kind.startswith(("application/vnd.plotly", "application/vnd.vega")):
            chart = value if isinstance(value, dict) else json.loads(joined(value) or "")
            yield _plotly(chart) if "plotly" in kind else _vega(chart)
            return
    page = "".join(joined(data.get(kind)) or "" for kind in ("text/html", "application/javascript"))
    if "Plotly." in page:
        frames = [
            found
            for call in _PLOTLY_FRAMES.finditer(page)
            for found in _values(page, call.end(), 1)
        ]
        for call in _PLOTLY_CALL.finditer(page):
            if len(found := _values(page, call.end(), 2)) == 2:
                yield _plotly(
                    {"data": found[0], "layout": found[1], "frames": frames and frames[0]}
                )
    if "vega" in page:
        specs = (
            spec for call in _VEGA_CALL.finditer(page) for spec in _values(page, call.end(), 1)
        )
        yield from (_vega(spec) for spec in specs if "vega" in str(spec.get("$schema")))
    if "Bokeh" in page:
        for call in _BOKEH_DOCUMENTS.finditer(page):
            for documents in _values(page, call.end(), 1):
                yield from (
                    _bokeh(d) for d in documents.values() if isinstance(d, dict) and "roots" in d
                )


def _values(page: str, at: int, count: int) -> list[Any]:
    """The JSON arguments of a call in a script."""
    found: list[Any] = []
    try:
        while len(found) < count:
            value, at = _DECODER.raw_decode(page, _SEPARATOR.match(page, at).end())  # type: ignore[union-attr]
            found.append(value)
    except ValueError:
        pass
    return found


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        value = {key: _mapped(value[key], change) for key in sorted(value)}
    elif isinstance(value, list):
        value = [_mapped(item, change) for item in value]
    return change(value)


def _unpacked(encoded: str, dtype: str, shape: list[int]) -> list[Any]:
    items: list[Any] = [
        n for (n,) in struct.iter_unpack("<" + _CODES[dtype], base64.b64decode(encoded))
    ]
    for size in reversed(shape[1:]):
        items = [items[at : at + size] for at in range(0, len(items), size or 1)]
    return items


def _plotly(chart: Json) -> Figure:
    def tidy(value: Any) -> Any:
        if not isinstance(value, dict):
            return None if value != value else value  # NaN is saved as null, unless it is packed
        if "bdata" in value and value.get("dtype") in _CODES:
            shape = [int(n) for n in re.findall(r"\d+", str(value.get("shape", "")))]
            return _mapped(_unpacked(value["bdata"], value["dtype"], shape), tidy)
        # JupyterLab writes back what plotly.js worked out.
        worked_out = {
            "uid",
            "autosize",
            *(("autorange", "range") if value.get("autorange") is True else ()),
        }
        if "autorange" in value and value.get("type") != "log":
            worked_out.add("type")
        return {k: v for k, v in value.items() if k not in worked_out and v != {}}

    layout = dict(chart.get("layout") or {})
    template = layout.pop("template", None) or {}
    theme = template.get("layout", {})
    layout["theme"] = {key: theme.get(key) for key in _THEME}
    layout["theme"]["grid"] = [theme.get(axis, {}).get("showgrid") for axis in ("xaxis", "yaxis")]
    parts = {"data": chart.get("data") or [], "layout": layout, "frames": chart.get("frames") or []}
    figure = Figure(PLOTLY, _mapped(parts, tidy))
    # It names no version, but the kinds of trace that its template lists come and go with them.
    kinds = sorted(template.get("data", ()))
    figure.lineage = " ".join(kinds) if len(kinds) >= _FULL_TEMPLATE else ""
    return figure


def _vega(spec: Json) -> Figure:
    datasets, names = spec.get("datasets") or {}, dict[str, str]()

    def tidy(value: Any) -> Any:
        if isinstance(value, str) and _COUNTED_NAME.fullmatch(value):
            return names.setdefault(value, f"name {len(names) + 1}")
        if isinstance(value, dict) and value.keys() == {"name"} and value["name"] in datasets:
            return {"values": datasets[value["name"]]}
        return value

    rest = {k: v for k, v in spec.items() if k not in ("$schema", "datasets", "usermeta")}
    version = re.search(r"/v([\d.]+)\.json", str(spec.get("$schema")))
    return Figure(VEGA, _mapped(rest, tidy), version[1] if version else None)


def _bokeh(document: Json) -> Figure:
    ids: dict[str, int] = {}

    def tidy(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if (
            value.get("type") == "ndarray"
            and value.get("dtype") in _CODES
            and "data" in value["array"]
        ):
            return _unpacked(
                _unzipped(value["array"]["data"]), value["dtype"], value.get("shape", [])
            )
        if value.get("type") == "map":
            return {str(key): item for key, item in value.get("entries", ())}
        if isinstance(value.get("id"), str):
            return {**value, "id": ids.setdefault(value["id"], len(ids))}
        return value

    return Figure(BOKEH, _mapped(document["roots"], tidy), document.get("version"))


def _unzipped(encoded: str) -> str:
    """Bokeh 3.8 compresses its arrays."""
    data = base64.b64decode(encoded)
    if data[:3] != b"\x1f\x8b\x08":
        return encoded
    return base64.b64encode(zlib.decompress(data, zlib.MAX_WBITS | 16)).decode()
