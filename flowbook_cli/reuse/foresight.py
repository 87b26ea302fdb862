"""What a cell's text suggests that it will use. Only a guess, to save starting a kernel twice."""

import ast
import functools
import re
from dataclasses import dataclass, field

from kernel_shim.model import sources

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


@dataclass
class Outline:
    uses: set[str] = field(default_factory=set)  # before it binds them
    binds: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)  # that may name columns, as they are spelled
    definitions: dict[str, set[str]] = field(default_factory=dict)  # with the names that each uses
    imports: dict[str, str] = field(default_factory=dict)  # with what each stands for
    loaded: set[str] = field(default_factory=set)  # the whole name of all that it imports
    top_imports: list[ast.stmt] = field(default_factory=list)


@functools.lru_cache(maxsize=4096)
def of(source: str) -> Outline:
    found = Outline()
    tree = sources.parse(re.sub(r"\A\s*%%(time|timeit|capture)\b.*", "", source))
    for statement in tree.body if tree else ():
        nodes = list(ast.walk(statement))
        names = [node for node in nodes if isinstance(node, ast.Name)]
        loads = {name.id for name in names if isinstance(name.ctx, ast.Load)} | _in_magics(nodes)
        stores = {name.id for name in names if not isinstance(name.ctx, ast.Load)}
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        if isinstance(statement, ast.AugAssign | ast.Delete):
            loads |= stores
        elif isinstance(statement, ast.Assign):
            local |= stores - {
                n.id for t in statement.targets for n in ast.walk(t) if isinstance(n, ast.Name)
            }
        else:
            local |= stores
        if isinstance(statement, _DEFINITIONS):
            stores = {statement.name}
        if isinstance(statement, _DEFINITIONS) or any(isinstance(n, ast.Lambda) for n in nodes):
            found.definitions.update(dict.fromkeys(stores, loads - local))
        found.uses |= loads - local - found.binds
        _note_words(found, nodes)
        found.binds |= stores | found.imports.keys()
        if isinstance(statement, ast.Import | ast.ImportFrom):
            found.top_imports.append(statement)
    return found


def _in_magics(nodes: list[ast.AST]) -> set[str]:
    calls = (
        n for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "__magic__"
    )
    return {word for call in calls for word in re.findall(r"[A-Za-z_]\w*", ast.unparse(call))}


def _note_words(found: Outline, nodes: list[ast.AST]) -> None:
    for node in nodes:
        if isinstance(node, ast.Constant | ast.Attribute):
            found.labels.add(repr(node.value if isinstance(node, ast.Constant) else node.attr))
        elif isinstance(node, ast.Import):
            found.loaded.update(alias.name for alias in node.names)
            for alias in node.names:
                top = alias.name.partition(".")[0]
                found.imports[alias.asname or top] = alias.name if alias.asname else top
        elif isinstance(node, ast.ImportFrom):
            found.loaded.update(f"{node.module}.{alias.name}" for alias in node.names)
            found.imports |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}


def imports_of(source: str) -> str:
    return "\n".join(map(ast.unparse, of(source).top_imports))


def imports_at_top(source: str, name: str) -> bool:
    imported = of(imports_of(source)).imports
    return name in imported or ("*" in imported and name not in of(source).imports)
