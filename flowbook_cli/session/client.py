"""nbclient, connected to a kernel that is already starting."""

import asyncio
import logging
import signal
import time
from queue import Empty
from typing import Any

import nbformat
import zmq
import zmq.asyncio
from jupyter_client.asynchronous.client import AsyncKernelClient
from nbclient import NotebookClient
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

from flowbook_cli.errors import FlowBookError, InternalError
from flowbook_cli.session import runs, system
from flowbook_cli.session.process import KernelProcess
from flowbook_cli.session.runs import CellError, CellRun
from kernel_shim import protocol
from kernel_shim.protocol import Reply, Request

MOST_OUTPUT_BYTES = 100 * 1024 * 1024
MOST_OUTPUTS = 100_000

_SECONDS_TO_START = 120
_SECONDS_TO_STOP = 10  # for the notebook's exit handlers
_SECONDS_AFTER_INTERRUPT = 3

_QUIET = logging.Logger("flowbook", logging.CRITICAL)


class _Channels(AsyncKernelClient):
    """nbclient sends no metadata with a cell, and asks a kernel manager whether the kernel lives."""

    process: KernelProcess
    source = ""
    has_begun = False  # the kernel has taken up the last request
    metadata: dict[str, Any]

    def execute(self, code: str, *arguments: Any, **keywords: Any) -> str:
        content = {
            "code": self.source,
            "silent": False,
            "store_history": bool(self.source.strip()),
            "user_expressions": {},
            "allow_stdin": False,
            "stop_on_error": False,
        }
        message = self.session.msg("execute_request", content, metadata=self.metadata)
        self.has_begun = False
        self.shell_channel.send(message)
        return str(message["header"]["msg_id"])

    def start_shell_and_output(self) -> None:
        self.start_channels(stdin=False, hb=False)
        channel, send = self.shell_channel, self.shell_channel.send

        def send_and_rearm(message: dict[str, Any]) -> None:
            # An output widget sends while we await a reply. The send can swallow the socket's one
            # signal that the reply has come; asking for its events raises that signal again.
            send(message)
            channel.socket.get(zmq.EVENTS)

        channel.send = send_and_rearm

    async def is_alive(self) -> bool:
        """nbclient asks each second while a cell runs."""
        if not self.has_begun:  # early ipykernel 7 can overlook a request until the next arrives
            self.kernel_info()
        self.process.note_children()
        return self.process.exit_code is None


class _Executor(NotebookClient):
    size = 0
    on_overflow: Any = None
    errors_in_widgets: list[dict[str, Any]]

    def process_message(
        self, msg: dict[str, Any], cell: NotebookNode, cell_index: int
    ) -> NotebookNode | None:
        assert isinstance(self.kc, _Channels)
        self.kc.has_begun = True
        return super().process_message(msg, cell, cell_index)

    def output(
        self, outs: list[NotebookNode], msg: dict[str, Any], display_id: str | None, cell_index: int
    ) -> NotebookNode | None:
        content = msg["content"]
        if (
            msg["msg_type"] == "error"
            and self.output_hook_stack[msg["parent_header"].get("msg_id")]
        ):
            self.errors_in_widgets.append(content)
        self.size += len(content.get("text", "")) + sum(
            len(str(v)) for v in content.get("data", {}).values()
        )
        if self.size > MOST_OUTPUT_BYTES or len(outs) > MOST_OUTPUTS:
            self.on_overflow()
            return None
        return super().output(outs, msg, display_id, cell_index)


