"""Compares the sources of two outputs that only a browser can draw, such as a folium map."""

import re

from flowbook_cli.outputs import text
from flowbook_cli.outputs.figures import PNG, Figure
from flowbook_cli.outputs.pictures import DIFFERENT, SAME, UNKNOWN
from flowbook_cli.outputs.text import Tolerances

MEDIA = "<media>"

_RANDOM_ID = re.compile(
    r"(?<![0-9a-f])(?:[0-9a-f]{32}|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})"
)
_ELEMENT_ID = re.compile(r"""\bid=["']([\w-]{6,99})["']""")
_ELEMENT = re.compile(r"\belement_\d+")
_WORD = re.compile(r"[\w-]{6,}")
_ENCODED_MEDIA = re.compile(r"data:[\w/+.-]{1,60};base64,([\w+/=\\\s]*)")
_URL = re.compile(r"""https?://[^\s"'<>]{1,999}""")
_QUOTED = re.compile(r""""[^"\n]{0,999}"|'[^'\n]{0,999}'|`[^`]{0,999}`|>[^<>\n(=;]{1,999}<""")
_LOOKS_RANDOM = re.compile(r"\b(?=[a-zA-Z]{0,40}\d)(?=\d{0,40}[a-zA-Z])[a-zA-Z\d]{8,}\b")
_ENTITIES = {"&quot;": '"', "&#x27;": "'", "&lt;": "<", "&gt;": ">", "&amp;": "&"}


def normalised(source: str) -> str:
    """Return the source without random ids, and with its elements' ids numbered in order."""
    for entity, character in _ENTITIES.items():  # a page may lie in an attribute of a frame
        source = source.replace(entity, character)
    source = _RANDOM_ID.sub("<id>", source)
    names = dict.fromkeys(_ELEMENT_ID.findall(source))
    numbered = {name: f"element_{number}" for number, name in enumerate(names, 1)}
    source = _WORD.sub(lambda word: numbered.get(word[0], word[0]), source) if names else source
    return "\n".join(filter(None, map(str.strip, source.split("\n"))))


def without_media(source: str) -> str:
    """Leave out the embedded pictures and sounds, whose bytes change with their encoder."""
    return _ENCODED_MEDIA.sub(MEDIA, source)


def embedded_media(source: str) -> list[bytes]:
    """Return the bytes of each embedded picture or sound, or none for one that is damaged."""
    return [Figure(PNG, encoded).data for encoded in _ENCODED_MEDIA.findall(source)]


def without_urls(source: str) -> str:
    return _URL.sub("<url>", source)


def compare(saved: str, fresh: str, tolerances: Tolerances) -> str:
    """Return DIFFERENT only if the code is the same, so that no other version explains the change."""
    if text.are_same(saved, fresh, tolerances):
        return SAME
    old, new = (_LOOKS_RANDOM.sub("", without_urls(without_media(s))) for s in (saved, fresh))
    if text.are_same(old, new, tolerances):
        return UNKNOWN
    return DIFFERENT if _code_of(old) == _code_of(new) else UNKNOWN


def _code_of(source: str) -> set[str]:
    """Return the kinds of lines, since a page repeats some for each row of its data."""
    return set(map(text.skeleton, _QUOTED.sub("", _ELEMENT.sub("", source)).split("\n")))
