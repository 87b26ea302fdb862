import pytest

from tests.fuzzing import import_accuracy
from tests.fuzzing.fuzzer import fuzz

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("seed", range(12))
def test_no_finding_implies_a_fresh_stock_runs_outputs(seed):
    assert fuzz(seed).problems == []


@pytest.mark.parametrize("seed", range(3))
def test_an_imported_session_ends_as_the_true_history_does(seed):
    true, imported = import_accuracy.statuses(seed)
    assert imported == true
