"""Biases from tests that stopped short, and from several sites, against integration by brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import log_ndtr, ndtr

import georel as gr
from support import write

RATIOS = [0.70, 0.85, 0.95, 1.00, 1.10, *[1.2] * 5]
STOOD = {"m": RATIOS, "p": [1.0] * 10, "stood": [False] * 5 + [True] * 5}
LEVELS = np.array([1e-5, 1e-3, 0.05, 0.5, 0.95])


def fit(tests, **options):
    return gr.fit_bias(tests, measured="m", predicted="p", **options)


def at_sites(rng, sizes, between, within=0.15):
    site = np.repeat(np.arange(len(sizes)), sizes)
    logs = between * rng.standard_normal(len(sizes))[site] + within * rng.standard_normal(len(site))
    return {"m": np.exp(logs), "p": np.ones(len(site)), "site": site}


@pytest.mark.parametrize(
    ("censored", "rows", "uncertain", "factor"),
    [
        ("stood", 10, False, 0.446),
        (None, 10, False, 0.557),
        (None, 5, False, 0.502),
        ("stood", 10, True, 0.119),
    ],
)
def test_the_reduction_factor_with_five_tests_that_stood(censored, rows, uncertain, factor):
    """The first is of maximum likelihood, and the last of a fine grid over the mean and the std."""
    bias = fit(pd.DataFrame(STOOD)[:rows], censored=censored, statistical_uncertainty=uncertain)
    inputs = {"bias": bias, "S": gr.LogNormal(1, cov=0.1)}
    problem = gr.Problem({"g": {"resistance": "bias", "load": "S"}}, inputs)
    found = gr.calibrate(problem, solve_for="S", between=(0.05, 1), target_beta=3)
    assert found.status == "ok" and found.reduction_factor.item() == pytest.approx(factor, rel=0.03)
    assert found.bias_stopped_short.item() == 5 * bool(censored)


def test_a_censored_regression_against_a_grid_over_all_three_parameters():
    rng = np.random.default_rng(3)
    x = np.linspace(0, 2, 12)
    y = 0.2 - 0.3 * x + 0.2 * rng.standard_normal(12)
    short, y = y > 0.05, np.minimum(y, 0.05)
    bias = fit({"m": np.exp(y), "p": np.ones(12), "x": x, "short": short}, against="x", censored="short")
    s, a, b = np.meshgrid(
        np.geomspace(0.04, 8, 70), *[np.linspace(-7, 7, 61)] * 2, sparse=True, indexing="ij"
    )
    a, b = bias.intercept + bias.slope + 0.5 * a * s, bias.slope + 0.7 * b * s
    z = [(own - a - b * (at - 1)) / s for own, at in zip(y, x, strict=True)]
    logs = sum(
        log_ndtr(-own) if cut else -(own**2) / 2 - np.log(s) for own, cut in zip(z, short, strict=True)
    )
    weights = np.exp(logs) * s**2
    assert 3 <= short.sum() <= 7
    for at in (0.0, 1.3, 4.0):
        limits = np.log(bias.quantile(LEVELS[1:], at))
        chances = [(weights * ndtr((own - a - b * (at - 1)) / s)).sum() / weights.sum() for own in limits]
        assert stats.norm.ppf(chances) == pytest.approx(stats.norm.ppf(LEVELS[1:]), abs=0.05)


def test_balanced_sites_against_the_posterior_of_their_two_mean_squares():
    """Each is an inverse χ², with the one between the sites held above the one within, or equal to it."""
    tests = at_sites(rng := np.random.default_rng(1), [5] * 4, 0.2)
    logs = np.log(tests["m"]).reshape(4, 5)
    within = logs.var(axis=1).sum() * 5 / rng.chisquare(16, 2_000_000)
    between = logs.mean(axis=1).var() * 20 / rng.chisquare(3, 2_000_000)
    std = np.sqrt(within + (between - within) / 5 + between / 20, where=between > within, out=0 * within)
    ratio = (logs.mean(axis=1).var() * 20 / 3) / (logs.var(axis=1).sum() * 5 / 16)
    alike = logs.var() * 20 / rng.chisquare(19, int(2 * stats.f.pdf(ratio, 3, 16) * ratio * 2_000_000))
    std = np.append(std[std > 0], np.sqrt(alike * 21 / 20))
    for level, limit in zip(LEVELS[1:], np.log(fit(tests, site="site").quantile(LEVELS[1:])), strict=True):
        chances = ndtr((limit - logs.mean()) / std)
        assert abs(chances.mean() - level) < 4 * chances.std() / len(std) ** 0.5 + 0.003 * level


def test_a_site_that_is_spelt_in_several_ways_is_one_site():
    names = ["Port A", "port a", "ＰＯＲＴ Ａ", "PortA.", None, 1, 1.0, "1", 11, 1.1]
    found = fit(STOOD | {"site": pd.Series(names)}, site="site", statistical_uncertainty=False)
    assert (found.sites, found.left_out) == (4, 1)


def test_one_test_at_each_site_gives_student_t():
    tests = at_sites(np.random.default_rng(2), [1] * 6, 0.2) | {"x": np.arange(6.0)}
    plain, grouped = fit(tests, against="x"), fit(tests, against="x", site="site")
    for at in (-30.0, 0.0, 2.2, 9.0):
        assert np.log(grouped.quantile(LEVELS, at)) == pytest.approx(
            np.log(plain.quantile(LEVELS, at)), rel=0.005, abs=1e-3
        )
    assert (grouped.slope, grouped.residual_std) == pytest.approx((plain.slope, plain.residual_std), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("between", "limit"), [(0.15, np.inf), (0.4, np.inf), (0.15, 1.2)])
def test_the_5_percent_value_from_three_sites_holds_at_a_fourth(between, limit):
    rng, chances = np.random.default_rng(5), []
    while len(chances) < (150 if limit > 9 else 40):
        tests = at_sites(rng, [4, 6, 8], between)
        tests |= {"m": np.minimum(tests["m"], limit), "short": tests["m"] > limit}
        if len(set(tests["site"][~tests["short"]])) > 1:
            value = fit(tests, site="site", censored="short").quantile(0.05)
            chances.append(ndtr(-np.log(value) / np.hypot(between, 0.15)))
    error = np.std(chances) / len(chances) ** 0.5
    assert 0.95 - 3 * error < np.mean(chances) < 0.97 + 3 * error


def test_many_tests_recover_the_truth_and_its_maximum_likelihood():
    rng = np.random.default_rng(4)
    y = 0.1 + 0.25 * rng.standard_normal(600)
    short, y = y > 0.2, np.minimum(y, 0.2)
    tests = {"m": np.exp(y), "p": np.ones(600), "short": short}

    def misfit(p):
        return -(stats.norm.logpdf(y[~short], *p).sum() + stats.norm.logsf(y[short], *p).sum())

    likeliest = optimize.minimize(misfit, [0.0, 0.3], method="Nelder-Mead").x
    certain = fit(tests, censored="short", statistical_uncertainty=False)
    assert (certain.intercept, certain.residual_std) == pytest.approx(likeliest, abs=1e-3)
    assert np.log(certain.quantile(0.05)) == pytest.approx(stats.norm.ppf(0.05, *likeliest), abs=2e-3)


@pytest.mark.parametrize("marks", [("false", "TRUE"), ("no", "Yes"), ("0", "1"), ("", "yes")])
def test_a_file_may_mark_the_tests_in_several_ways(tmp_path, marks):
    rows = [f"{ratio},1,{marks[stood]}" for ratio, stood in zip(RATIOS, STOOD["stood"], strict=True)]
    path = write(tmp_path / "tests.csv", "\n".join(["m,p,censored", *rows]))
    assert fit(path, censored="censored").quantile(0.01) == fit(STOOD, censored="stood").quantile(0.01)
    assert 'Give censored = "censored"' in gr.Problem("b - 0.5", {"b": fit(path)}).warnings[0]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"stood": ["maybe"] * 10}, {"censored": "stood"}, "not 'maybe'"),
        ({"stood": [True] * 8 + [False] * 2}, {"censored": "stood"}, "3 complete tests that reached failure"),
        ({"stood": [True]}, {"censored": "stood"}, "one entry for each"),
        ({}, {"censored": True}, "name of a column"),
        ({"site": ["A"] * 10}, {"site": "site"}, "at 2 sites or more, and there is 1"),
        (
            {"site": list("ABCDEAAAAA")},
            {"site": "site", "censored": "stood"},
            "too few tests failed at any one",
        ),
        ({"site": list("AB" * 5), "x": [0, 1] * 5}, {"site": "site", "against": "x"}, "at 3 sites or more"),
    ],
)
def test_what_cannot_be_fitted_is_refused(change, options, words):
    with pytest.raises(gr.InputError, match=words):
        fit(STOOD | change, **options)
