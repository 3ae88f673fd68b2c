"""The executor that analyses use, which is Dask's threads unless another is chosen."""

import sys
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

from georel.execution.base import CURRENT, Done, Executor, Receiver, Task, one_blas_thread, using
from georel.execution.stopping import Stop, in_thread

__all__ = ["Done", "Executor", "Threads", "current_executor", "one_blas_thread", "using", "without_client"]
_UNWINDING = 1.0


class Threads(Executor):
    """Dask's threaded scheduler, with as many threads as Dask would use unless `workers` are given."""

    def __init__(self, workers: int | None = None, stop: Stop | None = None) -> None:
        super().__init__(stop, quiet=False)
        self._workers = workers

    @property
    def workers(self) -> int:
        if self._workers is None:
            from dask import config, system

            serial = config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
            self._workers = 1 if serial else config.get("num_workers", None) or system.CPU_COUNT
        return self._workers

    def run(self, task: Task, items: Sequence[Any], receive: Receiver) -> None:
        if len(items) <= 1:  # the steps of a search, which take less time than scheduling them
            return super().run(task, items, receive)
        from dask import callbacks, local, threaded

        running: set[int] = set()

        def call(index: int) -> Any:
            running.add(index)
            try:
                self.stop.check()
                with one_blas_thread:
                    return task(items[index])
            finally:
                running.remove(index)

        graph = {("georel", index): (call, index) for index in range(len(items))}
        own = (None, _in_order, None, lambda key, result, *_: receive(key[1], result), None)
        pool: Any = SimpleNamespace(submit=in_thread, _max_workers=self.workers)
        get: Any = local.get_sync if self.workers == 1 else partial(threaded.get, pool=pool)
        try:
            # Left to itself, Dask would hide the active callbacks from every other thread meanwhile.
            get(graph, list(graph), callbacks=[*callbacks.Callback.active, own])
        except KeyboardInterrupt:
            self._unwind(running)
            raise

    def _unwind(self, running: set[int]) -> None:
        """Give the tasks a moment to stop, and to end their programs. The executor then serves again."""
        self.stop.asked, deadline = True, time.monotonic() + _UNWINDING
        self.stop = Stop()
        while running and time.monotonic() < deadline:
            time.sleep(0.02)


def _in_order(_: object, state: dict[str, Any]) -> None:
    """Have Dask start the items in their order. It takes them from the end of this list."""
    state["ready"].sort(reverse=True)


def current_executor() -> Executor:
    """The one that `cluster` chose, or else the active Dask client, or else threads."""
    if (executor := CURRENT.get()) is not None:
        return executor
    if "distributed" in sys.modules:
        from distributed import default_client, get_worker

        from georel.execution.remote import Distributed

        with suppress(ValueError):
            get_worker()
            return Executor()
        with suppress(ValueError):
            return Distributed(default_client())
    return Threads()


def without_client() -> AbstractContextManager[Any]:
    """Hide any active client from another library, such as xarray, which would ask it for a file's lock."""
    if "distributed" not in sys.modules:
        return nullcontext()
    from georel.execution.settings import dask_settings

    return dask_settings({"scheduler": "synchronous"})
