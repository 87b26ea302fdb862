"""The probes for what variables hold: changes in place, bindings and caches."""
