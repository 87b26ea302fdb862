"""
Finds where code reads the date, the time of day or a fact about the running process. No hook sees
most of these, and each may answer differently in the next run.

A reading of the clock that only goes into a difference with another one measures a duration, and is
left out.
"""

import ast
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

_CLOCKS = frozenset({"time", "time_ns"})
_CALENDARS = frozenset({"now", "utcnow", "today"})
_DEFAULT_TO_NOW = frozenset({"localtime", "gmtime", "ctime", "asctime"})
_FACTS = frozenset(
    "getpid getppid gethostname getfqdn getlogin getuser uname uuid1 disk_usage getloadavg "
    "getrusage getmtime getctime getatime st_mtime st_ctime st_atime st_mtime_ns st_ctime_ns "
    "st_birthtime st_ino st_mode clock_gettime clock_gettime_ns".split()
)
_SQL = r"\bcurrent_(date|time|timestamp)\b|\b(now|today|getdate)\(\)|'now'"
RELATIVE_DATES = frozenset({"now", "today", "Now", "Today", "NOW", "TODAY"})
DATE_IN_SQL = re.compile(_SQL, re.IGNORECASE)
# A source in which this finds nothing needs no parsing.
MAY_HAVE_ANY = re.compile(
    rf"\b(time(_ns)?|strftime|{'|'.join(sorted(_CALENDARS | _DEFAULT_TO_NOW | _FACTS))})\b|{_SQL}",
    re.IGNORECASE,
)
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)

_Variable = tuple[object, str]  # its scope, which is None if all the parts share it, and its name


class VolatileRead(NamedTuple):
    line: int
    spelling: str
    is_in_function: bool


def find(
    parts: Sequence[ast.Module], shared: Collection[str] = (), *, is_whole: bool = True
) -> list[list[VolatileRead]]:
    """
    Return the readings in each part of a program. The parts have the `shared` globals in common.

    Unless the program `is_whole`, other code may use a reading that it only keeps in a variable.
    """
    program = _Program(parts, shared, is_whole=is_whole)
    return [sorted(program.reads_in(part)) for part in parts]


class _Program:
    def __init__(
        self, parts: Sequence[ast.Module], shared: Collection[str], *, is_whole: bool
    ) -> None:
        self._shared = shared
        nodes = [node for part in parts for node in ast.walk(part)]
        self._parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
        self._aliases = {
            node.asname: node.name for node in nodes if isinstance(node, ast.alias) and node.asname
        }
        self._start_times: set[_Variable] = set()  # the variables that are assigned a reading
        for node in nodes:
            if isinstance(node, ast.Assign) and self._is_clock_call(node.value):
                self._start_times.update(filter(None, map(self._variable, node.targets)))
        named = [(node, self._variable(node)) for node in (nodes if self._start_times else ())]
        # A variable that may hold another time, such as one from a file, starts no duration.
        self._start_times -= {variable for node, variable in named if self._is_other_store(node)}
        loads = [
            (variable, self._is_in_a_difference(node))
            for node, variable in named
            if variable in self._start_times and isinstance(getattr(node, "ctx", None), ast.Load)
        ]
        self._misused = {variable for variable, is_subtracted in loads if not is_subtracted}
        if not is_whole:
            self._misused |= self._start_times - {variable for variable, _ in loads}

    def _is_other_store(self, node: ast.AST) -> bool:
        """Tell whether the node is assigned anything but a reading or None."""
        if not isinstance(getattr(node, "ctx", None), ast.Store):
            return False
        match self._parents[node]:
            case ast.Assign(value=ast.Constant(None)):
                return False
            case ast.Assign(value=value):
                return not self._is_clock_call(value)
        return True

    def reads_in(self, part: ast.Module) -> Iterator[VolatileRead]:
        for node in ast.walk(part):
            if isinstance(node, ast.expr) and self._is_volatile(node):
                spelling = ast.unparse(node)[:40]
                is_in_function = any(isinstance(one, _FUNCTIONS) for one in self._ancestors(node))
                yield VolatileRead(node.lineno, spelling, is_in_function)

    def _is_volatile(self, node: ast.expr) -> bool:
        parent = self._parents[node]
        if isinstance(node, ast.Constant):
            if type(node.value) is not str or isinstance(parent, ast.Expr):  # as a docstring is
                return False
            return node.value in RELATIVE_DATES or bool(DATE_IN_SQL.search(node.value))
        if isinstance(node, ast.Call):
            return self._is_volatile_call(node)
        name = self._name_of(node)
        is_called = isinstance(parent, ast.Call) and parent.func is node
        if is_called or not isinstance(node, ast.Attribute):
            return False
        is_clock = name in _CLOCKS and self._name_of(node.value) == "time"
        return isinstance(node.ctx, ast.Load) and (is_clock or name in _CALENDARS | _FACTS)

    def _is_volatile_call(self, call: ast.Call) -> bool:
        if self._is_clock_call(call):
            return not self._measures_duration(call)
        name = self._name_of(call.func)
        if name == "strftime" and len(call.args) == 1:  # the function, and not a date's method
            receiver = getattr(call.func, "value", None)
            return receiver is None or self._name_of(receiver) == "time"
        return name in _FACTS or (name in _DEFAULT_TO_NOW and not call.args)

    def _is_clock_call(self, node: ast.AST) -> bool:
        if not isinstance(node, ast.Call):
            return False
        name = self._name_of(node.func)
        return name in _CALENDARS or (name in _CLOCKS and not node.args and not node.keywords)

    def _measures_duration(self, call: ast.Call) -> bool:
        parent = self._parents[call]
        if isinstance(parent, ast.Assign):
            targets = list(map(self._variable, parent.targets))
            return self._start_times.issuperset(targets) and self._misused.isdisjoint(targets)
        return self._is_in_a_difference(call)

    def _is_in_a_difference(self, node: ast.AST) -> bool:
        parent = self._parents[node]
        if not isinstance(parent, ast.BinOp) or not isinstance(parent.op, ast.Sub):
            return False
        return all(
            self._is_clock_call(side) or self._variable(side) in self._start_times
            for side in (parent.left, parent.right)
        )

    def _variable(self, node: ast.AST) -> _Variable | None:
        if isinstance(node, ast.Attribute):
            return None, f".{node.attr}"
        if not isinstance(node, ast.Name):
            return None
        if node.id in self._shared:
            return None, node.id
        *inner, module = (
            one for one in self._ancestors(node) if isinstance(one, (*_FUNCTIONS, ast.Module))
        )
        owner = next((function for function in inner if _is_local(function, node.id)), module)
        return owner, node.id

    def _name_of(self, node: ast.AST) -> str:
        if isinstance(node, ast.Name):
            return self._aliases.get(node.id, node.id)
        return node.attr if isinstance(node, ast.Attribute) else ""

    def _ancestors(self, node: ast.AST) -> Iterator[ast.AST]:
        while node in self._parents:
            node = self._parents[node]
            yield node


def _is_local(function: ast.AST, name: str) -> bool:
    if "local_names" not in vars(function):  # kept on the node, since every name asks for it
        nodes = list(ast.walk(function))
        bound = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        bound |= {n.arg for n in nodes if isinstance(n, ast.arg)}
        outer = (n.names for n in nodes if isinstance(n, ast.Global | ast.Nonlocal))
        vars(function)["local_names"] = bound.difference(*outer)
    return name in vars(function)["local_names"]
