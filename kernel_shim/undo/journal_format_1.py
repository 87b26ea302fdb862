"""Translates the records of a journal that an earlier release left behind when it was killed."""

from collections.abc import Iterator

from kernel_shim.undo.records import Json

_UNCHANGED_KEYS = ("scope", "claims", "claimed", "root", "has_writing_sql", "has_backup")


def upgraded(record: Json, open_scopes: set[str]) -> Iterator[Json]:
    """
    Yield the present form of a record. In format 1 each watch carried its own scan, where there is
    now one snapshot, and a step named only one process. `open_scopes` holds the scopes whose watch
    has begun already.
    """
    if "step" in record:
        step = dict(record["step"])
        step["processes"] = [step.pop("process")]
        yield {"step": step}
        return
    old = record.get("watch")
    if old is None or "before" not in old:
        yield record
        return
    is_first = old["scope"] not in open_scopes
    tops = [*filter(None, [old["root"]]), *old["claims"]] if is_first else []
    yield {"known": old["before"], "replaces": tops, "closed_folders": old["closed"]}
    watch = {key: old[key] for key in _UNCHANGED_KEYS}
    yield {"watch": {**watch, "runs_other_programs": "" in old["endings"], "began": 0.0}}
