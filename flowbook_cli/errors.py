"""Exit codes, and the one error that is shown without a traceback."""

PASSED, FINDINGS, COULD_NOT_CHECK, INTERRUPTED = 0, 1, 2, 130


class FlowBookError(Exception):
    """Something the user can mend. The message names the cause."""


def reason(error: OSError) -> str:
    text = error.strerror or str(error)
    return text[:1].lower() + text[1:]


def describe(error: OSError) -> str:
    """A full disk or a missing right is no bug of ours."""
    return f"{error.filename}: {reason(error)}" if error.filename else reason(error)
