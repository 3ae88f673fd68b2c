"""Distributions fitted to a sample, against Coles (2001), SciPy's fits and closed forms."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import georel as gr
from support import ROOT, agrees, one, write

PIRIE = ROOT / "studies" / "data" / "port_pirie.csv"
YEARS, LEVELS = np.loadtxt(PIRIE, delimiter=",", skiprows=1).T
CERTAIN = {"statistical_uncertainty": False}


@pytest.fixture(scope="module")
def tide():
    return gr.GEV(sample=PIRIE, column="sea_level", yearly=True, characteristic=0.99)


def quay(tide, crest=4.9, **options):
    return gr.Problem("crest - tide", {"crest": crest, "tide": tide}, **{"service_life": 50} | options)


@pytest.fixture(scope="module")
def posterior():
    """On an even grid of the parameters themselves: the frozen distributions, and their weights."""
    axes = np.linspace(3.72, 4.03, 25), np.linspace(0.11, 0.36, 30), np.linspace(-0.45, 0.6, 43)
    location, scale, shape = np.meshgrid(*axes)
    every = stats.genextreme(-shape, location, scale)
    weights = np.exp(every.logpdf(LEVELS[:, None, None, None]).sum(axis=0)) / scale
    return every, weights / weights.sum()


def test_port_pirie_has_the_published_fit(tide):
    assert [tide.location, tide.scale, tide.shape] == pytest.approx([3.875, 0.198, -0.050], abs=0.0005)
    assert gr.evaluate(quay(tide, 0.0)).margin.item() == pytest.approx(-4.688, abs=0.001)
    found = gr.form(quay(gr.GEV(sample=LEVELS, yearly=True, **CERTAIN)))
    assert found.pf.item() == pytest.approx(0.117, abs=0.001) and list(found.input) == ["tide"]


def test_the_unknown_parameters_are_the_same_in_every_year(tide, posterior):
    every, weights = posterior
    truth, afresh = 1 - (weights * every.cdf(4.9) ** 50).sum(), 1 - (weights * every.cdf(4.9)).sum() ** 50
    assert afresh > 1.1 * truth > 2 * 0.117
    assert agrees(gr.failure_probability(quay(tide)), truth)
    assert agrees(gr.monte_carlo(quay(tide), 20_000), truth)
    found = gr.form(quay(tide))
    assert found.pf.item() == pytest.approx(truth, rel=0.1)
    assert set(found.input.values) == {"tide", "tide_statistics"}


@pytest.mark.slow
def test_a_calibration_counts_the_uncertainty(tide, posterior):
    every, weights = posterior
    found = gr.calibrate(quay(tide), solve_for="crest", between=(4.6, 8.0), target_beta=2.0)
    pf = 1 - (weights * every.cdf(found.value.item()) ** 50).sum()
    assert found.status == "ok" and stats.norm.isf(pf) == pytest.approx(2.0, abs=0.03)


@pytest.mark.slow
def test_a_measured_tide_updates_the_parameters(tide, posterior):
    every, weights = posterior
    after = weights * every.pdf(4.6)
    seen = [{"measured": "tide", "value": 4.6, "std": 0.01}]
    truth = 1 - (after * every.cdf(4.9) ** 50).sum() / after.sum()
    assert agrees(gr.failure_probability(quay(tide, observations=seen), target_cov=0.03), truth)


@pytest.mark.parametrize(("crest", "warned"), [(4.4, False), (4.65, False), (5.3, True)])
def test_a_design_point_far_beyond_the_record_is_named(tide, crest, warned):
    assert ("far beyond its record of 65" in gr.form(quay(tide, crest)).attrs["warnings"]) == warned


@pytest.mark.parametrize(
    ("family", "peer", "held", "fixed"),
    [
        (gr.Normal, stats.norm(3, 2), {}, {}),
        (gr.LogNormal, stats.lognorm(0.4, 0, 20), {}, {"floc": 0}),
        (gr.Gumbel, stats.gumbel_r(4, 0.01), {}, {}),
        (gr.Weibull, stats.weibull_min(1.4, 3, 1.5), {"location": 3}, {"floc": 3}),
        (gr.Gamma, stats.gamma(40, 0, 1e-3), {}, {"floc": 0}),
        (gr.Exponential, stats.expon(0, 5), {}, {"floc": 0}),
        (gr.GEV, stats.genextreme(-0.2, 5, 1), {}, {}),
        (gr.GEV, stats.genextreme(0.2, 5, 1), {"shape": -0.2}, {"fc": 0.2}),
        (gr.GPD, stats.genpareto(0.1, 2, 0.5), {"threshold": 2}, {"floc": 2}),
        (gr.StudentT, stats.t(5, 1, 2), {"degrees_of_freedom": 5}, {"fdf": 5}),
        (gr.Beta, stats.beta(2, 5, 10, 30), {"lower": 10, "upper": 40}, {"floc": 10, "fscale": 30}),
    ],
)
@pytest.mark.parametrize("count", [40, pytest.param(3000, marks=pytest.mark.slow)])
def test_the_best_fit_is_scipy_s(family, peer, held, fixed, count):
    values, u = peer.rvs(count, random_state=count), np.linspace(-3, 3, 7)
    theirs = peer.dist(*peer.dist.fit(values, **fixed))
    ours = family(sample=values, **held, **CERTAIN)
    assert ours.from_normal(u) == pytest.approx(theirs.ppf(stats.norm.cdf(u)), abs=0.005 * peer.std())
    assert not ours.doubts


def test_the_fit_does_not_depend_on_the_datum_or_the_unit(tide):
    far = gr.GEV(sample=1e4 + LEVELS / 100, **CERTAIN)
    assert [100 * far.scale, far.shape] == pytest.approx([tide.scale, tide.shape], rel=1e-4)


@pytest.mark.parametrize("count", [3, 8, 500])
@pytest.mark.parametrize(
    ("family", "scale", "back"), [(gr.Normal, np.array, float), (gr.LogNormal, np.log, np.exp)]
)
def test_a_normal_sample_predicts_student_s_t(family, scale, back, count):
    values = np.random.default_rng(count).normal(20, 3, count)
    spread = scale(values).std(ddof=1) * np.sqrt(1 + 1 / count)
    level = back(scale(values).mean() + spread * stats.t.ppf(0.004, count - 1))
    problem = gr.Problem("su - level", {"su": family(sample=values), "level": level})
    assert agrees(gr.failure_probability(problem), 0.004)


def test_with_a_known_spread_only_the_mean_is_uncertain():
    values, sigma = np.array([18.0, 25.0, 21.0, 16.0]), np.sqrt(np.log1p(0.3**2))
    for su, beta in [
        (gr.Normal(sample=values, std=3.0), (20 - 9) / 3),
        (gr.LogNormal(sample=values, cov=0.3), np.log(values / 9).mean() / sigma),
    ]:
        assert gr.form(gr.Problem("su - 9", {"su": su})).beta == pytest.approx(beta / 1.25**0.5, abs=2e-3)


def test_peaks_carry_the_uncertainty_of_their_rate():
    """With exponential excesses, the scale's inverse and the rate have gamma posteriors."""
    rng = np.random.default_rng(4)
    excess = rng.exponential(0.5, 12)
    wave = gr.GPD(sample=[*(3 + excess), 2.5, 1.0], threshold=3, shape=0, years=8, yearly=True)
    inverse, rate = rng.gamma(12, [[1 / excess.sum()], [1 / 8]], (2, 10**6))
    problem = gr.Problem("7 - wave", {"wave": wave}, service_life=20)
    assert agrees(gr.failure_probability(problem), -np.expm1(-20 * rate * np.exp(-4 * inverse)).mean())


