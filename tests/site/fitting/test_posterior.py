"""What few readings leave open, against Student's t, a dense posterior and sites whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import georel as gr
from georel.site.study import field_from_data
from site_oracles import TILLER, Truth, true_pfs
from support import agrees, one, tail

SIX = np.array([17, 23, 19, 26, 15, 21.0])
VAGUE = {"cov": [1e-4, 1e4]}


def problem(su, margin="average(su, 3, 7) - 11", **domain):
    return gr.Problem(margin, {"su": su}, domain=gr.Domain(**{"depth": 8} | domain))


@pytest.mark.parametrize(("distribution", "scale"), [("lognormal", np.log), ("normal", np.asarray)])
def test_a_vague_prior_gives_students_t(distribution, scale):
    options = {"trend": "constant", "scale_of_fluctuation": {"z": 0.2}, "distribution": distribution}
    fit = gr.fit_field(np.arange(1.0, 7), SIX, prior=VAGUE, **options)
    student = stats.t(5, scale(SIX).mean(), scale(SIX).std(ddof=1) * np.sqrt(7 / 6))
    assert agrees(gr.failure_probability(problem(fit.to_field(), "at(su, 3) - 10")), student.cdf(scale(10)))
    assert scale(fit.characteristic(3, averaging_length=0)) == pytest.approx(student.ppf(0.05), rel=0.01)


def dense_posterior(table, window):
    """Of a normal field, by node of σ and θ: the weight, and the mean and std of an average over `window`."""
    z, su, hole = (table[name].to_numpy() for name in ("depth", "su", "hole"))
    design, wanted = np.c_[np.ones(len(z)), z], np.array([1, np.mean(window)])
    logs = np.linspace(-4, 4, 161) + np.log(su.mean() * 0.05**0.5)
    score = (logs - logs.mean()) / (np.log(5) / 2 / 1.8067)
    std_prior, stds, rows = (
        0.95 * stats.norm.pdf(score) + 0.05 * stats.norm.pdf(score, 0, 4),
        np.exp(logs),
        [],
    )
    for score in np.linspace(-5, 5, 61):
        theta = np.sqrt(2) * np.exp(score * np.log(12.5) / 2 / 1.6449)
        inverse = np.linalg.inv(np.exp(-2 * np.abs(z[:, None] - z) / theta) * (hole[:, None] == hole))
        information = design.T @ inverse @ design
        trend = np.linalg.solve(information, design.T @ inverse @ su)
        squares, x = (su - design @ trend) @ inverse @ (su - design @ trend), 2 * np.ptp(window) / theta
        fixed = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1] - score**2
        weight = np.log(std_prior) + fixed / 2 - (len(z) - 2) * logs - squares / 2 / stds**2
        variance = 2 * (x - 1 + np.exp(-x)) / x**2 + wanted @ np.linalg.solve(information, wanted)
        rows.append([weight, 0 * stds + wanted @ trend, stds * np.sqrt(variance)])
    weight, mean, std = np.moveaxis(rows, 1, 0)
    return np.exp(weight - weight.max()) / np.exp(weight - weight.max()).sum(), mean, std


@pytest.mark.parametrize("seed", range(4))
def test_pf_against_the_dense_posterior(seed):
    """Two nested structures stand for every θ. The manual gives that approximation's error in β as 0.1."""
    rng = np.random.default_rng(seed)
    depths, top = np.sort(rng.uniform(0.5, 10, rng.integers(8, 25))), rng.uniform(1, 4)
    table, window = Truth(0.2, rng.uniform(0.7, 4)).holes(1, rng, depths), (top, top + rng.uniform(1, 4))
    weight, mean, std = dense_posterior(table, window)
    load = (weight * (mean - 3 * std)).sum()
    su = gr.fit_field(table, distribution="normal").to_field()
    found = gr.failure_probability(problem(su, f"average(su, {top}, {window[1]}) - {load}"), target_cov=0.03)
    assert found.status == "ok"
    assert found.beta.item() == pytest.approx(
        stats.norm.isf((weight * tail((mean - load) / std)).sum()), abs=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("holes", [1, 3, 8])
def test_a_design_to_one_per_cent_fails_once_in_a_hundred(holes):
    posterior, best = np.array([true_pfs(holes, seed) for seed in range(100)]).T
    assert abs(posterior.mean() - 0.01) < 4 * posterior.std() / 10 and posterior.mean() < best.mean()


@pytest.mark.parametrize(
    ("keys", "beta"),
    [
        ({}, 3.3231),
        ({"condition": True, "scale_of_fluctuation": {"x": 80.0, "y": 80.0}}, 6.4972),
        ({"holes": "BH1", "distribution": "normal"}, 1.12785),
    ],
)
def test_a_fit_that_is_taken_as_certain_gives_the_released_number(keys, beta):
    keys = keys | {"data": "synthetic_vanes.csv", "statistical_uncertainty": False, "transformation_cov": 0}
    result = gr.form(problem(field_from_data(keys, TILLER)[0], "average(su, 2, 6) - 6.5", depth=6, width=2))
    assert result.beta.item() == pytest.approx(beta, rel=1e-3) and result["input"].values.tolist() == ["su"]


def test_the_characteristic_value_is_the_fractile_of_the_samples():
    table = Truth(0.3, 2.0).holes(1, np.random.default_rng(1))
    fit, count = gr.fit_field(table, transformation_cov=0.15), 40_000
    inputs = {"su": fit.to_field(), "mean": gr.Derived("average(su, 4, 6)")}
    drawn = gr.sample(gr.Problem("mean - 1", inputs, domain=gr.Domain(depth=6)), count)["mean"]
    below = float((drawn < fit.characteristic(5.0, averaging_length=2)).mean())
    assert below == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / count))


