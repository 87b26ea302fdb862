"""Which part of a cuDF frame, or of a `cudf.pandas` proxy, an access needs."""

from types import FrameType
from typing import Any

from kernel_shim.snapshots.adapter import is_cudf_proxy, package_of
from kernel_shim.tracking import frame_access
from kernel_shim.tracking.frame_watch import Watch


def is_frame_type(kind: type) -> bool:
    return kind.__name__ == "DataFrame" and (is_cudf_proxy(kind) or package_of(kind) == "cudf")


def classify(watch: Watch, frame: FrameType) -> None:
    entry = frame_access.entry_point(frame, frame_access.library_folder("cudf"))
    method, arguments = _call(entry) if entry else ("", ())
    if (
        not arguments
        or arguments[0] is not watch.frame()
        or not _recognise(watch, method, arguments[1:])
    ):
        watch.read_everything()


def _call(entry: FrameType) -> tuple[str, tuple[Any, ...]]:
    """The method that the user called, and its arguments, starting with the receiver."""
    local, code = entry.f_locals, entry.f_code
    own: Any = local.get("self")
    if type(own).__name__ == "_FastSlowAttribute":  # a proxy's attribute is being looked up
        is_method = callable(own._attr)
        return ("method" if is_method else own._name), (local.get("instance"),)
    if type(own).__name__ == "_MethodProxy":
        return own._fsproxy_slow.__name__, tuple(local.get("args", ()))
    if "func" in local and "args" in local:  # cuDF's profiling decorator
        return getattr(local["func"], "__name__", ""), tuple(local["args"])
    return code.co_name, tuple(local.get(name) for name in code.co_varnames[: code.co_argcount])


def _recognise(watch: Watch, method: str, arguments: tuple[Any, ...]) -> bool:
    if method in ("__getitem__", "__getattr__") and arguments:
        labels = (
            frame_access.labels_in(watch, arguments[0])
            if type(arguments[0]) in (str, int, list)
            else None
        )
        watch.read_columns(labels or ())
        return labels is not None
    if method == "__setitem__" and arguments and type(arguments[0]) in (str, int, list):
        return frame_access.assigned(watch, "DataFrame", arguments[0])
    if method in ("__len__", "index", "shape"):
        watch.read_rows()
    if method in ("columns", "shape", "__contains__"):
        watch.read_structure()
    return method in ("method", "__len__", "index", "shape", "columns", "__contains__")
