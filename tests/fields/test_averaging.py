"""Fields that a section averages along y, against covariances that are summed on a fine line."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import georel as gr
from georel.inputs.kinds import Measurements
from support import ROOT, agrees

CORRELATIONS = {
    "exponential": lambda lag: np.exp(-2 * abs(lag)),
    "squared_exponential": lambda lag: np.exp(-np.pi * lag**2),
    "second_order_markov": lambda lag: (1 + 4 * abs(lag)) * np.exp(-4 * abs(lag)),
}


def window(centre, length, count=400):
    return centre + length * ((np.arange(count) + 0.5) / count - 0.5)


def covariance(first, second, theta, model="exponential"):
    """Between the averages over each of these sets of places."""
    return np.array(
        [[CORRELATIONS[model](np.subtract.outer(a, b) / theta).mean() for b in second] for a in first]
    )


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(list(CORRELATIONS)), st.floats(2, 500), st.floats(0.001, 60), st.integers(1, 3))
def test_the_sections_have_the_covariances_of_local_averages(model, theta, length, sections):
    su = gr.RandomField(gr.Normal(0, 1), {"y": theta}, correlation=model)
    domain = gr.Domain(length=60, sections=sections, averaging_length=length)
    inputs = gr.Problem("su + 1", {"su": su}, domain=domain).setup
    size = inputs.space.dimension
    weights = inputs.values(inputs.space.normals(np.eye(size)), size)["su"].reshape(sections, size)
    windows = [window(y, length) for y in (np.arange(sections) + 0.5) * 60 / sections]
    assert weights @ weights.T == pytest.approx(
        covariance(windows, windows, theta, model), rel=3e-3, abs=1e-4
    )


def test_the_variance_functions_of_depth_and_length_multiply():
    su = gr.RandomField(gr.Normal(20, 10), {"z": 2.0, "y": 4.0})
    problem = gr.Problem(
        "average(su, 0, 10) - 14", {"su": su}, domain=gr.Domain(depth=10, averaging_length=20)
    )
    assert gr.form(problem).beta == pytest.approx(6 / (10 * 0.180), rel=0.005) and not problem.warnings


@pytest.mark.parametrize(
    ("marginal", "peer"),
    [
        (gr.LogNormal(20, cov=0.5), gr.LogNormal(20, cov=0.5)),
        (gr.LogNormal("m", cov=0.5), gr.LogNormal(20, cov=0.5)),
        (gr.Gumbel(20, cov=0.3), gr.Gumbel(20, cov=0.3)),
    ],
)
def test_a_skewed_field_keeps_its_mean_and_has_the_variance_of_its_true_average(marginal, peer):
    y, count = window(0, 2.0, 50), 100_000
    root = np.linalg.cholesky(CORRELATIONS["exponential"](y[:, None] - y))
    true = peer.from_normal(root @ np.random.default_rng(0).standard_normal((50, count))).mean(axis=0)
    inputs = {"su": gr.RandomField(marginal, {"y": 1.0}), "m": 20.0}
    ours = gr.sample(gr.Problem("su - m", inputs, domain=gr.Domain(averaging_length=2.0)), 10**6).su.values
    assert ours.mean() == pytest.approx(20, abs=4 * stats.sem(ours))
    assert ours.var() == pytest.approx(true.var(), abs=4 * stats.sem((true - 20) ** 2))
    assert (ours < np.quantile(true, 0.01)).mean() == pytest.approx(0.01, rel=0.2)


def test_the_length_effect_is_that_of_the_averages():
    inputs = {"su": gr.RandomField(gr.Normal(20, 4), {"y": 15.0})}
    problem = gr.Problem("su - 12", inputs, domain=gr.Domain(length=60, sections=3, averaging_length=20))
    windows = [window(y, 20) for y in (10, 30, 50)]
    stands = stats.multivariate_normal(cov=covariance(windows, windows, 15.0), seed=0).cdf([2, 2, 2])
    assert agrees(gr.failure_probability(problem), 1 - stands)
    assert gr.form(problem).pf == pytest.approx(1 - stands, rel=0.02)


@pytest.mark.parametrize("model", CORRELATIONS)
def test_a_hole_tells_of_a_point_and_not_of_the_average(model):
    """By block kriging. One hole is at the very centre of a section."""
    holes, values, at = np.array([10.0, 27.0]), np.array([14.0, 23.0]), np.full(2, 1.3)
    readings = Measurements(z=at, value=values, x=0 * at, y=holes, noise=0.1)
    su = gr.RandomField(gr.Normal(20, 4), {"y": 15.0, "z": 2.0}, correlation=model, measurements=readings)
    domain = gr.Domain(depth=4, length=40, sections=2, averaging_length=20)
    problem = gr.Problem("at(su, 1.3) - 13", {"su": su}, domain=domain)
    places = [window(10, 20), window(30, 20), holes[:1], holes[1:]]
    whole = 16 * covariance(places, places, 15.0, model)
    weights = np.linalg.solve(whole[2:, 2:] + 0.16 * np.eye(2), whole[2:, :2])
    mean, left = 20 + weights.T @ (values - 20), whole[:2, :2] - weights.T @ whole[2:, :2]
    assert gr.form(problem).mode_beta[0, 0] == pytest.approx((mean[0] - 13) / left[0, 0] ** 0.5, rel=2e-3)
    assert agrees(
        gr.monte_carlo(problem, 100_000), 1 - stats.multivariate_normal(-mean, left, seed=0).cdf([-13, -13])
    )


@pytest.mark.slow
def test_a_fitted_field_is_the_mean_of_its_close_sections():
    fit = gr.fit_field(ROOT / "studies" / "data" / "synthetic_vanes.csv", scale_of_fluctuation={"y": 20.0})
    inputs = {"su": fit.to_field(condition=True), "mean": gr.Derived("average(su, 2, 5)")}

    def drawn(**domain):
        problem = gr.Problem("mean - 5", inputs, domain=gr.Domain(depth=6, length=40, **domain))
        return gr.sample(problem, 20_000)["mean"]

    fine, ours = drawn(sections=40).mean("y").values, drawn(averaging_length=40).values
    assert ours.mean() == pytest.approx(fine.mean(), abs=6 * stats.sem(fine))
    assert ours.var() == pytest.approx(fine.var(), abs=6 * stats.sem((fine - fine.mean()) ** 2))


def test_what_may_be_misread_is_named():
    field = {"su": gr.RandomField(gr.Normal(20, 4), {"y": 15.0})}

    def problem(inputs=field, seen=(), **domain):
        return gr.Problem(
            "su - 12", inputs, domain=gr.Domain(averaging_length=20, **domain), observations=seen
        )

    assert "has no effect" in problem({"su": gr.Normal(20, 4)}).warnings[0]
    assert "tails are approximate" in problem({"su": gr.RandomField(gr.Uniform(9, 30), {"y": 9})}).warnings[0]
    assert "ground between is not checked" in problem(length=100, sections=2).warnings[0]
    assert "20 are checked: four to each averaging_length" in problem(length=100).warnings[0]
    assert problem(length=20).setup.sections == 1
    found = gr.form(problem(seen=[{"measured": "su", "value": 18.0, "std": 1.0}]))
    assert found.status == "suspect" and "a test at one place" in found.message.item()
    with pytest.raises(gr.InputError, match="cannot exceed"):
        problem(length=10)
    with pytest.raises(gr.InputError, match="limit is 4,000"):
        problem(length=1e5, sections=5000)
