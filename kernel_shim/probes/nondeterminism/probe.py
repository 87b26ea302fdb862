"""Observes where a cell reads a clock or takes entropy, and which figures each statement draws on."""

import itertools
import time
import weakref
from collections import Counter
from types import FunctionType, ModuleType
from typing import Any, ClassVar, NamedTuple

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.nondeterminism import CLOCK, ENTROPY, STRING_HASH
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.nondeterminism import entropy, set_order
from kernel_shim.probes.nondeterminism.clocks import Clocks
from kernel_shim.probes.nondeterminism.identifiers import RandomIdentifiers
from kernel_shim.probes.nondeterminism.new_generators import NewGenerators
from kernel_shim.probes.nondeterminism.string_hashes import StringHashes
from kernel_shim.probes.output import OutputProbe
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.snapshots.hashing import identity
from kernel_shim.static_analysis.statement import Statement


class _KnownFigure(NamedTuple):
    reference: weakref.ref[Any]
    serial: int
    size: int  # when it was last seen


class _Observers(NamedTuple):
    clocks: Clocks
    generators: NewGenerators
    identifiers: RandomIdentifiers
    hashes: StringHashes


class NondeterminismProbe(Probe):
    """Does nothing until it is enabled, since the wrapped clocks cost time."""

    runs_after: ClassVar = {
        OutputProbe: "it reports the figures that were shown",
        ValuesProbe: "its fingerprints tell which of the new values are mutable",
    }

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._observers: _Observers | None = None
        self._began = 0.0
        self._figures: dict[int, _KnownFigure] = {}  # by identity
        self._serials = itertools.count(1)

    def enable(self, seed: int | None) -> None:
        """
        Install the hooks, and derive from the seed those of the generators that get none.

        Do so before the first cell, so that libraries get the wrapped clocks.
        """
        if self._observers is None:
            context = self._context
            identifiers = RandomIdentifiers(context)
            entropy.install(context, identifiers, lambda what: self._report(ENTROPY, what))
            self._observers = _Observers(
                Clocks(self._recorder, lambda: self._report(CLOCK, "the clock")),
                NewGenerators(context, seed),
                identifiers,
                StringHashes(context, lambda: self._report(ENTROPY, STRING_HASH)),
            )

    @property
    def seeds_given(self) -> Counter[object]:
        """Return the counts from which the seed of the next new generator is derived."""
        return self._observers.generators.counts if self._observers else Counter()

    def _report(self, kind: str, subject: str) -> None:
        self._recorder.add_once(events.NondeterminismUsed(kind, subject, self._recorder.line()))

    def begin_cell(self) -> None:
        if self._observers is not None:
            self._began = time.monotonic()
            self._observers.clocks.begin_cell()
            self._observers.identifiers.begin_cell()

    def before_statement(self, statement: Statement) -> None:
        if self._observers is not None:
            self._observers.hashes.begin_statement(statement)

    def before_inner_code(self, inner: Statement) -> None:
        self.before_statement(inner)

    def after_statement(self, statement: Statement) -> None:
        if self._observers is not None:
            self._observers.hashes.end_statement()
            self._observers.clocks.end_statement()
            self._observers.generators.end_statement()
            set_order.report(statement, self._context)
            self._number_figures(statement)

    def finish_cell(self) -> None:
        if self._observers is None:
            return
        clocks = self._observers.clocks
        self._observers.generators.end_statement()
        self._observers.identifiers.finish_cell()
        self._number_figures(None)
        stores = {
            name for part in self._recorder.trace.statements for name in part.statement.stores
        }
        silent = self._context.libraries.where(lambda library: library.prints_no_time)
        self._recorder.add(
            events.NondeterminismTracked(
                self._began,
                time.monotonic(),
                clocks.own_readings,
                tuple(clocks.library_readings.values()),
                mutable_variables=frozenset(filter(self._is_mutable, stores)),
                packages_without_times=frozenset(silent),
            )
        )

    def _is_mutable(self, name: str) -> bool:
        last = self._context.fingerprints.get(name)
        is_definition = issubclass(
            type(self._namespace.get(name)), ModuleType | FunctionType | type
        )
        return bool(last and last.digest) and not is_definition

    def _number_figures(self, statement: Statement | None) -> None:
        shown = tuple(
            self._figures[key].serial if key in self._figures else None
            for event in self._recorder.trace.latest.of(events.FiguresShown)
            for key in event.identities
        )
        drawn_on = self._drawn_on(statement) if statement else ()
        if shown or drawn_on:
            self._recorder.add(events.FiguresNumbered(drawn_on, shown))

    @inspects
    def _drawn_on(self, statement: Statement) -> tuple[int, ...]:
        """Return the open figures that have grown, or else the current one if it may be labelled."""
        self._figures = {k: one for k, one in self._figures.items() if one.reference() is not None}
        grown = []
        current = None
        for figures, figure in self._context.libraries.open_figures():
            before = self._figures.get(identity(figure))
            serial = before.serial if before else next(self._serials)
            current = _KnownFigure(weakref.ref(figure), serial, figures.size(figure))
            self._figures[identity(figure)] = current
            if current.size != (before.size if before else 0):
                grown.append(serial)
        libraries = self._context.libraries.among(statement.packages)
        if not grown and current and any(library.figures for library in libraries):
            grown.append(current.serial)
        return tuple(grown)
