"""Defines locations, the rules and staleness. It uses no IPython and does no I/O."""
