import pytest

from flowbook_cli.adoption import packages
from kernel_shim.model import names

STATEMENTS = [
    ("x = 0\nx = x + 1", "", "x"),
    ("x = x + 1", "x", "x"),
    ("x += y", "x y", "x"),
    ("for i in r:\n    total += i", "r total", "i total"),
    ("for x in x:\n    pass", "x", "x"),
    ("a[i], b.c = v", "a i b v", ""),
    ("x: T = x", "T x", "x"),
    ("x: T", "T", ""),
    ("del x, y[0]", "x y", "x"),
    ("(n := n + 1)", "n", "n"),
    ("with f(a) as a, g(a) as (b, c):\n    b", "f a g", "a b c"),
    ("try:\n    x = f()\nexcept E as e:\n    x = e\nx", "f E", "x e"),
    ("if c:\n    x = 1\nelse:\n    x = 2\nx", "c", "x"),
    ("if c:\n    x = 1\nx", "c x", "x"),
    ("match v:\n case [a, *b] | {'k': a, **b}: a, b\n case P(x=c) as d: c", "v P", "a b c d"),
    ("import a.b, c as d\nfrom e import f, g as h\na, d, f, h", "", "a d f h"),
    ("from a import *", "", ""),
    ("x = (", "", ""),
    ("x = " + " + ".join(["a"] * 600) + " + b", "a b", "x"),
]
SCOPES = [
    ("y = [x * k for x in xs if x]", "k xs", "y"),
    ("[x for x in x]", "x", ""),
    ("{k: v for row in t for k, v in row}\nk", "t k", ""),
    ("[last := v for v in vs]\nlast", "vs", "last"),
    ("f(lambda x, y=d: x + y + k, x)", "f d k x", ""),
    ("@deco\ndef f(a: A = d) -> R:\n    return a + k", "deco A d R", "f"),
    ("def f(*a, **b):\n    c = a, b\n    return c + k\nf()", "k", "f"),
    ("def f():\n    return k\nk = 1\nf()", "", "f k"),
    ("def f():\n    return g()\ndef g():\n    return f() + k\nf()", "k", "f g"),
    ("async def f():\n    async for a in b:\n        a\nawait f()", "b", "f"),
    ("def f():\n    global n\n    n += 1\nf()", "n", "f n"),
    ("def f():\n    if c:\n        x = 1\n    return x\nf()", "c", "f"),
    ("def f():\n def g():\n  nonlocal n\n  n += k\n n = 0\nf()", "k", "f"),
    ("def f():\n    import a\n    return a\nf()", "", "f"),
    ("class C(B, metaclass=M):\n    a = a\n    b = a", "B M a", "C"),
    ("class C:\n    a = 1\n    def m(self):\n        return a", "", "C"),
    ("class C:\n    a = 1\n    def m(self):\n        return a\nC()", "a", "C"),
    ("class C:\n    a = b = 1\n    c = [b for _ in a]", "b", "C"),
]
MAGICS = [
    ("%time y = f(x)", "f x", "y"),
    ("%time for i in r: f(i)", "r f", "i"),
    ("t = %timeit -o y = f(x)", "f x", "t"),
    ("%%time\ny = x\n!echo {z}", "x z", "y"),
    ("%%timeit a = b\nc = a", "b", ""),
    ("%%capture --no-stderr out\n%%time\ny = x", "x", "y out"),
    ("%%bash -s $a\nb=1", "a", ""),
    ("files = !ls {folder.name} $pattern $$HOME", "folder pattern", "files"),
    ("%matplotlib inline", "", ""),
    ("def f(path):\n    !cat {path} {other}\nf(1)", "other", "f"),
    ("df?\ny = x", "x", "y"),
    ("y = (a\n  % b)", "a b", "y"),
]


@pytest.mark.parametrize(
    ("source", "reads", "binds"), [*STATEMENTS, *SCOPES, *MAGICS], ids=lambda text: text[:40]
)
def test_reads_and_binds(source, reads, binds):
    found = names.analyse(source)
    assert (found.reads, found.binds) == (set(reads.split()), set(binds.split()))


def test_definitions_hold_the_globals_that_a_later_call_needs():
    found = names.analyse(
        "k = 1\ndef f(a):\n    return a + k + m\ng = lambda b: b + n\n"
        "class C(B):\n    def m(self):\n        return f(self)"
    )
    assert found.definitions == {"f": {"k", "m"}, "g": {"n"}, "C": {"B", "f"}}
    assert (found.reads, found.free) == ({"n", "B"}, {"m", "n", "B"})


def test_imports_are_found_wherever_they_stand():
    found = names.analyse(
        "%%time\nimport a.b\n%time import c.d as e\nfrom . import f\nif x:\n    from g import *\n"
        "def h():\n    import i"
    )
    assert found.imports == {"a": "a", "e": "c.d", "f": ".f", "*": "g.*"}
    assert found.imported == {"a.b", "c.d", ".f", "g.*", "i"}


def test_code_that_nests_too_deeply_gives_the_names_before_it():
    assert names.analyse("y = x\nz" + ".a" * 900).binds == {"y"}


def test_the_packages_of_a_notebook_include_those_behind_magics():
    cells = ["%load_ext a.b", "\n%%writefile m.py\nimport c", "%time import d", "from . import e"]
    assert packages.imported_by(cells, []) == {"a", "c", "d"}
