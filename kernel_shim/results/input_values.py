"""
Digests the variables and the modules that a cell reads, as they are before it runs.

Whether a cell is slow is known only afterwards, and by then it may have changed them. So each cell's
small inputs are digested ahead, and large ones afterwards if they are unchanged.
"""

import math
import re
from collections import deque
from collections.abc import Iterable
from typing import Any

from kernel_shim import events
from kernel_shim.model import names
from kernel_shim.model.locations import VARIABLE
from kernel_shim.results.entry import CannotReuse
from kernel_shim.results.services import Services
from kernel_shim.snapshots.hashing import digest
from kernel_shim.snapshots.layout import instance_dict
from kernel_shim.snapshots.reduction import Budget, TooCostly, Unstorable
from kernel_shim.trace import Trace

_MODULE = "module "  # comes before a package's name, to tell it from a variable
_ABSENT = "absent"
_OF_IPYTHON = frozenset({"get_ipython", "open", "exit", "quit"})
# The seconds that a value may take ahead of a cell that is not known to be slow.
_FOR_DATA = 0.003  # which a cell seldom changes unless its text says so
_FOR_OBJECTS = 0.05
_FOR_WHAT_THE_TEXT_CHANGES = 0.5


class DigestedTooLate(CannotReuse):
    """The cell changed a large input that was not digested ahead. The next run can do better."""


