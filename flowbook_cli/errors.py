"""Exit codes, and the exceptions that FlowBook raises itself."""

PASSED, FINDINGS, COULD_NOT_CHECK, INTERRUPTED = 0, 1, 2, 130


class FlowBookError(Exception):
    """Something the user can mend. The message names the cause."""


class InternalError(Exception):
    """A bug in FlowBook that one of its own checks found, or that the kernel reported."""

    def __init__(self, message: str, details: str = "") -> None:
        super().__init__(message)
        self.details = details  # for the log, such as the kernel's traceback


def reason(error: OSError) -> str:
    text = error.strerror or str(error)
    return text[:1].lower() + text[1:]


def describe(error: OSError) -> str:
    """A full disk or a missing right is no bug of ours."""
    return f"{error.filename}: {reason(error)}" if error.filename else reason(error)
