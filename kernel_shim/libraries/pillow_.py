"""Compares Pillow's images, which load their pixels on first use."""

import copy
import io
import os
import sys
from typing import Any

from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.reduction import Budget, Reduction, Unstorable, by_pickling

_IN_THE_STATE = ("im", "_im", "_mode", "_size", "info", "_exif")
# Loading and saving set these. `palette` only mirrors the one beside the pixels.
_SET_BY_LOADING = tuple(
    "palette readonly _readonly tile fp _fp map png pyaccess _exclusive_fp decoderconfig encoderinfo "
    "encoderconfig _default_encoderinfo _close_exclusive_fp_after_loading _text".split()
)
# Counting the frames or decoding one sets these. They follow from the file and the frame's number.
_SET_BY_DECODING = tuple(
    "_n_frames is_animated _frame_palette _prev_im dispose dispose_extent _decoder _PngImageFile__idat "
    "_GifImageFile__offset _WebPImageFile__physical_frame _WebPImageFile__loaded".split()
)
_SET_BY_DRAFT = ("tile", "decoderconfig", "_size", "_mode")


def _image(image: Any, scan: Scan) -> object:
    scan.shares(identity(image))
    scan.uncertain((image.info, _edited_exif(image)))
    if not vars(image).get("tile"):
        return _pixels(image, scan)
    # It is not loaded yet. Loading a second copy shows the pixels that this one will have.
    source = image.filename or _copy_of(image.fp)
    if source is None:  # it never can be
        return identity(image)
    with sys.modules["PIL.Image"].open(source) as second:
        second.seek(image.tell())
        second.palette = copy.copy(image.palette)
        if image.decoderconfig:  # `draft` has asked for a smaller image
            vars(second).update({name: copy.copy(vars(image).get(name)) for name in _SET_BY_DRAFT})
        return _pixels(second, scan)


def _copy_of(file: Any) -> io.BytesIO | None:
    """Return the contents of an open file, and leave its position. Return None if it is closed."""
    if file is None or getattr(file, "closed", False):
        return None
    position = file.tell()
    try:
        file.seek(0)
        return io.BytesIO(file.read())
    finally:
        file.seek(position)


def _edited_exif(image: Any) -> object:
    """Return the Exif tags if they differ from the file's. `getexif` parses those on first use."""
    exif = vars(image).get("_exif")
    if exif is None or (exif._loaded_exif is None and exif._info is not None):
        return exif  # a TIFF's tags can't be parsed again without moving the file's position
    stored = type(exif)()
    stored.load(exif._loaded_exif or b"")
    # Reading a tag from `exif` itself would move it from `_info` to `_data`.
    is_same = (
        set(exif) == set(stored)
        and all(repr(value) == repr(stored[tag]) for tag, value in exif._data.items())
        and all(repr(tags) == repr(stored.get_ifd(group)) for group, tags in exif._ifds.items())
    )
    return None if is_same else exif


def _pixels(image: Any, scan: Scan) -> object:
    data = scan.hash_bytes(image.tobytes())
    palette = image.getpalette(None) if image.mode in ("P", "PA") else None
    return image.mode, image.size, data, palette


def _reduction(image: Any, budget: Budget) -> Reduction:
    if vars(image).get("tile"):  # pickling it would load it
        raise Unstorable("an image that is not loaded yet")
    budget.spend(size=4 * image.width * image.height)
    found = by_pickling(image, budget)
    return found._replace(arguments=(found.arguments, image.format), fill=None)


def _install(context: TrackingContext, pillow: Any) -> None:
    def notice(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        font = arguments[1] if len(arguments) > 1 else keywords.get("font")
        if isinstance(font, str | os.PathLike):  # FreeType opens it natively
            context.signals.will_read(os.fsdecode(font))

    context.hooks.when_imported(
        "PIL.ImageFont",
        lambda module: context.hooks.before_library_call(module.FreeTypeFont, "__init__", notice),
    )


_IGNORED = (*_IN_THE_STATE, *_SET_BY_LOADING, *_SET_BY_DECODING)

LIBRARY = Library(
    {"PIL.Image": Adapter(_image, ignores=_IGNORED)},
    install=_install,
    has_observed_paths=True,
    has_known_inputs=True,
    reductions={"PIL.Image": _reduction},
)
