"""Another program that works in the project, such as an editor or the user's own training job."""

import json
import subprocess
import sys

# It forks at once, so that it is no descendant of the process that plays the notebook.
_PROGRAM = """
import json, os, sys
if os.fork():
    sys.exit()
held = {}
for line in sys.stdin:
    how, path, text = json.loads(line)
    if how == "close all":
        while held:
            held.popitem()[1].close()
    elif how == "keep open":
        held[path] = held.get(path) or open(path, "a")
        print(text, end="", file=held[path], flush=True)
    else:
        with open(path + ".new" * (how == "anew"), "a" if how == "append" else "w") as out:
            out.write(text)
        if how == "anew":
            os.replace(path + ".new", path)
    print(flush=True)
"""


class Neighbour:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._parent = subprocess.Popen([sys.executable, "-c", _PROGRAM], text=True, **pipes)
        self._parent.wait()

    def write(self, path, text, how="in place"):
        """`how` is "in place", "anew", "append" or "keep open"."""
        print(json.dumps([how, path, text]), file=self._parent.stdin, flush=True)
        assert self._parent.stdout.readline() == "\n"

    def close_files(self):
        self.write("", "", "close all")

    def end(self):
        self._parent.stdin.close()
        self._parent.stdout.close()
