"""A selection of rows that is kept has read every column, whatever becomes of the frame."""

import pytest

from tests.support import check, write_notebook

pytestmark = pytest.mark.kernel

FRAME = "import pandas as pd\ndf = pd.DataFrame({'a': [1, 2], 'b': [3, 4]})"


@pytest.mark.parametrize(
    ("source", "reads_b"),
    [
        ("part = df[df.a > 1]", True),
        ("df = df[df.a > 1]", True),
        ("part = df.loc[df.a > 1]\ndel df", True),
        ("df = df[df.a > 1]['a']", False),
    ],
)
def test_the_columns_that_a_selection_reads(source, reads_b):
    reads = check(write_notebook("a.ipynb", FRAME, source)).cells[1].reads
    assert "df['a']" in reads
    assert ("df['b']" in reads) == reads_b
