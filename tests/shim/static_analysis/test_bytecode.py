"""Each version of Python compiles these differently. No kernel is needed to run them."""

import copy
import dis

from kernel_shim.probes.statements import StatementResolver
from kernel_shim.snapshots.fingerprint import fingerprint
from kernel_shim.static_analysis import bytecode


def compiled(source):
    return compile(source, "<cell>", "exec")


def test_the_first_item_of_an_attribute():
    for source, expected in {
        "df.shape[0]": True,
        "df.shape[1]": False,
        "df.shape + 0": False,
    }.items():
        code = compiled(source)
        offset = next(step.offset for step in dis.get_instructions(code) if step.argval == "shape")
        assert bytecode.takes_first_item_next(code, offset) is expected, source


def test_a_name_asked_for_with_a_small_number_as_its_default():
    facts = bytecode.facts_of(compiled("globals().get('k', 0)"))
    assert (facts.tested_names, facts.tests_any_name) == ({"k"}, False)


def test_defining_an_annotated_function_runs_none_of_it():
    statement = StatementResolver({}, {}).resolve(compiled("def f(x: int) -> int:\n    return k"))
    assert "k" not in statement.loads


def test_copying_an_instance_of_an_annotated_class_changes_nothing():
    namespace = {"__name__": "__main__"}
    exec("class A:\n    x: int = 1\na = A()", namespace)
    before = fingerprint(namespace["a"], namespace).everything
    copy.copy(namespace["a"])
    assert namespace["A"].__annotations__ == {"x": int}
    assert fingerprint(namespace["a"], namespace).everything == before


def test_names_that_a_module_loads_as_it_runs():
    for source, expected in {
        "print(1)": True,
        "[print(n) for n in (1, 2)]": True,
        "class Loud:\n    print(1)": True,
        "def later():\n    print(1)": False,
        "console.print(1)": False,
    }.items():
        assert bytecode.loads_at_once(compiled(source), frozenset({"print"})) == expected, source
