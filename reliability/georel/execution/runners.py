"""Running tasks on Dask: its thread pool, or a distributed client."""

import pickle
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import lru_cache, partial
from queue import Empty, SimpleQueue
from types import FunctionType
from typing import Any

import cloudpickle
import dask
import dask.threaded
from dask.system import CPU_COUNT

from georel.errors import GeorelError, RunError
from georel.execution.runner import ACTIVE, Receiver, Runner, one_blas_thread, using

_TASK_SECONDS = 0.25
"""Small items travel in batches that take about this long, to hide the scheduler's overhead."""
_ROUND_TRIP = 0.01
"""The steps of a search come one at a time. While they take less than this, sending them costs more."""
_NO_WORKERS = (
    "Waiting for workers: the scheduler has none yet. If their jobs have left the queue, "
    "read their logs, and check that the nodes can reach this machine and run this Python."
)
_DEATHS = 25
"""How often the scheduler may give up on a batch, because its workers died, before the run does."""


class Threads(Runner):
    """Dask's thread pool."""

    quiet = False

    def __init__(self, workers: int | None = None) -> None:
        serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
        self._workers: int = workers or (1 if serial else dask.config.get("num_workers", None)) or CPU_COUNT

    @property
    def workers(self) -> int:
        return self._workers

    def run(self, task: Callable[[Any], Any], items: Sequence[Any], receive: Receiver) -> None:
        if len(items) <= 1 or self.workers == 1:
            return super().run(task, items, receive)
        pending, lock, stopped = iter(enumerate(items)), threading.Lock(), threading.Event()

        def work() -> None:
            while not stopped.is_set():
                with lock:
                    index, item = next(pending, (-1, None))
                if index < 0:
                    return
                result = task(item)
                with lock:
                    if not stopped.is_set():
                        receive(index, result)

        def lane() -> None:
            with one_blas_thread:
                work()

        # One Dask task for each thread, each taking the next item as it comes free.
        lanes = {f"georel-{number}": (lane,) for number in range(min(self.workers, len(items)))}
        try:
            dask.threaded.get(lanes, list(lanes), num_workers=self.workers)
        finally:
            with lock:
                stopped.set()


_unpack = lru_cache(maxsize=8)(pickle.loads)


def _run_batch(packed_task: bytes, packed_items: bytes) -> tuple[float, list[Any]]:
    task = _unpack(packed_task)
    with one_blas_thread, using(Runner()):
        start = time.perf_counter()
        results = [task(item) for item in pickle.loads(packed_items)]
        return time.perf_counter() - start, results


def _versions() -> dict[str, str]:
    """The versions that decide the numbers. This runs on workers, where georel may be missing."""
    import importlib
    import sys

    found = {"Python": ".".join(map(str, sys.version_info[:2]))}
    for name in ("georel", "numpy", "scipy"):
        try:
            found[name] = importlib.import_module(name).__version__
        except ImportError:
            found[name] = "not installed"
    return found


def _guarded() -> Callable[[dict[str, str], bytes, bytes], Any]:
    """A task that compares versions first. It is pickled by value, so that any worker can run it."""
    # Without a module's name, pickle would search every loaded module for it at each task.
    versions = FunctionType(_versions.__code__, {"__builtins__": __builtins__, "__name__": "__main__"})

    def guarded(expected: dict[str, str], packed_task: bytes, packed_items: bytes) -> Any:
        if (found := versions()) != expected:
            return found
        from georel.execution.runners import _run_batch

        return _run_batch(packed_task, packed_items)

    return guarded


