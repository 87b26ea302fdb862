"""The proxies run anywhere that cuDF is installed. The native frames need a GPU."""

import importlib.util
import shutil

import pytest

from tests import support

pytestmark = [
    pytest.mark.kernel,
    pytest.mark.skipif(not importlib.util.find_spec("cudf"), reason="needs cuDF"),
]

PROXY = "import cudf.pandas\ncudf.pandas.install()\nimport pandas as pd"
NATIVE = "import cudf as pd"
needs_gpu = pytest.mark.skipif(not shutil.which("nvidia-smi"), reason="needs a GPU")
DATA = "\ndf = pd.DataFrame({'a': [1, 2, 3], 'b': [4, 5, 6]})\ns = pd.Series([1, 2])"


@pytest.fixture(
    params=[pytest.param(PROXY, id="proxy"), pytest.param(NATIVE, marks=needs_gpu, id="native")]
)
def play(request, monkeypatch):
    monkeypatch.setenv("RAPIDS_NO_INITIALIZE", "1")

    def play(*cells, steps=None, **options):
        return support.replay(
            support.write_history("h.jsonl", [request.param + DATA, *cells], steps), **options
        )

    return play


def test_columns_are_tracked_apart(play):
    report = play(
        "print(df['a'].sum(), df.a.max(), len(df), s.sum())", "df['c'] = df['a'] * 2", "print(df)"
    )
    assert report.findings == []
    assert report.by_id["B"].reads == ["df", "df.index", "df['a']", "s"]
    assert "df['c']" in report.by_id["C"].writes


def test_assigning_a_column_as_an_attribute(play):
    report = play("df.a = 7", "print(df['b'].sum())")
    assert (report.findings, report.by_id["B"].writes) == ([], ["df['a']"])


def test_an_unclassified_access_reads_every_column(play):
    report = play(
        "df['c'] = 1", "print(df.sum())", steps=["run A B C", "edit B: df['c'] = 2", "run B"]
    )
    assert [(f.cell, f.rule, f.location) for f in report.findings] == [("C", "stale", "df['c']")]


def test_changes_in_place_are_found_and_rolled_back(play):
    report = play(
        "df.loc[0, 'a'] = 9\ns.iloc[0] = 9", "print(df['a'].sum(), s.sum())", enforce=True
    )
    assert {(f.rule, f.location) for f in report.findings} == {
        ("invalid-mutation", "df['a']"),
        ("invalid-mutation", "s"),
    }
    assert support.printed(report.by_id["C"]) == "6 3"


@needs_gpu
def test_a_full_device_falls_back_to_host_memory():
    limit = (
        "import rmm\nrmm.mr.set_current_device_resource("
        "rmm.mr.LimitingResourceAdaptor(rmm.mr.CudaMemoryResource(), 12_000_000))\n"
        "import cudf, numpy\ndf = cudf.DataFrame({'a': numpy.zeros(1_000_000)})"
    )
    report = support.replay(
        support.write_history("h.jsonl", [limit, "print(len(df))", "df.index.name = 'i'"]),
        enforce=True,
    )
    assert support.found(report) == [("C", "invalid-mutation")]
