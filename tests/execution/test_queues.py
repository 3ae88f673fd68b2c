"""When jobs are submitted and cancelled, on a mock queue with a clock of its own."""

import asyncio
import inspect
import itertools
import json
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import georel as gr
from georel.execution import queues
from georel.execution.progress import Notice
from georel.execution.setups import Setup, read_setup
from support import write


class Site:
    """Stands for dask-jobqueue's cluster, and for the queue behind it."""

    def __init__(self, monkeypatch, cores, workers):
        self.states, self.jobs, self.cancelled, self.now = {}, {}, [], 0.0
        self.scheduler = SimpleNamespace(contact_address="", address="", workers={}, tasks=range(100))
        self.new_spec, self._numbers = {"cls": self._job, "options": {}}, itertools.count(1)
        monkeypatch.setattr(queues, "job_states", lambda _, asked: {n: self.states[n] for n in asked})
        self.queue = queues.Queue(self, Setup("slurm", {"cores": cores, "processes": cores}), workers)

    def _job(self, _, name):
        number = str(next(self._numbers))
        self.jobs[number] = name
        return SimpleNamespace(
            name=name,
            job_id=number,
            start=lambda: self.states.update({number: "Priority"}),
            close=lambda: self.cancelled.append(number),
        )

    def sync(self, call):
        return asyncio.run(found) if inspect.iscoroutine(found := call()) else found

    def set(self, number, state, workers=0):
        self.states[number] = state
        names = [f"{self.jobs[number]}-{index}" for index in range(workers)]
        others = {n: w for n, w in self.scheduler.workers.items() if not n.startswith(self.jobs[number])}
        self.scheduler.workers = others | {name: SimpleNamespace(name=name) for name in names}

    def wait(self, seconds):
        for _ in range(seconds // 5):
            self.now += 5
            self.queue.tend(self.now)


def test_a_waiting_job_with_more_cores_than_workers_keeps_its_place(monkeypatch):
    site = Site(monkeypatch, cores=16, workers=8)
    site.wait(600)
    assert (list(site.jobs), site.cancelled) == (["1"], [])
    assert site.queue.why_none() == "SLURM job 1 is waiting in the queue (Priority)."


def test_jobs_of_several_cores_are_replaced_and_idle_ones_given_back(monkeypatch):
    site = Site(monkeypatch, cores=2, workers=4)
    site.wait(5)
    for number in "123":
        site.set(number, "running", workers=2)
        site.wait(30)
        site.set(number, "gone")
        site.wait(30)
    assert (list(site.jobs), site.cancelled) == (list("12345"), list("123"))
    for number in "45":
        site.set(number, "running", workers=2)
    site.scheduler.tasks = []
    site.wait(120)
    assert site.cancelled == list("1235")


def test_jobs_that_never_connect_end_the_run(monkeypatch):
    site = Site(monkeypatch, cores=1, workers=1)
    site.wait(5)
    site.set("1", "running")
    site.wait(30)
    assert "is running, but has not connected" in site.queue.why_none()
    for number in "123":
        site.set(number, "gone")
        site.wait(60)
    with pytest.raises(gr.RunError, match="3 SLURM jobs in a row ended before a worker connected"):
        site.queue.why_none()


def test_the_states_of_pbs_jobs(monkeypatch):
    listing = (
        "Job id            Name             User              Time Use S Queue\n"
        "----------------  ---------------- ----------------  -------- - -----\n"
        "11.head           dask-worker      me                00:00:03 R short\n"
        "12.head           dask-worker      me                       0 Q short\n"
    )
    answer = SimpleNamespace(returncode=153, stdout=listing, stderr="qstat: Unknown Job Id 13.head")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: answer)
    assert queues.job_states("pbs", ["11", "12", "13"]) == {"11": "running", "12": "state Q", "13": "gone"}
    answer.stderr = "qstat: cannot connect to server"
    assert queues.job_states("pbs", ["11"]) == {}


@pytest.mark.skipif(sys.platform == "win32", reason="its mocks are shell scripts")
@pytest.mark.parametrize(
    ("answer", "option"),
    [("Submitted batch job 7 on cluster north2", "--clusters=north2 "), ("7;b", "--clusters=b "), ("7", "")],
)
def test_a_job_is_followed_on_the_cluster_that_took_it(tmp_path, monkeypatch, answer, option):
    """With dask-jobqueue itself, and scripts in place of SLURM's commands."""
    listing = "CLUSTER: north2\n7 PENDING Priority"
    for name, printed in {"sbatch": answer, "squeue": listing, "scancel": ""}.items():
        script = f'#!/bin/sh\necho {name} "$@" >> "{tmp_path}/log"\necho "{printed}"\n'
        write(tmp_path / "bin" / name, script).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    options = {
        "cores": 1,
        "memory": "1GB",
        "walltime": "00:10:00",
        "scheduler-options": {"host": "127.0.0.1"},
    }
    options["job-extra-directives"] = ["--clusters=north2,b"] * bool(option)
    setup = read_setup(str(write(tmp_path / "own.yaml", json.dumps({"jobqueue": {"slurm": options}}))))
    with queues.queue_cluster(setup) as cluster:
        queue = queues.Queue(cluster, setup, 1)
        queue.submit()
        queue.tend(time.monotonic())
        assert queue.why_none() == "SLURM job 7 is waiting in the queue (Priority)."
        queue.close()
    _, asked, cancelled = (tmp_path / "log").read_text().splitlines()
    assert asked == f"squeue {option}--noheader --format=%i %T %r --jobs=7"
    assert cancelled == f"scancel {option}7"


def test_a_wall_time_in_days_is_spelt_in_hours_for_pbs(tmp_path):
    text = 'jobqueue:\n  pbs: {cores: 1, memory: 1GB, walltime: "1-00:00:00"}'
    assert read_setup(str(write(tmp_path / "pbs.yaml", text))).options["walltime"] == "24:00:00"


def test_a_long_wait_is_said_once(capsys):
    notice = Notice()
    for waited in (1, 31, 32):
        notice.show(f"Waiting{'.' * (waited == 1)}", time.monotonic() - waited)
    assert capsys.readouterr().err == "Waiting\n"
