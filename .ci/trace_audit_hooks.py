"""A coverage.py plugin that measures audit hooks, in which the shim does most of its file tracking."""

import contextlib
import sys


def coverage_init(registry, options):
    """Make each audit hook that is added later traceable. By default Python traces none."""
    add = sys.addaudithook

    def add_traceable(hook):
        with contextlib.suppress(AttributeError):  # a bound method takes no attributes
            hook.__cantrace__ = True
        add(hook)

    sys.addaudithook = add_traceable
