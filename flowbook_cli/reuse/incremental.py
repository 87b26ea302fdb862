"""
Runs the cells that a plan asks for, and sets each against the record. Of a cell that is passed over,
only the imports run. Whatever wasn't predicted widens the plan, in a new kernel if need be.
"""

import dataclasses
import re
from collections.abc import Callable
from functools import partial
from itertools import starmap

from flowbook_cli.inputs import notebooks
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.outputs import causes
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.reuse import planning, tokens
from flowbook_cli.reuse.cache import NotebookCache, finding_keys_of
from flowbook_cli.reuse.planning import PlanEntry, Planner
from flowbook_cli.reuse.records import Record, RecordedCell
from flowbook_cli.reuse.states import CellInputs
from flowbook_cli.session.restoring import Restorer
from flowbook_cli.session.runs import CellRun
from flowbook_cli.session.session import ExecutionContext, Session
from kernel_shim.model import names, wording
from kernel_shim.model.locations import LAST_RESULT, Location, file_of
from kernel_shim.model.nondeterminism import ENTROPY
from kernel_shim.model.operations import Edit
from kernel_shim.protocol import Reply

_MOST_KERNELS = 2
_HAS_SET = re.compile(r"\b(frozen)?set\(|\{[^:{}]+\}")  # whose order differs in each process


