"""Turns any exception that stops a command or a job into what the user is shown."""

import sys
import traceback
from typing import NamedTuple

from flowbook_cli import errors
from kernel_shim import bug_log

BUG = "this is a bug in FlowBook"
_MOST_CHARACTERS = 200


class Failure(NamedTuple):
    message: str
    traceback: str | None = None  # of a bug, if its log could not be written


def explain(error: Exception) -> Failure:
    """Describe the exception. Unless the user can mend it, it is a bug, and its traceback is logged."""
    if isinstance(error, errors.FlowBookError):
        return Failure(str(error))
    if isinstance(error, OSError):
        return Failure(errors.describe(error))
    if isinstance(error, UnicodeEncodeError) and _is_caused_by_the_locale(error):
        return Failure(
            f"{error.object[:_MOST_CHARACTERS]!r} has a character that this locale's encoding, "
            f"{error.encoding}, lacks; use a UTF-8 locale, or set PYTHONUTF8=1"
        )
    details = "".join(traceback.format_exception(error))
    summary = f"unexpected {type(error).__name__}"
    if isinstance(error, errors.InternalError):
        summary = str(error)
        details += error.details
    message = f"{summary}; {BUG}"
    if path := bug_log.write(details):
        return Failure(f"{message}. Please report it, with the log {path}")
    return Failure(f"{message}. No log could be written; please report the traceback", details)


def _is_caused_by_the_locale(error: UnicodeEncodeError) -> bool:
    """Tell whether the text failed in the encoding of file names, where UTF-8 would have held it."""
    return error.encoding == sys.getfilesystemencoding() != "utf-8"
