"""Stores the result of a cell that has just run, with all that it rests on."""

import io
import os
import sys
import uuid
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from kernel_shim import digests, events, input_states
from kernel_shim.model import names
from kernel_shim.model.locations import ENVIRONMENT, generator_state
from kernel_shim.probes.inputs import packages
from kernel_shim.protocol import Reply
from kernel_shim.results import entry, pickling, process_state, traces
from kernel_shim.results.entry import CannotReuse, Header, Inputs, Piece
from kernel_shim.results.files import CellFiles
from kernel_shim.results.input_values import InputValues
from kernel_shim.results.object_graph import RELEASED, Node, ObjectGraph
from kernel_shim.results.process_state import ProcessChanges, ProcessState
from kernel_shim.results.services import Services
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.snapshots.reduction import Budget, TooCostly, Unstorable
from kernel_shim.trace import StatementTrace, Trace
from kernel_shim.undo import copies

# Storing may take this long, and this share of the cell's own time.
_SECONDS = 0.3
_SHARE = 0.05
_READ_A_GENERATOR = frozenset("getstate get_state get_rng_state fork_rng initial_seed".split())
_GLOBAL_GENERATORS = frozenset({"_rand", "_inst", "default_generator"})
_NUMBERS = (int, float, bool, type(None))


@dataclass
class Start:
    """How things were when a cell's first statement after its imports began."""

    values: InputValues
    process: ProcessState
    conditions: dict[str, str]
    statement_count: int  # of the imports
    time: int  # in nanoseconds


