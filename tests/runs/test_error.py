"""The surrogate's error: in the intervals, in the status, and in the report."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import norm

import georel as gr
from footing_runs import INPUTS, VARIANCES, beta, capacity, grid, pf, problem, rounded, study
from georel.runs.paths import Paths
from georel.runs.response import Response
from support import agrees, one, write


def noisy(share, seed=0):
    return grid().assign(capacity=lambda t: t.capacity * np.random.default_rng(seed).normal(1, share, len(t)))


def test_an_old_grid_gives_pf_and_the_design_point():
    built = problem(grid())
    assert agrees(gr.failure_probability(built), pf())
    found = one(gr.form(built))
    assert found.status == "ok" and found.beta == pytest.approx(beta(), abs=0.005)
    assert found.importance.sel(input="su") == pytest.approx(VARIANCES[0] / sum(VARIANCES), abs=0.005)


def test_scatter_in_the_runs_widens_every_interval():
    def widths(table):
        built, found = problem(table), []
        for result, name in (
            (gr.monte_carlo(built, 20_000, quantiles=[0.05]), "margin_quantile"),
            (gr.importance_sampling(built), "pf"),
            (gr.sobol(built, 2**14), "total_order"),
        ):
            found.append(float((result[f"{name}_upper"] - result[f"{name}_lower"]).max()))
        return np.array(found), one(gr.failure_probability(built))

    (exact, _), (rough, found) = widths(grid()), widths(noisy(0.05))
    assert (rough > 2 * exact).all() and found.status == "imprecise"
    assert found.pf_lower < pf() < found.pf_upper and found.pf_upper > 0.99 * found.pf * 1.3


def test_a_design_point_outside_the_runs_names_the_run_that_clears_it():
    table = grid([16, 19, 22, 26, 30, 35])
    found = one(gr.failure_probability(problem(table)))
    assert found.status == "suspect" and "and the runs have 16 to 35" in found.message.item()
    su = float(found.message.item().partition("A run at su = ")[2].partition(",")[0])
    table.loc[len(table)] = su, 4.0, capacity(su, 4.0)
    assert agrees(gr.failure_probability(problem(table)), pf())


def test_runs_along_a_diagonal_do_not_cover_its_corners():
    su = np.linspace(6, 40, 15)
    table = pd.DataFrame({"su": su, "width": 1 + su / 5 + np.resize([0.1, -0.1], 15)})
    found = one(
        gr.form(problem(table.assign(capacity=capacity(table.su, table.width)), INPUTS | {"width": 6.0}))
    )
    assert found.status == "suspect" and "no runs combine them so" in found.message.item()


@pytest.mark.parametrize("analysis", [gr.failure_probability, gr.sobol])
def test_a_random_input_that_the_runs_never_varied(analysis):
    found = one(analysis(problem(grid(range(6, 50, 4), [4]), INPUTS | {"width": gr.Normal(mean=4, std=0.6)})))
    assert found.status == "suspect" and "In width the runs all have 4" in found.message.item()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (grid(widths=[3, 6]), "only two values of width"),
        (grid(range(6, 50, 4), [3]), "width is 4 there, and the runs have only 3"),
        (grid([8, 40], [3, 4, 6]), "at least 7 runs"),
        (grid().assign(capacity=400.0), "Every run gave the same outputs"),
    ],
)
def test_runs_that_cannot_show_the_answer(table, words):
    found = one(gr.failure_probability(problem(table)))
    assert found.status == "suspect" and words in found.message.item()


def test_one_input_at_a_time_shows_no_interaction():
    table = pd.DataFrame(
        [{"a": 20.0, "b": 20.0} | {key: v} for key in "ab" for v in (2, 5, 8, 12, 16, 26, 32, 40)]
    )
    runs = gr.Runs(table.eval("R = a * b"), inputs=["a", "b"], outputs=["R"], limit_states={"g": "R - 240"})
    built = gr.Problem(runs, dict.fromkeys("ab", gr.Normal(mean=20, std=2)))
    for found in (one(gr.failure_probability(built)), one(gr.sobol(built))):
        assert found.status == "suspect" and "no run varies a and b together" in found.message.item()


@pytest.mark.parametrize("strengths", [[5, 30, 60], [5, 25, 45, 65]])
def test_a_kink_between_the_levels_of_a_grid(strengths):
    table = grid(strengths, [2, 3, 4, 5, 6]).assign(
        capacity=lambda t: np.minimum(5.14 * t.su, 80 + 1.5 * t.su) + t.width
    )
    inputs = {"su": gr.LogNormal(mean=30, cov=0.25), "width": 4.0, "load": 85.0}
    found, variance = one(gr.failure_probability(problem(table, inputs))), np.log1p(0.25**2)
    truth = norm.cdf((np.log(81 / 5.14 / 30) + variance / 2) / np.sqrt(variance))
    assert found.status == "suspect" or found.pf_lower < truth < found.pf_upper


def test_most_of_pf_beyond_the_runs_is_imprecise():
    inputs = INPUTS | {"load": gr.LogNormal(mean=130, cov=0.4)}
    found = one(gr.failure_probability(problem(grid([13.5, 16, 19, 22, 26, 30, 35, 45]), inputs)))
    assert found.status == "imprecise" and "where su is below all the runs" in found.message.item()


def test_a_remote_limit_state_does_not_spoil_the_system():
    states = {"bearing": "capacity - load", "remote": "capacity - load / 5"}
    runs = gr.Runs(grid(), inputs=["su", "width"], outputs=["capacity"], limit_states=states)
    found = gr.failure_probability(gr.Problem(runs, INPUTS))
    assert agrees(found, pf()) and found.status.sel(limit_state="remote") == "suspect"


@pytest.mark.slow
def test_a_calibrated_width_is_ok_only_among_the_runs():
    found = gr.calibrate(problem(grid()), solve_for="width", between=[3, 12], target_beta=[3.5, 5.5])
    assert found.value[0] == pytest.approx(brentq(lambda width: beta(width) - 3.5, 3, 8), rel=0.01)
    assert found.status.values.tolist() == ["ok", "suspect"] and "A run at" in found.message[1].item()


@pytest.mark.slow
def test_factors_need_runs_at_the_values_that_they_rest_on():
    """The runs surround the design point, but stop well short of the nominal and the factored strength."""
    built, design = (
        problem(grid([5, 6, 7, 8, 9, 10, 11, 12], [4, 5, 6, 7])),
        {"solve_for": "width", "between": [4, 7]},
    )
    calibrated = gr.calibrate(built, target_beta=3.8, **design)
    assert calibrated.status == "suspect" and "The nominal values lie outside" in calibrated.message.item()
    coded = gr.partial_factors(built, multiply={"load": 2.7}, **design)
    assert coded.status == "suspect" and "The factored values lie outside" in coded.message.item()


def test_the_indices_of_failure_need_runs_at_the_design_point():
    found = one(gr.sobol(problem(grid([14, 17, 20, 24, 28, 33])), 2**15, of="failure"))
    assert found.status == "suspect" and "design point lies outside" in found.message.item()


@pytest.fixture(scope="module")
def response():
    points = np.random.default_rng(1).uniform(-2, 2, (2, 25))
    return Response.of({"a": points[:1], "b": points[1:]}, np.sin(2 * points[0]) + np.abs(points[1]), {})


def test_leaving_one_out_equals_fitting_without_it(response):
    process, (errors, deviations) = response.process, response.left_out
    covariance = process.kernel(process.known, process.known) + process.scatter * np.eye(25)
    y, weights = (
        process.warp(response.values) - process.level,
        np.linalg.solve(covariance[1:, 1:], covariance[0, 1:]),
    )
    assert errors[0] == pytest.approx(y[0] - weights @ y[1:], rel=1e-5)
    assert deviations[0] ** 2 == pytest.approx(covariance[0, 0] - weights @ covariance[0, 1:], rel=1e-5)


def test_the_draws_have_the_covariance_of_the_process(response):
    """Of 40 times 50 draws, a correlation has a standard error of at most 0.022."""
    rows = response.scaling(
        {"a": np.array([[0.1, 0.3, 0.8, 3.0, 3.5]]), "b": np.array([[0.2, 0.3, -0.1, 2.0, 2.5]])}
    )
    process = response.process
    draws = np.vstack([Paths.of(process, np.random.default_rng(seed))(rows) for seed in range(40)])
    deviations = np.sqrt(np.diag(exact := process.covariance(rows)))
    assert np.abs((draws.T @ draws / len(draws) - exact) / np.outer(deviations, deviations)).max() < 4 * 0.022


@pytest.mark.slow
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**31), st.integers(1, 5), st.integers(6, 60))
def test_an_unplanned_table_is_never_ok_and_far_off(seed, size, count):
    """A curved margin with a kink, on runs over a random box."""
    rng, names = np.random.default_rng(seed), [f"x{i}" for i in range(size)]
    inputs = dict.fromkeys(names, gr.Normal(mean=0, std=1))
    slopes, curves = rng.normal(size=(2, size)), rng.normal(0, 0.05, size)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)

    def margin(**values):
        x = np.array([values[name] for name in names])
        return np.minimum(2.5 - slopes[0] @ x + curves @ x**2, 3.2 - slopes[1] @ x)

    table = pd.DataFrame(
        rng.uniform(-rng.uniform(1, 5, size), rng.uniform(1, 5, size), (count, size)), columns=names
    )
    table["g"] = rounded(margin(**table))
    runs = gr.Runs(table, inputs=names, outputs=["g"], limit_states={"fails": "g"})
    found, truth = (one(gr.failure_probability(gr.Problem(model, inputs))) for model in (runs, margin))
    assert found.status != "ok" or 0.5 < found.pf / truth.pf < 2


def test_the_report_shows_the_evidence(command, tmp_path):
    table = grid().assign(note="<script>")
    table.loc[14, "capacity"] *= 10
    write(tmp_path / "runs.csv", table.to_csv(index=False))
    assert command("run", study(tmp_path), "--out", "out").status == 0
    page, tree = (tmp_path / "out/report.html").read_text("utf-8"), gr.open_results("out")
    assert all(
        words in page for words in ("predicted from the others", "Runs that look mistyped", "nearest to it")
    )
    assert "could not be" not in page and "runs.csv" in json.loads(tree.attrs["data_hashes"])
    evidence = json.loads(tree.attrs["overview"])["runs"]
    ((place, value),) = evidence["outputs"]["capacity"]["mistyped"]
    assert evidence["names"][place] == "line 16" and value == pytest.approx(capacity(18, 5), rel=0.01)
    assert evidence["inputs"]["width"][evidence["design_point"]["nearest"][0]] == 4
    assert len(gr.plot.leave_one_out(tree).lines[1].get_xdata()) == 28
