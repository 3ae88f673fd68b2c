"""Workers from a batch queue. dask-jobqueue writes, submits and cancels the jobs; this decides when.

Dask's adaptive scaling counts processes, not jobs. It never forgets a dead job of several processes, and
cancels a waiting job that has more of them than it wants.
"""

import inspect
import itertools
import re
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Security

from georel.errors import InputError, RunError
from georel.execution.interrupt import cleaning_up
from georel.execution.remote import WorkerSource
from georel.execution.setups import QUEUES, Setup
from georel.validation import known_keys

_TICK = 1.0
_ASK = 15.0
"""Seconds between two questions to the queue, or two tries of a job that it refused."""
_IDLE = 60.0
"""A running job that is not needed for this long is given back."""
_RESTART = 120.0
"""How long a job that the queue says is running may be without a worker, once it has had one."""
_FALSE_STARTS, _REFUSALS = 3, 20
_NEVER_PAUSE = "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"
"""A worker that pauses for lack of memory would idle to its wall time, since Dask can free none of it."""
_RUNNING, _GONE = "running", "gone"
_SUBMITTED = r"(?P<job_id>\d+(?:(?: on cluster |;)[\w.-]+)?)"
"""sbatch names the cluster that took a job, if --clusters chose it. With --parsable a semicolon leads."""


