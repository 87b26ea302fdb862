"""Finds the names in compiled code, for the accesses that no hook can observe when they happen."""

import dis
import inspect
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType, FrameType

_GLOBAL_LOADS = ("LOAD_NAME", "LOAD_GLOBAL", "LOAD_FROM_DICT_OR_GLOBALS")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_FILLER = ("EXTENDED_ARG", "PUSH_NULL", "PRECALL", "RESUME", "NOP", "CACHE", "NOT_TAKEN")
_CALLS = ("CALL", "CALL_FUNCTION", "CALL_METHOD")
_CONSUMING_ALL = (
    "GET_ITER",
    "PRINT_EXPR",
    "CALL_INTRINSIC_1",
    "LIST_EXTEND",
    "FORMAT_VALUE",
    "FORMAT_SIMPLE",
)
_LOOKING_UP = frozenset({"eval", "exec", "format_map", "substitute", "safe_substitute", "query"})
_ANNOTATIONS = "__annotate__"  # the function that Python 3.14 makes of them
_INLINE = ("<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>")

Chain = tuple[str, ...]


@dataclass
class CodeFacts:
    """The names and constants in one piece of code and in all the code nested in it."""

    words: set[str] = field(default_factory=set)  # every name and attribute
    strings: set[str] = field(default_factory=set)
    loads: set[str] = field(default_factory=set)  # globals
    stores: dict[str, int] = field(default_factory=dict)  # globals, with a line
    # Globals loaded before any store, outside the bodies of functions.
    first_loads: dict[str, int] = field(default_factory=dict)
    imported_names: set[str] = field(default_factory=set)
    imported_packages: set[str] = field(default_factory=set)
    loaded_chains: set[Chain] = field(default_factory=set)  # `a.b.c`, from a global
    stored_chains: set[Chain] = field(default_factory=set)
    stored_attributes: set[str] = field(default_factory=set)
    tested_names: set[str] = field(default_factory=set)  # `'x' in globals()`
    tests_any_name: bool = False
    lists_globals: bool = False
    imports_star: bool = False
    branches: bool = False
    stores_items: bool = False
    code: CodeType | None = None


@lru_cache(maxsize=256)
def _cached_facts(code: CodeType, lines: bytes) -> CodeFacts:
    facts = CodeFacts(code=code)
    _gather(code, facts, runs_now=True)
    return facts


def facts_of(code: CodeType) -> CodeFacts:
    return _cached_facts(code, code.co_linetable)  # older Pythons compare code without its lines


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the code's instructions, with the older names for those added since Python 3.14."""
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_SMALL_INT", "LOAD_COMMON_CONSTANT"):
            yield step._replace(opname="LOAD_CONST")
        elif (step.opname, step.argrepr) == ("BINARY_OP", "[]"):
            yield step._replace(opname="BINARY_SUBSCR")
        else:
            yield step


def nested_code(code: CodeType) -> list[CodeType]:
    """Return the code objects inside this one, except those that Python 3.14 makes of annotations."""
    return [c for c in code.co_consts if isinstance(c, CodeType) and c.co_name != _ANNOTATIONS]


def loads_at_once(code: CodeType, names: frozenset[str]) -> bool:
    """Tell whether running the code loads one of these globals, outside the bodies of functions."""
    # A large module is slow to take apart, so its lists of names are asked first.
    return _names_at_once(code, names) and not names.isdisjoint(facts_of(code).first_loads)


def _names_at_once(code: CodeType, names: frozenset[str]) -> bool:
    inline = filter(_is_inline, nested_code(code))
    return not names.isdisjoint(code.co_names) or any(_names_at_once(c, names) for c in inline)


def _is_inline(code: CodeType) -> bool:
    """Tell whether it is a comprehension or a class body, which runs where it stands."""
    return code.co_name in _INLINE or not code.co_flags & inspect.CO_OPTIMIZED


