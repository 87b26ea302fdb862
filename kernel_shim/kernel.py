"""Connects the tracker to ipykernel."""

import json
import os
import signal
import traceback
from typing import Any

from ipykernel.ipkernel import IPythonKernel
from IPython.utils.capture import capture_output

from kernel_shim import collector, protocol
from kernel_shim.protocol import Reply, Request
from kernel_shim.runner import Runner
from kernel_shim.shell_hooks import ShellHooks


class ShimKernel(IPythonKernel):
    """A stock kernel, which tracks the execute requests that carry our metadata."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)  # type: ignore[no-untyped-call]
        self._scratch = os.environ.pop(protocol.SCRATCH_VARIABLE, None)
        self._runner: Runner | None = None
        self._tracked: dict[str, Request] = {}  # by message id: subshells run requests side by side

    def start(self) -> None:
        self.start_tracking()  # now that start-up files and extensions have run
        super().start()  # type: ignore[no-untyped-call]

    def start_tracking(self) -> Runner:
        if self._runner is None:
            self._runner = Runner(self.shell, self._scratch)
            ShellHooks(self.shell, self._runner)
        return self._runner

    def request_in(self, message: dict[str, Any]) -> Request | None:
        data = (message.get("metadata") or {}).get(protocol.KEY)
        return None if data is None else Request.from_json(data)

    def answer(self, request: Request, reply: Reply, metadata: dict[str, Any]) -> None:
        data = reply.to_json(compresses=True)
        json.dumps(data)  # if ipykernel failed at this later, it would send no reply at all
        metadata[protocol.KEY] = data

    def init_metadata(self, parent: dict[str, Any]) -> dict[str, Any]:
        """
        Start to track the cell of an execute request.

        ipykernel calls this before each such request, and `finish_metadata` after it.
        """
        request = self.request_in(parent)
        if request is not None:
            self._tracked[parent["header"]["msg_id"]] = request
            self.start_tracking().begin(request)
        return dict(super().init_metadata(parent))  # type: ignore[no-untyped-call]

    def finish_metadata(
        self, parent: dict[str, Any], metadata: dict[str, Any], reply_content: dict[str, Any]
    ) -> dict[str, Any]:
        request = self._tracked.pop(parent["header"]["msg_id"], None)
        if request is not None:
            failed = reply_content["status"] != "ok"
            if request.afterwards and not failed:
                failed = not self._run_quietly(request.afterwards)
            result = getattr(self.shell, "last_execution_result", None)
            error = getattr(result, "error_in_exec", None)
            with collector.paused():
                try:
                    reply = self.start_tracking().finish(error, failed=failed)
                    self.answer(request, reply, metadata)
                except Exception:  # a bug of ours, for which the command would wait for ever
                    self.answer(request, Reply(fault=traceback.format_exc()), metadata)
        return metadata

    async def _progressively_terminate_all_children(self) -> None:
        """joblib's helper ignores SIGTERM, and would be given 14 s. The command ends what is left."""
        if self._scratch is None:  # Jupyter started this kernel
            await super()._progressively_terminate_all_children()  # type: ignore[no-untyped-call]
        else:
            self._signal_children(signal.SIGTERM)  # type: ignore[no-untyped-call]

    def _run_quietly(self, code: str) -> bool:
        """Run code with no output other than an error, and tell whether it succeeded."""
        assert self.shell is not None
        with capture_output():
            return bool(self.shell.run_cell(code, silent=True).success)
