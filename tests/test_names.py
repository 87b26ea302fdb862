import collections
import difflib
import re

from kernel_shim.probes.probe import Probe
from kernel_shim.tracker import PROBES
from tests.support import ROOT


def test_no_two_classes_have_the_same_name():
    """A search for a class should find one thing."""
    sources = [*ROOT.glob("flowbook_cli/**/*.py"), *ROOT.glob("kernel_shim/**/*.py")]
    texts = (path.read_text("utf-8") for path in sources)
    counts = collections.Counter(
        name for text in texts for name in re.findall(r"(?m)^class (\w+)", text)
    )
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_probe_misspells_a_step_of_its_life_cycle():
    steps = [name for name in vars(Probe) if not name.startswith("_")]
    others = {name for probe in PROBES for name in vars(probe) if name[0] != "_"} - set(steps)
    assert [name for name in others if difflib.get_close_matches(name, steps, cutoff=0.85)] == []
