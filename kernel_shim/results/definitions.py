"""Reduces functions, classes and their parts by value, for those that no name would bring back."""

import abc
import builtins
import functools
import gc
import marshal
import os
import sys
import types
from types import CodeType, FunctionType
from typing import Any

from kernel_shim.snapshots.hashing import digest
from kernel_shim.snapshots.reduction import Budget, Reducer, Reduction
from kernel_shim.static_analysis.bytecode import facts_of

# Python derives these from the rest of a class.
_DERIVED = frozenset(
    "__dict__ __weakref__ __slotnames__ _abc_impl __abstractmethods__ __firstlineno__ "
    "__annotations_cache__ __annotate_func__ __classdictcell__".split()
)
_OF_A_FUNCTION = ("__name__", "__qualname__", "__module__", "__doc__", "__defaults__")
_CELL_FOLDER_PREFIX = "ipykernel_"


@functools.lru_cache(maxsize=4096)
def digest_of_code(code: CodeType) -> bytes:
    """Return a digest of what the code does, wherever its lines are."""
    constants = [
        digest_of_code(value) if isinstance(value, CodeType) else _spelled(value)
        for value in code.co_consts
    ]
    names = code.co_name, code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    handlers = getattr(code, "co_exceptiontable", b"")
    return digest(marshal.dumps((code.co_code, constants, names, counts, handlers), 2))


def _spelled(constant: object) -> str:
    if type(constant) is frozenset:
        return ascii(sorted(map(_spelled, constant)))
    return hex(constant) if type(constant) is int else ascii(constant)


def load_code(data: bytes) -> CodeType:
    """Return marshalled code, with the name that this kernel gives the cell that it came from."""
    code: CodeType = marshal.loads(data)
    folder, name = os.path.split(code.co_filename)
    if not os.path.basename(folder).startswith(_CELL_FOLDER_PREFIX):
        return code
    own_folder = sys.modules["ipykernel.compiler"].get_tmp_directory()
    return _renamed(code, os.path.join(own_folder, name))


def _renamed(code: CodeType, filename: str) -> CodeType:
    constants = (_renamed(c, filename) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename=filename, co_consts=tuple(constants))


def of_function(function: Any, budget: Budget) -> Reduction:
    scope = function.__globals__
    module = scope.get("__name__")
    own_globals: tuple[Any, ...] = ()
    if getattr(sys.modules.get(module), "__dict__", None) is not scope:  # `exec` has made it
        module = None
        names = sorted(facts_of(function.__code__).loads & scope.keys())
        own_globals = tuple((name, scope[name]) for name in names)
    attributes = tuple(getattr(function, name) for name in _OF_A_FUNCTION)
    # From Python 3.14, asking for the annotations would evaluate them.
    annotations = function.__annotations__ if sys.version_info < (3, 14) else {}
    tables = (function.__kwdefaults__ or {}, annotations, vars(function))
    return Reduction(
        (function.__code__, module, function.__closure__),
        (attributes, own_globals, *(tuple(table.items()) for table in tables)),
        _make_function,
        _fill_function,
    )


def _make_function(code: CodeType, module: str | None, closure: Any) -> Any:
    scope = vars(sys.modules[module]) if module else {"__builtins__": builtins}
    return FunctionType(code, scope, None, None, closure)


def _fill_function(function: Any, state: tuple[Any, ...]) -> None:
    attributes, own_globals, keywords, annotations, members = state
    for name, value in zip(_OF_A_FUNCTION, attributes, strict=True):
        setattr(function, name, value)
    function.__globals__.update(own_globals)
    function.__kwdefaults__ = dict(keywords) or None
    if annotations:
        function.__annotations__ = dict(annotations)
    vars(function).clear()
    vars(function).update(members)


def of_class(kind: Any, budget: Budget) -> Reduction:
    names = kind.__name__, kind.__qualname__, kind.__module__
    return Reduction(
        (type(kind), names, kind.__bases__, vars(kind).get("__slots__")),
        tuple(sorted(_members_of(kind).items())),
        _make_class,
        _fill_class,
        can_be_copied=type(kind) in (type, abc.ABCMeta),  # another metaclass may do anything
    )


def _members_of(kind: type) -> dict[str, Any]:
    return {
        name: member
        for name, member in vars(kind).items()
        if name not in _DERIVED and type(member) is not types.MemberDescriptorType
    }


def _make_class(metaclass: Any, names: tuple[str, ...], bases: tuple[type, ...], slots: Any) -> Any:
    name, qualified_name, module = names
    body = {"__qualname__": qualified_name, "__module__": module}
    return metaclass(name, bases, body if slots is None else {**body, "__slots__": slots})


def _fill_class(kind: type, state: tuple[Any, ...]) -> None:
    members = dict(state)
    for name in _members_of(kind).keys() - members.keys():
        type.__delattr__(kind, name)
    for name, member in members.items():
        type.__setattr__(kind, name, member)
    abc.update_abstractmethods(kind)


def _of_cell(cell: Any, budget: Budget) -> Reduction:
    return Reduction((), tuple(gc.get_referents(cell)), _make_cell, _fill_cell)


def _make_cell() -> Any:
    return types.CellType()


def _fill_cell(cell: Any, state: tuple[Any, ...]) -> None:
    for contents in state:
        cell.cell_contents = contents


def _of_method(method: Any, budget: Budget) -> Reduction:
    return Reduction((method.__func__, method.__self__), make=_make_method, has_identity=False)


def _make_method(function: Any, instance: Any) -> Any:
    return types.MethodType(function, instance)


def _of_memoised(wrapper: Any, budget: Budget) -> Reduction:
    """Reduce a function behind `functools.cache`, with the answers that only the collector shows."""
    is_bounded = wrapper.cache_parameters()["maxsize"] is not None
    held = [item for item in gc.get_referents(wrapper) if item is not vars(wrapper)]
    tables = [item for item in held if type(item) is dict]
    if is_bounded and tables:  # its own table is the last, and holds only the links between entries
        held = [item for item in held if item is not tables[-1]]
    answers = [item for item in held if not isinstance(item, type) and type(item) is not object]
    return Reduction(
        (wrapper.__wrapped__,), tuple(answers), owns_its_parts=True, can_be_copied=False
    )


def _of_wrapper(wrapper: Any, budget: Budget) -> Reduction:
    return Reduction((wrapper.__func__,), make=type(wrapper))


REDUCERS: dict[str, Reducer] = {
    "builtins.cell": _of_cell,
    "builtins.method": _of_method,
    "builtins.classmethod": _of_wrapper,
    "builtins.staticmethod": _of_wrapper,
    "builtins.property": lambda value, budget: Reduction(
        (value.fget, value.fset, value.fdel, value.__doc__), make=type(value)
    ),
    "functools._lru_cache_wrapper": _of_memoised,
}
