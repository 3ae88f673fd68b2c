"""What a method may ask of the machine that it runs on. `executor` has the ones that Dask serves."""

import copy
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, Self

from threadpoolctl import ThreadpoolController

from georel.execution.progress import Bar
from georel.execution.stopping import GRACE, Stop, WorkLost, in_thread

Task = Callable[[Any], Any]
Receiver = Callable[[int, Any], None]


class Done(NamedTuple):
    """What a method's task gives. `transient` says that the model raised, and a search stepped around it."""

    value: Any
    evaluations: int
    transient: bool


class Executor:
    """Runs independent tasks until `stop` says otherwise. This one runs them in turn."""

    remote = False
    """Whether its tasks run in other processes, whose death this one survives."""

    def __init__(self, stop: Stop | None = None, quiet: bool = True) -> None:
        self.stop, self.quiet = stop or Stop(), quiet

    @property
    def workers(self) -> int:
        return 1

    def run(self, task: Task, items: Sequence[Any], receive: Receiver) -> None:
        """Call `receive(index, result)` in this thread, once for each item, in any order."""
        for index, item in enumerate(items):
            self.stop.check()
            receive(index, task(item))

    def run_apart(self, task: Task, items: Sequence[Any], receive: Receiver, limit: float | None) -> None:
        """As `run`, but an item that kills its worker, or takes over `limit` seconds, gives a `WorkLost`."""
        self.run(partial(Executor(self.stop).within, limit, task), items, receive)

    def map(self, task: Task, items: Sequence[Any], advance: Callable[[], None] | None = None) -> list[Any]:
        """The results in the order of the items."""
        results: list[Any] = [None] * len(items)

        def receive(index: int, result: Any) -> None:
            results[index] = result
            if advance:
                advance()

        self.run(task, items, receive)
        return results

    def track(self, label: str, total: int | None, calls: bool = False) -> Bar:
        return Bar(label, total, self.quiet, calls)

    def note(self, item: Any) -> None:
        """Tell whatever started this work something about it. This executor keeps nothing."""

    def inline(self) -> "Executor":
        """One that runs tasks in turn in this thread, for a model that spreads its own calls."""
        return Executor(self.stop, self.quiet)

    def direct(self) -> "Executor":
        """This executor, with no task checkpointed, or kept back from the workers for being short."""
        return self

    def until(self, stop: Stop) -> Self:
        own = copy.copy(self)
        own.stop = stop
        return own

    def within(self, limit: float | None, task: Task, item: Any) -> Any:
        """The result of a task whose analyses run on this executor, or a `WorkLost` after `limit` seconds.

        A call that never returns is ended with its worker. Where it has none, its thread is left behind.
        """
        stop = Stop(limit, self.stop)

        def call() -> Any:
            with one_blas_thread, using(self.until(stop)):
                return task(item)

        try:
            if limit is None:
                return call()
            future = in_thread(call)
            while not wait([future], timeout=0.1).done:
                stop.check(2 * GRACE)
            stop.check()
            return future.result()
        except WorkLost as error:
            return WorkLost(str(error))
        finally:
            stop.asked = True


CURRENT: ContextVar[Executor | None] = ContextVar("executor", default=None)


@contextmanager
def using(executor: Executor) -> Iterator[None]:
    token = CURRENT.set(executor)
    try:
        yield
    finally:
        CURRENT.reset(token)


class _OneThread:
    """Holds BLAS to one thread while any task runs, so that sums come out the same everywhere.

    Some libraries have one limit for the process, and some one for each thread. So every thread that enters
    sets it, and only the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._libraries: list[Any] | None = None
        self._usual: list[int] = []

    def _set(self, counts: Sequence[int]) -> None:
        for library, count in zip(self._libraries or [], counts, strict=True):
            if library.num_threads != count:
                library.set_num_threads(count)
                # Until this is called, threadpoolctl ignores what any other thread asks of OpenBLAS.
                getattr(library, "clear_controlling_thread", lambda: None)()

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            if self._holders == 0:
                self._usual = [library.num_threads for library in self._libraries]
            self._set([1] * len(self._usual))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._set(self._usual)


one_blas_thread = _OneThread()
