"""
Finds the parts of a large value that a cell can get at. If each mention of `rows` is like `rows[3].name`,
no code is handed more than those parts, and so nothing else needs comparing.
"""

import ast
import types
from collections.abc import Mapping
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.model import sources
from kernel_shim.snapshots.layout import instance_dict, layout_of

Path = list[ast.Attribute | ast.Subscript]

_UNKNOWN = object()
_KEYS = (int, str, float, bool, type(None))


class AccessPaths:
    """The chains of attributes and subscripts that follow each variable in a cell's text."""

    def __init__(self, source: str, namespace: Mapping[str, Any]) -> None:
        self._namespace = namespace
        self._paths: dict[str, list[Path]] = {}
        self._measured: dict[str, int] = {}  # how often each is all that `len` is given
        self._bound: set[str] = set()
        self._gather(sources.parse(source) or ast.Pass(), [])

    def _gather(self, top: ast.AST, path: Path) -> None:
        pending = [(top, path)]
        for node, above in pending:
            match node:
                case ast.Name(name, ast.Load()):
                    self._paths.setdefault(name, []).append(above)
                    continue
                case ast.Call(ast.Name("len"), [ast.Name(name)]):
                    self._measured[name] = self._measured.get(name, 0) + 1
                case (
                    ast.Name(name) | ast.arg(name) | ast.alias(name, None) | ast.alias(_, str(name))
                ):
                    self._bound.add(name)
                case _:
                    self._bound.update(filter(None, [getattr(node, "name", None)]))
            for child in ast.iter_child_nodes(node):
                if isinstance(node, ast.Attribute | ast.Subscript) and child is node.value:
                    pending.append((child, [node, *above] if type(node.ctx) is ast.Load else []))
                else:
                    pending.append((child, []))

    @inspects
    def parts_of(self, name: str) -> list[Any] | None:
        """Return the parts of the variable that the cell can get, or None if it may get the whole."""
        whole, paths = self._namespace.get(name), self._paths.get(name)
        if not paths or {name, "*"} & self._bound:
            return None
        parts = [self._follow(whole, path) for path in paths]
        is_len_safe = "len" not in self._bound and "len" not in self._namespace
        is_sized = is_len_safe and any(type(whole) is kind for kind in (list, tuple, dict, set))
        if sum(part is whole for part in parts) > self._measured.get(name, 0) * is_sized:
            return None
        return [part for part in parts if part is not whole]

    def _follow(self, value: Any, path: Path) -> Any:
        """Return what the path leads to, going only as far as no code but Python's own would run."""
        for step in path:
            if isinstance(step, ast.Attribute):
                inner = _attribute(value, step.attr)
            else:
                inner = _item(value, self._key(step.slice))
            if inner is _UNKNOWN:
                break
            value = inner
        return value

    def _key(self, node: ast.expr | None) -> Any:
        match node:
            case None:
                return None
            case ast.Constant(value):
                return value
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number))):
                return -number
            case ast.Name(name) if name not in self._bound:
                value = self._namespace.get(name, _UNKNOWN)
                return value if any(type(value) is kind for kind in _KEYS) else _UNKNOWN
            case ast.Slice(lower, upper, step):
                return slice(*map(self._key, (lower, upper, step)))
        return _UNKNOWN

    def keys_used(self) -> set[str]:
        """Return the variables that say which part is meant."""
        steps = (step for paths in self._paths.values() for path in paths for step in path)
        slices = (step.slice for step in steps if isinstance(step, ast.Subscript))
        return {node.id for one in slices for node in ast.walk(one) if isinstance(node, ast.Name)}


def _item(container: Any, key: Any) -> Any:
    if not any(type(container) is kind for kind in (list, tuple, dict)):
        return _UNKNOWN
    try:
        return container[key]
    except (LookupError, TypeError, ValueError):
        return _UNKNOWN


def _attribute(holder: Any, name: str) -> Any:
    kind = type(holder)
    is_direct = type(kind.__getattribute__) is types.WrapperDescriptorType
    if not is_direct or issubclass(kind, type) or not layout_of(kind).is_users:
        return _UNKNOWN
    member = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)
    if hasattr(type(member), "__get__"):
        return _UNKNOWN
    return (instance_dict(holder) or {}).get(name, _UNKNOWN)