def test_a_field_shares_its_fit_s_error_between_its_points():
    values = np.random.default_rng(2).normal(20, 3, 6)
    su = gr.RandomField(gr.Normal(sample=values), {"z": 2.0})
    problem = gr.Problem("average(su, 0, 10) - 14", {"su": su}, domain=gr.Domain(depth=10))
    truth = stats.t.sf((values.mean() - 14) / values.std(ddof=1) / np.sqrt(0.180 + 1 / 6), 5)
    assert agrees(gr.failure_probability(problem), truth)


def test_sobol_gives_the_statistics_their_share():
    values = np.random.default_rng(3).normal(20, 3, 9)
    found = one(gr.sobol(gr.Problem("su - 9", {"su": gr.Normal(sample=values, std=3.0)})))
    assert found.first_order.sel(input="su_statistics") == pytest.approx(0.1, abs=0.02)


def test_another_mean_moves_the_whole_posterior(tide):
    before, after = (gr.sample(quay(own), 50).tide for own in (tide, tide.with_mean(tide.mean + 1)))
    assert after.values == pytest.approx(before.values + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth"), [(gr.Gumbel, stats.gumbel_r()), (gr.GEV, stats.genextreme(-0.1))]
)
def test_over_many_records_the_100_year_value_is_passed_once_in_100_years(family, truth):
    rng, chances = np.random.default_rng(0), []
    for _ in range(60 if family is gr.GEV else 200):
        drawn = gr.sample(gr.Problem("a - 0", {"a": family(sample=truth.rvs(30, rng))}), 20_000).a
        chances.append(truth.sf(np.quantile(drawn, 0.99)))
    assert abs(np.mean(chances) - 0.01) < 3 * stats.sem(chances)


def as_saved(folder):
    rows = [f"{year:.0f};{level:.2f}".replace(".", ",") for year, level in zip(YEARS, LEVELS, strict=True)]
    german = folder / "pegel.csv"
    german.write_text("\r\n".join(["Pegel Süd", "", "Jahr;Höhe [m]", *rows, "Mean;3,98"]), "utf-16")
    book = openpyxl.Workbook()
    for row in [
        ("year", "level (m)"),
        *zip(YEARS, LEVELS, strict=True),
        (1988, None),
        (1989, "n/a"),
        (1990, -9999),
    ]:
        book.active.append(row)
    book.save(folder / "tides.xlsx")
    return [german, folder / "tides.xlsx", write(folder / "bare.txt", "\n".join(map(str, LEVELS)))]


