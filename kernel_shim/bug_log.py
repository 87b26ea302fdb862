"""Writes the traceback of a bug in FlowBook to a log file, for the user to attach to a report."""

import contextlib
import glob
import hashlib
import os
import re
import sys
import sysconfig

from kernel_shim.undo import copies, store

FOLDER_NAME = "logs"
MOST_LOGS = 100
MOST_CHARACTERS = 200_000  # of one traceback, since an exception's message may hold a user's data


def write(traceback: str) -> str | None:
    """
    Write a log in FlowBook's per-user folder, delete the oldest logs, and return the new one's path.

    Return None if it can't be written. The caller must then show the traceback itself.
    """
    header = (
        f"FlowBook {_flowbook_version()}\nPython {sys.version} on {sysconfig.get_platform()}\n\n"
    )
    data = (header + _shortened(traceback)).encode("utf-8", "backslashreplace")
    try:
        folder = os.path.join(store.home(), FOLDER_NAME)
        for private in (store.home(), folder):
            os.makedirs(private, 0o700, exist_ok=True)
        # A bug that stops many notebooks or cells gets one log, and doesn't push out the others.
        path = os.path.join(folder, f"bug-{hashlib.sha256(data).hexdigest()[:12]}.log")
        store.write_own(path, data)
    except OSError:
        return None
    with contextlib.suppress(OSError):  # another process may be pruning too
        _prune(path)
    return path


def _flowbook_version() -> str:
    """Read the version from the command's source, which a kernel may not be able to import."""
    packages = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    try:
        with open(os.path.join(packages, "flowbook_cli", "__init__.py"), encoding="utf-8") as file:
            found = re.search(r'__version__ = "(.+)"', file.read())
    except OSError:
        found = None
    return found[1] if found else "of an unknown version"


def _shortened(text: str) -> str:
    if len(text) <= MOST_CHARACTERS:
        return text
    half = MOST_CHARACTERS // 2
    return f"{text[:half]}\n[{len(text) - 2 * half} characters left out]\n{text[-half:]}"


def _prune(newest: str) -> None:
    pattern = os.path.join(glob.escape(os.path.dirname(newest)), "bug-*.log")
    others = [path for path in glob.glob(pattern) if path != newest and os.path.isfile(path)]
    others.sort(key=os.path.getmtime, reverse=True)
    for path in others[MOST_LOGS - 1 :]:
        copies.erase(path)