def queue_cluster(setup: Setup) -> Any:
    """A dask-jobqueue cluster that has not yet asked for any job."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(f"{setup.kind.upper()} needs dask-jobqueue: install georel's extra 'hpc'.") from None
    kind = getattr(dask_jobqueue, QUEUES[setup.kind])
    takers = (kind.job_cls, dask_jobqueue.core.Job, dask_jobqueue.core.JobQueueCluster)
    known = {name for taker in takers for name in inspect.signature(taker.__init__).parameters}
    known_keys(setup.options, sorted(known), f"jobqueue.{setup.kind}")
    options = {"silence_logs": "critical", **setup.options, "n_workers": 0}
    usual = dask.config.get(f"jobqueue.{options.get('config_name', setup.kind)}", {})
    prologue = options.get("job_script_prologue", usual.get("job-script-prologue")) or []
    if "csh" not in str(options.get("shebang", usual.get("shebang"))):
        lines = [prologue] if isinstance(prologue, str) else prologue
        options["job_script_prologue"] = [_NEVER_PAUSE, *lines]
    try:
        if isinstance(options.get("security"), dict):
            options["security"] = Security(**options["security"])
        return kind(**options)
    except (ValueError, TypeError, ImportError) as error:
        raise InputError(f"jobqueue.{setup.kind}: {error}") from error
    except RuntimeError as error:
        raise RunError(f"jobqueue.{setup.kind}: {error}") from error


def job_states(kind: str, numbers: list[str], *options: str) -> dict[str, str]:
    """Whether each job is running or gone, or why it waits. It is empty if the queue does not answer."""
    slurm = ["squeue", *options, "--noheader", "--format=%i %T %r", f"--jobs={','.join(numbers)}"]
    command = slurm if kind == "slurm" else ["qstat", *numbers]
    try:
        answer = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", timeout=10
        )
    except (OSError, subprocess.TimeoutExpired):
        return {}
    if answer.returncode and not re.search("(?i)invalid job id|unknown job id|has finished", answer.stderr):
        return {}
    states = dict.fromkeys(numbers, _GONE)
    for words in map(str.split, answer.stdout.splitlines()):
        if len(words) < 2 or (number := words[0].partition(".")[0]) not in states:
            continue
        state = words[1] if kind == "slurm" else words[-2]
        if state in ("RUNNING", "R"):
            states[number] = _RUNNING
        elif state not in ("COMPLETING", "COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "C", "E", "F"):
            states[number] = (" ".join(words[2:]) if kind == "slurm" else "") or f"state {state}"
    return states


@dataclass(eq=False)
class _Job:
    """`seen` is when it last had a worker, and `needed` when there was last work for it.

    `options` tell SLURM's commands which cluster has it.
    """

    handle: Any
    needed: float
    options: tuple[str, ...] = ()
    seen: float | None = None
    state: str | None = None


class Queue(WorkerSource):
    """Keeps one job in the queue, and more while work waits. A job that waits is never cancelled."""

    adaptive = False

    def __init__(self, cluster: Any, setup: Setup, workers: int) -> None:
        self._cluster, self._kind, self._name = cluster, setup.kind, setup.kind.upper()
        self._processes: int = setup.options["processes"]
        self._threads: int = setup.options["cores"]
        self._most = max(workers // self._processes, 1)
        self.workers = self._most * self._threads
        self._jobs: list[_Job] = []
        self._numbers, self._lock, self._closed = itertools.count(), threading.RLock(), threading.Event()
        self._asked = self._refused = -float("inf")
        self._false_starts, self._refusals, self._refusal = 0, 0, ""
        self._fault: Exception | None = None

    def why_none(self) -> str:
        jobs = list(self._jobs)
        if self._fault:
            raise RunError(f"The {self._name} jobs cannot be kept up: {self._fault!r}") from self._fault
        if not jobs and self._refusals >= _REFUSALS:
            raise RunError(self._refusal)
        if self._false_starts >= _FALSE_STARTS and not any(job.seen for job in jobs):
            raise RunError(
                f"{self._false_starts} {self._name} jobs in a row ended before a worker connected. Read "
                "their logs, and check that the nodes can run this Python and reach this machine."
            )
        for job in jobs:
            if job.seen is None and job.state == _RUNNING:
                return (
                    f"{self._name} job {job.handle.job_id} is running, but has not connected. Read its log, "
                    "and check that the nodes can reach this machine."
                )
        for job in jobs:
            if job.seen is None and job.state != _GONE:
                reason = f" ({job.state})" if job.state else ""
                return f"{self._name} job {job.handle.job_id} is waiting in the queue{reason}."
        return self._refusal or f"the last {self._name} job has ended, and is being replaced."

    def submit(self) -> None:
        cluster, spec = self._cluster, self._cluster.new_spec
        name, scheduler = f"georel-{next(self._numbers)}-job", cluster.scheduler
        handle = spec["cls"](scheduler.contact_address or scheduler.address, name=name, **spec["options"])
        if self._kind == "slurm":
            handle.job_id_regexp = _SUBMITTED
        with self._lock:
            if self._closed.is_set():
                return
            self._jobs.append(job := _Job(handle, time.monotonic()))
            try:
                cluster.sync(handle.start)
            except (RuntimeError, ValueError, OSError) as error:
                self._jobs.remove(job)
                reason = str(error).rpartition("stderr:")[2].strip()
                raise RunError(
                    f"{self._name} refused the job: {reason} Check the queue, cores and memory."
                ) from error
            handle.job_id, *where = re.split(" on cluster |;", handle.job_id)
            if where:
                job.options = (f"--clusters={where[0]}",)
                handle.cancel_command = f"{handle.cancel_command} {job.options[0]}"

    def _cancel(self, job: _Job) -> None:
        with self._lock:
            if job in self._jobs:
                with suppress(OSError):
                    self._cluster.sync(job.handle.close)
                self._jobs.remove(job)

    async def _look(self) -> tuple[list[str], int]:
        """The workers' names, and how many tasks there are. It runs in the scheduler's own thread."""
        scheduler = self._cluster.scheduler
        return [str(worker.name) for worker in scheduler.workers.values()], len(scheduler.tasks)

    def _forget_ended(self, absent: list[_Job], now: float) -> None:
        """Forget those of the jobs without a worker that will not have one again."""
        just_left = any(job.seen and now - job.seen < _ASK for job in absent)
        if absent and now - self._asked > (1.5 * _TICK if just_left else _ASK):
            states, self._asked = {}, now
            for options in {job.options for job in absent}:
                numbers = [job.handle.job_id for job in absent if job.options == options]
                states[options] = job_states(self._kind, numbers, *options)
            for job in absent:
                before, job.state = job.state, states[job.options].get(job.handle.job_id)
                # A queue may take a moment to list a new job, so that one must be missed twice.
                if job.state == _GONE and (job.seen or before == _GONE):
                    self._false_starts += job.seen is None
                    self._cancel(job)
        lost = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        for job in absent:
            if job.seen and now - job.seen > (_RESTART if job.state == _RUNNING else lost):
                self._cancel(job)

    def tend(self, now: float) -> None:
        names, tasks = self._cluster.sync(self._look)
        for job in self._jobs:
            if any(name.startswith(job.handle.name) for name in names):
                self._false_starts *= job.seen is not None
                job.seen, job.state = now, None
        self._forget_ended([job for job in self._jobs if job.seen != now], now)
        wanted = min(max(-(-tasks // self._threads), 1), self._most)
        for place, job in enumerate(sorted(self._jobs, key=lambda job: job.seen != now)):
            if place < wanted or job.seen != now:
                job.needed = now
            elif not tasks and now - job.needed > _IDLE:
                self._cancel(job)
        if self._false_starts >= _FALSE_STARTS and not names:
            return
        for _ in range(wanted - len(self._jobs) if now - self._refused > _ASK else 0):
            try:
                self.submit()
                self._refusals, self._refusal = 0, ""
            except RunError as error:
                self._refused, self._refusals, self._refusal = now, self._refusals + 1, str(error)
                break

    def keep_up(self) -> None:
        try:
            while not self._closed.wait(_TICK):
                self.tend(time.monotonic())
        except Exception as error:
            self._fault = error

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            for job in list(self._jobs):
                self._cancel(job)

    def start(self, stack: ExitStack) -> None:
        """The first job is submitted at once: a refusal would otherwise look like a long queue."""
        if shutil.which(submit := self._cluster.job_cls.submit_command) is None:
            raise RunError(f"There is no '{submit}' command here. Run where {self._name} jobs are submitted.")
        stack.enter_context(cleaning_up(self.close))
        self.submit()
        threading.Thread(target=self.keep_up, name="georel-queue", daemon=True).start()
