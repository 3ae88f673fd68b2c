"""The fit against dense linear algebra, and against profiles drawn with known parameters."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
import typer
from matplotlib.figure import Figure
from scipy.optimize import minimize
from scipy.stats import binom, chi2
from typer.testing import CliRunner

from georel.cli.fit import fit as fit_command
from georel.errors import InputError
from georel.plot import site_fit
from georel.site import fit_field

SIGMA = np.sqrt(np.log1p(0.25**2))


def correlation(table, theta, horizontal=1e-6):
    z, y = table["depth"].to_numpy(), table["y"].to_numpy()
    return np.exp(-2 * np.abs(z[:, None] - z) / theta - 2 * np.abs(y[:, None] - y) / horizontal)


def site(seed, depths, theta, *, holes=1, horizontal=1e-6, noise=0.08):
    """su with mean 5 + 1.5 z and cov 0.25, in holes 10 m apart."""
    table = pd.DataFrame(
        [(f"B{h}", 10.0 * h, z) for h in range(holes) for z in depths], columns=["hole", "y", "depth"]
    )
    soil, error = np.random.default_rng(seed).standard_normal((2, len(table)))
    field = np.linalg.cholesky(correlation(table, theta, horizontal) + 1e-10 * np.eye(len(table))) @ soil
    return table.assign(su=(5 + 1.5 * table["depth"]) * np.exp(SIGMA * field - SIGMA**2 / 2 + noise * error))


def test_estimates_and_intervals_match_a_dense_restricted_likelihood():
    depths = np.sort(np.r_[np.random.default_rng(0).uniform(0, 15, 39), 7.0, 7.0])
    table = site(1, depths, 1.5, holes=2, noise=0.12)
    table["su"] = np.log(table["su"] / (5 + 1.5 * table["depth"])) + 10 + 0.3 * table["depth"]
    design, values = np.c_[np.ones(len(table)), table["depth"]], table["su"].to_numpy()

    def solve(logs):
        std, theta, noise = np.exp(logs)
        matrix = std**2 * correlation(table, theta) + noise**2 * np.eye(len(table))
        inverse = np.linalg.inv(matrix)
        information = design.T @ inverse @ design
        trend = np.linalg.solve(information, design.T @ inverse @ values)
        rest = values - design @ trend
        return np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(information)[1] + rest @ inverse @ rest, trend

    best = minimize(lambda logs: solve(logs)[0], np.log([0.25, 1.5, 0.1]))
    fit = fit_field(table.drop(columns="y"), distribution="normal")
    found = fit.estimate
    assert [found.std, found.theta, found.noise] == pytest.approx(np.exp(best.x), rel=1e-3)
    assert fit.trend == pytest.approx(solve(best.x)[1], rel=1e-4)
    for index, interval in enumerate((found.std_interval, found.theta_interval, found.noise_interval)):
        for end in np.log(interval):
            held = minimize(
                lambda rest, i=index, e=end: solve(np.insert(rest, i, e))[0], np.delete(best.x, index)
            )
            assert held.fun - best.fun == pytest.approx(chi2.ppf(0.95, 1), abs=0.2)  # ends lie on a grid


def test_lognormal_trend_and_its_doubt_match_dense_algebra():
    table = site(2, np.arange(1, 15, 0.4), 1.5, holes=3, horizontal=40)
    fit = fit_field(table, scale_of_fluctuation={"z": 1.5, "y": 40})
    found, z = fit.estimate, table["depth"].to_numpy()
    noise = found.noise**2 * np.eye(len(z))
    inverse = np.linalg.inv(found.std**2 * correlation(table, 1.5) + noise)

    def misfit(line):
        rest = np.log(table["su"].to_numpy() / (line[0] + line[1] * z)) + found.std**2 / 2
        return rest @ inverse @ rest

    assert fit.trend == pytest.approx(minimize(misfit, [5, 1.5], method="Nelder-Mead", tol=1e-7).x, rel=1e-4)
    basis = found.trend.basis(z)
    estimator = np.linalg.solve(basis.T @ inverse @ basis, basis.T @ inverse)
    truth = found.std**2 * correlation(table, 1.5, 40) + noise
    assert found.trend_covariance == pytest.approx(estimator @ truth @ estimator.T, rel=1e-6)


@pytest.mark.slow
def test_intervals_hold_the_truth():
    repeats, held, doubted = 60, np.zeros(2), 0
    for seed in range(repeats):
        table = site(seed, np.arange(1, 21, 0.15), 1.0)
        fit = fit_field(table["depth"], table["su"])
        intervals, doubted = fit.intervals, doubted + (fit.status == "suspect")
        for index, (name, truth) in enumerate((("cov", 0.25), ("theta_z", 1.0))):
            held[index] += (intervals[name][0] or 0) <= truth <= (intervals[name][1] or np.inf)
    assert held.min() >= binom.ppf(0.001, repeats, 0.95)
    assert doubted <= binom.ppf(0.999, repeats, 0.01)


def test_horizontal_scale():
    table = site(3, np.arange(1, 13, 0.3), 1.0, holes=6, horizontal=40)
    fit = fit_field(table)
    low, high = fit.intervals["theta_horizontal"]
    assert low < 40 < high < 4 * low and fit.scale_of_fluctuation["x"] == fit.scale_of_fluctuation["y"]
    unplaced = fit_field(table.drop(columns="y"))
    assert np.ptp(fit.intervals["gradient"]) > 1.2 * np.ptp(unplaced.intervals["gradient"])
    assert set(fit_field(site(3, np.arange(1, 13, 0.3), 1.0, holes=3)).scale_of_fluctuation) == {"z"}


@pytest.mark.parametrize(
    ("depths", "theta", "cause"),
    [(np.arange(1.0, 30), 0.05, "no clear correlation"), (np.arange(1, 6, 0.02), 100, "any value above")],
)
def test_says_when_theta_is_not_fixed(depths, theta, cause):
    fit = fit_field(site(4, depths, theta, noise=0.002))
    assert fit.scale_of_fluctuation == {"z": None} and fit.status != "ok" and cause in fit.warnings[0]
    assert '"give a value"' in fit.to_toml()


def test_scatter_that_may_be_noise_stays_in_the_cov():
    table = site(5, np.arange(1.0, 30), 0.05)
    fit, logs = fit_field(table, trend="constant", depth_range=(10, 20)), np.log(table["su"][9:20])
    assert fit.noise is None and fit.cov == pytest.approx(np.sqrt(np.expm1(logs.var(ddof=1))), rel=1e-3)


def test_misfits_are_suspect():
    table = site(6, np.arange(1, 15, 0.05), 1.0)
    assert fit_field(table).status == "ok"
    slip = table.assign(su=np.where(table.index == 100, 10, 1) * table["su"])
    assert "line 101" in " ".join(fit_field(slip).warnings)


def test_readings_that_are_averages_promise_no_more_averaging():
    table = site(6, np.arange(1, 15, 0.05), 1.0)
    smooth = fit_field(table.assign(su=table["su"].rolling(8, min_periods=1).mean()))
    assert smooth.status == "ok" and "not independent tests" in " ".join(smooth.notes)
    found, sharp = (own.characteristic(8.0, averaging_length=3) for own in (smooth, fit_field(table)))
    assert found == pytest.approx(sharp, rel=0.03)


@pytest.mark.slow
def test_a_second_longer_scale_is_fitted():
    """One exponential follows the short scale, and would promise far more averaging than the ground gives."""
    depths, caught, alarms = np.arange(1, 21, 0.08), 0, 0
    for seed in range(100, 140, 2):
        table, long = site(seed, depths, 0.2, holes=3), site(seed + 1, depths, 8.0, holes=3, noise=0)["su"]
        table = table.drop(columns="y")
        mixed = fit_field(table.assign(su=table["su"] * (long / (5 + 1.5 * table["depth"])) ** 0.7))
        caught += "two scales" in " ".join(mixed.notes) and mixed.scale_of_fluctuation["z"] > 0.6
        alarms += fit_field(table).posterior.two_scales
    assert caught >= 16 and alarms <= 3  # of 20: four standard errors from the rates of 96% and 2.5%


@pytest.mark.parametrize("su", [[3, 4], [5] * 8, [1, 2, 3, 4, 5, 6], [0] * 6])
def test_nothing_to_fit(su):
    fit = fit_field(np.arange(len(su)), su)
    assert (fit.status, fit.cov, fit.trend, fit.mean) == ("failed", None, None, np.mean(su))


def test_odd_layouts_give_finite_results():
    rng = np.random.default_rng(7)
    for count in rng.integers(5, 12, size=15):
        depth = rng.choice([0.0, 1.0, 1.001, 40.0][: rng.integers(1, 5)], count)
        data = {
            "depth": depth,
            "su": np.exp(rng.normal(2, 2, count)),
            "x": rng.integers(rng.integers(1, 9), size=count),
        }
        fit = fit_field(data, distribution=rng.choice(["normal", "lognormal"]))
        assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["status"] != "ok"


@pytest.mark.parametrize(("top", "bottom"), [(1.0, 30.0), (30.0, 20.0)])
def test_the_mean_stays_positive_beyond_the_data(top, bottom):
    z = np.linspace(5, 15, 30)
    fit = fit_field(z, np.linspace(top, bottom, 30) * np.exp(np.random.default_rng(8).normal(0, 0.05, 30)))
    depths, means = np.array(fit.mean_table()).T
    assert (depths[0], depths[-1]) == (0, 200) and means.min() > 0
    assert np.interp(z, depths, means) == pytest.approx(fit.trend[0] + fit.trend[1] * z)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holes": ["B9"]}, "no hole 'B9'"),
        ({"depth_range": (50, 60)}, "outside the depth range"),
        ({"depth_range": (5, 2)}, "bottom of depth_range"),
        ({"trend": "linaer"}, "Did you mean 'linear'"),
        ({"scale_of_fluctuation": 2}, "must name its axes"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit_field(site(0, range(6), 1), **options)


def test_command_and_figures(tmp_path):
    table = site(9, np.arange(1, 15, 0.2), 1.0, holes=2).replace({"B0": r"[/b] $\x$"})
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "v.csv", index=False)
    app = typer.Typer()
    app.command()(fit_command)
    printed = json.loads(CliRunner().invoke(app, [str(tmp_path / "v.csv"), "--json"]).output)
    fit = fit_field(table)
    assert (printed["rows"], printed["depth_min"]) == (len(table), 1)
    assert (printed["mean"], printed["cov"]) == pytest.approx((table["su"].mean(), fit.cov), rel=1e-4)
    text = CliRunner().invoke(app, [str(tmp_path / "v.csv"), "--plot", str(tmp_path / "p.svg")]).output
    assert r"[/b] $\x$" in text and (tmp_path / "p.svg").exists()
    refitted, pasted = (tomllib.loads(line)["su"] for line in text.splitlines() if line.startswith("su ="))
    assert refitted == {"data": (tmp_path / "v.csv").as_posix()}
    assert pasted["scale_of_fluctuation"]["z"] == pytest.approx(
        printed["scale_of_fluctuation"]["z"], rel=1e-3
    )

    lag, shown = site_fit.autocorrelation(fit, Figure().subplots()).lines[1].get_xydata()[0]
    rest = fit.residuals().reshape(2, -1)
    assert (lag, shown) == pytest.approx((0.2, np.mean(rest[:, 1:] * rest[:, :-1]) / np.mean(rest**2)))


def test_the_command_imports_nothing_heavy():
    code = "import sys, georel.cli.fit; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize("held", [None, {"z": 1.0, "x": 100.0}])
def test_the_stages_of_triaxial_tests(placed, held):
    su = [250, 330, 480, 55, 72, 101, 80, 88, 125, 11, 12, 17]
    table = pd.DataFrame({"hole": np.repeat(list("ABCD"), 3), "depth": [3] * 3 + [2] * 9, "su": su})
    fit = fit_field(
        table.assign(x=np.repeat([0, 10, 25, 70], 3)) if placed else table, scale_of_fluctuation=held
    )
    within = np.log(su).reshape(4, 3).var(axis=1, ddof=1).mean() ** 0.5
    assert fit.status == "suspect" and fit.estimate.noise == pytest.approx(within, rel=0.1)


def test_thinning_takes_the_mean_of_repeats():
    fit = fit_field(np.repeat(np.arange(6.0), 2), [10, 20, 11, 23, 9, 25, 14, 22, 15, 27, 13, 25], spacing=1)
    assert fit.fitted.value.tolist() == [15, 17, 17, 18, 21, 19]


def test_the_horizontal_scale_does_not_follow_the_thinning():
    """Close holes share one part of their scatter over 80 m, and the other hardly at all."""
    depths = np.arange(8, 20, 0.1)
    shared, local = (
        site(1, depths, 2.0, holes=8, horizontal=800, noise=0),
        site(2, depths, 0.15, holes=8, noise=0),
    )
    table = shared.assign(su=np.sqrt(shared["su"] * local["su"]), y=shared["y"] / 10)
    dense, thinned = (fit_field(table, spacing=spacing) for spacing in (None, 0.2))
    assert dense.scale_of_fluctuation.get("x") == pytest.approx(
        thinned.scale_of_fluctuation.get("x"), rel=0.05
    )
    assert "No one horizontal θ" in " ".join(dense.warnings)
