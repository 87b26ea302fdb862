"""Images, which load their pixels on first use."""

import copy
import io
import sys
from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan
from kernel_shim.snapshots.hashing import identity

_IN_THE_STATE = ("im", "_im", "_mode", "_size", "info")
# Loading and saving set these. `palette` only mirrors the one beside the pixels.
_SET_BY_LOADING = tuple(
    "palette readonly _readonly tile fp _fp map png pyaccess _exclusive_fp decoderconfig encoderinfo "
    "encoderconfig _default_encoderinfo _close_exclusive_fp_after_loading _text".split()
)


def _image(image: Any, scan: Scan) -> object:
    scan.shares(identity(image))
    scan.uncertain(image.info)
    if not vars(image).get("tile"):
        return _pixels(image, scan)
    # It is not loaded yet. Loading a second copy shows the pixels that this one will have.
    source = image.filename or io.BytesIO(image.fp.getvalue())
    with sys.modules["PIL.Image"].open(source) as second:
        second.seek(image.tell())
        second.palette = copy.copy(image.palette)
        return _pixels(second, scan)


def _pixels(image: Any, scan: Scan) -> object:
    data = scan.hash_bytes(image.tobytes())
    palette = image.getpalette(None) if image.mode in ("P", "PA") else None
    return image.mode, image.size, data, palette


LIBRARY = Library(
    {"PIL.Image": Adapter(_image, ignores=(*_IN_THE_STATE, *_SET_BY_LOADING))},
    has_observed_paths=True,
)
