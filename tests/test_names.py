import collections
import re

from tests.support import ROOT


def test_no_two_classes_have_the_same_name():
    """A search for a class should find one thing."""
    sources = [*ROOT.glob("flowbook_cli/**/*.py"), *ROOT.glob("kernel_shim/**/*.py")]
    texts = (path.read_text("utf-8") for path in sources)
    counts = collections.Counter(
        name for text in texts for name in re.findall(r"(?m)^class (\w+)", text)
    )
    assert [name for name, count in counts.items() if count > 1] == []
