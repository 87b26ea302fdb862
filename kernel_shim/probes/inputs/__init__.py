"""Observes the inputs that only reuse cares about, and finds those that can't be observed."""