class InputValues:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._namespace = services.namespace
        self.graph = services.new_graph()
        self.digests: dict[str, str] = {}  # by variable or module, in the order of the graph
        self.variables: dict[int, str] = {}  # those whose values have a number, by that
        self.early_count = 0  # of the objects that were digested ahead
        # Their numbers by the frames' serial numbers, which are forgotten when a frame ends.
        self.frames: dict[str, int] = {}
        self._failures: dict[str, Unstorable] = {}
        self._bindings: dict[str, str] = {}  # for each module, a digest of what its names refer to
        self._names_before: set[str] = set()

    def take_ahead(self, source: str, too_costly: dict[str, object], *, is_slow: bool) -> None:
        """
        Digest what the cell's text says that it may read.

        `too_costly` remembers the values that were, so that the next cell needn't try again.
        """
        self._names_before = {
            str.__str__(name) for name in self._namespace if isinstance(name, str)
        }
        found = names.analyse(source)
        self.graph.findings.packages |= {name.partition(".")[0] for name in found.imported} - {""}

        def take(root: str) -> None:
            if re.search(rf"\b{re.escape(root)}\.resize\(|(getrefcount|weakref)\W", source):
                self._failures[root] = TooCostly()  # the cell would notice a reference of ours
                return
            seconds = math.inf if is_slow else self._seconds_for(root, source)
            last = self._services.context.fingerprints.get(root)
            version = seconds, last and last.digest
            if too_costly.get(root) == version:
                self._failures[root] = TooCostly()
            elif not self._try(root, Budget(seconds)) and type(self._failures[root]) is TooCostly:
                too_costly[root] = version

        pending = deque(sorted(found.free) or self._roots_referred_to())
        while pending:
            if not self._is_known(root := pending.popleft()):
                take(root)
            if not pending:
                pending += self._roots_referred_to()
        self.early_count = len(self.graph.objects)
        serials = map(self._services.frames.serial_of, self.graph.objects)
        self.frames = {serial: number for number, serial in enumerate(serials) if serial}
        modules = (root for root in self.digests if root.startswith(_MODULE))
        self._bindings = {root: self._bindings_of(root) for root in modules}

    def take_afterwards(self, trace: Trace, closure: set[str], budget: Budget) -> None:
        """Add the other inputs that the cell had, or raise `CannotReuse` if one is not known."""
        accesses = trace.in_order(events.Read, events.PossibleRead)
        used = {event[0].owner for event in accesses if event[0].kind == VARIABLE}
        used.update(map(_MODULE.__add__, self._by_value(closure)))
        pending = deque(
            sorted(used | {r for r, f in self._failures.items() if type(f) is TooCostly})
        )
        while pending:
            root = pending.popleft()
            if root not in self.digests and root not in _OF_IPYTHON:
                try:
                    self._take_late(root, trace, budget)
                except CannotReuse:
                    if root in used:
                        raise
            if not pending:
                pending += self._roots_referred_to()
        for root, bindings in self._bindings.items():
            if self._bindings_of(root) != bindings:
                raise CannotReuse(f"it changes a global of {label_of(root)}")

    def first_difference(self, recorded: dict[str, str]) -> str | None:
        """Digest the recorded inputs as they are now, and name the first that differs."""
        for root, then in recorded.items():
            if not self._try(root, Budget(math.inf)) or self.digests[root] != then:
                return label_of(root)
        return None

    def shared_memory(self) -> str:
        """Return a digest of which objects share memory."""
        first: dict[int, int] = {}
        pairs = {
            (number, first.setdefault(key, number))
            for number, node in enumerate(self.graph.nodes)
            for key in node.memory
        }
        return digest(ascii(sorted(pair for pair in pairs if pair[0] != pair[1])).encode()).hex()

    def _take_late(self, root: str, trace: Trace, budget: Budget) -> None:
        failure = self._failures.get(root)
        self._failures[root] = failure or TooCostly()  # so that it is not asked for again
        if failure is not None and type(failure) is not TooCostly:
            raise CannotReuse(f"{label_of(root)} holds {failure}")
        if root.startswith(_MODULE):
            if failure is None:
                raise CannotReuse(f"it imports {label_of(root)} after its first other statement")
            raise DigestedTooLate(f"{label_of(root)} is large, and was not digested ahead")
        if root not in self._names_before:
            self.digests[root] = _ABSENT
        elif self._has_changed(root, trace):
            kind = CannotReuse if failure is None else DigestedTooLate
            raise kind(f"it changes {label_of(root)}, which was not digested ahead")
        elif not self._try(root, budget):
            raise CannotReuse(f"{label_of(root)} holds {self._failures[root]}")

    def _has_changed(self, name: str, trace: Trace) -> bool:
        last = self._services.context.fingerprints.get(name)
        compared = (one for one in trace.of(events.ValueCompared) if one.name == name)
        frames = {one.frame for one in trace.of(events.FrameCompared)}
        return (
            name in trace.variables_written()
            or any(one.anything_differs for one in compared)
            or (last is not None and not frames.isdisjoint(last.frames))
        )

    def _is_known(self, root: str) -> bool:
        return root in self.digests or root in self._failures or root in _OF_IPYTHON

    def _roots_referred_to(self) -> list[str]:
        """Return the globals of the functions so far, and the modules behind all the values."""
        findings = self.graph.findings
        packages = self._services.packages
        closure = packages.closure(findings.packages)
        # Such a cell can't be stored, and a large library would take long to go through.
        is_hopeless = any(packages.unknown_inputs(closure))
        modules = () if is_hopeless else map(_MODULE.__add__, self._by_value(closure))
        roots = [*sorted(findings.global_names), *modules]
        return [root for root in roots if not self._is_known(root)]

    def _by_value(self, closure: Iterable[str]) -> list[str]:
        packages = self._services.packages
        return sorted(p for p in closure if not packages.is_trusted(p) and packages.modules_of(p))

    def _seconds_for(self, root: str, source: str) -> float:
        last = self._services.context.fingerprints.get(root)
        if last is None:
            return _FOR_OBJECTS
        is_stored_into = re.search(rf"(?m)^\s*{re.escape(root)}[\[.].*[^=!<>]=[^=]", source)
        if is_stored_into or root in names.analyse(source).binds:
            return _FOR_WHAT_THE_TEXT_CHANGES
        return _FOR_DATA if last.reach.is_data else _FOR_OBJECTS

    def _try(self, root: str, budget: Budget) -> bool:
        if root not in self._namespace and not root.startswith(_MODULE):
            self.digests[root] = _ABSENT
            return True
        value = self._value_of(root)
        try:
            self.digests[root] = self.graph.add(value, budget)
        except Unstorable as failure:
            self._failures[root] = type(failure)(*failure.args)  # its traceback holds the value
            return False
        if (number := self.graph.number_of(value)) is not None:
            self.variables.setdefault(number, root)
        return True

    def _value_of(self, root: str) -> Any:
        if not root.startswith(_MODULE):
            return self._namespace[root]
        modules = self._services.packages.modules_of(root.removeprefix(_MODULE))
        return tuple(
            (name, key, value)
            for name, module in modules.items()
            for key, value in (instance_dict(module) or {}).items()
            if not key.startswith("__")
        )

    def _bindings_of(self, root: str) -> str:
        try:
            return self._services.new_graph(self.graph).add(self._value_of(root), Budget(1))
        except Unstorable:
            return ""


def label_of(root: str) -> str:
    is_module = root.startswith(_MODULE)
    return f"the module `{root.removeprefix(_MODULE)}`" if is_module else f"`{root}`"
