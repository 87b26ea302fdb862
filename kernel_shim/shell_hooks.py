"""
Attaches the tracker to IPython's shell. The instance is patched rather than subclassed, because
libraries recognise a notebook by the name of the shell's class.
"""

import functools
import sys
from collections.abc import Callable
from threading import get_ident
from types import CodeType
from typing import Any

from kernel_shim.probes.hooks import drop_own_frame, hide, strip_hidden_frames
from kernel_shim.runner import Runner


class ShellHooks:
    def __init__(self, shell: Any, runner: Runner) -> None:
        self._runner, self._recorder = runner, runner.tracker.recorder
        self._wrap_run_code(shell)
        self._mute(shell, "transform_cell")
        self._mute(shell, "showtraceback", lambda *a, **k: strip_hidden_frames(sys.exc_info()[1]))
        self._mute(shell.history_manager, "store_inputs")
        self._mute(shell.displayhook, "check_for_underscore")
        self._mute(
            shell.displayhook,
            "update_user_ns",
            lambda result: runner.context.signals.result_shown(),
        )
        self._wrap_shell_lines(shell)
        shell.register_magic_function(lambda line: None, "line", "diagnostic")

    def _wrap_run_code(self, shell: Any) -> None:
        original, runner, depth = shell.run_code, self._runner, 0

        async def run_code(code: CodeType, *arguments: Any, **keywords: Any) -> Any:
            """IPython calls this for each top-level statement."""
            nonlocal depth
            if runner.thread != get_ident() or depth:
                return await original(code, *arguments, **keywords)
            depth += 1
            try:
                if not runner.before_statement(code):
                    return False  # which tells IPython that there was no error
                return await original(code, *arguments, **keywords)
            finally:
                depth -= 1
                runner.after_statement(code)

        shell.run_code = run_code

    def _mute(self, holder: Any, name: str, first: Callable[..., None] | None = None) -> None:
        """Keep this method's use of the namespace from counting as the cell's, and call `first` before it."""
        original, recorder = getattr(holder, name), self._recorder

        @functools.wraps(original)
        def muted(*arguments: Any, **keywords: Any) -> Any:
            if first is not None:
                first(*arguments, **keywords)
            recorder.mute()
            try:
                return original(*arguments, **keywords)
            finally:
                recorder.unmute()

        hide(muted)
        setattr(holder, name, muted)

    def _wrap_shell_lines(self, shell: Any) -> None:
        """Report the command of each `!` line, which the audit event of its pseudo-terminal lacks."""
        original, tracker = shell.var_expand, self._runner.tracker

        @functools.wraps(original)
        def var_expand(command: str, depth: int = 0, *arguments: Any, **keywords: Any) -> Any:
            try:
                expanded = original(command, depth + 1, *arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise
            if tracker.recorder.is_listening and sys._getframe(1).f_code.co_name.startswith(
                "system"
            ):
                with tracker.recorder:
                    tracker.context.signals.shell_line(expanded)
            return expanded

        shell.var_expand = var_expand
