"""The note on slow tracking."""

from flowbook_cli.findings import costs
from flowbook_cli.session.runs import CellRun
from kernel_shim.protocol import Reply


def test_slow_tracking_is_put_down_to_a_variable():
    def note(own):
        reply = Reply(cell_seconds=own, tracking_seconds=1, costs={"a": 0.1, "rows": 0.8})
        return costs.note([CellRun(reply=reply)])

    assert note(2).startswith("tracking took 1.0 s of 3.0 s, 0.8 s of it for `rows`")
    assert note(4) is None
