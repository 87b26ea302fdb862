"""The last fingerprint of each variable, and which of them a cell changed in place."""

import contextlib
import re
import sys
import time
from collections.abc import Iterator
from typing import Any

from kernel_shim.model.effects import PossibleMutation
from kernel_shim.model.locations import VARIABLE, variable
from kernel_shim.snapshots.fingerprint import Fingerprint, fingerprint
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.snapshot import Snapshot
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.frames.registry import Frames
from kernel_shim.tracking.values import grading, inert
from kernel_shim.tracking.values.parts import Mentions
from kernel_shim.tracking.values.usage import Usage
from kernel_shim.tracking.watcher import Scene, Watcher

_DATA_PACKAGES = frozenset("builtins math datetime decimal fractions re uuid".split())
_COSTLY_SECONDS = 0.001
_CLOSING = frozenset({"close", "dispose", "shutdown"})
_ATOMS = frozenset({int, float, str, bool, bytes, type(None)})


class Values(Watcher):
    def __init__(self, scene: Scene, frames: Frames) -> None:
        super().__init__(scene)
        self._frames, self.known = frames, scene.known
        signals = scene.recorder.signals
        signals.value_read.connect(self._before_read)
        signals.history_read.connect(self._before_history_read)
        signals.may_change.connect(self._keep_copy)
        self._touched: set[str] = set()
        self._doubted: set[str] = set()
        self._replaced: dict[str, Fingerprint | None] = {}
        self._snapshots: list[Snapshot] | None = None
        self._is_inert = False
        self._usage = Usage()
        self._mentions: Mentions | None = None
        self._parts: dict[str, Fingerprint] = {}  # of the values of which the cell gets no more
        self._costly: set[str] = set()

    def begin_cell(self) -> None:
        self._touched, self._replaced, keep_copies = set(), {}, self._recorder.keeps_copies
        self._usage, self._mentions, self._parts = Usage(), None, {}
        proof = inert.prove(self._recorder.source, self._is_data, self._is_frame)
        self._is_inert = proof is not None
        self._snapshots = [] if keep_copies and (not proof or proof.assigns_columns) else None

    def after_statement(self, statement: Statement) -> None:
        recorder, shown = self._recorder, self._recorder.shown
        if self._is_inert:
            return
        # `model.fit(...)` shows the model.
        loaded = (self._namespace.get(name) for name in statement.own.first_loads)
        is_echo = shown.result is not None and shown.result in map(identity, loaded)
        is_explained = recorder.has_acted or (bool(shown.text) and not is_echo)
        self._usage.add(statement, is_explained=is_explained, line=recorder.statement_line)

    def _before_read(self, name: str, value: Any) -> None:
        if name in self._touched:
            return
        self._touched.add(name)
        if name in self._doubted:
            self._look_again(name)
        if name not in self.known:  # left by a start-up file or a widget's callback
            self.known[name] = self._take(name)
            self._frames.watch_new_frames()
        self._keep_copy(value)
        known_one = self.known[name]
        self._recorder.packages |= known_one.reach.packages | self._frames.packages_of(
            known_one.frames
        )
        reach = known_one.reach
        is_seen_whole = not (reach.opaque or reach.heard or reach.readers or reach.unseen)
        is_large = name in self._costly and is_seen_whole and not self._is_inert
        if is_large and (parts := self._take_parts(name)):
            self._parts[name] = parts
            self._recorder.read_in_part.add(name)

    def _take_parts(self, name: str) -> Fingerprint | None:
        self._mentions = self._mentions or Mentions(self._recorder.source, self._namespace)
        if (parts := self._mentions.parts_of(name)) is None:
            return None
        with self._costing(name):
            return fingerprint(parts, self._namespace, self._frames.find)

    def _drop_changed_parts(self, written: list[str]) -> None:
        is_steady = self._mentions is not None and self._mentions.keys_used().isdisjoint(written)
        for name, before in list(self._parts.items()):
            is_still = is_steady and name in self._recorder.read_in_part and name not in written
            now = self._take_parts(name) if is_still else None
            if now is None or now.everything != before.everything or before.reach.has_failed:
                del self._parts[name]

    def _before_history_read(self, name: str, value: Any) -> None:
        self._recorder.reached_unnamed = True
        self._keep_copy(value)

    def doubt_all(self) -> None:
        self._doubted = set(self.known)

    def _look_again(self, name: str) -> None:
        """What changed between cells is not this cell's doing."""
        self._doubted.discard(name)
        before, now = self.known[name], self._take(name)
        self.known[name] = now
        changed = self._frames.look_again(now.frames) or now.digest != before.digest
        if changed and not any(
            library.has_front_end for library in self._scene.libraries.among(now.reach.packages)
        ):
            self._recorder.untracked("changed-outside", name)

    def _keep_copy(self, value: Any) -> None:
        if self._snapshots is not None and type(value) not in _ATOMS:
            self._snapshots.append(Snapshot(value, self._namespace))

    def finish_cell(self) -> None:
        effects = self._recorder.effects
        self._frames.settle_selections()
        written = [location.owner for location in effects.writes if location.kind == VARIABLE]
        touched = {name: self.known[name] for name in self._touched}
        for name in written:
            if variable(name) not in effects.reimports or name not in self.known:
                self._replace(name, self._take(name) if name in self._namespace else None)
        self._drop_changed_parts(written)
        reached = {
            frame for known_one in (touched | self._parts).values() for frame in known_one.frames
        }
        with self._costing(next((n for n in sorted(touched) if touched[n].frames), "")):
            disturbed = self._frames.compare(
                reached,
                is_inert=self._is_inert,
                is_commanded=any(
                    touched[name].digest for name in self._usage.commanded & touched.keys()
                ),
            )
        if not self._is_inert:
            self._find_mutations(touched, set(written), disturbed)
            self._spread_blindly()
        with self._costing(
            next((n for n in written if n in self.known and self.known[n].frames), "")
        ):
            self._frames.claim_and_name(written, list(self._touched))
        self._report_unseen(touched)

    def roll_back(self) -> None:
        """After the names were rebound as before."""
        for snapshot in reversed(self._snapshots or ()):
            snapshot.restore()
        for name, before in self._replaced.items():
            if before is None or name not in self._namespace:
                self.known.pop(name, None)
                continue
            self.known[name] = self._take(name)
            is_lost = before.reach.opaque and variable(name) in self._recorder.effects.mutations
            if is_lost or self.known[name].visible != before.visible:
                self._recorder.effects.not_restored.add(variable(name))

    def release(self) -> None:
        self._snapshots = None

    def _find_mutations(
        self, touched: dict[str, Fingerprint], written: set[str], disturbed: list[Fingerprint]
    ) -> None:
        recorder = self._recorder
        recorder.may_have_aliases = bool(disturbed or recorder.reached_unnamed)
        for name, before in touched.items():
            # An object that lost its name may have been changed first, and have other owners.
            if name in written or (name not in self._parts and self._has_changed(name)):
                disturbed.append(before)
                recorder.may_have_aliases |= name not in written or self._was_worked_on(
                    name, before
                )
        if not disturbed and not self._recorder.reached_unnamed:
            return
        disturbed += [touched[name] for name in self._parts if self._has_changed(name)]
        shared = set().union(*(known_one.reach.shared for known_one in disturbed))
        # Built-in containers inside a value aren't indexed: that would cost as much as they do.
        containers = self._recorder.reached_unnamed or any(
            known_one.has_containers for known_one in disturbed
        )
        if (
            containers
            and not self._recorder.reached_unnamed
            and self._are_flat_and_unshared(touched, disturbed)
        ):
            containers = False
        for name, before in list(self.known.items()):
            if name in touched or name in written or name not in self._namespace:
                continue
            if (
                self._recorder.reached_unnamed
                or (containers and before.has_containers)
                or not shared.isdisjoint(before.reach.shared)
            ):
                self._has_changed(name)
        self._frames.compare_sharers(
            shared, containers=containers, everything=self._recorder.reached_unnamed
        )

    def _was_worked_on(self, name: str, before: Fingerprint) -> bool:
        """Rather than only read, as in `df = df.dropna()`."""
        is_updated = re.search(rf"\b{name} *[-+*/|&^%@<>]+=", self._recorder.source)
        return bool(
            before.digest and (before.has_containers or name in self._usage.commanded or is_updated)
        )

    def _are_flat_and_unshared(
        self, touched: dict[str, Fingerprint], disturbed: list[Fingerprint]
    ) -> bool:
        """Whether only containers changed that hold no others and that nothing else refers to."""
        flat = 0
        for name, before in touched.items():
            if before.is_flat and any(before is other for other in disturbed):
                # The namespace, and the argument.
                flat += name in self._namespace and sys.getrefcount(self._namespace[name]) == 2
        rebound = any(variable(name) in self._recorder.effects.writes for name in touched)
        return not rebound and flat == sum(known_one.has_containers for known_one in disturbed)

    def _has_changed(self, name: str) -> bool:
        if name in self._doubted:
            self._look_again(name)
        before = self.known[name]
        if not before.digest or name not in self._namespace:
            return False
        now = self._take(name, before)
        effects, location = self._recorder.effects, variable(name)
        line = effects.reads.get(location, 0)
        if now.has_moved(before):
            self._recorder.untracked("moved", name)
        is_certain = not now.has_moved(before) and grading.is_certain(
            name, before, now, self._usage
        )
        doubt = None if is_certain else grading.doubt(name, before, now, self._usage, line)
        if now.is_outdated:
            now = self._take(name)
        if is_certain:
            effects.mutations[location] = self._usage.stored.get(name, line)
            if self._usage.methods.get(name, set()) & _CLOSING:
                effects.closed.add(location)
        elif doubt is not None and not now.has_moved(before):
            effects.possible_mutations[location] = doubt
        if is_certain or (doubt and doubt.is_seen):
            self._replace(name, now)
            return True
        self.known[name] = now
        return False

    def _spread_blindly(self) -> None:
        """Two handles of one library may stand for one thing, as a file and a data set in it do."""
        effects = self._recorder.effects
        changed = [
            *effects.mutations,
            *(at for at, d in effects.possible_mutations.items() if d.is_command),
        ]
        prints = (self.known.get(at.owner) for at in changed if at.kind == VARIABLE)
        if kinds := {
            _kind(what) for known_one in prints if known_one for what in known_one.reach.opaque
        }:
            for name, known_one in self.known.items():
                is_other = variable(name) not in effects.changes
                if is_other and not kinds.isdisjoint(map(_kind, known_one.reach.opaque)):
                    effects.possible_mutations.setdefault(
                        variable(name), PossibleMutation(0, False, is_command=True)
                    )

    def _replace(self, name: str, now: Fingerprint | None) -> None:
        self._doubted.discard(name)
        self._replaced.setdefault(name, self.known.pop(name, None))
        if now is not None:
            self.known[name] = now

    def _take(self, name: str, earlier: Fingerprint | None = None) -> Fingerprint:
        started = time.perf_counter()
        with self._costing(name):
            found = fingerprint(self._namespace[name], self._namespace, self._frames.find, earlier)
        is_costly = time.perf_counter() - started > _COSTLY_SECONDS
        (self._costly.add if is_costly else self._costly.discard)(name)
        return found

    @contextlib.contextmanager
    def _costing(self, name: str) -> Iterator[None]:
        started, costs = time.perf_counter(), self._recorder.costs
        yield
        if name and (seconds := time.perf_counter() - started) > _COSTLY_SECONDS:
            costs[name] = costs.get(name, 0) + seconds

    def _report_unseen(self, touched: dict[str, Fingerprint]) -> None:
        for name, before in sorted(touched.items()):
            line = self._recorder.effects.reads.get(variable(name))
            for what, excuse in before.reach.unseen.items():
                if line is not None and not any(
                    excuse and excuse in w for w in self._recorder.words
                ):
                    self._recorder.untracked("opaque", name, line, what)

    def _is_data(self, name: str) -> bool | None:
        if name not in self._namespace:
            return None
        known_one = self.known.get(name)
        if known_one is None or not known_one.reach.is_data:
            return False
        plain = _DATA_PACKAGES | self._scene.libraries.where(lambda one: one.has_plain_methods)
        return known_one.reach.packages <= plain and self._frames.hold_data(known_one.frames)

    def _is_frame(self, name: str) -> bool:
        return self._frames.is_watched(self._namespace.get(name))


def _kind(opaque: str) -> str:
    return opaque.partition(".")[0]
