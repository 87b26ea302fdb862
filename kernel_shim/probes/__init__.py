"""The probes observe a running cell and add events to its trace. They decide nothing."""
