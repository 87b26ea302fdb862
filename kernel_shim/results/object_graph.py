"""
Digests values exactly, in a way that is equal in two kernels for equal values.

Each object gets a number as it is met, and a reference to it is digested as that number. So a digest
also says which parts are one and the same object. Equal inputs number their objects alike in every
run, which lets a stored result refer to them.
"""

import marshal
import pickle
import sys
from collections import deque
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from kernel_shim.probes.statements import package_behind
from kernel_shim.results import definitions
from kernel_shim.results.reducers import Reducers, find_global
from kernel_shim.snapshots.hashing import digest, identity, new_hasher
from kernel_shim.snapshots.keys import ArmedKey, Key
from kernel_shim.snapshots.reduction import Budget, Reduction, Unstorable
from kernel_shim.static_analysis.bytecode import facts_of
from kernel_shim.static_analysis.volatile_reads import RELATIVE_DATES

_SCALARS = frozenset({int, float, complex, str, bool, type(None)})
_MARSHAL_VERSION = 2  # the last that doesn't tell equal texts apart by their identity
_FEW_ITEMS = 100
_ONLY_OUR_REFERENCES = 2  # the list's, and the argument's of `sys.getrefcount`
RELEASED = object()


class Node(NamedTuple):
    """What was seen of one object. Other objects count in it by their numbers."""

    arguments: bytes
    state: bytes
    memory: frozenset[int]


class Findings:
    """What the values refer to, beyond their own objects."""

    def __init__(self) -> None:
        self.packages: set[str] = set()
        self.global_names: set[str] = set()  # that the notebook's functions among them load
        self.singletons: set[tuple[str, str]] = set()  # by module and name
        self.has_relative_date = False  # a text such as "today"


