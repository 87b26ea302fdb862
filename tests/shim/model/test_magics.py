import pytest

from flowbook_cli.findings import code_digests
from kernel_shim.model import magics, sources
from kernel_shim.model.magics import Magic


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("!ls  ", "__magic__('!ls')"),
        ("a, b = %who_ls", "a, b = __magic__('%who_ls')"),
        ("if x:\n    %time y = f(x)", "if x:\n    __magic__('%time y = f(x)')"),
        ("x != 1", "x != 1"),
        ("df?", "df?"),
    ],
)
def test_a_line_magic_becomes_an_opaque_call(source, expected):
    assert magics.as_calls(source) == expected


@pytest.mark.parametrize("source", ["%%time\nx = 1", "\n  %%bash\nls", "df?"])
def test_a_cell_magic_or_a_request_for_help_has_no_tree(source):
    assert (sources.parse(source), sources.meaning(source)) == (None, source)


def test_a_line_that_starts_with_an_operator_is_no_magic():
    assert sources.meaning("x = (a\n  % b\n  != c)") == sources.meaning("x = a % b != c")


def test_a_magic_has_the_digest_of_its_call_which_baselines_hold():
    magic, call = "%time y = f(x)  ", "__magic__('%time y = f(x)')"
    assert code_digests.of_statement(magic, 1) == code_digests.of_statement(call, 1)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("%time y = f(x)", "pass; y = f(x)"),
        ("t = %timeit -o -n 3 f(x)", "t =                 f(x)"),
        ("if a:\n  %prun f()", "if a:\n  pass; f()"),
        ("%%time\nx = 1", "#     \nx = 1"),
        ("\n%%capture out\n!ls\nx = 1", "\n#            \n0  \nx = 1"),
        ("%%bash\nx=1\n  !y", "#     \n   \n    "),
        ("%%timer\nx", "#      \n "),
        ("files = !ls", "files = 0  "),
        ("df.head??\n?df", "0        \n0  "),
    ],
)
def test_the_python_view_keeps_all_code_at_its_offset(source, expected):
    assert magics.as_python(source).text == expected
    assert len(expected) == len(source)


def test_the_python_view_gives_the_spans_of_expansions():
    source = "x = {1}\n!cp {a.b} $c $$HOME"
    assert [source[a:b] for a, b in magics.as_python(source).expansions] == ["{a.b}", "$c"]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("!ls -l", Magic("", "ls -l", None)),
        ("%load_ext a.b", Magic("load_ext", "a.b", None)),
        ("%timeit -r 2 f()", Magic("timeit", "", "f()")),
        ("%%capture out\nf()", Magic("capture", "out", "f()")),
        ("%%bash -e\nls", Magic("bash", "-e", None)),
    ],
)
def test_a_command_is_split_into_name_arguments_and_code(command, expected):
    assert magics.parse_command(command) == expected


def test_a_cell_magic_may_follow_blank_lines():
    assert magics.body_of("\n%%writefile a.py\nimport b") == "import b"
    assert magics.body_of("%time a\nb") == "%time a\nb"
