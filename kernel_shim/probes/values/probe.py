"""Observes which values a cell changes in place, by comparing their fingerprints."""

import sys
from typing import Any, ClassVar

from kernel_shim import events
from kernel_shim.analysis import usage
from kernel_shim.failures import inspects
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import variable
from kernel_shim.probes import lazy_imports
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.figures import FiguresProbe
from kernel_shim.probes.frames.registry import FrameRegistry
from kernel_shim.probes.modules.attributes import AttributesProbe
from kernel_shim.probes.names import NamesProbe
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.values import digests
from kernel_shim.probes.values.parts import AccessPaths
from kernel_shim.probes.values.store import FingerprintStore
from kernel_shim.snapshots.fingerprint import Fingerprint, is_scalar
from kernel_shim.snapshots.snapshot import Snapshot
from kernel_shim.static_analysis import read_only

_DATA_PACKAGES = frozenset("builtins math datetime decimal fractions re uuid".split())


class ValuesProbe(Probe):
    """Fingerprints again only what the cell used, and the other variables only to find aliases."""

    runs_after: ClassVar = {
        NamesProbe: "it reports the imports, and in a rollback rebinds the names first",
        AttributesProbe: "a changed attribute of a module means that any value may have changed",
        FiguresProbe: "so does a change to the figure that another cell left open",
    }

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self.frames = FrameRegistry(context)
        self._store = FingerprintStore(context, self.frames.find)
        self._last = self._store.last
        context.signals.value_read.connect(self._before_read)
        context.signals.history_read.connect(lambda name, value: self._keep_copy(value))
        context.signals.import_resolved.connect(self._on_import_resolved)
        context.signals.may_change.connect(self._keep_copy)
        self._reset()

    def _reset(self) -> None:
        self._used: set[str] = set()
        self._snapshots: list[Snapshot] | None = None
        self._is_read_only = False
        self._access_paths: AccessPaths | None = None
        self._parts: dict[str, Fingerprint] = {}  # of the values of which the cell gets no more
        self._store.replaced = {}

    def begin_cell(self) -> None:
        self._reset()
        proof = read_only.prove(self._recorder.trace.source, self._is_data, self._is_frame)
        if proof is not None:
            self._is_read_only = True
            self._recorder.add(events.ProvedReadOnly())
        if self._context.keeps_copies and (proof is None or proof.assigns_columns):
            self._snapshots = []

    def code_ran_outside_cells(self) -> None:
        self._store.unverified = set(self._last)

    def _before_read(self, name: str, value: Any) -> None:
        if name in self._used:
            return
        if name in self._store.unverified:
            self._verify(name)
        if name not in self._last:  # left by a start-up file or a widget's callback
            self._last[name] = self._store.take(name)
            self.frames.record_new_frames()
        self._used.add(name)
        self._keep_copy(value)
        reach = self._last[name].reach
        packages = reach.packages | self.frames.packages_of(self._last[name].frames)
        if packages:
            self._recorder.add_once(events.PackagesUsed(frozenset(packages)))
        is_large = self._store.is_slow(name) and reach.is_complete and not self._is_read_only
        if is_large and (parts := self._take_parts(name)):
            self._parts[name] = parts
            self._recorder.add_once(events.PartsFingerprinted(name))

    def _on_import_resolved(self, name: str) -> None:
        """Start afresh from what a lazy import stands for, since getting that is no change."""
        self._last.pop(name, None)
        if name in self._used:
            self._used.discard(name)
            self._before_read(name, self._namespace[name])

    def _verify(self, name: str) -> None:
        """Take the variable as it is now, since what changed between cells is not this cell's doing."""
        self._store.unverified.discard(name)
        before = self._last[name]
        now = self._last[name] = self._store.take(name)
        has_changed = self.frames.refresh(now.frames) or now.digest != before.digest
        libraries = self._context.libraries.among(now.reach.packages)
        if has_changed and not any(library.has_front_end for library in libraries):
            self._recorder.add(events.Unobservable("changed-outside", name))

    @inspects
    def _keep_copy(self, value: Any) -> None:
        if self._snapshots is not None and not is_scalar(value):
            self._snapshots.append(Snapshot(value, self._namespace))

    def _take_parts(self, name: str) -> Fingerprint | None:
        if self._access_paths is None:
            self._access_paths = AccessPaths(self._recorder.trace.source, self._namespace)
        parts = self._access_paths.parts_of(name)
        return None if parts is None else self._store.take_of(name, parts)

    def finish_cell(self) -> None:
        trace = self._recorder.trace
        self.frames.finish_selections()
        written = trace.variables_written()
        used = {name: self._last[name] for name in self._used}
        self._report_used(used)
        reimported = {one.name for one in trace.of(events.Imported) if one.was_bound_to_it}
        for name in written:
            is_lazy = lazy_imports.target_of(self._namespace.get(name)) is not None
            if is_lazy or name not in reimported or name not in self._last:
                self._store.replace(
                    name, self._store.take(name) if name in self._namespace else None
                )
        self._keep_unchanged_parts(written)
        reached = {frame for one in (used | self._parts).values() for frame in one.frames}
        with self._store.timing(next((n for n in sorted(used) if used[n].frames), "")):
            changed_columns = self.frames.compare(reached, is_read_only=self._is_read_only)
        if not self._is_read_only:
            self._compare_values(used, set(written), changed_columns)
            self._report_opaque_values()
        bound = {name: self._last[name] for name in written if name in self._last}
        with self._store.timing(next((name for name in bound if bound[name].frames), "")):
            self.frames.report(bound, likely_holders=[*sorted(self._used), *written])
        for name, last in bound.items():
            self._recorder.add(
                digests.of_variable(name, self._namespace.get(name), last, self.frames)
            )

    def _report_used(self, used: dict[str, Fingerprint]) -> None:
        for name, before in sorted(used.items()):
            unobservable = tuple(before.reach.unobservable.items())
            self._recorder.add(events.ValueRead(name, bool(before.digest), unobservable))

    def _keep_unchanged_parts(self, written: list[str]) -> None:
        """Leave in `_parts` only the values that need no comparison as a whole."""
        paths = self._access_paths
        has_same_keys = paths is not None and paths.keys_used().isdisjoint(written)
        for name, before in list(self._parts.items()):
            is_direct = not self._recorder.trace.has(events.LookedUpIndirectly(name))
            is_comparable = has_same_keys and is_direct and name not in written
            now = self._take_parts(name) if is_comparable else None
            if now is None or now.everything != before.everything or before.reach.has_failed:
                del self._parts[name]

    def _compare_values(
        self, used: dict[str, Fingerprint], written: set[str], changed_columns: list[Fingerprint]
    ) -> None:
        """Compare the values that the cell used, and then those that may share a changed part."""
        changed = list(changed_columns)
        for name, before in used.items():
            # An object that lost its name may have been changed first, and have other owners.
            if name in written or (name not in self._parts and self._compare(name)):
                changed.append(before)
        is_anything_possible = self._recorder.trace.has_any(events.UnnamedAccess)
        if not changed and not is_anything_possible:
            return
        changed += [used[name] for name in self._parts if self._compare(name)]
        shared = set[int]().union(*(before.reach.shared for before in changed))
        # Built-in containers inside a value aren't indexed: that would cost as much as they do.
        any_container = is_anything_possible or self._may_share_containers(used, written, changed)
        for name, before in list(self._last.items()):
            if name in used or name in written or name not in self._namespace:
                continue
            if (
                is_anything_possible
                or (any_container and before.has_containers)
                or not shared.isdisjoint(before.reach.shared)
            ):
                self._compare(name)
        self.frames.compare_sharers(
            shared, containers=any_container, everything=is_anything_possible
        )

    def _may_share_containers(
        self, used: dict[str, Fingerprint], written: set[str], changed: list[Fingerprint]
    ) -> bool:
        """Tell whether a container changed that holds others, or that something else refers to."""
        with_containers = sum(before.has_containers for before in changed)
        if not with_containers or not written.isdisjoint(used):
            return bool(with_containers)
        unshared = 0
        for name, before in used.items():
            if before.is_flat and name in self._namespace and any(before is c for c in changed):
                # The two references are the namespace's and the argument's.
                unshared += sys.getrefcount(self._namespace[name]) == 2
        return unshared != with_containers

    def _compare(self, name: str) -> bool:
        """Report how the variable differs from its last fingerprint. Tell whether it has changed."""
        if name in self._store.unverified:
            self._verify(name)
        before = self._last[name]
        if not before.digest or name not in self._namespace:
            return False
        now = self._store.take(name, before)
        event = _comparison(name, self._recorder.line_of_read(variable(name)), before, now)
        if event != events.ValueCompared(name, event.line):
            self._recorder.add(event)
        if now.is_outdated:
            now = self._store.take(name)
        # No fingerprint shows a store into native state.
        is_stored_into = event.opaque_parts and name in usage.of(self._recorder.trace).stored
        if event.anything_differs or is_stored_into:
            self._store.replace(name, now)
            return True
        self._last[name] = now
        return False

    def _report_opaque_values(self) -> None:
        if any(one.opaque_parts for one in self._recorder.trace.of(events.ValueCompared)):
            libraries = {
                name: frozenset(part.partition(".")[0] for part in last.reach.opaque)
                for name, last in self._last.items()
                if last.reach.opaque
            }
            self._recorder.add(events.OpaqueValues(libraries))

    def roll_back(self, effects: Effects) -> None:
        for snapshot in reversed(self._snapshots or ()):
            snapshot.restore()
        for name, before in self._store.replaced.items():
            if before is None or name not in self._namespace:
                self._last.pop(name, None)
                continue
            now = self._last[name] = self._store.take(name)
            is_lost = before.reach.opaque and variable(name) in effects.mutations
            if is_lost or now.visible != before.visible:
                self._recorder.add(events.NotRestored(variable(name)))
        self.frames.verify_rollback()

    def release(self) -> None:
        self._snapshots = None
        self.frames.release()

    def _is_data(self, name: str) -> bool | None:
        """Tell whether the variable holds plain data alone, or return None if there is no such one."""
        if name not in self._namespace:
            return None
        last = self._last.get(name)
        if last is None or not last.reach.is_data:
            return False
        plain = _DATA_PACKAGES | self._context.libraries.where(lambda one: one.has_plain_methods)
        return last.reach.packages <= plain and self.frames.hold_data(last.frames)

    def _is_frame(self, name: str) -> bool:
        return self.frames.is_observed(self._namespace.get(name))


def _comparison(
    name: str, line: int, before: Fingerprint, now: Fingerprint
) -> events.ValueCompared:
    reach = now.reach
    return events.ValueCompared(
        name,
        line,
        data_differs=now.digest != before.digest,
        public_differs=now.public != before.public,
        anything_differs=now.everything != before.everything,
        altered_attributes=now.altered_attributes(before),
        is_comparable=reach.has_failed == before.reach.has_failed,
        has_moved=now.has_moved(before),
        opaque_parts=frozenset(reach.opaque),
        observed_methods=frozenset(reach.observed_methods),
        cursor_methods=frozenset(reach.cursor_methods),
    )
