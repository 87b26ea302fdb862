"""Decides from a cell's trace whether all its inputs and effects are known, so that it may be stored."""

import logging
import sys
from collections.abc import Iterator

from kernel_shim import events
from kernel_shim.model.locations import EVERY_VARIABLE, FRAME_KINDS
from kernel_shim.protocol import Reply
from kernel_shim.results import process_state
from kernel_shim.results.services import Services
from kernel_shim.results.set_up import SetUpLog
from kernel_shim.trace import StatementTrace, Trace

_NOT_STORABLE_WITH: dict[tuple[type, ...], str] = {
    (events.DatabaseOpened, events.DatabaseUsed, events.SqlSent): "it uses a database",
    (events.HistoryRead,): "it reads IPython's history, such as `_` or `Out`",
    (events.NamespaceListed,): "it goes through all the variables",
    (events.FigureLeftOpen, events.EarlierFigureChanged): "a figure stays open across cells",
    (events.GeneratorMade,): "it keeps a generator that has no seed",
    (events.ModuleFileChanged,): "a module's file has changed since it was imported",
    (
        events.Unobservable,
        events.FrameUnobservable,
        events.InspectionFailed,
        events.ProbeFailed,
        events.HookFailed,
        events.UnsupportedPython,
    ): "it uses something that can't be observed",
}
_NOT_STORABLE_WORDS = {
    "update_display": "it changes another cell's output",
    "getsource": "it reads the text of a function",
    "getrefcount": "it counts references",
}
_KERNELS_LOGGER = "IPKernelApp"


def reasons(
    services: Services, trace: Trace, parts: list[StatementTrace], reply: Reply, set_up: SetUpLog
) -> Iterator[str]:
    """Yield each reason against storing the cell. `parts` are its statements after the imports."""
    effects = reply.effects
    yield from reply.unknown_inputs
    yield from (reason for kinds, reason in _NOT_STORABLE_WITH.items() if trace.has_any(*kinds))
    for used in trace.of(events.NativeStateUsed):
        yield f"it uses {used.what}, which can't be compared"
    words = trace.words()
    yield from (reason for word, reason in _NOT_STORABLE_WORDS.items() if word in words)
    if "display_id" in trace.source:
        yield "another cell may change its output"
    if EVERY_VARIABLE in effects.possible_reads:
        yield "it may look up any variable"
    if set_up.has_threads:
        yield "a thread that a cell above started may still be running"
    if any(not one.has_seed for one in trace.of(events.GeneratorSeeded)):
        yield "it calls `seed()` without a seed"
    for location in effects.mutations:
        if location.kind in FRAME_KINDS:
            yield f"it changes `{effects.spell(location)}` other than by assigning a whole column"
    yield from filter(None, [set_up.why_not_storable(trace, parts, effects)])
    yield from _of_packages(services, trace, parts, set_up)


def _of_packages(
    services: Services, trace: Trace, parts: list[StatementTrace], set_up: SetUpLog
) -> Iterator[str]:
    closure = services.inputs.closure_of(parts, trace.latest.of(events.PackagesUsed))
    for package in sorted(closure & set_up.seeded_packages):
        yield f"it may draw from the generator of `{package}`, whose state can't be read"
    for package in sorted(closure & sys.modules.keys()):
        for library in services.context.libraries.among([package]):
            yield from filter(None, [library.why_not_storable(sys.modules[package])])
    if "logging" not in closure:
        return
    for part in parts:
        for change in () if part.statement.only_imports else part.of(events.SettingChanged):
            if change.location.owner in process_state.NOT_RESTORABLE:
                yield f"it sets `{change.location.part}`"
    if _has_a_log_beyond_the_output():
        yield "it may write to a log through a handler that was set up above"


def _has_a_log_beyond_the_output() -> bool:
    named = logging.root.manager.loggerDict.items()
    loggers = [logging.root, *(logger for name, logger in named if name != _KERNELS_LOGGER)]
    handlers = [handler for logger in loggers for handler in getattr(logger, "handlers", ())]
    return any(
        isinstance(handler, logging.FileHandler)
        or type(handler).__module__ in ("logging.handlers", "__main__")
        or (type(handler) is logging.StreamHandler and not _is_shown(handler.stream))
        for handler in handlers
    )


def _is_shown(stream: object) -> bool:
    return any(stream is one for one in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__))
