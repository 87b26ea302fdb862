"""
Makes a Python process that the notebook started report its writes, and then removes its own traces.
Any Python may import it, so it defines no function, whose annotations an old one could not parse.
"""

import os
import sys

_here = os.path.dirname(os.path.abspath(__file__))
_self = sys.modules.pop(__name__)
_channel = os.environ.pop("FLOWBOOK_CHANNEL", None)

_entries = os.environ.pop("PYTHONPATH", "").split(os.pathsep)
if _entries != [_here]:
    os.environ["PYTHONPATH"] = os.pathsep.join(entry for entry in _entries if entry != _here)
sys.path[:] = [entry for entry in sys.path if entry != _here]
sys.path_importer_cache.pop(_here, None)

try:
    __import__(__name__)  # the environment's own, which this one has hidden
except ImportError as _error:
    if getattr(_error, "name", __name__) != __name__:
        raise
finally:
    sys.modules.setdefault(__name__, _self)

if _channel and sys.version_info >= (3, 10):
    _launcher = {
        "__name__": "launch",
        "__file__": os.path.join(os.path.dirname(_here), "launch.py"),
    }
    with open(_launcher["__file__"], "rb") as _source:
        exec(compile(_source.read(), _launcher["__file__"], "exec"), _launcher)
    _launcher["join_as_child"](_channel)  # type: ignore[operator]
