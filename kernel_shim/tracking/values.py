"""The last fingerprint of each variable, and which of them a cell changed in place."""

import re
import sys
from collections.abc import Collection
from typing import Any

from kernel_shim.model.locations import VARIABLE, variable
from kernel_shim.snapshots.fingerprint import Fingerprint, fingerprint
from kernel_shim.snapshots.snapshot import Snapshot
from kernel_shim.tracking import inert
from kernel_shim.tracking.frames import Frames
from kernel_shim.tracking.recorder import Recorder

_DATA_PACKAGES = frozenset(
    "builtins numpy pandas pyarrow polars torch math datetime decimal fractions re uuid".split()
)
_CHANGING_VERB = re.compile(
    r"_?(fit|partial_fit|set|add|update|load|train|append|insert|register|enable|rename)(_|$)"
)
_ATOMS = frozenset({int, float, str, bool, bytes, type(None)})


class Values:
    def __init__(self, namespace: dict[str, Any], recorder: Recorder, frames: Frames) -> None:
        self._namespace, self._recorder, self._frames = namespace, recorder, frames
        self.known: dict[str, Fingerprint] = {}
        self.words: set[str] = set()  # the names and attributes in the code that the cell ran
        self.stored_attributes: set[str] = set()
        self.suspects_all = False  # the cell got at values by another way than their names
        self._touched: set[str] = set()
        self._doubted: set[str] = set()
        self._replaced: dict[str, Fingerprint | None] = {}
        self._snapshots: list[Snapshot] | None = None
        self._is_inert = False

    def begin_cell(self, source: str, *, keep_copies: bool) -> None:
        self._touched, self._replaced, self.suspects_all = set(), {}, False
        self.words, self.stored_attributes = set(), set()
        proof = inert.prove(source, self._is_data, self._is_frame)
        self._is_inert = proof is not None
        self._snapshots = [] if keep_copies and (not proof or proof.assigns_columns) else None

    def before_read(self, name: str, value: Any) -> None:
        if name in self._touched:
            return
        self._touched.add(name)
        if name in self._doubted:
            self._look_again(name)
        if name not in self.known:  # left by a start-up file or a widget's callback
            self.known[name] = self._take(name)
            self._frames.watch_new_frames()
        self.keep_copy(value)

    def doubt_all(self) -> None:
        """Code ran outside any cell, as a widget's callback does."""
        self._doubted = set(self.known)

    def _look_again(self, name: str) -> None:
        """What changed between cells is not this cell's doing."""
        self._doubted.discard(name)
        before, now = self.known[name], self._take(name)
        self.known[name] = now
        changed = self._frames.look_again(now.frames) or now.digest != before.digest
        if changed and "ipywidgets" not in now.reach.packages:
            self._recorder.untracked("changed-outside", name)

    def keep_copy(self, value: Any) -> None:
        if self._snapshots is not None and type(value) not in _ATOMS:
            self._snapshots.append(Snapshot(value, self._namespace))

    def finish_cell(self) -> None:
        effects = self._recorder.effects
        written = [location.owner for location in effects.writes if location.kind == VARIABLE]
        touched = {name: self.known[name] for name in self._touched}
        for name in written:
            if variable(name) not in effects.reimports or name not in self.known:
                self._replace(name, self._take(name) if name in self._namespace else None)
        reached = {frame for print_ in touched.values() for frame in print_.frames}
        disturbed = self._frames.compare(reached, is_inert=self._is_inert)
        if not self._is_inert:
            self._find_mutations(touched, set(written), disturbed)
        self._frames.finish_cell(written, self.known, list(self._touched))
        self._report_unseen(touched)

    def packages_touched(self) -> set[str]:
        found: set[str] = set()
        for name in self._touched:
            print_ = self._replaced.get(name) or self.known.get(name)
            if print_ is not None:
                found |= print_.reach.packages | ({"pandas", "numpy"} if print_.frames else set())
        return found

    def roll_back(self) -> list[str]:
        """After the names were rebound as before. Returns the variables that stay changed."""
        for snapshot in reversed(self._snapshots or ()):
            snapshot.restore()
        stuck = []
        for name, before in self._replaced.items():
            if before is None or name not in self._namespace:
                self.known.pop(name, None)
                continue
            self.known[name] = self._take(name)
            if self.known[name].digest != before.digest:
                stuck.append(name)
        return stuck

    def release(self) -> None:
        self._snapshots = None

    def _find_mutations(
        self, touched: dict[str, Fingerprint], written: set[str], disturbed: list[Fingerprint]
    ) -> None:
        for name, before in touched.items():
            # An object that lost its name may have been changed first, and have other owners.
            if name in written or self._has_changed(name):
                disturbed.append(before)
        if not disturbed and not self.suspects_all:
            return
        shared = set().union(*(print_.reach.shared for print_ in disturbed))
        # Built-in containers inside a value aren't indexed: that would cost as much as they do.
        containers = self.suspects_all or any(print_.has_containers for print_ in disturbed)
        if containers and not self.suspects_all and self._are_flat_and_unshared(touched, disturbed):
            containers = False
        for name, before in list(self.known.items()):
            if name in touched or name in written or name not in self._namespace:
                continue
            if (
                self.suspects_all
                or (containers and before.has_containers)
                or not shared.isdisjoint(before.reach.shared)
            ):
                self._has_changed(name)
        self._frames.compare_sharers(shared, containers=containers, everything=self.suspects_all)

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
        return not rebound and flat == sum(print_.has_containers for print_ in disturbed)

    def _has_changed(self, name: str) -> bool:
        if name in self._doubted:
            self._look_again(name)
        before = self.known[name]
        if not before.digest or name not in self._namespace:
            return False
        now = self._take(name, before)
        changed = now.digest != before.digest and not now.has_moved(before)
        if now.has_moved(before):
            self._recorder.untracked("moved", name)
        if now.is_outdated:
            now = self._take(name)
        if changed:
            effects = self._recorder.effects
            effects.mutations[variable(name)] = effects.reads.get(variable(name), 0)
            self._replace(name, now)
        else:
            self.known[name] = now
        return changed

    def _replace(self, name: str, now: Fingerprint | None) -> None:
        self._doubted.discard(name)
        self._replaced.setdefault(name, self.known.pop(name, None))
        if now is not None:
            self.known[name] = now

    def _take(self, name: str, earlier: Fingerprint | None = None) -> Fingerprint:
        value = self._namespace[name]
        return fingerprint(value, self._namespace, self._frames.find, earlier, self._may_be_lazy)

    def _may_be_lazy(self, attribute: str) -> bool:
        """A private attribute that appears is taken for a cache, unless the code asked for it."""
        if self.stored_attributes & {attribute, attribute.lstrip("_")}:
            return False
        return "setattr" not in self.words and not _changes_something(self.words)

    def _report_unseen(self, touched: dict[str, Fingerprint]) -> None:
        for name, before in sorted(touched.items()):
            line = self._recorder.effects.reads.get(variable(name))
            for what, excuse in before.reach.unseen.items():
                if line is not None and not any(excuse and excuse in w for w in self.words):
                    self._recorder.untracked("opaque", name, line, what)

    def _is_data(self, name: str) -> bool | None:
        if name not in self._namespace:
            return None
        print_ = self.known.get(name)
        if print_ is None or not print_.reach.is_data:
            return False
        return print_.reach.packages <= _DATA_PACKAGES and self._frames.hold_data(print_.frames)

    def _is_frame(self, name: str) -> bool:
        return self._frames.is_watched(self._namespace.get(name))


def _changes_something(words: Collection[str]) -> bool:
    # Labelling a plot says nothing about the other objects that a cell uses.
    return any(
        _CHANGING_VERB.match(word) and not re.match(r"set_([xyz]|title)|add_(subplot|const)", word)
        for word in words
    )
