"""Observes what variables hold: changes in place, bindings and caches."""
