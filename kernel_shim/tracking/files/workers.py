"""
Worker processes keep the same journal as their kernel, however they were started. A pool outlives
its cell, so each finds the present journal through a small file that the kernel keeps up to date.
"""

import atexit
import contextlib
import functools
import json
import os
import uuid
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

from kernel_shim.tracking.hooks import Hooks
from kernel_shim.undo import store

_JOIN = """
import runpy, sys
if "kernel_shim" not in sys.modules and sys.version_info >= (3, 10):
    runpy.run_path({launcher!r})["load_package"]()
if "kernel_shim" in sys.modules:
    from kernel_shim.worker import join
    join({channel!r})
"""
_LAUNCHER = os.path.join(os.path.dirname(os.path.dirname(os.path.dirname(__file__))), "launch.py")


@dataclass(frozen=True)
class WorkerConfig:
    root: str
    journal: str | None = None
    scope: str = ""
    observes_side_effects: bool = False
    writes_bytecode: bool = True


class WorkerChannel:
    """The file of orders, and one beside it in which workers report what can't be undone."""

    def __init__(self, path: str) -> None:
        self.path, self._heard = path, 0

    def post(self, config: WorkerConfig) -> None:
        store.write_own(self.path, json.dumps(asdict(config)).encode())

    def config(self) -> WorkerConfig | None:
        try:
            with open(self.path, "rb", buffering=0) as source:
                return _parsed(source.read())
        except FileNotFoundError:
            return None

    def report(self, what: str) -> None:
        with contextlib.suppress(OSError), open(self.path + ".heard", "a", encoding="utf-8") as out:
            out.write(json.dumps(what) + "\n")

    def reports(self) -> list[str]:
        """Those that are new."""
        if not os.path.exists(self.path + ".heard"):
            return []
        with open(self.path + ".heard", encoding="utf-8") as source:
            lines = source.read().split("\n")[self._heard : -1]
        self._heard += len(lines)
        return list(map(json.loads, lines))

    def remove(self) -> None:
        for suffix in ("", ".heard"):
            with contextlib.suppress(OSError):
                os.remove(self.path + suffix)


@functools.lru_cache(maxsize=1)
def _parsed(data: bytes) -> WorkerConfig:
    return WorkerConfig(**json.loads(data))


class _Joiner:
    def __init__(self, channel: str) -> None:
        self._code = _JOIN.format(launcher=_LAUNCHER, channel=channel)

    def __reduce__(self) -> tuple[Any, ...]:
        return exec, (self._code, {})


class Workers:
    def __init__(self, hooks: Hooks, scratch: str, on_spawn: Callable[[], None]) -> None:
        self.channel: WorkerChannel | None = None  # from the first worker on
        self._hooks, self._scratch, self._on_spawn = hooks, scratch, on_spawn
        self._config: WorkerConfig | None = None
        self.follow(["multiprocessing.spawn"])

    def follow(self, spawners: Iterable[str]) -> None:
        """Each hands a new process a dict to unpickle, whose unknown keys that process ignores."""
        for name in spawners:
            self._hooks.when_imported(name, self._wrap)

    def instruct(self, config: WorkerConfig) -> None:
        if self.channel is not None and config != self._config:
            self.channel.post(config)
        self._config = config

    def enlist(self) -> WorkerChannel | None:
        """A worker is about to start. It is left alone unless there is something for it to do."""
        config = self._config
        if self.channel is None and config and (config.journal or config.observes_side_effects):
            channel = WorkerChannel(
                os.path.join(self._scratch, f"flowbook-orders-{uuid.uuid4().hex}")
            )
            channel.post(config)
            atexit.register(self._remove, channel)
            self.channel = channel
        return self.channel

    def _remove(self, channel: WorkerChannel) -> None:
        with self._hooks.recorder:  # else it would be undone, as the notebook's doing
            channel.remove()

    def _wrap(self, spawner: Any) -> None:
        original, recorder = spawner.get_preparation_data, self._hooks.recorder

        @functools.wraps(original)
        def get_preparation_data(*arguments: Any, **keywords: Any) -> Any:
            data = original(*arguments, **keywords)
            with recorder:
                self._on_spawn()
                if channel := self.enlist():
                    data["flowbook"] = _Joiner(channel.path)
            return data

        spawner.get_preparation_data = get_preparation_data
