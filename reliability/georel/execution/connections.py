"""Starting and reaching Dask clusters."""

import logging
import multiprocessing
import os
import ssl
from contextlib import ExitStack, suppress
from typing import Any

import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from georel.errors import InputError, RunError
from georel.execution.interrupt import cleaning_up
from georel.execution.queues import Queue, queue_cluster
from georel.execution.remote import Distributed, WorkerSource
from georel.execution.settings import dask_settings
from georel.execution.setups import CERTIFICATES, QUEUES, Setup

_TIMEOUT = 10
_QUEUE_WORKERS = 8
_LOCAL = {
    # Dask's watch on itself would take a tenth of a core from the workers.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    # A worker that pauses for lack of memory never resumes, since it holds nothing that Dask could free.
    "distributed.worker.memory.pause": False,
}


class _Local(WorkerSource):
    adaptive = False

    def __init__(self, cluster: Any) -> None:
        self._cluster, self.workers = cluster, len(cluster.worker_spec)

    def why_none(self) -> str:
        if all(nanny.status.name in ("closed", "failed") for nanny in list(self._cluster.workers.values())):
            raise RunError("The worker processes cannot be restarted. Run the same command to carry on.")
        return "their processes are restarting."


async def _end_workers(cluster: Any) -> None:
    """With the programs that they started. Closing would first wait for tasks that nobody wants any more."""
    for nanny in list(cluster.workers.values()):
        nanny.close_gracefully()  # or it would start another
        with suppress(AttributeError, ValueError, OSError, psutil.Error):
            programs = psutil.Process(nanny.pid).children(recursive=True) if nanny.pid else []
            await nanny.process.process.kill()
            for program in programs:
                with suppress(psutil.Error):
                    program.kill()


def _local(setup: Setup, workers: int, stack: ExitStack) -> Any:
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(1)  # this is a new worker, running an unguarded script again: its parent says so, once
    # Workers are ended abruptly, and Dask would log each closed connection with a traceback.
    stack.callback((log := logging.getLogger("distributed.batched")).setLevel, log.level)
    log.setLevel(logging.WARNING)
    options = {"threads_per_worker": 1, **setup.options, "n_workers": workers, "host": "127.0.0.1"}
    options |= {"dashboard_address": None, "worker_dashboard_address": None, "silence_logs": logging.CRITICAL}
    scheduler = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    stack.enter_context(dask_settings(_LOCAL))
    try:
        cluster = stack.enter_context(LocalCluster(**options, scheduler_kwargs=scheduler))
    except RuntimeError:
        raise RunError(
            "The worker processes could not start. Each one imports the script that started it, so put "
            'the work of that script under `if __name__ == "__main__":`.'
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(f"local: {error}") from None
    stack.enter_context(cleaning_up(lambda: cluster.sync(_end_workers, cluster)))
    return cluster


def _security(options: dict[str, Any]) -> Any:
    """The certificates of the set-up, or else of Dask's own configuration."""
    given = {key: options[key] for key in CERTIFICATES if key in options}
    try:
        found = Security(**given).get_connection_args("client")["ssl_context"]
    except (ssl.SSLError, OSError) as error:
        raise InputError(
            f"scheduler: the certificates cannot be used ({error}). Each must be a PEM file, and the key "
            "must belong to the certificate."
        ) from None
    if found is None and options["address"].startswith("tls://"):
        raise InputError(
            f"The scheduler at {options['address']} needs certificates. Pass a YAML set-up whose scheduler "
            f"holds address, {', '.join(CERTIFICATES)}."
        )
    return Security(**given) if given else None


def _reach(options: dict[str, Any]) -> Any:
    address, timeout, security = options["address"], options.get("timeout", _TIMEOUT), _security(options)
    try:
        return Client(address, timeout=timeout, security=security, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        tls = " With TLS, one authority must have signed its certificate and yours." * ("tls:" in address)
        raise RunError(
            f"Cannot reach a Dask scheduler at {address}. Check that it is running, and the address, the "
            f"port and any tunnel to it.{tls}"
        ) from error


def connect(setup: Setup, workers: int | None, stack: ExitStack) -> Distributed:
    """An executor on the set-up's workers, until `stack` is closed."""
    # Each batch carries the model and its data, which Dask would take for a mistake.
    stack.enter_context(dask_settings({"distributed.admin.large-graph-warning-threshold": "1 TB"}))
    source = WorkerSource()
    if setup.kind == "local":
        target = _local(setup, workers or CPU_COUNT, stack)
        source = _Local(target)
    elif setup.kind in QUEUES:
        target = stack.enter_context(queue_cluster(setup))
        source = Queue(target, setup, workers or _QUEUE_WORKERS)
        source.start(stack)
    else:
        source.workers = workers or 1
        return Distributed(stack.enter_context(_reach(setup.options)), source)
    return Distributed(stack.enter_context(Client(target, set_as_default=False)), source)
