"""Choosing where a block of work runs."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike

from georel.execution.executor import Threads, using
from georel.execution.setups import read_setup

_NO_EFFECT = "workers neither starts nor limits those of a scheduler that already runs. All of them are used."


@contextmanager
def cluster(where: str | PathLike[str] = "threads", workers: int | None = None) -> Iterator[None]:
    """Run the analyses inside the `with` block on `where`. The numbers do not depend on it.

    `where` is "threads", "local" (processes), the name of a shipped set-up, a YAML file, or a scheduler's
    address or file. `workers` is the number of threads or processes, or the most that a queue is asked for.
    """
    setup = read_setup(str(where))
    workers = setup.counted(workers)
    for warning in (*setup.warnings, *[_NO_EFFECT] * bool(workers and setup.kind == "scheduler")):
        logging.getLogger("georel").warning(f"Warning: {warning}")
    with ExitStack() as stack:
        if setup.kind == "threads":
            stack.enter_context(using(Threads(workers)))
        else:
            from georel.execution.connections import connect

            stack.enter_context(using(connect(setup, workers, stack)))
        yield