class ObjectGraph:
    def __init__(
        self, reducers: Reducers, namespace: dict[str, Any], inputs: "ObjectGraph | None" = None
    ) -> None:
        """Start a graph of a cell's inputs, or else of a part of its result, which may refer to them."""
        self._reducers = reducers
        self._namespace = namespace
        self._inputs = inputs
        self.objects: list[Any] = []
        self.nodes: list[Node] = []
        self.findings = Findings()
        self._numbers: dict[int, int] = {}  # by identity
        self._waiting: deque[Reduction] = deque()  # of the objects that have no node yet
        self._budget = Budget(0)
        self._memory: set[int] = set()  # of the object that is being digested

    def number_of(self, value: Any) -> int | None:
        return self._numbers.get(identity(value))

    def add(self, value: Any, budget: Budget, *, is_owned: bool = False) -> str:
        """Number the value's objects and return its digest. On `Unstorable`, nothing has changed."""
        self._budget = budget
        first = len(self.objects)
        known, self.findings = self.findings, Findings()
        try:
            hasher = new_hasher()
            hasher.update(self._digest(value, is_owned=is_owned))
            while self._waiting:
                self.nodes.append(node := self._node(self._waiting.popleft()))
                hasher.update(node.arguments + node.state)
        except (Unstorable, RuntimeError, TypeError) as error:
            self._truncate(first)
            self.findings = known
            if isinstance(error, Unstorable):
                raise
            raise Unstorable("a value that is nested too deeply, or that is changing") from error
        for name, found in vars(known).items():
            vars(self.findings)[name] |= found
        return hasher.digest().hex()

    def changed(self, count: int, budget: Budget) -> Iterator[tuple[int, Node | None]]:
        """
        Yield the number of each object that has changed, of the first `count`, and how it is now.

        That is None for one that can no longer be digested.
        """
        self._budget = budget
        size = len(self.objects)
        try:
            for number, value in enumerate(self.objects[:count]):
                if value is not RELEASED:
                    now = self._node_if_storable(value)
                    if now is None or now[:2] != self.nodes[number][:2]:
                        yield number, now
        finally:
            self._truncate(size)

    def _truncate(self, size: int) -> None:
        for added in self.objects[size:]:
            del self._numbers[identity(added)]
        del self.objects[size:], self.nodes[size:]
        self._waiting.clear()

    def _node_if_storable(self, value: Any) -> Node | None:
        try:
            return self._node(self._reduce(value))
        except (Unstorable, RecursionError):
            self._budget.spend()  # raises again if that was the reason
            return None

    def release_unused(self) -> None:
        """Let go of the objects that nothing else holds, so that they end when they would without us."""
        objects = self.objects
        has_released = True
        while has_released:
            has_released = False
            for number in range(len(objects)):
                if sys.getrefcount(objects[number]) <= _ONLY_OUR_REFERENCES:  # never `RELEASED`
                    del self._numbers[identity(objects[number])]
                    objects[number] = RELEASED
                    has_released = True

    def _node(self, parts: Reduction) -> Node:
        self._memory = set(parts.memory)
        arguments = self._digest(parts.arguments, is_owned=parts.owns_its_parts)
        state = self._digest(parts.state, is_owned=parts.owns_its_parts)
        return Node(arguments, state, frozenset(self._memory))

    def _digest(self, value: Any, *, is_owned: bool) -> bytes:
        return digest(marshal.dumps(self._encoded(value, is_owned), _MARSHAL_VERSION))

    def _reduce(self, value: Any) -> Reduction:
        self._budget.spend(objects=1)
        parts = self._reducers.reduce(value, self._budget)
        if parts.is_incomplete and self._inputs is None:
            raise Unstorable(f"a `{type(value).__name__}` with a history that can't be compared")
        if not parts.can_be_copied and self._inputs is not None:
            raise Unstorable(f"a `{type(value).__name__}`, of which no copy can be made")
        self.findings.packages.add(package_behind(value))
        if type(value) is FunctionType and value.__globals__ is self._namespace:
            self.findings.global_names |= facts_of(value.__code__).loads
            self.findings.packages |= facts_of(value.__code__).imported_packages
        return parts

    def _encoded(self, value: Any, is_owned: bool) -> Any:
        """Return the value as plain data. A list in that stands for something other than a tuple."""
        kind = type(value)
        if kind in _SCALARS:
            self.findings.has_relative_date |= kind is str and value in RELATIVE_DATES
            return value
        if kind is tuple or kind is frozenset:
            items = tuple(value)
            self._budget.spend(items=len(items))
            if len(items) < _FEW_ITEMS or not _SCALARS.issuperset(map(type, items)):
                self._budget.spend(items=4 * len(items))
                items = tuple([self._encoded(item, is_owned) for item in items])
            return items if kind is tuple else ["frozenset", items]
        if kind is bytes or kind is pickle.PickleBuffer:
            self._budget.spend(size=memoryview(value).nbytes)
            return ["bytes", digest(value)]
        if kind is Key or kind is ArmedKey:
            return str.__str__(value)
        if kind is CodeType:
            return ["code", definitions.digest_of_code(value)]
        if value is self._namespace:
            raise Unstorable("all of `globals()`")
        return self._encoded_object(value, is_owned)

    def _encoded_object(self, value: Any, is_owned: bool) -> object:
        is_part = is_owned and not self._reducers.stands_alone(value)
        if not is_part:
            earlier = self._inputs.number_of(value) if self._inputs else None
            if earlier is not None:
                return ["input", earlier]
            if (number := self.number_of(value)) is not None:
                return ["object", number]
        parts = self._reduce(value)
        if is_part or not parts.has_identity:
            self._memory.update(parts.memory)
            if parts.make is find_global:
                self.findings.singletons.add(parts.arguments)
            is_owned |= parts.owns_its_parts
            return ["value", self._encoded((parts.arguments, parts.state), is_owned)]
        self._waiting.append(parts)
        self._numbers[identity(value)] = number = len(self.objects)
        self.objects.append(value)
        return ["object", number]
