"""
Takes digests of what the cell's calls into libraries gave. If a rerun on the same inputs gives another,
there is state that can't be seen, such as a generator in native code.
"""

import re

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import variable
from kernel_shim.snapshots.adapter import is_infrastructure
from kernel_shim.snapshots.hashing import digest
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.trace import StatementTrace

_VARIES = re.compile(r"0x[0-9a-fA-F]{6,}|\d:\d\d(:\d\d)?|[0-9a-f-]{32,36}|\b\d{12,}\b")


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    effects = analysis.effects
    statements = trace.statements
    first = next((n for n, part in enumerate(statements) if _uses_library(part)), len(statements))
    after_library = {name for part in statements[first:] for name in part.statement.stores}
    results = {"": digest(_masked_text(statements[first:])).hex()}
    others = [_masked_text(statements[:first])]
    for value in sorted(trace.of(events.ValueDigest)):
        if variable(value.name) in effects.imports:
            continue
        bound = effects.bound.get(variable(value.name))
        data = value.data if value.everything else bound
        if data is not None and value.name in after_library:
            results[value.name] = data
        elif not value.is_definition:
            others.append(value.everything or (bound or "").encode())
    columns = {effects.spell(location): data for location, data in trace.of(events.ColumnDigest)}
    results |= columns
    if reason := _why_results_may_vary(analysis):
        analysis.explain("isn't compared with", "a rerun", reason)
        others.append(ascii(results).encode())
    else:
        effects.results = results
    if not trace.has_any(events.FiguresShown, events.FigureLeftOpen):
        effects.other_results = digest(b"".join(others)).hex()


def _why_results_may_vary(analysis: Analysis) -> str | None:
    """Return why a rerun may give other results with no hidden state being to blame."""
    nondeterminism = analysis.reply.nondeterminism
    if not analysis.trace.has_any(events.NondeterminismTracked):
        return "clocks and entropy are not being observed"
    if nondeterminism.sources or nondeterminism.library_readings:
        return "a clock or entropy reaches it"
    if analysis.trace.has_any(events.GeneratorMade):
        return "it keeps a generator that has no seed"
    if analysis.trace.has_any(events.WorkerStarted):
        return "its results may come from a worker process"
    for (what,) in analysis.trace.of(events.ExternalInput):
        return f"its results may come from {what}"
    if analysis.effects.failed:
        return "it failed"
    return "it has a warning already" if analysis.effects.caveats else None


def _uses_library(part: StatementTrace) -> bool:
    # IPython's `open` brings its package in only once it has a fingerprint, and so only on a rerun.
    packages = part.statement.packages - STANDARD
    return bool(part.statement.own.loads) and not all(map(is_infrastructure, packages))


def _masked_text(statements: list[StatementTrace]) -> bytes:
    text = "".join(printed.own_text for part in statements for printed in part.of(events.Printed))
    return _VARIES.sub("", text).encode("utf-8", "replace")