class Distributed(Runner):
    """A Dask client. Only a few batches for each worker are in flight at a time."""

    quiet = False

    def __init__(self, client: Any, expected_workers: int = 1) -> None:
        self._client, self._expected = client, expected_workers
        self._guarded, self._versions = _guarded(), _versions()
        self._threads, self._asked = 0, -float("inf")
        self._lone_seconds = float("inf")

    @property
    def workers(self) -> int:
        """The threads that are there or asked for. An adaptive cluster grows only if work is waiting."""
        if time.monotonic() - self._asked > 5:
            self._threads, self._asked = sum(self._client.nthreads().values()), time.monotonic()
        return max(self._threads, self._expected)

    def run(self, task: Callable[[Any], Any], items: Sequence[Any], receive: Receiver) -> None:
        if len(items) == 1 and self._lone_seconds < _ROUND_TRIP:
            start = time.thread_time(), time.perf_counter()
            result = task(items[0])
            # Time spent waiting for another thread counts for little, but a model's own waiting does count.
            self._lone_seconds = max(time.thread_time() - start[0], (time.perf_counter() - start[1]) / 10)
            receive(0, result)
        elif items:
            self._send(task, items, receive)

    def _send(self, task: Callable[[Any], Any], items: Sequence[Any], receive: Receiver) -> None:
        try:
            packed = cloudpickle.dumps(task)
        except Exception as error:
            raise RunError(
                f"The model cannot be sent to the workers ({error}). Open files and connections inside the "
                "function, or run on threads."
            ) from error
        submit = partial(self._client.submit, partial(self._guarded, self._versions, packed))
        arrived: SimpleQueue[Any] = SimpleQueue()
        flying: dict[Any, tuple[range, int]] = {}
        again: deque[tuple[range, int]] = deque()
        sent, size = 0, 1
        try:
            while sent < len(items) or flying or again:
                while len(flying) < 3 * self.workers and (again or sent < len(items)):
                    if not again:
                        count = max(min(size, (len(items) - sent) // (2 * self.workers)), 1)
                        again.append((range(sent, sent := sent + count), 0))
                    batch, deaths = again.popleft()
                    future = submit(
                        cloudpickle.dumps([items[i] for i in batch]), key=f"georel-{uuid.uuid4().hex}"
                    )
                    flying[future] = batch, deaths
                    future.add_done_callback(arrived.put)
                future = self._next(arrived)
                batch, deaths = flying.pop(future)
                if (outcome := self._collect(future, deaths)) is None:
                    again.append((batch, deaths + 1))
                    continue
                seconds, results = outcome
                if len(items) == 1:
                    self._lone_seconds = seconds
                size = max(min(int(_TASK_SECONDS * len(batch) / max(seconds, 1e-6)), 4 * len(batch)), 1)
                for index, result in zip(batch, results, strict=True):
                    receive(index, result)
        finally:
            if flying and self._client.status == "running":
                self._client.cancel(list(flying))

    def _next(self, arrived: "SimpleQueue[Any]") -> Any:
        waited = 0
        while True:
            try:
                return arrived.get(timeout=1)
            except Empty:
                waited += 1
            if self._client.status != "running":
                raise RunError(
                    "The connection to the Dask scheduler was lost. Run the same command to carry on."
                )
            if waited == 30 and not self._client.nthreads():
                print(_NO_WORKERS, file=sys.stderr)

    def _collect(self, future: Any, deaths: int) -> tuple[float, list[Any]] | None:
        """A batch's duration and results, or None if it must be sent again."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            outcome = future.result()
        except (KilledWorker, CancelledError, OSError) as error:
            if self._client.status != "running":
                raise RunError("The Dask scheduler went away. Run the same command to carry on.") from error
            if deaths < _DEATHS:
                return None
            raise RunError(
                "The workers keep dying on the same piece of work. Give them more memory or wall time, or "
                "run on threads to see whether the model crashes."
            ) from error
        except GeorelError:
            raise
        except (ImportError, pickle.UnpicklingError) as error:
            raise RunError(
                f"The workers cannot load the model: {error}. Install what it needs there."
            ) from error
        finally:
            future.release()
        if isinstance(outcome, dict):
            differences = [
                f"{n} {outcome[n]} against {v} here" for n, v in self._versions.items() if outcome[n] != v
            ]
            raise RunError(
                f"The workers have another version: {'; '.join(differences)}. Install the same on both."
            )
        return outcome  # type: ignore[no-any-return]


def without_client() -> AbstractContextManager[Any]:
    """Hide any active client from another library, such as xarray, which would ask it for a file's lock."""
    return dask.config.set(scheduler="synchronous")


def current_runner() -> Runner:
    """The runner that `cluster` chose, or else the active Dask client, or else threads."""
    if (runner := ACTIVE.get()) is not None:
        return runner
    if "distributed" in sys.modules:
        from distributed import default_client, get_worker

        with suppress(ValueError):
            get_worker()
            return Runner()
        with suppress(ValueError):
            return Distributed(default_client())
    return Threads()
