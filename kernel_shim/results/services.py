"""Gathers the parts of the kernel that storing and loading a result work with."""

from kernel_shim.probes.inputs.probe import InputsProbe
from kernel_shim.probes.nondeterminism.probe import NondeterminismProbe
from kernel_shim.probes.settings.generators import GeneratorsProbe
from kernel_shim.probes.settings.probe import SettingsProbe
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.results.object_graph import ObjectGraph
from kernel_shim.results.reducers import Reducers
from kernel_shim.tracker import Tracker


class Services:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.context = tracker.context
        self.namespace = tracker.context.namespace
        self.inputs = tracker.probe(InputsProbe)
        self.packages = self.inputs.packages
        self.settings = tracker.probe(SettingsProbe)
        self.generators = tracker.probe(GeneratorsProbe)
        self.nondeterminism = tracker.probe(NondeterminismProbe)
        self.frames = tracker.probe(ValuesProbe).frames
        self.reducers = Reducers(self.context.libraries, self.packages)

    def new_graph(self, inputs: ObjectGraph | None = None) -> ObjectGraph:
        return ObjectGraph(self.reducers, self.namespace, inputs)
