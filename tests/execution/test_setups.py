"""Settings of a cluster that are beyond their limits, or have no effect. No cluster is started."""

from pathlib import Path

import pytest

import georel as gr
from georel.execution.executor import Executor
from support import write

STUDY = 'model.limit_states.g = "R - 1"\ninputs.R = 2\nanalyses.evaluate = {}'
QUEUE = 'jobqueue:\n  slurm: {{memory: 1GB, walltime: "01:00:00", {}}}'


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.setattr("georel.execution.connections.connect", lambda *_: Executor())


@pytest.mark.parametrize("where", ["threads", "local", "slurm"])
def test_too_many_workers_are_refused_before_anything_is_written(command, where):
    ran = command("run", write(Path("s.toml"), STUDY), "--cluster", where, "--workers", 100_000)
    assert ran.status == 2 and f"workers is 100,000, and the limit for {where} is" in ran.err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("local: {threads_per_worker: 100000}", "threads_per_worker has a limit of 1,024"),
        ("local: {threads_per_worker: 1.5}", "threads_per_worker must be a whole number"),
        ("local: {}\nworkers: 100000", "the limit for local"),
        (QUEUE.format("cores: 100000"), "cores is for one job"),
    ],
)
def test_a_count_in_a_setup_has_a_limit(tmp_path, text, words):
    with pytest.raises(gr.InputError, match=words), gr.cluster(write(tmp_path / "own.yaml", text)):
        pass


def test_settings_with_no_effect_are_named(command, caplog):
    def said(*arguments):
        caplog.clear()
        with gr.cluster(*arguments):
            return caplog.text

    command("init", "slurm")
    assert said("slurm") == said("slurm.yaml", 4) == said("tcp://127.0.0.1:1") == ""
    write(Path("slurm.yaml"), QUEUE.format("cores: 1, n-workers: 20"))
    assert "your slurm.yaml is not used" in said("slurm")
    assert "n_workers has no effect" in said("slurm.yaml")
    assert "neither starts nor limits" in said("tcp://127.0.0.1:1", 4)