def test_the_prior_decides_for_six_readings_and_not_for_many():
    few = gr.fit_field(np.arange(1.0, 7), SIX)
    many = gr.fit_field(Truth(0.2, 1.0).holes(8, np.random.default_rng(0)))
    assert "the prior decides" in str(few) and "prior decides the vertical θ" in " ".join(
        few.to_field().notes
    )
    assert "prior decides" not in str(many) + " ".join(many.to_field().notes)
    longer = gr.fit_field(np.arange(1.0, 7), SIX, prior={"scale_of_fluctuation": {"z": [4, 8]}})
    assert longer.characteristic(3, averaging_length=4) < few.characteristic(3, averaging_length=4)


def test_many_readings_overrule_the_prior():
    fit = gr.fit_field(Truth(0.03, 1.0).holes(20, np.random.default_rng(0)))
    low, _, high = fit.to_dict()["posterior"][0]["posterior"]
    assert 0.025 < low < high < 0.035


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (0.2, "90% ranges"),
        ({"cov": 0.2}, "90% range"),
        ({"cov": [0.5, 0.1]}, "high end"),
        ({"cov": [10, 50]}, "10% is 0.1"),
        ({"cov": [0, 0.5]}, "low end"),
        ({"covs": [0.1, 0.5]}, "Did you mean 'cov'"),
        ({"scale_of_fluctuation": [0.4, 5]}, "90% ranges"),
        ({"scale_of_fluctuation": {"x": [5, 9], "y": [9, 20]}}, "the same range"),
    ],
)
def test_a_prior_that_cannot_be_read(prior, message):
    with pytest.raises(gr.InputError, match=f"prior: .*{message}"):
        gr.fit_field(np.arange(1.0, 7), SIX, prior=prior)


@pytest.mark.parametrize("seed", range(4))
def test_leaving_out_the_positions_raises_no_strength(seed):
    rng = np.random.default_rng(seed)
    table, shared = Truth(0.15, 1.5).holes(4, rng), Truth(0.15, 1.5).holes(1, rng)
    table["su"] *= np.tile(shared["su"] / (10 + 1.5 * shared["depth"]), 4) ** (seed % 2)
    placed = gr.fit_field(table.assign(x=0.0, y=(3 if seed % 2 else 200) * table["hole"]))
    with_them, without = (
        one(gr.form(problem(fit.to_field(), length=60, sections=4))).beta
        for fit in (placed, gr.fit_field(table))
    )
    assert without <= with_them + 0.01


def test_the_same_hole_five_times_tells_little_more_than_once():
    table, rng = Truth(0.25, 2.0).holes(1, np.random.default_rng(2)), np.random.default_rng(0)
    twins = pd.concat([table.assign(hole=n, su=table["su"] * rng.normal(1, 0.01, 20)) for n in range(5)])
    once, five = (gr.fit_field(own).characteristic(5.0, averaging_length=4) for own in (table, twins))
    assert five == pytest.approx(once, rel=0.03)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 10**6),
    st.integers(5, 40),
    st.integers(1, 3),
    st.sampled_from(["lognormal", "normal"]),
    st.floats(0.02, 0.5),
)
def test_any_small_site_has_a_field_that_is_wider_than_its_best_fit(seed, count, holes, distribution, cov):
    rng = np.random.default_rng(seed)
    table = Truth(cov, rng.uniform(0.2, 8)).holes(holes, rng, np.sort(rng.uniform(0.2, 12, count)))
    fit, middle = gr.fit_field(table, distribution=distribution), table["depth"].median()
    low, point, metre, median = (
        fit.characteristic(middle, averaging_length=length, probability=level)
        for length, level in ((0, 0.01), (0, 0.05), (1, 0.05), (1, 0.5))
    )
    assert low < point <= metre < median
    assert median == pytest.approx(fit.trend[0] + fit.trend[1] * middle, rel=0.25)
    assert np.isfinite(gr.sample(problem(fit.to_field()), 50)["su"]).all()
