"""Takes a fingerprint of each part of a frame."""

import functools
import operator
from collections.abc import Collection, Hashable
from dataclasses import astuple, dataclass
from typing import Any

from kernel_shim.probes.frames.observer import spelled
from kernel_shim.probes.library import FrameParts, NumericBlock
from kernel_shim.snapshots.fingerprint import Fingerprint, fingerprint
from kernel_shim.snapshots.hashing import digest, identity
from kernel_shim.snapshots.walk import Reach

_NOT_TAKEN = Fingerprint(b"")
_NO_FRAMES: set[str] = set()
_EMPTY_MEMBERS = astuple(Reach())[1:]


@dataclass
class FrameContents:
    header: list[Hashable]
    labels: dict[Hashable, str]
    columns: dict[str, Fingerprint]
    dtypes: dict[str, str]
    rows: Fingerprint  # the index, and all else that every column shows
    length: int
    is_simple: bool
    has_plain_rows: bool
    is_bare: bool

    def digest_of(self, text: str) -> bytes | None:
        return self.columns[text].visible if text in self.columns else None

    def is_identical(self, other: "FrameContents") -> bool:
        """Tell whether the two have the very same fingerprints. If not, they may still be equal."""
        is_same = self.labels is other.labels and all(
            map(operator.is_, self.columns.values(), other.columns.values())
        )
        return (
            is_same
            and self.rows.everything == other.rows.everything
            and self.rows.reach.shared == other.rows.reach.shared
        )

    def parts(self) -> list[Fingerprint]:
        return [self.rows, *self.columns.values()]

    @functools.cached_property
    def reaches(self) -> list[Reach]:
        """Return what the parts reach, once for all the columns of a block."""
        return list({identity(part.reach): part.reach for part in self.parts()}.values())

    @functools.cached_property
    def is_data(self) -> bool:
        return all(reach.is_data for reach in self.reaches)


def take(
    parts: FrameParts,
    namespace: dict[str, Any],
    earlier: FrameContents | None = None,
    only: Collection[str] | None = None,
    *,
    keep_rows: bool = False,
) -> FrameContents:
    """Fingerprint a frame. With `only`, the other columns keep their earlier fingerprints."""
    if earlier and bool(earlier.rows.reach.on_device) != parts.is_on_device:
        earlier = None
    header = parts.labels or parts.header.tolist()
    if earlier and _is_same(header, earlier.header):
        labels, columns, dtypes = earlier.labels, dict(earlier.columns), dict(earlier.dtypes)
    else:
        labels = {label: spelled(label) for label in dict.fromkeys(header)}
        known = earlier.columns if earlier else {}
        columns = {text: known.get(text, _NOT_TAKEN) for text in labels.values()}
        dtypes = dict(earlier.dtypes) if earlier else {}
        only = only if only is None else {*only, *(columns.keys() - known.keys())}
    wanted = None if earlier is None else only
    texts = list(map(labels.__getitem__, header))
    if wanted is None or wanted:
        _renew(parts, texts, wanted, namespace, columns, dtypes)
    kept = earlier.rows if earlier and keep_rows and earlier.length == len(parts.rows) else None
    return FrameContents(
        header,
        labels,
        columns,
        dtypes,
        rows=kept or _rows(parts, namespace),
        length=len(parts.rows),
        is_simple=parts.header.nlevels == 1 and len(labels) == len(header),
        has_plain_rows=parts.rows.nlevels == 1,
        is_bare=parts.extras is None,
    )


def _is_same(one: list[Hashable], other: list[Hashable]) -> bool:
    """Tell whether two headers are surely equal. `1` is not `1.0`, and comparing `pd.NA` raises."""
    kinds = list(map(type, one))
    return kinds == list(map(type, other)) and set(kinds) <= {str, int} and one == other


def _rows(parts: FrameParts, namespace: dict[str, Any]) -> Fingerprint:
    if parts.plain_rows is not None:
        said, memory = parts.plain_rows
        shared = {identity(parts.rows), identity(parts.header), *memory}
        return Fingerprint(said, _reach_of_numbers(shared), _NO_FRAMES)
    rows = fingerprint((parts.rows, list(parts.header.names), parts.extras), namespace)
    rows.has_containers, rows.reach.on_device = False, parts.is_on_device
    rows.reach.shared.add(identity(parts.header))
    return rows


def _renew(
    parts: FrameParts,
    texts: list[str],
    wanted: Collection[str] | None,
    namespace: dict[str, Any],
    columns: dict[str, Fingerprint],
    dtypes: dict[str, str],
) -> None:
    """Update the `wanted` columns. One that is as it was keeps its very fingerprint."""
    found: dict[int, Fingerprint] = {}
    for block in parts.blocks:
        rows = [n for n, at in enumerate(block.positions) if wanted is None or texts[at] in wanted]
        if rows:
            positions = [block.positions[row] for row in rows]
            found.update(zip(positions, _of_block(block, rows), strict=True))
            dtypes.update(dict.fromkeys(map(texts.__getitem__, positions), block.dtype))
    for at, array in parts.columns.items():
        if wanted is None or texts[at] in wanted:
            found[at], dtypes[texts[at]] = fingerprint(array, namespace), str(array.dtype)
    merged: dict[str, Fingerprint] = {}
    for at in sorted(found):
        text = texts[at]
        merged[text] = _joined(merged[text], found[at]) if text in merged else found[at]
    for text, new in merged.items():
        old = columns[text]
        is_same = old.everything == new.everything and old.reach.shared == new.reach.shared
        if new.has_containers or not is_same:
            columns[text] = new


def _of_block(block: NumericBlock, rows: list[int]) -> list[Fingerprint]:
    digests, shared = block.digest(rows)
    reach = _reach_of_numbers(shared)
    return [Fingerprint(one, reach, _NO_FRAMES) for one in digests]


def _reach_of_numbers(shared: set[int]) -> Reach:
    """Return a `Reach` that shares its empty members, which would take more memory than the rest."""
    return Reach(shared, *_EMPTY_MEMBERS)


def _joined(one: Fingerprint, other: Fingerprint) -> Fingerprint:
    """Return one fingerprint for two columns that have the same label."""
    first, second = one.reach, other.reach
    return Fingerprint(
        digest(one.digest + other.digest),
        Reach(
            first.shared | second.shared,
            unobservable=first.unobservable | second.unobservable,
            is_data=first.is_data and second.is_data,
            has_object_arrays=first.has_object_arrays or second.has_object_arrays,
        ),
        has_containers=one.has_containers or other.has_containers,
        public=one.public + other.public,
        private=one.private + other.private,
    )
