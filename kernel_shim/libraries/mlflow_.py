"""It makes up a name for each run."""

from kernel_shim.probes.library import Library

LIBRARY = Library(incidental_entropy=["mlflow.utils.name_utils"])
