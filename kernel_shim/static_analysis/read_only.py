"""
Proves, from its text, that a cell changes nothing in place, so that what it read needn't be
fingerprinted again. Whatever isn't listed here gets the full comparison.
"""

import ast
from collections.abc import Callable
from typing import NamedTuple

from kernel_shim.model import sources

_FUNCTIONS = frozenset(
    "print len sum min max abs round sorted list tuple set dict str repr int float bool range "
    "enumerate zip any all type isinstance display format".split()
)
# None changes its object, and none takes an output array as its first argument.
_METHODS = frozenset(
    "sum mean std var min max argmin argmax count nunique unique round tolist head tail describe "
    "info groupby value_counts isna isnull notna notnull any all corr items keys values get copy "
    "astype reshape ravel flatten abs sqrt log exp join upper lower strip split startswith "
    "endswith format index sort_values sort_index item to_dict to_list dropna quantile".split()
)
_ATTRIBUTES = _METHODS | frozenset("shape dtype dtypes columns size ndim T loc iloc at iat".split())
_KEYWORDS = frozenset("axis sep end n ascending by normalize dropna decimals ddof reverse".split())
_NODES = (
    *(ast.Module, ast.Expr, ast.Assign, ast.For, ast.If, ast.Pass, ast.Assert, ast.Constant),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.JoinedStr, ast.Slice),
    *(ast.FormattedValue, ast.List, ast.Tuple, ast.Set, ast.Dict, ast.ListComp, ast.SetComp),
    *(ast.DictComp, ast.GeneratorExp, ast.comprehension, ast.operator, ast.unaryop, ast.boolop),
    *(ast.cmpop, ast.Load, ast.Store, ast.Name),
)


class ReadOnlyProof(NamedTuple):
    assigns_columns: bool


def prove(
    source: str, is_data: Callable[[str], bool | None], is_frame: Callable[[str], bool]
) -> ReadOnlyProof | None:
    """
    Return a proof, or None if there is none. `is_data` tells whether a global holds only plain data,
    and gives None if there is no such global.
    """
    tree = sources.parse(source)
    if tree is None:
        return None
    nodes = list(ast.walk(tree))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    for name in {node.id for node in names if isinstance(node.ctx, ast.Load)}:
        verdict = is_data(name)
        if verdict is False or (verdict is None and name not in bound | _FUNCTIONS):
            return None
    assigns_columns = False
    for node in nodes:
        match node:
            case ast.Call(ast.Name(name)) if name in _FUNCTIONS and name not in bound:
                pass
            case ast.Call(ast.Attribute(attr=method), [] | [_]) if method in _METHODS:
                pass
            case ast.Attribute(attr=attribute, ctx=ast.Load()) if attribute in _ATTRIBUTES:
                pass
            case ast.keyword(keyword) if keyword in _KEYWORDS:
                pass
            case ast.Subscript(ctx=ast.Load()):
                pass
            case ast.Subscript(ast.Name(name), ast.Constant(str()), ast.Store()) if (
                name not in bound and is_frame(name)
            ):
                assigns_columns = True
            case _ if not isinstance(node, _NODES):
                return None
    return ReadOnlyProof(assigns_columns)
