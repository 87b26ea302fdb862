"""Declares that the random name which mlflow gives a run is no source of variation."""

from kernel_shim.probes.library import Library

LIBRARY = Library(incidental_entropy=["mlflow.utils.name_utils"])
