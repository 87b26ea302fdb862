"""The ipykernel glue."""

import os
from typing import Any

from ipykernel.ipkernel import IPythonKernel

from kernel_shim import protocol
from kernel_shim.launch import SCRATCH_VARIABLE
from kernel_shim.protocol import Reply, Request
from kernel_shim.runner import Runner
from kernel_shim.shell_hooks import ShellHooks


class ShimKernel(IPythonKernel):
    """A stock kernel, which tracks the execute requests that carry our metadata."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)  # type: ignore[no-untyped-call]
        self._scratch = os.environ.pop(SCRATCH_VARIABLE, None)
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
        metadata[protocol.KEY] = reply.to_json()

    def init_metadata(self, parent: dict[str, Any]) -> dict[str, Any]:
        """ipykernel calls this before each execute request, and the next method after it."""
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
            result = getattr(self.shell, "last_execution_result", None)
            error = getattr(result, "error_in_exec", None)
            reply = self.start_tracking().finish(error, failed=reply_content["status"] != "ok")
            self.answer(request, reply, metadata)
        return metadata
