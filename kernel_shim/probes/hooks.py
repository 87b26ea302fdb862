"""Ways into the interpreter and into libraries that leave no trace in what the user sees."""

import functools
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FrameType, FunctionType, MethodType, ModuleType, TracebackType
from typing import Any

from kernel_shim import failures
from kernel_shim.probes.recorder import Recorder

AuditHandler = Callable[[tuple[Any, ...], FrameType], None]  # the event's arguments, and its frame
CallHandler = Callable[[tuple[Any, ...], dict[str, Any]], None]  # a call's arguments and keywords
ResultHandler = Callable[[Any, tuple[Any, ...], dict[str, Any]], None]  # the result comes first
Condition = Callable[[], bool]

_HIDDEN_CODE: set[CodeType] = set()


class Hooks:
    """Installs hooks whose handlers run as FlowBook's own work, inside `with recorder:`."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        # The packages that are not as their hooks expect, each with the error.
        self.failed_packages: dict[str, str] = {}
        self._handlers: dict[str, list[tuple[AuditHandler, Condition | None]]] = {"exec": []}
        self._waiting: dict[str, list[Callable[[Any], None]]] = {}
        handlers = self._handlers

        def audit(event: str, arguments: tuple[Any, ...]) -> None:
            if event in handlers:
                self._dispatch(event, arguments)

        sys.addaudithook(audit)

    def on_audit(
        self, event: str, handler: AuditHandler, whenever: Condition | None = None
    ) -> None:
        """Call the handler for this audit event while a cell runs, or else `whenever` that holds."""
        self._handlers.setdefault(event, []).append((handler, whenever))

    def _dispatch(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            self._catch_imports()
        recorder = self.recorder
        if recorder.is_muted:
            return
        with recorder:
            if (frame := sys._getframe(1).f_back) is not None:
                for handler, whenever in self._handlers[event]:
                    if recorder.is_active if whenever is None else whenever():
                        try:
                            handler(arguments, frame)
                        except Exception as error:  # which must not keep another from saving a file
                            recorder.add_failure(error)

    def when_imported(self, name: str, callback: Callable[[Any], None]) -> None:
        """Call back with the module as soon as the notebook has imported it."""
        if name in sys.modules:
            self._call_back(name, callback)
        else:
            self._waiting.setdefault(name, []).append(callback)

    def _call_back(self, name: str, callback: Callable[[Any], None]) -> None:
        try:
            callback(sys.modules[name])
        except (AttributeError, KeyError, TypeError, failures.InspectionError) as error:
            if failures.is_typo(error):
                raise
            self.failed_packages.setdefault(name.partition(".")[0], str(error))

    def _catch_imports(self) -> None:
        for name in self._waiting.keys() & sys.modules.keys():
            module = sys.modules[name]
            if isinstance(module, ModuleType):
                callbacks = self._waiting.pop(name, [])
                after_import(module, functools.partial(self._finish_import, name, callbacks))

    def _finish_import(self, name: str, callbacks: list[Callable[[Any], None]]) -> None:
        if name not in sys.modules:  # the import failed, and may be tried again
            self._waiting[name] = callbacks
            return
        for callback in callbacks:
            with self.recorder:
                self._call_back(name, callback)

    def before_call(
        self, holder: Any, name: str, handler: CallHandler, whenever: Condition | None = None
    ) -> Any:
        """Wrap `holder.name`, to call the handler first while a cell runs, or `whenever` that holds."""
        original = getattr(holder, name)
        recorder = self.recorder

        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            if recorder.is_listening if whenever is None else whenever() and not recorder.is_muted:
                with recorder:
                    handler(arguments, keywords)
            try:
                return original(*arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise

        return replace_function(holder, name, wrapper)

    def after_call(self, holder: Any, name: str, handler: ResultHandler) -> Any:
        """Wrap `holder.name`, to call the handler once a call has returned while a cell runs."""
        original = getattr(holder, name)
        recorder = self.recorder

        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            try:
                result = original(*arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise
            if recorder.is_listening:
                with recorder:
                    handler(result, arguments, keywords)
            return result

        return replace_function(holder, name, wrapper)

    def before_library_call(self, holder: Any, name: str, handler: CallHandler) -> Any:
        """Do as `before_call`, for a handler that looks into the arguments, which may be anything."""
        return self.before_call(holder, name, failures.inspects(handler))


def replace_function(holder: Any, name: str, wrapper: Callable[..., Any]) -> Any:
    """Put the wrapper in the place of `holder.name`, looking as much like the original as it can."""
    original = getattr(holder, name)
    hide(wrapper)
    replacement: Any = wrapper
    binds = hasattr(type(original), "__get__") and type(original) is not MethodType
    if isinstance(holder, ModuleType) and not binds:
        # The probes tell a value's package by the module of its class.
        members = {"__module__": holder.__name__, "__call__": staticmethod(wrapper)}
        replacement = type(type(original).__name__, (NonBindingFunction,), members)()
    functools.update_wrapper(replacement, original)
    if isinstance(holder, ModuleType):  # so that it still pickles by name
        replacement.__module__ = holder.__name__
        replacement.__qualname__ = name
    setattr(holder, name, replacement)
    return replacement


class NonBindingFunction:
    """Stands for a built-in function, which unlike a Python one doesn't become a class's method."""

    __wrapped__: Any
    __qualname__: str

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Return the original's class, for `isinstance` and so for `inspect.isbuiltin`."""
        wrapped: object = vars(self).get("__wrapped__")  # which may be another wrapper
        return type(self) if wrapped is None else wrapped.__class__

    def __getattr__(self, name: str) -> Any:
        if name == "__get__":  # a bound method has one, and `Enum` would take this for a descriptor
            raise AttributeError(name)
        return getattr(object.__getattribute__(self, "__wrapped__"), name)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __reduce__(self) -> str:
        return self.__qualname__


