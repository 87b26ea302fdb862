"""Ways into the interpreter and into libraries that leave no trace in what the user sees."""

import functools
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FrameType, ModuleType, TracebackType
from typing import Any

from kernel_shim.tracking.recorder import Recorder

AuditHandler = Callable[[tuple[Any, ...], FrameType], None]

_HIDDEN_CODE: set[CodeType] = set()


class Hooks:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self._handlers: dict[str, list[tuple[AuditHandler, Callable[[], bool] | None]]] = {}
        self.broken: dict[str, str] = {}  # packages that are not as our hooks expect, and where
        self._waiting: dict[str, list[Callable[[Any], None]]] = {}
        handlers = self._handlers

        def audit(event: str, arguments: tuple[Any, ...]) -> None:
            if event in handlers:
                self._dispatch(event, arguments)

        self.on_audit("exec", lambda arguments, frame: None)
        sys.addaudithook(audit)

    def on_audit(
        self, event: str, handler: AuditHandler, whenever: Callable[[], bool] | None = None
    ) -> None:
        """It is called while a cell runs, or else `whenever` that holds."""
        self._handlers.setdefault(event, []).append((handler, whenever))

    def _dispatch(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            self._catch_imports()
        recorder = self.recorder
        if not recorder.is_muted:
            with recorder:
                frame = sys._getframe(1).f_back
                for handler, whenever in self._handlers[event] if frame else ():
                    if recorder.active if whenever is None else whenever():
                        handler(arguments, frame)  # type: ignore[arg-type]

    def when_imported(self, name: str, callback: Callable[[Any], None]) -> None:
        """Call back as soon as the notebook has imported that module."""
        if name in sys.modules:
            self._call_back(name, callback)
        else:
            self._waiting.setdefault(name, []).append(callback)

    def _call_back(self, name: str, callback: Callable[[Any], None]) -> None:
        try:
            callback(sys.modules[name])
        except (AttributeError, KeyError, TypeError) as error:
            self.broken.setdefault(name.partition(".")[0], str(error))

    def _catch_imports(self) -> None:
        for name in self._waiting.keys() & sys.modules.keys():
            module = sys.modules[name]
            if isinstance(module, ModuleType):
                self._after_import(name, module, self._waiting.pop(name, []))

    def _after_import(self, name: str, module: Any, callbacks: list[Callable[[Any], None]]) -> None:
        """
        The import system clears `_initializing` on a module's spec when its code has run. Waiting
        for that needs no finder on `sys.meta_path`, and puts no frame into a traceback.
        """
        spec, recorder = module.__dict__.get("__spec__"), self.recorder

        def finish() -> None:
            if name not in sys.modules:  # the import failed, and may be tried again
                self._waiting[name] = callbacks
                return
            for callback in callbacks:
                with recorder:
                    self._call_back(name, callback)

        if not getattr(spec, "_initializing", False):
            finish()
            return
        original = type(spec)

        def notice(spec: Any, attribute: str, value: object) -> None:
            object.__setattr__(spec, attribute, value)
            if attribute == "_initializing" and not value:
                object.__setattr__(spec, "__class__", original)
                finish()

        spec.__class__ = type(original.__name__, (original,), {"__setattr__": notice})

    def before_call(
        self,
        holder: Any,
        name: str,
        notice: Callable[[tuple[Any, ...], dict[str, Any]], None],
        whenever: Callable[[], bool] | None = None,
    ) -> Any:
        """
        Wrap `holder.name`, so that `notice` sees the arguments of each call while a cell runs, or
        else `whenever` that holds.
        """
        original, recorder = getattr(holder, name), self.recorder

        @functools.wraps(original)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            if recorder.listening if whenever is None else whenever() and not recorder.is_muted:
                with recorder:
                    notice(arguments, keywords)
            try:
                return original(*arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise

        if isinstance(holder, ModuleType):  # so that it still pickles by name
            wrapper.__module__, wrapper.__qualname__ = holder.__name__, name
        hide(wrapper)
        setattr(holder, name, wrapper)
        return wrapper


def caller_of_wrapper() -> FrameType:
    """For use in a `notice`: the frame that called the wrapped function."""
    frame = sys._getframe(1)
    while frame.f_code not in _HIDDEN_CODE and frame.f_back:
        frame = frame.f_back
    return frame.f_back or frame


def stack(frame: FrameType | None, depth: int) -> Iterator[FrameType]:
    while frame is not None and depth:
        yield frame
        frame, depth = frame.f_back, depth - 1


def hide(function: Any) -> None:
    hide_code(function.__code__)


def hide_code(code: CodeType) -> None:
    _HIDDEN_CODE.add(code)


def drop_own_frame(error: BaseException) -> None:
    """Before a bare `raise`. Python 3.10 ignores it, and relies on `strip_hidden_frames`."""
    if error.__traceback__ is not None:
        error.__traceback__ = error.__traceback__.tb_next


def strip_hidden_frames(error: BaseException | None) -> None:
    seen: list[BaseException] = []
    while error is not None and not any(error is other for other in seen):
        seen.append(error)
        entry: TracebackType | None = error.__traceback__
        while entry is not None:
            while entry.tb_next is not None and entry.tb_next.tb_frame.f_code in _HIDDEN_CODE:
                entry.tb_next = entry.tb_next.tb_next
            entry = entry.tb_next
        error = error.__cause__ or error.__context__


def is_importing(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False
