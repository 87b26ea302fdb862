"""A coverage.py plugin that measures audit hooks, in which the shim does most of its file tracking."""

import inspect
import sys


def coverage_init(registry, options):
    """Make each audit hook that is added later traceable. By default Python traces none."""
    add = sys.addaudithook

    def add_traceable(hook):
        # A hook of its own goes first, since a wrapper would change the frames that the shim sees.
        def choose(event, arguments):
            # Tracing would also call a profile function, which the shim sets to run after an event.
            hook.__cantrace__ = sys.getprofile() is None and not event.startswith("sqlite3.")

        if inspect.isfunction(hook):
            add(choose)
        add(hook)

    sys.addaudithook = add_traceable