def test_the_sample_is_read_as_it_is_saved_or_held(tmp_path, tide):
    frame = pd.DataFrame({"year": YEARS, "level": LEVELS})
    array = xr.DataArray(LEVELS, {"year": YEARS}, attrs={"units": "m"})
    held = [
        frame,
        frame.set_index("year").level,
        array,
        array.to_dataset(name="h"),
        list(LEVELS),
        dict(frame),
    ]
    for sample in [*as_saved(tmp_path), *held]:
        assert gr.GEV(sample=sample, **CERTAIN).shape == pytest.approx(tide.shape, abs=1e-6), sample
    problem = quay(gr.GEV(sample=tmp_path / "tides.xlsx", yearly=True, **CERTAIN))
    assert "no reading in 3 rows" in problem.warnings[0]


@pytest.mark.parametrize(
    ("sample", "unit", "words"),
    [
        (np.append(LEVELS, 403.0), "m", "403 stands far from the rest"),
        (np.append(LEVELS, 0.0), "m", "0 stands far from the rest"),
        (np.append(LEVELS, LEVELS + 2), "m", "fits its 130 readings poorly"),
        ({"level (cm)": LEVELS}, "m", "its sample is in cm"),
        (pd.Series(LEVELS, pd.date_range("2001", periods=65, freq="MS")), "m", "are of 6 years"),
        ({"Datum": [f"3.4.{year // 2 + 1000:.0f}" for year in YEARS], "h": LEVELS}, "m", "are of 33 years"),
        ({"year": YEARS // 2, "level": LEVELS}, "m", "Give one maximum for each year"),
    ],
)
def test_a_doubtful_sample_makes_the_result_suspect(sample, unit, words):
    found = gr.form(quay(gr.Gumbel(sample=sample, yearly=True, **CERTAIN), units={"tide": unit}))
    assert found.status == "suspect" and words in found.message.item()


def test_rounded_peaks_need_a_threshold_between_their_levels():
    peaks = (2 + np.random.default_rng(0).exponential(0.5, 600)).round(1)
    assert "Give threshold = 3.05" in gr.GPD(sample=peaks, threshold=3, years=20, **CERTAIN).doubts[0]
    assert not gr.GPD(sample=peaks, threshold=3.05, years=20, **CERTAIN).doubts


def test_a_trend_is_named():
    rising = gr.Gumbel(
        sample={"year": YEARS, "level": LEVELS + 0.01 * (YEARS - 1923)}, yearly=True, **CERTAIN
    )
    assert "rise with the years" in quay(rising).warnings[0]


@pytest.mark.parametrize(
    ("family", "given", "words"),
    [
        (gr.GEV, {"sample": LEVELS[:5]}, 'at least 10 readings, and there are 5.*use "gumbel"'),
        (gr.Normal, {"sample": []}, "at least 3 readings"),
        (gr.Normal, {"sample": [4.0] * 9}, "only 1 different value"),
        (gr.Normal, {"sample": 4.0}, "a list of numbers"),
        (gr.Normal, {"sample": [1, 2, "three"]}, "'three' is not a number"),
        (gr.Normal, {"sample": np.zeros(100_001)}, "limit is 100,000"),
        (gr.Normal, {"sample": {"a": LEVELS, "b": LEVELS}}, "give column"),
        (gr.Normal, {"sample": PIRIE, "column": "sealevl"}, "Did you mean 'sea_level'"),
        (gr.Normal, {"sample": LEVELS, "mean": 4.0}, "decides the mean"),
        (gr.Normal, {"sample": LEVELS, "lower": 4.0}, "the reading 3.83, but"),
        (gr.Normal, {"sample": LEVELS, "std": "0.1 * a"}, "must be numbers"),
        (gr.Normal, {"sample": LEVELS, "statistical_uncertainty": "no"}, "true or false"),
        (gr.LogNormal, {"sample": [1.0, 2.0, 0.0]}, "lies above 0"),
        (gr.Uniform, {"sample": LEVELS}, "cannot show the ends"),
        (gr.GPD, {"sample": LEVELS}, "need the threshold"),
        (gr.GPD, {"sample": LEVELS, "threshold": 4.5}, "10 peaks over the threshold, and there are 3"),
        (gr.GPD, {"sample": LEVELS, "threshold": 4.0, "yearly": True}, "Give rate"),
        (gr.GEV, {"sample": -(np.arange(12.0) ** 3), **CERTAIN}, "do not fix the shape"),
    ],
)
def test_what_cannot_be_fitted_is_refused(family, given, words):
    with pytest.raises(gr.InputError, match=words):
        family(**given)
