"""Lists the passes, and runs them on a trace."""

from collections.abc import Callable, Mapping

from kernel_shim.analysis import (
    accesses,
    caches,
    failures,
    files,
    frames,
    generators,
    history,
    library_calls,
    modules,
    names,
    nondeterminism,
    results,
    reuse,
    settings,
    tables,
    values,
)
from kernel_shim.analysis.context import CellContext
from kernel_shim.analysis.result import Analysis, Memory
from kernel_shim.ordering import in_declared_order
from kernel_shim.trace import Trace

Pass = Callable[[Analysis], None]

_REFINES_ACCESSES: Mapping[Pass, str] = {accesses.run: "it refines the plain reads and writes"}

# Each pass, with those that must run before it and why. No other order matters.
PASSES: Mapping[Pass, Mapping[Pass, str]] = {
    accesses.run: {},
    failures.run: {},
    history.run: {},
    generators.run: {},
    names.run: _REFINES_ACCESSES,
    files.run: _REFINES_ACCESSES,
    modules.run: {files.run: "a scratch file is no write, and so may be an import's input"},
    values.run: {names.run: "a warning needs the line of a read that still counts"},
    frames.run: _REFINES_ACCESSES,
    tables.run: {files.run: "a database is new if the cell wrote its file"},
    caches.run: {files.run: "a scratch file is no write, and so may be a cache's input"},
    settings.run: {generators.run: "a generator's state is a setting that may be set again"},
    library_calls.run: {
        values.run: "a call that changed its argument is no set-up",
        settings.run: "nor is one that changed a setting which is observed",
        tables.run: "a database's options are such settings",
    },
    nondeterminism.run: {
        generators.run: "it finds the draws that nothing has seeded",
        values.run: "entropy passes into the values that a statement mutates",
        frames.run: "and into the columns that it writes",
        tables.run: "and into the tables",
        modules.run: "it also comes from what an import may have read",
        caches.run: "and from what a cache may have read",
    },
    reuse.run: {},
    results.run: {
        nondeterminism.run: "a clock or entropy explains why a result varies",
        **dict.fromkeys(
            (failures.run, history.run, library_calls.run), "so does any warning that it gives"
        ),
    },
    values.repeat_mutations: {
        results.run: "it adds mutations that didn't happen in this run, which no other pass may see"
    },
}

_ORDER = in_declared_order(list(PASSES), PASSES.__getitem__)


def analyse(
    trace: Trace, context: CellContext, memory: Memory, *, explains: bool = False
) -> Analysis:
    """Return the analysis of one run. The `memory` is that of the analysis before it."""
    analysis = Analysis(trace, context, memory, explains=explains)
    for run in _ORDER:
        run(analysis)
    return analysis
