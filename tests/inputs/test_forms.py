"""Distributions by their quantiles, return values or own parameters, and rank correlation, against SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import georel as gr
from support import agrees, one

U = np.linspace(-5, 5, 11)
WAVES = [[10, 4.3], [100, 5.6]]
PEERS = {
    gr.Normal: lambda a, b, c: (stats.norm(a, b), {"location": a, "scale": b}),
    gr.Gumbel: lambda a, b, c: (stats.gumbel_r(a, b), {"location": a, "scale": b}),
    gr.GEV: lambda a, b, c: (stats.genextreme(0.5 - c, a, b), {"location": a, "scale": b, "shape": c - 0.5}),
    gr.GPD: lambda a, b, c: (stats.genpareto(c - 0.5, a, b), {"threshold": a, "scale": b, "shape": c - 0.5}),
    gr.Weibull: lambda a, b, c: (stats.weibull_min(1 / c, a, b), {"location": a, "scale": b, "shape": 1 / c}),
    gr.LogNormal: lambda a, b, c: (stats.lognorm(c, 0, b), {"scale": b, "shape": c}),
    gr.Gamma: lambda a, b, c: (stats.gamma(c**-2, 0, b), {"scale": b, "shape": c**-2}),
    gr.Exponential: lambda a, b, c: (stats.expon(a, b), {"location": a, "scale": b}),
    gr.Uniform: lambda a, b, c: (stats.uniform(a, b), {"lower": a, "upper": a + b}),
    gr.Triangular: lambda a, b, c: (stats.triang(c, a, b), {"lower": a, "upper": a + b, "mode": a + c * b}),
}


def quantiles_of(peer, u=U):
    return np.where(u < 0, peer.ppf(stats.norm.cdf(u)), peer.isf(stats.norm.sf(u)))


@pytest.mark.parametrize("family", PEERS)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(-50, 50), st.floats(0.01, 1000), st.floats(0.1, 0.9))
def test_its_own_parameters_and_its_quantiles_give_scipy_s_distribution(family, a, b, c):
    peer, own = PEERS[family](a, b, round(c, 2) + 0.004)  # SciPy loses its moments at a shape near 0
    direct = family(**own)
    assert direct.from_normal(U) == pytest.approx(quantiles_of(peer), rel=1e-6, abs=1e-7 * b)
    assert direct.moments == pytest.approx((peer.mean(), peer.std()), rel=1e-4, abs=1e-4 * b)
    held = {
        key: own[key]
        for key in own
        if family in (gr.GPD, gr.Weibull, gr.Exponential) and key in ("location", "threshold")
    }
    levels = [0.95, 0.03, 0.6][: len(own) - len(held)]
    found = family(quantiles=[[level, peer.ppf(level)] for level in levels], **held)
    assert found.from_normal(U) == pytest.approx(quantiles_of(peer), rel=1e-4, abs=1e-4 * b)


def test_return_values_are_those_of_a_year_s_maximum():
    reduced = -np.log(-np.log([0.9, 0.99]))
    scale = 1.3 / np.ptp(reduced)
    for pairs in (WAVES, {100: 5.6, 10: 4.3}, np.array(WAVES), pd.Series(dict(WAVES)), pd.DataFrame(WAVES)):
        wave = gr.Gumbel(return_values=pairs, yearly=True)
        assert [wave.location, wave.scale] == pytest.approx([4.3 - scale * reduced[0], scale])
    problem = gr.Problem("5.6 - wave", {"wave": pickle.loads(pickle.dumps(wave))}, service_life=50)
    assert gr.form(problem).pf == pytest.approx(1 - 0.99**50, rel=1e-3)


def test_a_weibull_takes_its_location_from_three_return_values():
    periods, peer = np.array([2, 20, 500]), stats.weibull_min(1.1, 3.0, 0.8)
    found = gr.Weibull(return_values=np.column_stack([periods, peer.isf(1 / periods)]))
    assert [found.location, found.scale, found.shape] == pytest.approx([3.0, 0.8, 1.1])


def test_more_values_than_parameters_are_fitted_by_least_squares():
    periods, values = np.array([2, 10, 50, 100]), [3.2, 4.45, 5.1, 5.6]
    found = gr.Gumbel(return_values=np.column_stack([periods, values]))
    assert [found.scale, found.location] == pytest.approx(
        np.polyfit(stats.gumbel_r.isf(1 / periods), values, 1)
    )
    assert "where 4.45 is given" in gr.Problem("9 - h", {"h": found}).warnings[0]


def test_a_quantile_joins_a_cov_a_mean_a_mode_or_a_bound():
    fifth = np.array([stats.norm.ppf(0.05)])
    assert gr.Normal(quantiles=[[0.05, 12]], cov=0.2).mean == pytest.approx(12 / (1 + 0.2 * fifth[0]))
    for found in (
        gr.LogNormal(quantiles=[[0.05, 12]], mean=20),
        gr.Normal(quantiles=[[0.05, 12], [0.95, 30]], lower=10),
        gr.Triangular(quantiles=[[0.05, 12], [0.95, 30]], mode=15),
        gr.Beta(quantiles=[[0.05, 12], [0.95, 30]], lower=5, upper=50),
    ):
        assert found.from_normal(fifth) == pytest.approx(12), found
    assert gr.LogNormal(quantiles=[[0.05, 12]], mean=20).moments[1] < 10


@pytest.mark.parametrize("rate", [0.2, 4.0])
def test_peaks_with_a_rate_give_a_year_s_highest(rate):
    wave = gr.GPD(threshold=3, scale=0.5, shape=0.1, rate=rate, yearly=True)
    problem = gr.Problem("9 - wave", {"wave": wave}, service_life=30)
    truth = -np.expm1(-30 * rate * stats.genpareto.sf(9, 0.1, 3, 0.5))
    assert gr.form(problem).pf == pytest.approx(truth, rel=2e-3)
    assert agrees(gr.failure_probability(problem), truth)
    assert wave.from_normal(stats.norm.ppf([0.99 * np.exp(-rate)])) == pytest.approx(3)


def test_a_gev_with_no_variance_has_its_own_parameters_and_a_rank():
    inputs = {"a": gr.GEV(location=0, scale=1, shape=0.7), "b": gr.Normal(0, 1)}
    assert gr.form(gr.Problem("30 - a + 0 * b", inputs)).pf == pytest.approx(
        stats.genextreme.sf(30, -0.7), rel=1e-3
    )
    with pytest.raises(gr.InputError, match="Give rank"):
        gr.Problem("a - b", inputs, correlations={("a", "b"): 0.3})


def test_another_mean_scales_what_starts_at_zero_and_shifts_the_rest():
    su, wave = gr.LogNormal(quantiles=[[0.05, 12], [0.95, 30]]), gr.Gumbel(return_values=WAVES, nominal=5.0)
    assert su.with_mean(2 * su.mean).from_normal(U) == pytest.approx(2 * su.from_normal(U))
    moved = wave.with_mean(9.0).with_mean(wave.mean + 1)
    assert moved.from_normal(U) == pytest.approx(wave.from_normal(U) + 1) and moved.nominal == pytest.approx(
        6
    )
    field = gr.RandomField(su, {"z": 1.0}, mean=pd.Series({0: 10.0, 10: 30.0}))
    problem = gr.Problem("at(su, 5) - 9", {"su": field}, domain=gr.Domain(depth=10))
    assert gr.form(problem).beta == pytest.approx(np.log(su.scale * 20 / su.mean / 9) / su.shape, rel=1e-4)


FORMS = {
    "quantiles": lambda: gr.LogNormal(quantiles=[[0.05, 2.5], [0.95, 5.0]], yearly=True),
    "return values": lambda: gr.Gumbel(return_values=WAVES, yearly=True),
    "own": lambda: gr.Weibull(location=3.0, scale=1.0, shape=1.4, yearly=True),
    "peaks": lambda: gr.GPD(threshold=3, scale=0.5, shape=-0.05, rate=2.0, yearly=True),
    "sample": lambda: gr.Gumbel(sample=stats.gumbel_r.rvs(3, 0.5, 30, random_state=1), yearly=True),
    "expression": lambda: gr.Gumbel(mean="2 + R / 6", cov=0.2, yearly=True),
}


@pytest.mark.parametrize(
    "form", ["peaks", *(pytest.param(own, marks=pytest.mark.slow) for own in FORMS if own != "peaks")]
)
def test_each_form_works_with_every_kind_of_analysis(form):
    inputs = {"R": gr.Normal(7.5, 0.5), "S": FORMS[form]()}
    problem = gr.Problem({"g": {"resistance": "R", "load": "S"}}, inputs, service_life=10)
    plain = gr.monte_carlo(problem, 200_000, seed=5)
    found = gr.failure_probability(problem)
    assert (
        found.status == "ok"
        and found.pf_lower < plain.pf_upper * 1.05
        and plain.pf_lower < found.pf_upper * 1.05
    )
    assert gr.form(problem).pf == pytest.approx(plain.pf.item(), rel=0.3)
    assert one(gr.sobol(problem, 4096)).total_order.sum() == pytest.approx(1, abs=0.15)
    design = gr.calibrate(problem, solve_for="R", between=(6, 20), target_beta=2.5)
    assert design.status == "ok"
    swept = gr.run_study(problem, sweep={"R": [design.value.item(), 20.0]}, analyses=["failure_probability"])
    assert swept["failure_probability"].beta.values[0] == pytest.approx(2.5, abs=0.05)
    code = gr.partial_factors(
        problem, solve_for="R", between=(6, 20), target_beta=2.5, multiply={"S": [1.0, 5.0]}
    )
    assert code.beta.item() == pytest.approx(2.5, abs=0.05)


@pytest.mark.parametrize(
    ("family", "given", "words"),
    [
        (gr.LogNormal, {"quantiles": [[0.05, 30], [0.95, 12]]}, "out of order.*must rise"),
        (gr.LogNormal, {"quantiles": [[5, 12], [95, 30]]}, "Did you mean 0.05"),
        (gr.LogNormal, {"quantiles": [[0.05, 12], [0.05, 30]]}, "0.05 twice"),
        (gr.LogNormal, {"quantiles": [[0.05, -1], [0.95, 30]]}, "lies above 0"),
        (gr.LogNormal, {"quantiles": [[0.05, 12]]}, "needs 2 quantiles"),
        (gr.LogNormal, {"quantiles": [0.05, 12]}, "pairs of a probability and a value"),
        (gr.LogNormal, {"quantiles": [[0.05, 12], [0.95, 30]], "mean": 20}, "may contradict"),
        (gr.Normal, {"quantiles": [[0.05, 12]], "mean": 10}, "No normal distribution has"),
        (gr.Normal, {"quantiles": [[0.05, 1], [0.5, 2], [0.95, 30]]}, "the nearest has"),
        (gr.Gumbel, {"return_values": [[1, 3.0], [100, 5.6]]}, "more than 1 year"),
        (gr.Gumbel, {"return_values": [[10, 5.6], [100, 4.3]]}, "out of order"),
        (gr.Gumbel, {"return_values": WAVES, "quantiles": WAVES}, "only one of them"),
        (gr.Gumbel, {"return_values": [[n + 2, n] for n in range(101)]}, "1 to 100 pairs"),
        (gr.Triangular, {"quantiles": [[0.36, 0.2], [0.75, 0.5], [0.99, 0.9]]}, "Give mode"),
        (gr.GEV, {"return_values": WAVES}, "needs 3 return_values.*give shape"),
        (gr.GPD, {"return_values": WAVES, "threshold": 3}, "need their rate"),
        (gr.Gumbel, {"location": 3, "scale": 1, "mean": 4}, "Leave out mean"),
        (gr.Gumbel, {"location": 3, "scale": -1}, "scale must be positive"),
        (gr.Gumbel, {"location": 3, "scale": 1, "shape": 0.1}, "unknown key 'shape'"),
        (gr.Gumbel, {"mean": 3, "cov": 0.1, "column": "h"}, "needs a sample"),
        (gr.LogNormal, {"location": 3, "scale": 0.3}, "needs 'shape'.*median"),
        (gr.Weibull, {"location": 3, "mean": 2, "std": 1}, "No weibull distribution has"),
    ],
)
def test_a_contradictory_statement_is_told_what_to_give(family, given, words):
    with pytest.raises(gr.InputError, match=words):
        family(**given)


def test_a_rank_correlation_is_that_of_the_normal_copula():
    inputs = {"a": gr.LogNormal(1, cov=1.0), "b": gr.LogNormal(9, cov=1.0)}
    beta = np.log(9) / np.sqrt(2 * np.log(2) * (1 - 2 * np.sin(np.pi * 0.4 / 6)))
    for correlations in ({("a", "b"): {"rank": 0.4}}, [{"between": ["a", "b"], "rank": 0.4}]):
        problem = gr.Problem("b - a", inputs, correlations=correlations).with_value("a", 1.0)
        assert gr.form(problem).beta == pytest.approx(beta, rel=1e-4)


def test_a_rank_correlation_holds_with_ties_and_for_a_field():
    field = gr.RandomField(gr.Gumbel(5, cov=0.3), {"z": 2.0})
    inputs = {"a": stats.poisson(1.0), "b": field, "c": gr.Derived("at(b, 1)")}
    problem = gr.Problem(
        "c - a", inputs, correlations={("a", "b"): {"rank": -0.5}}, domain=gr.Domain(depth=2)
    )
    drawn = gr.sample(problem, 40_000)
    assert stats.spearmanr(drawn.a, drawn.c).statistic == pytest.approx(-0.5, abs=4 / 40_000**0.5)


@pytest.mark.parametrize("given", [{"rank": 0.4, "rho": 0.4}, {}, {"rank": 1.0}, {"rnak": 0.2}])
def test_a_bad_rank_is_refused(given):
    with pytest.raises(gr.InputError, match=r"correlations between 'a' and 'b'.*rank"):
        gr.Problem("a - b", dict.fromkeys("ab", gr.Normal(0, 1)), correlations={("a", "b"): given})
