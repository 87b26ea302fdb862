import pytest

from kernel_shim.model import sources
from kernel_shim.static_analysis import read_only


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("x = 1", "x=1  # one\n\n", True),
        ("f('a')", 'f(\n    "a",\n)', True),
        ("!ls\nx = 1", "!ls\nx = 1  # one", True),
        ("x;  # quiet", "x ;", True),
        ("x", "x;", False),
        ("x = 'é'; x", "x = 'é'; x;", False),
        ("x = 1", "x = 1.0", False),
        ("x = '# a'", "x = '# b'", False),
        ("f'{x=}'", "f'{x = }'", False),
        ("!ls a", "!ls b", False),
        ("%%bash\necho # a", "%%bash\necho # b", False),
        ("if a:\n    b\nc", "if a:\n    b\n    c", False),
    ],
)
def test_only_comments_and_layout_are_cosmetic(old, new, is_same):
    assert (sources.meaning(old) == sources.meaning(new)) is is_same


@pytest.mark.parametrize(
    ("source", "is_inert"),
    [
        ("print(a[:, 0].sum(), len(a))", True),
        ("t = sum(r['id'] for r in a)", True),
        ("df['c'] = df['a'] * 2", True),
        ("a[0] = 1", False),
        ("a['c'] = 1", False),
        ("a += 1", False),
        ("a.sort()", False),
        ("a.sum(out=a)", False),
        ("a.max(0, a)", False),
        ("a.sum(*a)", False),
        ("df.dropna(inplace=True)", False),
        ("sorted(a, key=a.pop)", False),
        ("next(a)", False),
        ("len = a.copy\nlen()", False),
        ("print(thing)", False),
        ("df = a\ndf['c'] = 1", False),
        ("del a[0]", False),
        ("%time a", False),
    ],
)
def test_a_cell_is_inert_only_if_its_text_proves_it(source, is_inert):
    is_data = {"a": True, "df": True, "thing": False}.get
    assert (read_only.prove(source, is_data, "df".__eq__) is not None) is is_inert
