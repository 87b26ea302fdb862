"""
Tells a failure to inspect a user's object, which costs a warning, from a bug in FlowBook, which must
stop the command. An exception is taken for a bug unless there is evidence that it is none.
"""

import functools
import os
import re
import sys
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_OWN_PACKAGE = __name__.partition(".")[0]
_WRONG_ARGUMENTS = re.compile(r"(\w+)[\w.<>]*\(\) (missing|takes|got) ")


class Unsafe(OSError):
    """Stops the notebook from making a change that could not be undone."""


class InspectionError(Exception):
    """An object of the user's or of a library's was not as expected. The text says where."""


def inspects(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a function that handles arbitrary objects, so that its failure is an InspectionError."""

    @functools.wraps(function)
    def inspecting(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        except Exception as error:
            if isinstance(error, InspectionError | Unsafe | RecursionError) or is_typo(error):
                raise
            raise InspectionError(describe(error)) from None

    return inspecting


def is_inspection_failure(error: Exception) -> bool:
    """Tell whether a marked function raised the error, or code of the user's or of a library's."""
    return isinstance(error, InspectionError) or _raising_package(error) != _OWN_PACKAGE


def is_typo(error: Exception) -> bool:
    """Tell whether our own code misnamed or miscalled our own code, which no object can explain."""
    if _raising_package(error) != _OWN_PACKAGE:
        return False
    if isinstance(error, AttributeError):
        owner = error.obj
        module = owner.__name__ if type(owner) is ModuleType else type(owner).__module__
        return str(module).partition(".")[0] == _OWN_PACKAGE
    if type(error) is TypeError and (call := _WRONG_ARGUMENTS.match(str(error))):
        return _is_own_definition(call[1])
    return isinstance(error, NameError)


def _is_own_definition(name: str) -> bool:
    """Tell whether one of our modules defines a class or a function of this name."""
    modules = [one for key, one in list(sys.modules.items()) if key.startswith(f"{_OWN_PACKAGE}.")]
    return any(getattr(vars(one).get(name), "__module__", None) == one.__name__ for one in modules)


def describe(error: Exception) -> str:
    """Return the error's type and where it was raised, without running any code of the error's."""
    if isinstance(error, InspectionError):
        return str(error)
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    return f"{type(error).__name__} in {os.path.basename(frame.f_code.co_filename)}, line {line}"


def _raising_package(error: Exception) -> str:
    """Return the package whose code raised. The standard library acts on its caller's behalf."""
    package = _OWN_PACKAGE
    for frame, _ in traceback.walk_tb(error.__traceback__):
        name = str(frame.f_globals.get("__name__")).partition(".")[0]
        # The methods that `namedtuple` generates run in a namespace of their own.
        if name not in sys.stdlib_module_names and not name.startswith("namedtuple_"):
            package = name
    return package
