"""Compares a stored result's inputs with the live ones, and puts the result in the place of a run."""

import math
import os
import sys
from collections.abc import Callable
from typing import Any

from kernel_shim import digests, input_states
from kernel_shim.model.locations import variable
from kernel_shim.results import entry, files, guards, pickling, process_state, traces
from kernel_shim.results.entry import CannotReuse, Header, Piece
from kernel_shim.results.guards import Guards, NotStored
from kernel_shim.results.input_values import InputValues
from kernel_shim.results.object_graph import ObjectGraph
from kernel_shim.results.process_state import ProcessChanges, ProcessState
from kernel_shim.results.services import Services
from kernel_shim.snapshots.reduction import Budget, Unstorable
from kernel_shim.trace import Trace

_CHANGED_BY_PICKLING = "something that pickling changes"


class Loader:
    """Call `first_difference`, then `prepare`, and at last `apply`. Only the last changes a value."""

    def __init__(self, services: Services, folder: str, header: Header) -> None:
        self._services = services
        self.folder = folder
        self.header = header
        self._inputs = InputValues(services)
        self._left_out = dict(header.left_out)
        self._values: list[Any] = []  # of the pieces
        self._graphs: list[ObjectGraph | None] = []  # likewise; None where one did not survive
        self._changes = ProcessChanges({}, {}, {})
        self._trace = traces.StoredTrace([], [])

    def first_difference(self, conditions: dict[str, str], process: ProcessState) -> str | None:
        """Name the first input that is not as it was, or return None if all are."""
        inputs = self.header.inputs
        for label in {**conditions, **inputs.conditions}:
            if conditions.get(label) != inputs.conditions.get(label):
                return label
        for name in inputs.imported_above:
            if name not in sys.modules:
                return f"the import of `{name}` above it"
        found = (
            files.first_difference(self.header, self._services.context.paths.root)
            or self._inputs.first_difference(inputs.values)
            or process.first_difference(inputs)
        )
        if found is not None:
            return found
        if inputs.shared_memory and inputs.shared_memory != self._inputs.shared_memory():
            return "which of its inputs share memory"
        if input_states.digest_of_modules(inputs.module_files) != inputs.modules_digest:
            return "an installed module"
        return None

    def prepare(self) -> None:
        """Unpickle the result and verify it, or raise `CannotReuse`."""
        header = self.header
        self._trace = traces.load(os.path.join(self.folder, entry.TRACE))
        self._refuse_if_needed_below()
        process_state.import_all(header.modules_imported)
        path = os.path.join(self.folder, entry.VALUES)
        inputs = self._inputs.graph
        self._values, self._changes = pickling.load(path, inputs, self._services.namespace)
        for piece, value in zip(header.pieces, self._values, strict=True):
            self._graphs.append(graph := self._verified(piece, value))
            if graph is None and not piece.variable:
                raise CannotReuse(
                    f"it changes an earlier object, which holds {_CHANGED_BY_PICKLING}"
                )
            if graph is None:
                self._left_out[piece.variable] = _CHANGED_BY_PICKLING
        self._refuse_if_needed_below()

    def _refuse_if_needed_below(self) -> None:
        need = guards.foreseen_need(
            self._services.context,
            self._left_out,
            shares_memory=bool(self.header.sharing),
            has_result=traces.has_result(self._trace),
        )
        if need in self._left_out:
            raise CannotReuse(f"a cell below uses {self._describe(need)}")
        if need is not None:
            raise CannotReuse(need)

    def _describe(self, name: str) -> str:
        return f"`{name}`, which holds {self._left_out[name]}"

    def _verified(self, piece: Piece, value: Any) -> ObjectGraph | None:
        """Return the graph of a piece's value, or None if that is not what was recorded."""
        services = self._services
        inputs = self._inputs.graph
        graph = services.new_graph(inputs)
        budget = Budget(math.inf)
        try:
            holder = None if piece.variable else inputs.objects[piece.number]
            is_owned = (
                not piece.variable and services.reducers.reduce(holder, budget).owns_its_parts
            )
            return graph if graph.add(value, budget, is_owned=is_owned) == piece.digest else None
        except Unstorable:
            return None

    def apply(self, guard: Guards) -> Callable[[Trace], Trace]:
        """
        Make the cell's changes, as if they were a statement of its own that the probes observe.

        Return what turns the live trace into the cell's. After `CannotReuse`, a part may be done.
        """
        services, header = self._services, self.header
        recorder = services.context.recorder
        with recorder:
            for name in traces.variables_read(self._trace):
                if name in services.namespace:
                    recorder.read(variable(name))
                    services.context.signals.value_read(name, services.namespace[name])
            places = header.frames.items()
            earlier = {s: services.frames.find(self._at(*at)) for s, at in places if at[0] < 0}
        try:
            self._fill_objects()
            files.write_again(self.folder, header)
            process_state.apply(services, self._changes, header.settings_after)
        except CannotReuse:
            raise
        except Exception as error:  # the code of libraries and of the system has run
            raise CannotReuse(f"its changes can't be repeated: {error}") from None
        with recorder:
            self._bind_variables()
            self._start_guarding(guard)
            later = {s: services.frames.find(self._at(*at)) for s, at in places if at[0] >= 0}
        frames = {old: new for old, new in (earlier | later).items() if new is not None}
        translation = traces.Translation(frames, self._cell_ids(), recorder.run_number)
        stored = self._trace
        for statement, _ in stored.statements:
            services.packages.imported_by_notebook |= statement.imported_packages
        return lambda live: translation.merged(stored, live)

    def _at(self, position: int, number: int) -> Any:
        graph = self._inputs.graph if position < 0 else self._graphs[position]
        return None if graph is None else graph.objects[number]

    def _fill_objects(self) -> None:
        recorder = self._services.context.recorder
        pairs = zip(self.header.pieces, self._values, strict=True)
        changed = [(piece, state) for piece, state in pairs if not piece.variable]
        for piece, state in changed:
            fill = self._reduce(piece).fill
            assert fill is not None
            fill(self._at(-1, piece.number), state)
        for piece, _ in changed:
            state = self._reduce(piece).state
            recorder.mute()
            try:
                if self._verified(piece, state) is None:
                    raise CannotReuse("its change to an earlier object can't be repeated exactly")
            finally:
                recorder.unmute()

    def _reduce(self, piece: Piece) -> Any:
        return self._services.reducers.reduce(self._at(-1, piece.number), Budget(math.inf))

    def _bind_variables(self) -> None:
        namespace = self._services.namespace
        pairs = zip(self.header.pieces, self._values, strict=True)
        values = {piece.variable: value for piece, value in pairs}
        for name in self.header.variables_written:
            self._services.context.recorder.write(variable(name))
            if name in self._left_out:
                namespace[name] = NotStored()
            elif name in values:
                namespace[name] = values[name]
            else:
                namespace.pop(name, None)

    def _start_guarding(self, guard: Guards) -> None:
        namespace = self._services.namespace
        memory: set[int] = set()
        for position, number in self.header.sharing:
            graph = self._inputs.graph if position < 0 else self._graphs[position]
            memory.update(graph.nodes[number].memory if graph else ())
        guard.add(
            self._services.context.cell.id,
            self.header.packages,
            [(namespace[name], self._describe(name)) for name in self._left_out],
            memory,
            has_result=traces.has_result(self._trace),
        )

    def _cell_ids(self) -> dict[str, str]:
        """Map the recorded ids to the present ones. A notebook without any gets them by position."""
        context = self._services.context.cell
        present = {digests.of_text(cell.source): cell.id for cell in context.cells}
        known = {cell.id for cell in context.cells}
        found = {
            old: present.get(source) or (old if old in known else context.id)
            for old, source in self.header.cells.items()
        }
        return found | {self.header.own_cell: context.id}