class Storer:
    def __init__(
        self, services: Services, start: Start, trace: Trace, reply: Reply, seconds: float
    ) -> None:
        self._services = services
        self._start = start
        self._trace = trace
        self._reply = reply
        self._parts: list[StatementTrace] = trace.statements[start.statement_count :]
        self._inputs = start.values.graph
        self._budget = Budget(_SECONDS + _SHARE * seconds)
        self._header = Header(seconds, Inputs(start.conditions))
        self._values: list[Any] = []  # of the pieces
        self._graphs: list[ObjectGraph] = []  # likewise
        self._closure = services.inputs.closure_of(
            self._parts, trace.latest.of(events.PackagesUsed)
        )

    def store(self, cell_folder: str, most_bytes: int) -> str:
        """Return the folder of the new entry, or raise `CannotReuse`."""
        services, header = self._services, self._header
        self._take_input_values()
        changes = self._take_process()
        files = CellFiles(services.context.paths.root, self._trace, self._reply, self._start.time)
        installed, own = packages.loaded_files(sys.modules)
        files.add_inputs(header.inputs, own)
        try:
            self._take_changed_objects()
            self._take_variables()
        except TooCostly:
            raise CannotReuse("its result is too large for the time that it would save") from None
        self._locate_sharing_and_frames()
        self._describe_notebook()
        header.inputs.module_files = installed
        header.inputs.modules_digest = input_states.digest_of_modules(installed)
        folder = os.path.join(cell_folder, uuid.uuid4().hex[:12])
        os.makedirs(folder, 0o700)
        try:
            self._write(folder, files, changes, most_bytes)
        except BaseException:
            copies.erase(folder)
            raise
        return folder

    def _write(
        self, folder: str, files: CellFiles, changes: ProcessChanges, most_bytes: int
    ) -> None:
        services = self._services
        try:
            self._header.files = files.keep_written(folder, self._budget)
        except TooCostly:
            raise CannotReuse("its files are too large for the time that it would save") from None
        written = set(self._trace.variables_written())
        constants = {
            name: value
            for name in self._start.values.digests.keys() - written
            if type(value := services.namespace.get(name)) not in _NUMBERS
        }
        path = os.path.join(folder, entry.VALUES)
        pickling.dump(path, (self._values, changes), services.reducers, self._inputs, constants)
        traces.dump(os.path.join(folder, entry.TRACE), self._trace, self._parts)
        if sum(file.stat().st_size for file in os.scandir(folder)) > most_bytes:
            raise CannotReuse("its result is larger than `cache-size`")
        entry.write_header(folder, self._header)

    def _take_input_values(self) -> None:
        values = self._start.values
        values.take_afterwards(self._trace, self._closure, self._budget)
        self._closure |= self._services.packages.closure(self._inputs.findings.packages)
        for reason in self._services.packages.unknown_inputs(self._closure):
            raise CannotReuse(reason)
        if self._inputs.findings.has_relative_date and not self._closure <= STANDARD:
            raise CannotReuse("it reads a text such as 'today', which a library takes for the date")
        self._header.inputs.values = values.digests
        self._header.packages = sorted(self._closure)

    def _take_process(self) -> ProcessChanges:
        services, header = self._services, self._header
        before, after = self._start.process, ProcessState(services)
        if before.streams != after.streams or before.locale != after.locale:
            raise CannotReuse("it changes the locale or the standard streams")
        if not all(type(stream).__module__.startswith("ipykernel") for stream in before.streams):
            raise CannotReuse("a cell above has redirected the standard streams")
        changes = before.changes_until(after)
        header.modules_imported = [
            name
            for name in sys.modules
            if name not in before.modules and not name.startswith("kernel_shim")
        ]
        self._check_imports(changes)
        groups = [group for group in after.settings if self._may_read(group)]
        header.inputs.settings = {group: before.digest_of_group(group) for group in groups}
        header.settings_after = {
            group: after.digest_of_group(group)
            for group in changes.settings
            if group != ENVIRONMENT
        }
        for group in process_state.NOT_RESTORABLE:
            changes.settings.pop(group, None)
        assert services.inputs.environment is not None
        remembered = services.inputs.environment.remembered
        for pattern in sorted({*self._reply.environment_read, *remembered}):
            header.inputs.variables[pattern] = before.digest_of_variables(pattern)
        for pattern in input_states.READ_NATIVELY:
            header.inputs.variables[pattern] = before.digest_of_variables(pattern)
        for name in filter(lambda name: self._may_draw_from(name, changes), after.generators):
            header.inputs.generators[name] = before.digest_of_generator(name)
        for key in changes.seeds_given:
            header.inputs.seeds_given[ascii(key)] = before.seeds_given.get(key, 0)
        seeded = {one.generator for one in self._trace.of(events.GeneratorSeeded)}
        changes.generators.update({name: after.generators[name] for name in seeded})
        return changes

    def _check_imports(self, changes: ProcessChanges) -> None:
        """Refuse if loading, which imports first of all, would give a module other conditions."""
        header = self._header
        own = set(packages.loaded_files(header.modules_imported)[1])
        for name in header.modules_imported:
            if packages.file_of(sys.modules[name]) in own:
                raise CannotReuse(f"it imports the module `{name}` after its first other statement")
        has_new_package = any("." not in n and n not in STANDARD for n in header.modules_imported)
        assigns_variables = any("environ" in part.statement.words for part in self._parts)
        if has_new_package and assigns_variables and ENVIRONMENT in changes.settings:
            raise CannotReuse("it sets an environment variable, and then imports a package")

    def _may_read(self, group: str) -> bool:
        """Tell whether the cell may depend on these settings. Only drawing is known to leave a sign."""
        if group == ENVIRONMENT:
            return False
        libraries = self._services.context.libraries
        if any(one.figures and one.figures.settings == group for one in libraries.each()):
            is_used = any(at.owner == group for at in self._reply.effects.settings_used)
            return is_used or any(map(libraries.draws, self._closure))
        return True

    def _may_draw_from(self, name: str, changes: ProcessChanges) -> bool:
        effects = self._reply.effects
        location = generator_state(name)
        if location in effects.settings_changed and location not in effects.settings_used:
            seeded = self._trace.of(events.GeneratorSeeded)
            if not any(one.by_library for one in seeded if one.generator == name):
                return not _READ_A_GENERATOR.isdisjoint(self._trace.words())
        # A copy of a generator, as a worker gets one, draws without advancing it.
        singletons = {name for _, name in self._inputs.findings.singletons}
        return (
            name in changes.generators
            or self._services.inputs.has_workers
            or not singletons.isdisjoint(_GLOBAL_GENERATORS)
            or not _READ_A_GENERATOR.isdisjoint(self._trace.words())
        )

    def _take_changed_objects(self) -> None:
        values = self._start.values
        for number, now in list(self._inputs.changed(values.early_count, self._budget)):
            value = self._inputs.objects[number]
            try:
                self._take_state(number, now)
            except TooCostly:
                raise
            except Unstorable as error:
                # Of a container, nothing tells which other variables hold it.
                if number not in values.variables or type(value) in (list, dict, set):
                    raise CannotReuse(
                        f"it changes an earlier object, which holds {error}"
                    ) from None
                name = values.variables[number]
                if self._services.namespace.get(name) is not value:
                    raise CannotReuse(f"it changes `{name}`, which holds {error}") from None
                self._header.left_out[name] = str(error)
            if self._inputs.nodes[number].memory:
                self._header.inputs.shared_memory = values.shared_memory()

    def _take_state(self, number: int, now: Node | None) -> None:
        value = self._inputs.objects[number]
        parts = self._services.reducers.reduce(value, self._budget)
        if (
            now is None
            or parts.fill is None
            or now.arguments != self._inputs.nodes[number].arguments
        ):
            raise Unstorable(f"a `{type(value).__name__}` whose change can't be repeated")
        self._add_piece("", number, parts.state, is_owned=parts.owns_its_parts)

    def _take_variables(self) -> None:
        header = self._header
        namespace = self._services.namespace
        # A name counts as written once, so one that an import has bound may have been bound again.
        stores = {name for part in self._parts for name in part.statement.stores}
        writes = {write.location.owner for part in self._parts for write in part.of(events.Write)}
        written = self._trace.variables_written()
        header.variables_written = [name for name in written if name in writes or name in stores]
        for name in header.variables_written:
            if name not in namespace:
                continue
            value = namespace[name]
            try:
                self._add_piece(name, -1, value)
            except TooCostly:
                raise
            except Unstorable as error:
                if isinstance(value, io.IOBase) and not value.closed:  # it may yet write
                    raise CannotReuse(f"it leaves the file `{name}` open") from None
                header.left_out[name] = str(error)

    def _add_piece(self, name: str, number: int, value: Any, *, is_owned: bool = False) -> None:
        graph = self._services.new_graph(self._inputs)
        digest = graph.add(value, self._budget, is_owned=is_owned)
        self._header.pieces.append(Piece(name, number, digest))
        self._values.append(value)
        self._graphs.append(graph)

    def _locate_sharing_and_frames(self) -> None:
        # For each piece of memory: the objects that use it, by identity, each with its place.
        users: defaultdict[int, dict[int, list[int]]] = defaultdict(dict)
        for position, graph in enumerate([self._inputs, *self._graphs], -1):
            for number, (value, node) in enumerate(zip(graph.objects, graph.nodes, strict=True)):
                if value is RELEASED:
                    continue
                for key in node.memory:
                    users[key].setdefault(identity(value), [position, number])
                if (serial := self._services.frames.serial_of(value)) is not None:
                    self._header.frames.setdefault(serial, [position, number])
        for serial, number in self._start.values.frames.items():
            self._header.frames[serial] = [-1, number]
        groups = [list(group.values()) for group in users.values() if len(group) > 1]
        places = {(p, n) for group in groups if any(p >= 0 for p, _ in group) for p, n in group}
        self._header.sharing = [list(place) for place in sorted(places)]

    def _describe_notebook(self) -> None:
        context = self._services.context.cell
        header = self._header
        header.own_cell = context.id
        header.cells = {cell.id: digests.of_text(cell.source) for cell in context.cells}
        above = context.cells.above(context.cell, context.cells)
        imported = {name for cell in above for name in names.analyse(cell.source).imported}
        prefixes = imported | {name.rpartition(".")[0] for name in imported}
        header.inputs.imported_above = sorted(prefixes & self._start.process.modules)
