"""Images, which load their pixels on first use."""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan
from kernel_shim.snapshots.hashing import identity


def _image(image: Any, scan: Scan) -> object:
    scan.shares(identity(image))
    scan.uncertain(image.info)
    if vars(image).get("tile"):
        # Not loaded yet. Loading a second copy shows the pixels that this one will have.
        import importlib

        with importlib.import_module("PIL.Image").open(image.filename) as twin:
            return twin.mode, twin.size, scan.hash_bytes(twin.tobytes())
    return image.mode, image.size, scan.hash_bytes(image.tobytes())


LIBRARY = Library(
    {
        "PIL.Image": Adapter(_image),
    },
    has_known_set_up=True,
    has_observed_paths=True,
)
