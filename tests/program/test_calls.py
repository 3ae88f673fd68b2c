"""Calls: each is made once, and one that fails is never safe."""

import gzip
import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import georel as gr
from georel.execution.executor import Threads
from mock_solver import INPUTS, OUTPUTS, calls, has_ended, program
from support import agrees, one, tail, write

TRUTH = tail(3 / np.hypot(1, 0.5))


def test_no_call_is_made_twice_and_none_for_a_check(tmp_path):
    su = gr.RandomField(gr.Normal(mean=5, std=1), scale_of_fluctuation={"z": 1.0})

    def problem(**options):
        model = program(tmp_path, "{{ su.average(z=(0, 2)) }}", **options)
        return gr.Problem(model, {"su": su, "load": 5.0}, domain=gr.Domain(depth=2))

    gr.monte_carlo(problem(), 6)
    assert len(calls(tmp_path)) == 6
    found = gr.monte_carlo(problem(), 10)
    assert len(calls(tmp_path)) == len(set(calls(tmp_path))) == 10
    assert found.pf.item() == np.mean([float(deck) <= 5 for deck in calls(tmp_path)])
    other = problem(outputs={"first": {"pattern": r"1: R = (\S+)"}}, limit_states={"h": "first - load"})
    assert gr.monte_carlo(other, 10).pf.item() == 1
    assert len(calls(tmp_path)) == 10
    assert not list((tmp_path / "georel-calls" / "running").iterdir())


def test_each_change_makes_new_calls(tmp_path):
    mesh = write(tmp_path / "mesh", "1")
    for number, options in enumerate([{}, {"deck": "{{ a }}{# #}"}, {"extra": "pass"}, {"files": [mesh]}], 1):
        gr.evaluate(gr.Problem(program(tmp_path, **options), INPUTS))
        assert len(calls(tmp_path)) == number
    write(mesh, "2")
    for _ in range(2):
        gr.evaluate(gr.Problem(program(tmp_path, files=[mesh]), INPUTS))
        assert len(calls(tmp_path)) == 5
    for file in (tmp_path / "georel-calls").rglob("*.gz"):
        file.write_bytes(file.read_bytes()[:30])
    assert gr.evaluate(gr.Problem(program(tmp_path), INPUTS)).margin.item() == 3


def test_a_call_saved_as_plain_gzipped_json_is_read(tmp_path):
    gr.evaluate(gr.Problem(program(tmp_path), INPUTS))
    (file,) = tmp_path.glob("georel-calls/saved/??/*.json.gz")
    record = {"seconds": 1.0, "texts": {"": "R = 9", "georel-stderr.txt": ""}}
    file.write_bytes(gzip.compress(json.dumps(record).encode(), 3))
    assert gr.evaluate(gr.Problem(program(tmp_path), INPUTS)).margin.item() == 7
    assert len(calls(tmp_path)) == 1


def test_calls_are_spread_over_a_given_executor_and_counted_on_its_bar(tmp_path):
    model, executor = gr.Problem(program(tmp_path), INPUTS).setup.model.function, Threads(2)
    with executor.track("Calls", 3, calls=True) as bar:
        model.spread_over(executor, bar)(a=np.array([4.0, 5.0, 6.0, 4.0]), load=2.0)
    assert bar.text.startswith("Calls: 3 of about 3 calls") and len(calls(tmp_path)) == 3


def test_the_default_method_learns_and_a_larger_budget_carries_on(tmp_path):
    problem = gr.Problem(program(tmp_path), INPUTS)
    assert gr.active_learning(problem, max_evaluations=14).status.item() != "ok"
    assert len(calls(tmp_path)) <= 14
    found = gr.failure_probability(problem)
    assert agrees(found, TRUTH)
    assert found.method.item() == "active_learning" and "active learning" in found.message.item()
    assert len(set(calls(tmp_path))) == len(calls(tmp_path)) <= found.evaluations.item() < 60


def test_form_spends_nothing_on_its_check_and_says_so(tmp_path):
    found = one(gr.form(gr.Problem(program(tmp_path), INPUTS)))
    assert found.pf.item() == pytest.approx(TRUTH, rel=1e-3)
    assert "not checked" in found.message.item() and len(calls(tmp_path)) < 60


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("print('singular matrix'); sys.exit(0)", "no match"),
        ("print('R = 9 singular matrix'); sys.exit(3)", "status 3"),
        ("print(' *ERROR singular matrix')", "it printed"),
        ("print('singular matrix', file=sys.stderr); values = [float('nan')]", "no finite number"),
    ],
)
def test_a_failed_call_keeps_its_folder_and_follows_on_invalid(tmp_path, extra, cause):
    model = program(tmp_path, extra=f"if values[0] < 5: {extra}", limit_states={"g": "R", "h": "1 + load**2"})
    with pytest.raises(gr.ModelError, match=cause) as caught:
        gr.monte_carlo(gr.Problem(model, INPUTS), 6)
    folder = Path(re.search(r"kept: (.*)", str(caught.value))[1])
    assert "\n  " in str(caught.value) and "singular matrix" in str(caught.value)
    assert float((folder / "deck.txt").read_text()) < 5
    found = gr.monte_carlo(gr.Problem(model, INPUTS, on_invalid="failure"), 6)
    assert (found.pf == np.mean([float(deck) < 5 for deck in set(calls(tmp_path))])).all()
    assert (found.invalid_share == 1).all() and str(folder.parent) in found.attrs["warnings"]
    made = len(calls(tmp_path))
    gr.monte_carlo(gr.Problem(model, INPUTS, on_invalid="failure"), 6)
    assert len(calls(tmp_path)) == made