def _gather(code: CodeType, facts: CodeFacts, *, runs_now: bool) -> None:
    facts.words.update(code.co_names)
    steps, lines, line = [], [], code.co_firstlineno
    starts = dict(dis.findlinestarts(code))
    for step in instructions(code):
        line = starts.get(step.offset) or line
        if step.opname not in _FILLER:
            steps.append(step)
            lines.append(line)
    top_level = code.co_name == "<module>"
    own: set[str] = set()  # what a class body binds for itself
    for at, step in enumerate(steps):
        op, name = step.opname, step.argval
        if op in _GLOBAL_LOADS:
            facts.loads.add(name)
            if runs_now and name not in facts.stores and name not in own:
                facts.first_loads.setdefault(name, lines[at])
            _follow_chain(steps, at, facts)
            if name == "globals" or (top_level and name in ("vars", "locals", "dir")):
                _classify_namespace_use(steps, at, facts)
        elif op in ("STORE_NAME", "DELETE_NAME") and not top_level:
            own.add(name)
        elif op in ("STORE_NAME", "DELETE_NAME", "STORE_GLOBAL", "DELETE_GLOBAL"):
            facts.stores.setdefault(name, lines[at])
            if steps[at - 1].opname in ("IMPORT_NAME", "IMPORT_FROM"):
                facts.imported_names.add(name)
        elif op in ("STORE_ATTR", "DELETE_ATTR"):
            facts.stored_attributes.add(name)
        elif op in ("STORE_SUBSCR", "STORE_SLICE"):
            facts.stores_items = True
        elif op == "IMPORT_NAME":
            facts.imported_packages.add(name.partition(".")[0])
        elif op == "IMPORT_STAR" or step.argrepr == "INTRINSIC_IMPORT_STAR":
            facts.imports_star = True
        elif "JUMP" in op or op == "FOR_ITER":
            facts.branches = True
        elif op == "LOAD_CONST" and isinstance(name, CodeType):
            branches = facts.branches
            _gather(name, facts, runs_now=runs_now and _is_inline(name))
            if name.co_name == _ANNOTATIONS:  # it begins with a test of its own
                facts.branches = branches
    for constant in code.co_consts:
        parts = constant if isinstance(constant, tuple) else (constant,)
        facts.strings.update(part for part in parts if isinstance(part, str))


def _follow_chain(steps: list[dis.Instruction], at: int, facts: CodeFacts) -> None:
    chain = [steps[at].argval]
    for step in steps[at + 1 : at + 8]:
        if step.opname in _ATTRIBUTE_LOADS:
            chain.append(step.argval)
        elif step.opname in ("STORE_ATTR", "DELETE_ATTR"):
            facts.stored_chains.add((*chain, step.argval))
            return
        elif step.opname not in ("COPY", "DUP_TOP"):  # as in `a.b += 1`
            break
        else:
            updated = (*chain, str(steps[at + len(chain) + 1].argval))
            facts.stored_chains.add(updated)
    if len(chain) > 1:
        facts.loaded_chains.add(tuple(chain))


def _classify_namespace_use(steps: list[dis.Instruction], at: int, facts: CodeFacts) -> None:
    """Note whether `globals()` is asked for one name, or gone through as a whole."""
    call, use, argument, following = [*steps[at + 1 : at + 5], None, None, None, None][:4]
    if call is None or use is None or call.opname not in _CALLS or call.arg != 0:
        return
    if use.opname == "CONTAINS_OP":
        _note_test(steps[at - 1], facts)
    elif use.opname in _ATTRIBUTE_LOADS and use.argval in ("get", "setdefault", "pop"):
        is_whole_argument = following is not None and following.opname in (*_CALLS, "LOAD_CONST")
        _note_test(argument if is_whole_argument else None, facts)
    elif (
        steps[at].argval == "dir"
        or use.opname in _CONSUMING_ALL
        or (use.opname in _ATTRIBUTE_LOADS and use.argval in ("items", "keys", "values"))
        or (use.opname in _CALLS and not facts.words & _LOOKING_UP)
        or "sorted" in facts.words
    ):
        facts.lists_globals = True


def _note_test(step: dis.Instruction | None, facts: CodeFacts) -> None:
    if step is not None and step.opname == "LOAD_CONST" and isinstance(step.argval, str):
        facts.tested_names.add(step.argval)
    else:
        facts.tests_any_name = True


def current_instruction(frame: FrameType) -> tuple[str, int]:
    """Return the name and argument of the instruction that the frame is executing."""
    code, at = frame.f_code.co_code, max(frame.f_lasti, 0)
    while code[at] == dis.EXTENDED_ARG:
        at += 2
    argument, shift, before = code[at + 1], 8, at - 2
    while before >= 0 and code[before] == dis.EXTENDED_ARG:
        argument, shift, before = argument | code[before + 1] << shift, shift + 8, before - 2
    return dis.opname[code[at]], argument


def attribute_being_loaded(frame: FrameType) -> str | None:
    op, argument = current_instruction(frame)
    if op not in _ATTRIBUTE_LOADS:
        return None
    return frame.f_code.co_names[argument >> 1 if sys.version_info >= (3, 12) else argument]


@lru_cache(maxsize=512)
def words_on_line(code: CodeType, line: int) -> frozenset[str]:
    spans = [range(start, end) for start, end, at in code.co_lines() if at == line]
    steps = [step for step in dis.get_instructions(code) if any(step.offset in s for s in spans)]
    return frozenset(step.argval for step in steps if step.opcode in dis.hasname)


@lru_cache(maxsize=512)
def takes_first_item_next(code: CodeType, offset: int) -> bool:
    """Tell whether the instruction at that offset is followed by `[0]`."""
    later = [step for step in instructions(code) if step.offset > offset][:2]
    return len(later) == 2 and later[0].argval == 0 and "BINARY_SUBSCR" in later[1].opname
