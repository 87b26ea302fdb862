import pytest

from tests.fuzzing.fuzzer import fuzz


@pytest.mark.parametrize("seed", range(24))
def test_no_finding_implies_a_fresh_stock_runs_outputs(seed):
    assert fuzz(seed).problems == []