def test_a_call_that_stopped_the_run_is_tried_again(tmp_path, monkeypatch):
    problem = gr.Problem(program(tmp_path, extra="os.environ['LICENCE']"), INPUTS)
    with pytest.raises(gr.ModelError, match="LICENCE"):
        gr.evaluate(problem)
    monkeypatch.setenv("LICENCE", "yes")
    assert gr.evaluate(problem).margin.item() == 3


def test_a_missing_program_is_no_failure_of_the_structure(tmp_path):
    model = gr.Program(["no-such-solver"], outputs=OUTPUTS, limit_states={"g": "R - a"}, folder=tmp_path)
    with pytest.raises(gr.InputError, match="'no-such-solver' cannot be started"):
        gr.monte_carlo(gr.Problem(model, INPUTS, on_invalid="failure"), 5)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_timeout_ends_the_whole_group_and_a_longer_one_tries_again(tmp_path):
    script = write(tmp_path / "run.sh", '#!/bin/sh\nsleep "$NAP" &\necho $! > child\nwait\necho R = 7\n')
    assert not os.access(script, os.X_OK)

    def nominal(nap, timeout):
        model = gr.Program(
            ["./run.sh"], outputs=OUTPUTS, limit_states={"g": "R"}, timeout=timeout, folder=tmp_path
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("NAP", nap)
            return gr.evaluate(gr.Problem(model, {}, on_invalid="failure"))

    assert nominal("600", 1).status.item() == "failed"
    assert has_ended(int(next(tmp_path.glob("georel-calls/failed/*/child")).read_text()))
    assert nominal("0", 1).status.item() == "failed"
    assert nominal("0", 60).margin.item() == 7


@pytest.mark.skipif(not shutil.which("setsid"), reason="it needs setsid, and reads /proc")
def test_a_timeout_ends_a_solver_that_left_the_group_or_says_that_it_runs_on(tmp_path, monkeypatch):
    """One solver has lost its parent, and the other its environment."""
    lines = ["(setsid sleep 30 & echo $! > ids)", "env -i setsid sleep 30 & echo $! >> ids", "wait"]
    write(tmp_path / "run.sh", "\n".join(lines))
    options = {"outputs": OUTPUTS, "limit_states": {"g": "R"}, "timeout": 0.5, "folder": tmp_path}

    def overrun():
        with pytest.raises(gr.ModelError, match="past the timeout") as caught:
            gr.evaluate(gr.Problem(gr.Program(["sh", "run.sh"], **options), {}))
        ids = next(tmp_path.glob("georel-calls/failed/*/ids")).read_text().split()
        return str(caught.value), sorted(map(int, ids))

    def denied(process):
        raise psutil.AccessDenied(process.pid)

    message, ids = overrun()
    assert len(ids) == 2 and all(map(has_ended, ids)) and "runs on" not in message
    monkeypatch.setattr(psutil.Process, "kill", denied)
    message, ids = overrun()
    for pid in ids:
        os.kill(pid, signal.SIGKILL)
    assert f"process {ids[0]}, {ids[1]} on" in message and "runs on" in message


@pytest.mark.skipif(not shutil.which("echo"), reason="it needs a very quick program")
@pytest.mark.slow
def test_every_analysis_works_on_a_program(tmp_path):
    model = gr.Program(
        ["echo", "R = {{ a }}"],
        outputs=OUTPUTS,
        limit_states={"g": {"resistance": "R", "load": "load"}},
        folder=tmp_path,
    )
    problem = gr.Problem(model, INPUTS)
    assert agrees(gr.importance_sampling(problem, 200), TRUTH)
    assert gr.sorm(problem).pf.item() == pytest.approx(TRUTH, rel=0.01)
    subset = one(gr.subset_simulation(problem, 200))
    assert subset.pf_lower < TRUTH < subset.pf_upper
    indices = one(gr.sobol(problem, 256))
    assert (
        abs(indices.total_order - [0.8, 0.2]) < indices.total_order_upper - indices.total_order_lower
    ).all()
    assert gr.polynomial_chaos(problem, 40).total_order.values[0] == pytest.approx([0.8, 0.2])
    assert gr.morris(problem, trajectories=8).mu_star.values[0] == pytest.approx([1, 0.5])
    design = gr.calibrate(problem, solve_for="load", between=(0.5, 3), target_beta=3)
    assert design.value.item() == pytest.approx(5 - 3 * np.hypot(1, 0.5), abs=0.1)
