"""Whether two pictures of one size show the same thing, however their edges were smoothed."""

import io
from typing import Any

import numpy as np
from PIL import Image

Pixels = Any  # rows, columns, and red, green and blue from 0 to 255

_NOISE, _JPEG_NOISE = 4, 48  # in an area of one colour
_EDGE = 40  # the contrast around a pixel that lies on an edge
_STRONG = 56
_FEW = 10


def decode(data: bytes) -> Pixels:
    """As it looks on a white page."""
    with Image.open(io.BytesIO(data)) as image:
        page = Image.new("RGBA", image.size, "white")
        page.alpha_composite(image.convert("RGBA"))
    return np.asarray(page.convert("RGB")).astype(np.int16)


def resized(pixels: Pixels, width: int, height: int) -> Pixels:
    image = Image.fromarray(pixels.astype(np.uint8)).resize((width, height), Image.Resampling.BOX)
    return np.asarray(image).astype(np.int16)


def _range(pixels: Pixels, reach: int) -> tuple[Pixels, Pixels]:
    """The least and the greatest value around each pixel."""
    found = []
    for pick in (np.minimum, np.maximum):
        extreme = np.pad(pixels, ((reach, reach), (reach, reach), (0, 0)), "edge")
        for _ in range(2 * reach):
            extreme = pick(extreme[1:], extreme[:-1])
            extreme = pick(extreme[:, 1:], extreme[:, :-1])
        found.append(extreme)
    return found[0], found[1]


def beyond(one: Pixels, other: Pixels, reach: int) -> Pixels:
    """How far each pixel is from any blend of the colours near it in the other picture."""
    (low, high), (other_low, other_high) = _range(one, reach), _range(other, reach)
    return np.maximum.reduce([other_low - one, one - other_high, low - other, other - high]).max(2)


def are_alike(one: Pixels, other: Pixels, *, is_lossy: bool = False) -> bool:
    """
    Smoothing shifts an edge's pixels part of the way to their neighbours, some up and some down.
    A change flips a pixel from ink to paper, recolours an area, or adds ink all along a line.
    """
    noise, change = _JPEG_NOISE if is_lossy else _NOISE, one - other
    if (
        is_lossy
        and (np.abs(change).max(2) > noise).sum() <= _FEW
        and np.abs(change).max() < 2 * noise
    ):
        return True  # JPEG rings around sharp edges
    size = np.abs(change).max(2)
    changed = size > noise
    if not changed.any():
        return True
    ranges = _range(one, 1), _range(other, 1)
    contrasts = [(high - low).max(2) for low, high in ranges]
    contrast, outside = np.maximum(*contrasts), beyond(one, other, 1)
    if (changed & (contrast < size / 2)).any():
        return False
    blends = [
        int(((p > low + 16) & (p < high - 16)).any(2)[changed].sum())
        for p, (low, high) in zip((one, other), ranges, strict=True)
    ]
    is_everywhere = changed.sum() > 0.05 * (contrast > _EDGE).sum()
    if is_everywhere and min(blends) < 0.4 * max(blends):  # one was drawn with no smoothing
        return bool((beyond(one, other, 2) > 128).sum() <= 0.005 * changed.sum())
    moved = change[changed].astype(np.int64)
    is_one_way = (np.abs(moved.sum(0)) > 0.85 * np.abs(moved).sum(0).clip(1)).any()
    is_heavier = (size > 4 * noise).sum() >= 10 * _FEW  # a wider or darker line
    if is_one_way and (is_heavier or (outside > 3 * _NOISE).sum() >= _FEW):
        return False
    strong = (size > _STRONG + noise) & (size > contrast / 2)
    if not strong.any():
        return True
    # Another build of FreeType puts the strokes of all text a fraction of a pixel elsewhere.
    is_grey = np.ptp(change[strong], axis=1).max() <= noise
    return bool(is_everywhere and is_grey and not is_one_way and outside.max() < 128)


def differ_grossly(one: Pixels, other: Pixels, *, is_same_renderer: bool) -> bool:
    """
    For pictures at another density, or from another version, whose margins and text differ anyway.
    `benchmarks.figures` counts what these limits decide on real notebooks.
    """
    grid = (140, 105) if is_same_renderer else (48, 36)
    outside = beyond(resized(_cropped(one), *grid), resized(_cropped(other), *grid), 2)
    if is_same_renderer:
        return bool(outside.max() > 120)
    return bool(outside.max() > 160 or (outside > 24).mean() > 0.1)


def _cropped(pixels: Pixels) -> Pixels:
    ink = (np.abs(pixels - pixels[0, 0]) > 10).any(2)
    if not ink.any():
        return pixels
    rows, columns = np.flatnonzero(ink.any(1)), np.flatnonzero(ink.any(0))
    return pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]


def difference(one: Pixels, other: Pixels) -> bytes:
    """A PNG of the second, faded, with what differs from the first in red."""
    height, width = other.shape[:2]
    one = one if one.shape == other.shape else resized(one, width, height)
    differs = (np.abs(one - other).max(2, keepdims=True) > 2 * _NOISE).astype(np.int16)
    faded = 255 - (255 - other.mean(2, keepdims=True)) / 4
    picture = np.where(_range(differs, 1)[1], np.array([220, 20, 40]), faded)
    out = io.BytesIO()
    Image.fromarray(picture.astype(np.uint8)).save(out, "png")
    return out.getvalue()
