"""
The extension sends the notebook's cells in the metadata of a silent execute request, which keeps
them in order with the runs. Verdicts go back in the metadata of every execute reply.
"""

import functools
from typing import Any

from kernel_shim import bug_log
from kernel_shim.kernel import ShimKernel
from kernel_shim.live import marks
from kernel_shim.live.mirror import Mirror
from kernel_shim.live.recording import Recording
from kernel_shim.model.operations import Delete, Edit, Insert, Move, Run
from kernel_shim.protocol import LIVE_KEY, VERSION, Reply, Request
from kernel_shim.runner import Runner

_NO_EXTENSION = (
    "FlowBook: this front end doesn't tell the kernel the order of the cells, so they run as usual "
    "but are not checked or recorded. Use JupyterLab 4 or Notebook 7, or run `flowbook check`.\n"
)


class LiveKernel(ShimKernel):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._mirror = Mirror()
        self._shown: dict[str, str] = {}  # the front end's id of each cell
        self._numbers: dict[str, int] = {}
        self._rolled_back: set[str] = set()
        self._enforces = self._has_extension = self._has_warned = False
        self._fault: str | None = None
        self._file_notes: str | None = None

    def start(self) -> None:
        runner = self.start_tracking()
        self._recording = Recording(runner.context.paths.root)
        for kind in ("comm_open", "comm_msg", "comm_close"):
            self.shell_handlers[kind] = _outside_cells(runner, self.shell_handlers[kind])
        super().start()

    def request_in(self, message: dict[str, Any]) -> Request | None:
        metadata, content = message.get("metadata") or {}, message["content"]
        runner = self.start_tracking()
        if LIVE_KEY in metadata:
            self._take_in(metadata[LIVE_KEY])
            return None
        cell_id, cells = self._mirror.own_id(str(metadata.get("cellId"))), runner.notebook.cells
        if cell_id not in cells or content.get("silent"):
            if content["code"].strip():
                runner.tracker.code_ran_outside_cells()
            return None
        if content["code"] != cells[cell_id].source:
            self._apply(Edit(cell_id, content["code"]))
        self._recording.add(Run(cell_id, self._enforces or None))
        self._recording.flush()  # before the run, which may crash the kernel
        may_raise = "raises-exception" in cells[cell_id].tags
        return Request(
            cell_id, enforce=self._enforces, allow_error=may_raise, tracks_nondeterminism=True
        )

    def _take_in(self, state: dict[str, Any]) -> None:
        if state.get("version") != VERSION:
            return
        self._has_extension = True
        if state.get("enforce") is not None:
            self._enforces = bool(state["enforce"])
        cells, mirror = self.start_tracking().notebook.cells, self._mirror
        for operation in mirror.operations(cells, state["cells"], state.get("active")):
            self._apply(operation)
        self._shown = {mirror.own_id(cell["id"]): cell["id"] for cell in state["cells"]}
        self._numbers = {mirror.own_id(cell["id"]): cell["number"] for cell in state["cells"]}
        self._recording.switch(state["path"], state.get("record"))

    def _apply(self, operation: Insert | Edit | Move | Delete) -> None:
        self.start_tracking().notebook.apply(operation)
        self._recording.add(operation)

    def answer(self, request: Request, reply: Reply, metadata: dict[str, Any]) -> None:
        (self._rolled_back.add if reply.rolled_back else self._rolled_back.discard)(request.cell)
        self._file_notes = reply.problem or "; ".join(reply.file_notes) or None
        if reply.fault:
            log = bug_log.write(reply.fault)
            where = f"see {log}" if log else reply.fault.splitlines()[-1]
            self._fault = f"a bug in FlowBook stopped the tracking of a cell: {where}"

    def finish_metadata(
        self, parent: dict[str, Any], metadata: dict[str, Any], reply_content: dict[str, Any]
    ) -> dict[str, Any]:
        metadata = super().finish_metadata(parent, metadata, reply_content)
        if self._has_extension:
            metadata[LIVE_KEY] = self._verdicts()
        elif not self._has_warned and not parent["content"].get("silent"):
            self._has_warned = True
            self.send_response(
                self.iopub_socket, "stream", {"name": "stderr", "text": _NO_EXTENSION}
            )  # type: ignore[no-untyped-call]
        return metadata

    def _verdicts(self) -> dict[str, Any]:
        notebook = self.start_tracking().notebook
        cells = {
            self._shown[cell.id]: marks.of(
                notebook, cell, self._numbers, rolled_back=cell.id in self._rolled_back
            )
            for cell in notebook.cells
        }
        recording = self._recording
        return {
            "cells": cells,
            "enforce": self._enforces,
            "history": recording.name,
            "problem": self._fault or self._file_notes or recording.problem,
        }


def _outside_cells(runner: Runner, handler: Any) -> Any:
    """
    Wrap a message handler so that its accesses count for no cell.

    A widget's callback may run on another thread while a cell does, and is no part of it.
    """

    @functools.wraps(handler)
    def handle(*arguments: Any) -> Any:
        runner.tracker.recorder.mute()
        try:
            return handler(*arguments)
        finally:
            runner.tracker.recorder.unmute()
            if not runner.tracker.recorder.is_active:
                runner.tracker.code_ran_outside_cells()

    return handle
