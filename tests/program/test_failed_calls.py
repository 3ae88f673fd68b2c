"""Calls that fail for a while: they are told from collapse where that can be done, and can be retried."""

import csv
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import georel as gr
from georel.program import diagnostics
from mock_solver import INPUTS, calls, program, study
from support import same_numbers, write

pytestmark = pytest.mark.usefixtures("no_report")

OUTAGE = "if os.path.exists(sys.argv[1] + '.down') and values[0] > 5.2: print('no licence'); sys.exit(3)"
SWEEP = "[sweep]\nload = [4.0, 5.0]\n[analyses.evaluate]\n[analyses.monte_carlo]\nsamples = 12"


@pytest.mark.parametrize("cluster", ["threads", pytest.param("local", marks=pytest.mark.slow)])
def test_an_outage_is_suspect_and_only_its_calls_are_retried(command, tmp_path, cluster):
    path = study(tmp_path, SWEEP, extra=OUTAGE, model='on_invalid = "failure"')
    run, down = ("run", path, "--out", "out", "--cluster", cluster, "--workers", 2), tmp_path / "log.down"
    write(down, "")
    assert command(*run).status == 0
    down.unlink()
    made, again = calls(tmp_path), command(*run)
    lost = [deck for deck in made if float(deck) > 5.2]
    assert lost and calls(tmp_path) == made and "--retry-failed" in again.out
    for row in csv.DictReader(Path("out/summary.csv").read_text("utf-8-sig").splitlines()):
        assert row["status"] == "suspect"
        assert "no licence" in row["message"] and "--retry-failed" in row["message"]
    retried = command(*run, "--retry-failed")
    assert f"{len(lost)} failed calls will be made again" in retried.out
    assert "2 finished analyses were reused" in retried.out and "--retry-failed" not in retried.out
    assert sorted(calls(tmp_path)[len(made) :]) == sorted(lost)
    assert same_numbers(gr.open_results("out"), gr.run_study(path))


def test_saved_analyses_follow_calls_that_another_run_retried(tmp_path):
    path = study(tmp_path, SWEEP, extra=OUTAGE, model='on_invalid = "failure"\ncalls = "shared"')
    down = write(tmp_path / "log.down", "")
    during = gr.run_study(path, tmp_path / "out")
    down.unlink()
    after = gr.run_study(path, retry_failed=True)
    assert (after["monte_carlo"].pf < during["monte_carlo"].pf).all()
    assert same_numbers(gr.run_study(path, tmp_path / "out"), after)


def test_a_program_retries_from_python(tmp_path):
    problem = gr.Problem(model := program(tmp_path, extra=OUTAGE), INPUTS, on_invalid="failure")
    down = write(tmp_path / "log.down", "")
    lost = round(8 * gr.monte_carlo(problem, 8).pf.item())
    down.unlink()
    assert model.retry_failed() == lost > 0
    found = gr.monte_carlo(problem, 8)
    assert found.status.item() == "bound" and "failed." not in found.attrs["warnings"]
    assert len(calls(tmp_path)) == 8 + lost and model.retry_failed() == 0


def test_a_call_that_a_mended_pattern_can_read_is_not_retried(tmp_path):
    wrong = program(tmp_path, outputs={"R": {"pattern": r"Q = (\S+)"}})
    found = gr.monte_carlo(gr.Problem(wrong, INPUTS, on_invalid="failure"), 3)
    assert found.status.item() == "suspect" and "No call succeeded" in found.message.item()
    assert program(tmp_path).retry_failed() == 0


def test_retrying_with_no_program_says_so(command):
    path = write(Path("s.toml"), 'model.limit_states.g = "R - 1"\ninputs.R = 2\nanalyses.evaluate = {}')
    assert "no call to retry" in command("run", path, "--retry-failed").out


@pytest.mark.parametrize(
    ("ending", "doubted"),
    [
        ("print('Licensed number of users already reached.'); sys.exit(1)", True),
        ("print('write: No space left on device', file=sys.stderr); sys.exit(1)", True),
        ("sys.exit(127)", True),
        ("print('License Manager checked out 5 licenses\\nError: no convergence'); sys.exit(3)", False),
    ],
)
def test_collapse_is_told_from_a_fault_of_the_machine(tmp_path, ending, doubted):
    model = program(tmp_path, extra=f"if values[0] < 5: {ending}")
    found = gr.monte_carlo(gr.Problem(model, INPUTS, on_invalid="failure"), 6)
    assert (found.status.item() == "suspect") == doubted and "--retry-failed" in found.message.item()


@pytest.mark.parametrize(("method", "samples"), [(gr.monte_carlo, 40), (gr.subset_simulation, 100)])
def test_a_silent_outage_shows_as_failures_in_a_row(tmp_path, method, samples):
    model = program(tmp_path, extra="if 10 < len(list(open(sys.argv[1]))) <= 30: sys.exit(3)")
    with gr.cluster(workers=1):
        found = method(gr.Problem(model, INPUTS, on_invalid="failure"), samples)
    assert found.status.item() == "suspect" and "20 of them came in a row" in found.message.item()


def test_chance_seldom_makes_a_streak(monkeypatch):
    """Among all the orders of 5 failures in 16 calls, and in long random ones."""
    draws = np.random.default_rng(0).random((20, 500))
    assert not any(diagnostics._streak((row < pf).tolist()) for row in draws for pf in (0, 0.01, 0.5, 0.99))
    monkeypatch.setattr(diagnostics, "_ODDS", 20)
    orders = [[place in failed for place in range(16)] for failed in combinations(range(16), 5)]
    assert 0 < np.mean([diagnostics._streak(order) > 0 for order in orders]) < 1 / 20


def test_a_program_that_ignores_its_deck_is_suspect(tmp_path):
    found = gr.monte_carlo(gr.Problem(program(tmp_path, extra="values = [2.0]"), INPUTS), 12)
    assert found.status.item() == "suspect" and "gave the same outputs" in found.message.item()