class KernelClient:
    def __init__(self, process: KernelProcess) -> None:
        self.process = process
        self._loop = asyncio.SelectorEventLoop()  # Windows' usual one can't wait for ZeroMQ
        self._context = zmq.asyncio.Context()
        self._context.setsockopt(zmq.RECONNECT_IVL, 4)
        self._context.setsockopt(zmq.RCVHWM, 0)  # a full queue would drop output
        self._channels = _Channels(context=self._context, log=_QUIET)
        self._channels.process = process
        self._executor = _Executor(
            nbformat.from_dict({"cells": [], "metadata": {}}),  # type: ignore[no-untyped-call]
            allow_errors=True,
            record_timing=False,
            skip_cells_with_tag="",
            iopub_timeout=120,
            raise_on_iopub_timeout=True,
            log=_QUIET,
        )
        self._executor.kc = self._channels
        self._executor.on_cell_executed = self._keep_reply
        self._executor.on_overflow = self._overflow
        self._reply: dict[str, Any] | None = None
        self._has_overflowed = self._is_ending = False
        self.python_version = ""

    def connect(self) -> None:
        self._loop.run_until_complete(self._connect())

    async def _connect(self) -> None:
        """jupyter_client's own wait ends with a fixed pause."""
        channels, deadline = self._channels, time.monotonic() + _SECONDS_TO_START
        while (connection := self.process.connection) is None:
            if self.process.exit_code is not None or time.monotonic() > deadline:
                raise self._failure_to_start()
            await asyncio.sleep(0.01)
        channels.load_connection_info(connection)  # type: ignore[arg-type]
        channels.start_shell_and_output()
        nbformat.v4.new_output("stream")  # type: ignore[no-untyped-call]  # compiles its schema meanwhile
        channels.kernel_info()
        while self.process.exit_code is None and time.monotonic() < deadline:
            try:
                info = await channels.shell_channel.get_msg(timeout=0.1)
            except Empty:
                continue
            self.python_version = str(info["content"].get("language_info", {}).get("version", ""))
            try:
                await channels.iopub_channel.get_msg(timeout=0.01)
            except Empty:
                channels.kernel_info()  # until our subscription to its output has reached it
            else:
                return
        raise self._failure_to_start()

    def _failure_to_start(self) -> FlowBookError:
        self.process.owner.check()
        return FlowBookError(self.process.why_it_would_not_start())

    def run(self, source: str, request: Request, timeout: float) -> CellRun:
        # nbclient would pass over a blank cell, but the model must record that it ran.
        blank: dict[str, Any] = {
            "cell_type": "code",
            "source": "-",
            "metadata": {},
            "outputs": [],
            "execution_count": None,
        }
        cell = nbformat.from_dict(blank)  # type: ignore[no-untyped-call]
        self._executor.nb.cells.append(cell)
        self._executor.size, self._executor.errors_in_widgets, self._reply = 0, [], None
        self._channels.source = source
        self._channels.metadata = {protocol.KEY: request.to_json()}
        timed_out = self._loop.run_until_complete(self._execute(cell, timeout))
        self.process.owner.check()
        run = self._result(cell, source, request)
        if timed_out:
            message = f"this cell timed out after {timeout:g} s"
            advice = "raise the limit with --timeout, or tag the cell `skip-execution`"
            known = run.error if run.error and not run.killed_kernel else CellError("")
            run.error = CellError(message, advice, known.traceback, known.line)
            run.reply.effects.failed = True
        return run

    async def _execute(self, cell: NotebookNode, timeout: float) -> bool:
        index = len(self._executor.nb.cells) - 1
        task = asyncio.ensure_future(self._executor.async_execute_cell(cell, index))
        done, _ = await asyncio.wait([task], timeout=timeout or None)
        if not done:
            self.process.interrupt()
            if not (await asyncio.wait([task], timeout=_SECONDS_AFTER_INTERRUPT))[0]:
                self.process.kill()
        try:
            await task
        except DeadKernelError:
            self._reply = None
        except CellTimeoutError as error:
            raise FlowBookError(
                "the kernel finished a cell, but its output never arrived"
            ) from error
        return not done

    def _result(self, cell: NotebookNode, source: str, request: Request) -> CellRun:
        run = CellRun(cell.outputs, cell.execution_count if source.strip() else None)
        reply = self._reply
        if reply is None or self._has_overflowed:
            run.killed_kernel, run.error = True, self._death()
            run.reply.rolled_back = run.reply.effects.failed = True
            return run
        if protocol.KEY not in reply["metadata"]:
            raise InternalError("the kernel gave no account of a cell")
        run.reply = Reply.from_json(reply["metadata"][protocol.KEY])
        content = reply["content"]
        # An error while a figure is drawn, or under `%%capture`, shows only among the outputs.
        errors = [output for output in cell.outputs if output["output_type"] == "error"]
        errors += [content] if content["status"] != "ok" else []
        if errors and not request.allow_error:
            run.error, run.reply.effects.failed = runs.error_of(errors[0], run.count, source), True
        elif not request.allow_error:
            run.widget_errors = [
                runs.error_of(e, run.count, source) for e in self._executor.errors_in_widgets
            ]
        if any(item.get("source") == "ask_exit" for item in content.get("payload", ())):
            run.killed_kernel = run.reply.effects.failed = True
            run.error = CellError("this cell shuts the kernel down", "remove the call of `exit()`")
        return run

    def _death(self) -> CellError:
        if self._has_overflowed:
            limits = f"{MOST_OUTPUT_BYTES >> 20} MB or {MOST_OUTPUTS:,} pieces"
            return CellError(f"this cell's output passed the limit of {limits}", "print less")
        code = self.process.exit_code or 0
        how = f"signal {signal.Signals(-code).name}" if -32 < code < 0 else f"exit code {code}"
        advice = "it may have run out of memory" if code == system.KILLED else None
        return CellError(f"the kernel died while this cell ran ({how})", advice)

    def _keep_reply(self, execute_reply: dict[str, Any], **_: Any) -> None:
        self._reply = execute_reply

    def _overflow(self) -> None:
        self._has_overflowed = True
        self.process.kill()

    @property
    def widget_state(self) -> dict[str, Any] | None:
        self._executor.set_widgets_metadata()
        widgets: dict[str, Any] | None = self._executor.nb.metadata.get("widgets")
        return widgets

    def ask_to_end(self) -> None:
        """Have the kernel start to shut down, without waiting for that."""
        is_alive = self.process.exit_code is None and self._channels.channels_running
        if is_alive and not self._is_ending:
            self._is_ending = True
            self.process.note_children()
            self._channels.shutdown()

    def close(self, *, gently: bool) -> None:
        if gently:
            self.ask_to_end()
        self.process.close(_SECONDS_TO_STOP if gently and self._is_ending else 0)
        for task in asyncio.all_tasks(self._loop):
            task.cancel()
        self._loop.run_until_complete(asyncio.sleep(0))
        self._context.destroy(linger=0)
        self._loop.close()
