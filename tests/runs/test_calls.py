"""`surrogate = true`: one surrogate and one store of calls, for a function or a program."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import georel as gr
import mock_solver
from footing_runs import INPUTS, STUDY, beta, capacity, pf
from support import agrees, one, write

MODEL = """\
import pathlib
import georel as gr

HERE = pathlib.Path(__file__).parent


def bearing(su, width, load):
    with open(HERE / "log", "a") as log:
        log.write(f"{su} {width} {load}\\n")
    if (HERE / "stop").exists() and (HERE / "log").stat().st_size > 400:
        raise OSError("no licence")
    return gr.Check(float((HERE / "factor").read_text()) * su**0.9 * width**1.1, load)
"""


def function_study(folder, rest="[analyses.failure_probability]"):
    write(folder / "model.py", MODEL)
    write(folder / "factor", "7.0")
    tables = STUDY.format(file="", model="", rest=rest).partition("[inputs]")[2]
    model = '[model]\nfunction = "model.py:bearing"\nvectorized = false\nsurrogate = true\n'
    return write(folder / "study.toml", f"{model}[inputs]{tables}")


def counted(function):
    def model(su, width, load):
        calls.append(su)
        return function(su, width, load)

    calls = []
    return model, calls


@pytest.mark.slow
def test_a_problem_keeps_its_calls_for_later_analyses():
    model, calls = counted(lambda su, width, load: gr.Check(capacity(su, width), load))
    built = gr.Problem(model, INPUTS, surrogate=True)
    assert (
        not calls and agrees(found := gr.failure_probability(built), pf()) and found.runs == len(calls) <= 33
    )
    assert agrees(gr.monte_carlo(built, 200_000), pf()) and one(gr.sobol(built)).status == "ok"
    assert len(calls) == found.runs
    assert agrees(gr.failure_probability(built.with_value("width", 5.0)), pf(5.0)) and len(calls) <= 65
    other = replace(built, model=lambda su, width, load: capacity(su, width) / 2 - load)
    assert one(gr.evaluate(other)).margin == pytest.approx(capacity(20, 4) / 2 - 230, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "crest"), [(0, 3.4), (1, 3.4), (0, 3.6)])
def test_a_load_that_sets_in_far_out_in_one_input_is_found(seed, crest):
    def model(level, su, a, b, load):
        return gr.Check(5.14 * su * a, b * load + 2000 * np.maximum(level - crest, 0))

    inputs = {
        "level": gr.Normal(mean=2, std=0.45),
        "su": gr.LogNormal(mean=30, cov=0.2),
        "load": gr.Gumbel(mean=55, cov=0.1),
    }
    exact = gr.Problem(model, inputs | dict.fromkeys("ab", gr.Normal(mean=1, std=0.05)))
    found = one(gr.failure_probability(replace(exact, surrogate=True), seed=seed))
    assert 0.5 < found.pf / gr.failure_probability(exact).pf.item() < 2


def test_the_budget_holds_and_the_status_says_so():
    model, calls = counted(lambda su, width, load: capacity(su, width) * (1 + np.sin(su) / 5) - load)
    found = one(
        gr.failure_probability(gr.Problem(model, INPUTS, surrogate={"max_evaluations": 13, "batch": 5}))
    )
    assert len(calls) == 13 and found.status != "ok" and "raise max_evaluations" in found.message.item()


@pytest.mark.slow
def test_a_sweep_and_a_calibration_share_the_calls_and_a_rerun_makes_none(tmp_path, no_report):
    rest = '[analyses.failure_probability]\n[analyses.calibrate]\nsolve_for = "width"\nbetween = [3, 7]\n'
    path = function_study(tmp_path, rest + "target_beta = 3.5\n[sweep]\nload = [230.0, 200.0, 260.0]")
    tree, calls = gr.run_study(path, tmp_path / "out"), mock_solver.calls(tmp_path)
    assert agrees(tree["failure_probability"].to_dataset().isel(load=0), pf())
    assert tree["calibrate"].value[0].item() == pytest.approx(brentq(lambda w: beta(w) - 3.5, 3, 7), rel=0.01)
    assert set(tree["calibrate"].status.values.flat) == {"ok"} and len(calls) == len(set(calls)) < 60
    again = gr.run_study(path, tmp_path / "out", analyses=["form", "sobol"], cluster="local", workers=2)
    assert (
        again["form"].beta[0].item() == pytest.approx(beta(), abs=0.02)
        and mock_solver.calls(tmp_path) == calls
    )


@pytest.mark.slow
def test_a_run_that_was_cut_short_carries_on_and_a_changed_file_starts_anew(tmp_path, no_report):
    whole = gr.run_study(function_study(tmp_path / "whole"))["failure_probability"]
    path, stop = function_study(tmp_path), write(tmp_path / "stop", "")
    with pytest.raises(gr.ModelError, match="no licence"):
        gr.run_study(path, tmp_path / "out", workers=1)
    stop.unlink()
    resumed = gr.run_study(path, tmp_path / "out")["failure_probability"]
    assert resumed.pf == whole.pf and len(mock_solver.calls(tmp_path)) == whole.runs + 1
    write(tmp_path / "factor", f"{7 * (5 / 4) ** 1.1}")
    assert agrees(gr.run_study(path, tmp_path / "out")["failure_probability"].to_dataset(), pf(5.0))


@pytest.mark.slow
def test_workers_make_the_same_calls(tmp_path, no_report):
    here, there = (
        gr.run_study(function_study(tmp_path / own), cluster=own, workers=2) for own in ("threads", "local")
    )
    assert here["failure_probability"].pf == there["failure_probability"].pf


def test_check_calls_nothing(command, tmp_path):
    done = command("check", function_study(tmp_path))
    assert done.status == 0 and "was not called" in done.out and not mock_solver.calls(tmp_path)


def test_a_program(command, tmp_path, no_report):
    path = mock_solver.study(
        tmp_path, "[analyses.failure_probability]\n[analyses.sobol]", model="surrogate = true"
    )
    assert command("call", path).status == command("run", path).status == 0
    tree, calls = gr.open_results("results/study"), mock_solver.calls(tmp_path)
    assert (
        agrees(tree["failure_probability"].to_dataset(), norm.sf(3 / np.hypot(1, 0.5))) and len(calls) <= 24
    )
    assert tree["sobol"].total_order.sel(input="a").item() == pytest.approx(0.8, abs=0.01)
    assert (
        "2 finished analyses were reused" in command("run", path).out and mock_solver.calls(tmp_path) == calls
    )


@pytest.mark.slow
def test_a_program_that_gives_up_and_one_that_lacks_its_licence(tmp_path):
    def found(folder, extra):
        program = mock_solver.program(folder, extra=extra)
        built = gr.Problem(program, mock_solver.INPUTS | {"load": 0.0}, on_invalid="failure", surrogate=True)
        return program, built, one(gr.failure_probability(built))

    _, _, collapse = found(tmp_path / "a", "assert values[0] > 2.5")
    assert agrees(collapse, norm.sf(2.5)) and collapse.invalid_share > 0.99
    fault = write(tmp_path / "fault", "")
    program, built, outage = found(
        tmp_path / "b", f"assert values[0] > 2.5 or not os.path.exists('{fault}'), 'no licence'"
    )
    assert outage.status == "suspect" and "licence" in outage.message.item()
    fault.unlink()
    assert program.retry_failed() and agrees(gr.failure_probability(built), norm.sf(5))


@pytest.mark.slow
@pytest.mark.parametrize("moving", [False, True])
def test_a_function_of_a_field(moving):
    """It reads a window, whose depth is random if it is `moving`."""

    def model(su: gr.Field, depth, load):
        return gr.Check(su.average(z=(0.0, depth)) + 0.3 * su.average(z=(2.0, 3.0)), load)

    inputs = {
        "su": gr.RandomField(gr.LogNormal(mean=20, cov=0.3), {"z": 1.5}),
        "load": gr.Normal(mean=13, std=1.5),
    }
    inputs["depth"] = gr.Uniform(lower=1.5, upper=2.0) if moving else 2.0
    exact = gr.Problem(model, inputs, domain=gr.Domain(depth=3.0))
    found, truth = (
        one(gr.failure_probability(replace(exact, surrogate=True))),
        gr.failure_probability(exact, target_cov=0.01),
    )
    assert agrees(found, truth.pf.item()) and (moving or found.runs < 42)


def test_a_choice_in_words_is_swept_on_one_surrogate():
    def model(su, load, base="rough", width=4.0):
        return capacity(su, width) * {"rough": 1.0, "smooth": (3 / 4) ** 1.1}[base] - load

    built = gr.Problem(model, {"su": INPUTS["su"], "load": INPUTS["load"]}, surrogate=True)
    found = gr.run_study(built, sweep={"base": ["rough", "smooth"]}, analyses=["form"])["form"]
    assert found.beta.values.ravel() == pytest.approx([beta(4.0), beta(3.0)], abs=0.03)


@pytest.mark.parametrize(
    ("surrogate", "words"),
    [
        ("yes", "true, false, or a table"),
        ({"calls": 5}, "unknown key 'calls'"),
        ({"max_evaluations": 1e6}, "at most 2,000"),
    ],
)
def test_bad_options(surrogate, words):
    with pytest.raises(gr.InputError, match=words):
        gr.Problem("su - load", INPUTS, surrogate=surrogate)
