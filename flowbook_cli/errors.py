"""Exit codes, and the one error that is shown without a traceback."""

PASSED, FINDINGS, COULD_NOT_CHECK, INTERRUPTED = 0, 1, 2, 130


class FlowBookError(Exception):
    """Something the user can mend. The message names the cause."""


def reason(error: OSError) -> str:
    text = error.strerror or str(error)
    return text[:1].lower() + text[1:]
