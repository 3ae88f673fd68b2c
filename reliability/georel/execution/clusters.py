"""Starting and reaching Dask clusters."""

import inspect
import logging
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from typing import Any

import dask
from dask.system import CPU_COUNT

from georel.errors import InputError, RunError, suggest
from georel.execution.runner import Runner, using
from georel.execution.runners import Distributed, Threads
from georel.execution.setups import QUEUES, Setup, read_setup
from georel.validation import whole

_TIMEOUT = 10
_QUEUE_WORKERS = 8


def queue_cluster(setup: Setup) -> Any:
    """A dask-jobqueue cluster that has not yet asked for any job."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f"{setup.kind.upper()} needs dask-jobqueue: install georel with its extra 'hpc'."
        ) from None
    kind = getattr(dask_jobqueue, QUEUES[setup.kind])
    takers = (kind.job_cls, dask_jobqueue.core.Job, dask_jobqueue.core.JobQueueCluster)
    known = {name for taker in takers for name in inspect.signature(taker.__init__).parameters}
    for key in setup.options.keys() - known:
        raise InputError(f"jobqueue.{setup.kind}: unknown key '{key}'. {suggest(key, sorted(known))}")
    try:
        return kind(**{"silence_logs": "critical", **setup.options})
    except (ValueError, TypeError) as error:
        raise InputError(f"jobqueue.{setup.kind}: {error}") from error


def _adapt(cluster: Any, setup: Setup, workers: int) -> None:
    """Keep one job, whose refusal would otherwise look like a long queue, and grow with the work."""
    if shutil.which(submit := cluster.job_cls.submit_command) is None:
        raise RunError(
            f"There is no '{submit}' command here. Run on a node that can submit {setup.kind.upper()} jobs."
        )
    try:
        cluster.worker_spec.update(cluster.new_worker_spec())  # `scale` would swallow the refusal
        cluster.sync(cluster._correct_state)
    except RuntimeError as error:
        reason = str(error).rpartition("stderr:")[2].strip()
        raise RunError(
            f"{setup.kind.upper()} refused the job: {reason} Check the queue, cores and memory."
        ) from error
    cluster.adapt(minimum=1, maximum=workers, target_duration="100ms", wait_count=30)


def _distributed(setup: Setup, workers: int | None, stack: ExitStack) -> Runner:
    from distributed import Client, LocalCluster

    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="distributed")
    target = setup.options.get("address")
    if setup.kind == "local":
        # The wait for work would otherwise be spent on profiling.
        stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
        options = {"threads_per_worker": 1, **setup.options, "n_workers": (workers := workers or CPU_COUNT)}
        loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
        quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": logging.CRITICAL}
        target = stack.enter_context(LocalCluster(**options, **loopback, **quiet))
    elif setup.kind in QUEUES:
        target = stack.enter_context(queue_cluster(setup))
        stack.callback(target._created.clear)  # closing would trip over any job that the queue refused
        _adapt(target, setup, workers := workers or _QUEUE_WORKERS)
    try:
        client = Client(target, timeout=setup.options.get("timeout", _TIMEOUT), set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RunError(
            f"Cannot reach a Dask scheduler at {target}. Check that it is running, and the address, the port "
            "and any tunnel to it."
        ) from error
    return Distributed(stack.enter_context(client), workers or 1)


@contextmanager
def cluster(where: str | PathLike[str] = "threads", workers: int | None = None) -> Iterator[None]:
    """Run the analyses inside the `with` block on `where`. The numbers do not depend on it.

    `where` is "threads", "local" (processes), the name of a shipped set-up, a YAML file or a scheduler's
    address. `workers` is the number of threads or processes, or the most that a queue is asked for.
    """
    setup = read_setup(str(where))
    workers = setup.workers if workers is None else whole("workers", workers)
    with ExitStack() as stack:
        stack.enter_context(
            using(Threads(workers) if setup.kind == "threads" else _distributed(setup, workers, stack))
        )
        yield
