"""Tracks pandas' frames by the column, its other values, and its options."""

import functools
import sys
from typing import Any

from kernel_shim import events
from kernel_shim.libraries import numpy_
from kernel_shim.libraries.pandas_ import access, options, reductions, values
from kernel_shim.libraries.pandas_.subscripts import Subscripts
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import FrameKind, FrameParts, Library, NumericBlock
from kernel_shim.snapshots.walk import Walk


def take_apart(frame: Any, namespace: dict[str, Any]) -> FrameParts:
    manager = frame._mgr
    blocks, others = [], dict[int, Any]()
    for block in manager.blocks:
        data, positions = block.values, block.mgr_locs.as_array.tolist()
        if numpy_.holds_plain_numbers(data):
            digest = functools.partial(numpy_.row_digests, data)
            blocks.append(NumericBlock(positions, _name_of(data.dtype), digest))
        else:
            others.update(
                zip(
                    positions,
                    map(data.__getitem__, range(len(positions))) if data.ndim == 2 else [data],
                    strict=True,
                )
            )
    extras = None if values.is_bare(frame) else values.metadata(frame, Walk(namespace))
    header, index = manager.axes
    rows = values.plain_rows(header, index) if extras is None else None
    return FrameParts(
        header, index, others, extras, False, blocks, values.text_labels(header), rows
    )


_name_of = functools.lru_cache(maxsize=32)(str)  # which numpy works out in Python


def _install(context: TrackingContext, pandas: Any) -> None:
    def planning(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if keywords.get("if_exists") == "append":
            context.recorder.add(events.AppendPlanned(str(arguments[1])))

    context.hooks.before_library_call(pandas.io.sql.SQLTable, "__init__", planning)


_FRAMES = FrameKind(
    matches=lambda kind: issubclass(kind, sys.modules["pandas"].DataFrame),
    guarded_attributes=("_mgr", "_item_cache"),
    classify=access.classify,
    take_apart=take_apart,
    is_data=lambda kind: kind is sys.modules["pandas"].DataFrame,
    is_bare=values.is_bare,
    packages=("pandas", "numpy"),
    install=lambda frames: Subscripts(frames).install(sys.modules["pandas"]),
)

LIBRARY = Library(
    values.ADAPTERS,
    options.SETTINGS,
    frames=_FRAMES,
    install=_install,
    has_plain_methods=True,
    prints_no_time=True,
    has_known_set_up=True,
    has_observed_paths=True,
    only_passes_sql_on=True,
    has_known_inputs=True,
    reductions=reductions.REDUCERS,
)