class Incremental:
    def __init__(self, notebook_cache: NotebookCache, record: Record, document: Document) -> None:
        self._notebook_cache, self._record, self._document = notebook_cache, record, document
        cells = [cell for cell in document.code_cells if not cell.markers.skip]
        self._entries = planning.align(
            cells, list(map(notebook_cache.options_key, cells)), record.cells
        )
        self._ids = {e.former.id: e.cell.id for e in self._entries if e.former}
        for entry in self._entries:
            if (old := entry.recorded) is not None:
                entry.is_changed |= old.names_old_checkout or notebook_cache.disk.changed_inputs(
                    old.cell_inputs
                )
                entry.must_run = old.cell_inputs.is_partial or notebook_cache.lacks_output(
                    old.cell_inputs
                )
                entry.has_left_its_files = not old.run.reply.nondeterminism.sources and not any(
                    starmap(notebook_cache.disk.differs, old.cell_inputs.written.items())
                )
        self._planner = Planner(self._entries, record.cells)
        self._wanted = self._planner.plan()
        self._ran: dict[PlanEntry, CellRun] = {}  # in the present kernel

    @property
    def is_idle(self) -> bool:
        return not self._wanted

    @property
    def repeated(self) -> dict[str, CellInputs]:
        """Of the cells that did not run."""
        return {
            e.cell.id: e.recorded.cell_inputs
            for e in self._entries
            if e.recorded and e not in self._ran
        }

    def run(
        self,
        context: ExecutionContext,
        timeout: float | None,
        comparer: Comparer,
        needs_full_run: Callable[[Session], bool],
    ) -> Session | None:
        """Return the notebook as a full run would leave it, or None if it takes one after all."""
        cache = self._notebook_cache
        for _ in range(_MOST_KERNELS):
            if len(self._wanted) == len(self._entries):
                break
            if self.is_idle:
                return self._merged(context, needs_full_run)
            restorer, merged = Restorer(context.folder, context.scope), None
            try:
                with Session(
                    context,
                    timeout,
                    restorer.scope,
                    cache.seed,
                    tracks_nondeterminism=True,
                    describes_figures=cache.describes_figures,
                ) as session:
                    if self._attempt(session, comparer):
                        merged = self._merged(context, needs_full_run)
            except BaseException:
                restorer.keep_changes()
                raise
            if merged is not None:
                restorer.keep_changes()
                return merged
            restorer.restore()  # the next kernel must find the files as this one did
            context.add_notes(note for _, note in restorer.notes)
            self._ran = {}
        return None

    def _attempt(self, session: Session, comparer: Comparer) -> bool:
        """False if it turns out to need a cell that it has passed over."""
        for insert in notebooks.inserts(self._document.cells):
            session.apply(insert)
        numbers, passed = tokens.TokenTranslator(self._record.cells), set[PlanEntry]()
        for entry in self._entries:
            if self._wanted <= self._ran.keys():
                break
            if entry in self._wanted:
                may_raise, afterwards = (
                    self._notebook_cache.may_raise(entry.cell),
                    entry.cell.afterwards,
                )
                run, _ = session.run(entry.cell.id, allow_error=may_raise, afterwards=afterwards)
                self._record_run(entry, run, numbers, session, comparer)
            else:
                passed.add(entry)
                run = self._import(entry, session)
            if run.error and self._wanted.isdisjoint(passed) and passed:
                self._want_all()  # it may have missed something that nobody saw a cell provide
            if not self._wanted.isdisjoint(passed):
                return False
            if run.error:
                break
        return True

    def _want_all(self) -> None:
        self._planner.wants_all = True
        self._wanted = self._planner.plan()

    def _import(self, entry: PlanEntry, session: Session) -> CellRun:
        if not (source := names.analyse(entry.cell.source).top_level_imports):
            return CellRun()
        session.apply(Edit(entry.cell.id, source))
        run, _ = session.run(entry.cell.id)
        # A module may have been written by another cell.
        if any(file_of(at) and _is_written(at, self._entries) for at in run.reply.effects.inputs):
            entry.must_run = True
            self._wanted = self._planner.plan()
        return run

    def _record_run(
        self,
        entry: PlanEntry,
        run: CellRun,
        numbers: tokens.TokenTranslator,
        session: Session,
        comparer: Comparer,
    ) -> None:
        old = entry.recorded if entry not in self._planner.reached else None
        if old is not None:
            numbers.learn(run.reply.effects, old.run.reply.effects)
        effects = numbers.translated(run.reply.effects, entry.cell.source)
        run = dataclasses.replace(run, reply=dataclasses.replace(run.reply, effects=effects))
        self._ran[entry] = entry.seen = run
        if old is None or run.error:
            entry.effects = effects
        else:
            nondeterminism_by_cell = {
                cell: one.reply.nondeterminism for cell, one in session.runs.items()
            }
            clock = partial(causes.clock_of, entry.cell.id, nondeterminism_by_cell)
            shows_other = comparer.compare(
                old.run.outputs, run.outputs, clock, observed=run.reply.nondeterminism
            ).differs
            if not self._note_differences(entry, old, run, shows_other=shows_other):
                return
        self._wanted = self._planner.plan() | self._ran.keys()

    def _note_differences(
        self, entry: PlanEntry, old: RecordedCell, run: CellRun, *, shows_other: bool
    ) -> bool:
        """For a cell that nothing reached. Returns whether the plan may have to change."""
        then, now, sources = old.run.reply, run.reply, run.reply.nondeterminism.sources
        is_free = old.cell_inputs.is_partial or any(source.kind == ENTROPY for source in sources)
        is_alike = _accesses(then) == _accesses(now)
        for location in now.effects.changes - now.effects.imports.keys():
            label = now.effects.spell(location)
            if file_of(location):
                (path,) = self._notebook_cache.disk.paths([location])
                differs = is_free and self._notebook_cache.disk.differs(
                    path, old.cell_inputs.written.get(path, [None])
                )
            elif label in now.digests and label in then.digests:
                differs = now.digests[label] != then.digests[label]
            else:
                differs = is_free and not _is_covered(label, now.digests)
            entry.differing |= {location} if differs else set()
        was = then.effects.settings_changed
        entry.differing |= {
            at
            for at, change in now.effects.settings_changed.items()
            if is_free and at != LAST_RESULT and (at not in was or was[at].after != change.after)
        }
        may_vary = is_free or sources or _HAS_SET.search(entry.cell.source)
        if not may_vary and (shows_other or entry.differing or not is_alike):
            self._planner.wants_all = True
        elif not is_alike:
            entry.is_changed, entry.effects = True, now.effects
        return bool(self._planner.wants_all or entry.differing or not is_alike)

    def _merged(
        self, context: ExecutionContext, needs_full_run: Callable[[Session], bool]
    ) -> Session | None:
        """
        Combine the fresh and the recorded runs into one session.

        Return None if that gives a new finding, which only a full run can confirm.
        """
        session = Session(context, None)
        session.python_version = self._record.python_version
        for insert in notebooks.inserts(self._document.cells):
            session.apply(insert)
        for entry in self._entries:
            run = self._ran.get(entry)
            if run is None and entry.recorded is not None:
                run = entry.recorded.run
                run = dataclasses.replace(run, reply=tokens.with_cells(run.reply, self._ids))
            assert run is not None
            session.adopt(entry.cell.id, run)
            if run.error:
                break
        known = {(self._ids.get(cell), *about) for cell, *about in self._record.finding_keys}
        if session.runs.keys() & self.repeated.keys() and (
            not finding_keys_of(session.notebook) <= known or needs_full_run(session)
        ):
            self._want_all()
            return None
        return session


def _accesses(reply: Reply) -> object:
    effects = reply.effects
    # Whether a path was made, or only found, depends on what the last run left.
    kept = (
        {at for at in own if not file_of(at)}
        for own in (effects.reads, effects.writes, effects.mutations)
    )
    return list(kept)


def _is_covered(label: str, digests: dict[str, str]) -> bool:
    """A frame's parts go with the digest of its variable."""
    return wording.root_name(label) in digests or label.endswith((".columns", ".dtypes"))


def _is_written(location: Location, entries: list[PlanEntry]) -> bool:
    return any(location in entry.effects.changes for entry in entries)