def is_wrapper(function: object) -> bool:
    """Tell whether `replace_function` has put this in place."""
    if type(function) is FunctionType:
        return function.__code__ in _HIDDEN_CODE
    return issubclass(type(function), NonBindingFunction)


def after_import(module: Any, callback: Callable[[], None]) -> None:
    """
    Call back once the module's code has run. The import system then clears `_initializing` on its
    spec. Waiting for that needs no finder on `sys.meta_path`, and puts no frame into a traceback.
    """
    spec = module.__dict__.get("__spec__")
    if not getattr(spec, "_initializing", False):
        callback()
        return
    original: Any = type(spec)

    def on_assignment(spec: Any, attribute: str, value: object) -> None:
        original.__setattr__(spec, attribute, value)  # which may be an earlier callback's
        if attribute == "_initializing" and not value:
            if type(spec) is observed:
                object.__setattr__(spec, "__class__", original)
            callback()

    observed = type(original.__name__, (original,), {"__setattr__": on_assignment})
    spec.__class__ = observed


def module_being_imported(frame: FrameType) -> str | None:
    """Return the name of the module that an `exec` event in this frame loads, if it loads one."""
    if frame.f_code.co_name != "_call_with_frames_removed":
        return None
    arguments = frame.f_locals["args"]
    name = (
        arguments[1].get("__name__") if len(arguments) > 1 and type(arguments[1]) is dict else None
    )
    return name if type(name) is str else None


def caller_of_wrapper() -> FrameType:
    """Return, inside a `CallHandler`, the frame that called the wrapped function."""
    frame = sys._getframe(1)
    while frame.f_code not in _HIDDEN_CODE and frame.f_back:
        frame = frame.f_back
    return frame.f_back or frame


def stack(frame: FrameType | None, depth: int = sys.maxsize) -> Iterator[FrameType]:
    """Yield this frame and its callers, at most `depth` in all."""
    while frame is not None and depth:
        yield frame
        frame = frame.f_back
        depth -= 1


def is_importing(frame: FrameType | None) -> bool:
    return any(one.f_code.co_filename.startswith("<frozen importlib") for one in stack(frame))


def hide(function: Any) -> None:
    """Keep this function's frames out of the tracebacks that the notebook shows."""
    hide_code(function.__code__)


def hide_code(code: CodeType) -> None:
    _HIDDEN_CODE.add(code)


def drop_own_frame(error: BaseException) -> None:
    """Call this before a bare `raise`. Python 3.10 ignores it, and relies on `strip_hidden_frames`."""
    if error.__traceback__ is not None:
        error.__traceback__ = error.__traceback__.tb_next


def strip_hidden_frames(error: BaseException | None) -> None:
    """Remove the wrappers' frames from the tracebacks of this error and of its causes."""
    seen: list[BaseException] = []
    while error is not None and not any(error is other for other in seen):
        seen.append(error)
        entry: TracebackType | None = error.__traceback__
        while entry is not None:
            while entry.tb_next is not None and entry.tb_next.tb_frame.f_code in _HIDDEN_CODE:
                entry.tb_next = entry.tb_next.tb_next
            entry = entry.tb_next
        error = error.__cause__ or error.__context__
