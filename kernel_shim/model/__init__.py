"""Locations, the rules and staleness. Pure: no IPython, no I/O."""
