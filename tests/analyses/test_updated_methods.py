"""What each method gives over a life and given observations, where there is a closed form."""

import numpy as np
import pytest
from scipy import integrate, stats

import georel as gr
from life_oracles import U, curves, normal_above, wall, wall_curves
from mock_solver import calls, program
from support import agrees, one, standard, tail

NORMALS = {"R": gr.Normal(10, std=1.5), "S": gr.Normal(4, std=1, yearly=True)}
PROOF, READING = {"survived": {"S": 7.5}}, {"measured": "R", "value": 9.0, "std": 1.0}


@pytest.mark.parametrize("seen", [[], [PROOF], [READING], [PROOF, READING]])
@pytest.mark.parametrize("wear", [0.0, 0.04])
def test_form_is_exact_for_a_linear_margin_in_every_year(seen, wear):
    """To within the 1% of its integrals, and of its interpolation between years."""
    resistance, margin = 10 + 1.5 * U, f"R - S - {wear} * (year - 1)" if wear else "R - S"
    likelihood = np.clip((resistance - 7.5) / 0.015 + 0.5, 0, 1) if PROOF in seen else 1.0
    likelihood = likelihood * np.exp(-((resistance - 9) ** 2) / 2 * (READING in seen))
    chances = normal_above(resistance - wear * np.arange(40)[:, None], 4, 1)
    found = one(gr.form(gr.Problem(margin, NORMALS, service_life=40, observations=seen)))
    assert found.status == "ok"
    for name, truth in zip(("pf_by_year", "pf_annual"), curves(chances, likelihood), strict=True):
        np.testing.assert_allclose(found[name], truth, rtol=0.02)
    assert found.beta == pytest.approx(-stats.norm.ppf(found.pf))
    assert found.design_year == 40 if wear else "design_year" not in found
    if seen:
        assert found.pf_prior == pytest.approx(curves(chances)[0][-1], rel=0.02)


def test_a_survived_storm_says_something_of_the_tide_that_is_correlated_with_it():
    """With the storm at 7.5, the tide then was normal about 0.6 × 3.5, with a std of 0.8."""
    inputs = NORMALS | {"T": gr.Normal(0, std=1, yearly=True)}
    options = {"correlations": {("S", "T"): 0.6}, "service_life": 5, "observations": [PROOF]}
    resistance = 10 + 1.5 * U
    chances = np.tile(normal_above(resistance, 4, 3.2**0.5), (5, 1))
    truth = curves(chances, 1 - normal_above(resistance, 7.5 + 2.1, 0.8))[0][-1]
    assert agrees(gr.failure_probability(gr.Problem("R - S - T", inputs, **options)), truth)


def test_the_design_point_after_a_proof_load_lies_on_it():
    found = one(gr.form(gr.Problem("R - S", NORMALS, service_life=10, observations=[PROOF])))
    np.testing.assert_allclose(found.design_point, [7.5, 7.5], atol=0.02)


def test_sorm_is_exact_for_a_paraboloid_given_a_measurement():
    seen = [{"measured": "b", "value": 0.0, "std": 1.0}]
    truth = integrate.quad(lambda b: stats.norm.pdf(b, scale=0.5**0.5) * tail(3 + 0.4 * b**2), -8, 8)[0]
    found = one(gr.sorm(standard("3 - a + 0.4 * b**2", observations=seen)))
    assert found.pf == pytest.approx(truth, rel=0.01) and found.status == "ok"


@pytest.mark.parametrize("method", [gr.subset_simulation, gr.importance_sampling, gr.active_learning])
def test_a_measurement_far_narrower_than_the_prior(method):
    """a + b is known to be 2, so a is normal about 1 with a variance of a half."""
    seen = [{"measured": "a + b", "value": 2.0, "std": 1e-3}]
    assert agrees(method(standard("5 - a - c", "a b c", observations=seen)), tail(4 / 1.5**0.5))


TWO_VALUES = {"measured": "b**2", "value": 1.5, "std": 0.2}
"""Only the size of b is measured, so its posterior has a peak on each side of zero."""


@pytest.mark.slow
@pytest.mark.parametrize("life", [None, 20])
@pytest.mark.parametrize("slope", [0.0, 0.15, -1.0])
@pytest.mark.parametrize("method", ["form", "importance_sampling", "subset_simulation", "active_learning"])
def test_every_peak_of_the_posterior_adds_its_failures(method, slope, life):
    """FORM takes each peak to be normal. Its skew moves the mean of b by 0.01, and so pf by up to 4%."""
    inputs = {"b": gr.Normal(0.2, std=1), "S": gr.Normal(0, std=1, yearly=bool(life))}
    problem = gr.Problem(f"4 + {slope} * b - S", inputs, service_life=life, observations=[TWO_VALUES])
    chances = np.tile(normal_above(4 + slope * (U + 0.2), 0, 1), (life or 1, 1))
    truth = curves(chances, stats.norm.pdf((U + 0.2) ** 2, 1.5, 0.2))[0][-1]
    found = one(getattr(gr, method)(problem))
    if method == "form":
        assert found.status == "ok" and found.pf == pytest.approx(truth, rel=0.05)
    else:
        assert agrees(found, truth)


@pytest.mark.slow
@pytest.mark.parametrize("method", [gr.failure_probability, gr.importance_sampling, gr.active_learning])
@pytest.mark.parametrize(
    ("measured", "function", "value", "slope"),
    [("abs(a + 1.5)", lambda a: abs(a + 1.5), 2.3, 1.0), ("sin(3 * a)", lambda a: np.sin(3 * a), 0.3, -0.5)],
)
def test_a_rare_peak_that_holds_many_of_the_failures(method, measured, function, value, slope):
    """With the first measurement, a = −3.8 has a thousandth of the posterior and nearly all of pf."""
    problem = standard(
        f"5 + {slope} * a - b", observations=[{"measured": measured, "value": value, "std": 0.1}]
    )
    truth = curves(tail(5 + slope * U)[None], stats.norm.pdf(function(U), value, 0.1))[0][0]
    assert agrees(method(problem), truth)


@pytest.mark.slow
@pytest.mark.parametrize("method", [gr.subset_simulation, gr.importance_sampling])
def test_limit_states_that_fail_in_different_years(method):
    problem = wall({"early": "R - S - 2 / year", "late": "R * (1 - 0.01 * year) - S"}, service_life=25)
    found = method(problem)
    assert agrees(found.sel(limit_state="late"), wall_curves(25, left=lambda year: 1 - 0.01 * year)[0][-1])
    assert agrees(found, one(gr.failure_probability(problem, target_cov=0.005)).pf.item())


def test_sobol_points_and_quantiles_go_with_a_life_and_a_proof_load():
    problem = wall(mean=6.0, service_life=10, observations=[{"survived": {"S": 5.0}}])
    found = gr.monte_carlo(problem, 2**16, sampler="sobol", quantiles=[0.5])
    stood = np.clip(
        (np.log(6 / 5) + U * np.log1p(0.15**2) ** 0.5 - np.log1p(0.15**2) / 2) / 0.0015 + 0.5, 0, 1
    )
    assert agrees(found, wall_curves(10, mean=6.0, likelihood=stood)[0][-1])
    assert (
        found.margin_quantile_lower.item() < found.margin_quantile.item() < found.margin_quantile_upper.item()
    )


def test_shapley_effects_of_inputs_that_a_measurement_ties():
    """The posterior is normal, so each set's explained variance follows from its covariance."""
    covariance, slopes = np.linalg.inv(np.eye(2) + np.ones((2, 2))), np.array([3.0, 1.0])
    whole = slopes @ covariance @ slopes
    alone = (covariance @ slopes) ** 2 / np.diag(covariance)
    truth = np.append((alone + whole - alone[::-1]) / 2, 1) / (whole + 1)
    problem = standard(
        "9 - 3 * a - b - c", "a b c", observations=[{"measured": "a + b", "value": 1.0, "std": 1}]
    )
    found = one(gr.shapley(problem, 16_000))
    assert (abs(found.shapley - truth) <= found.shapley_upper - found.shapley_lower).all()
    for method in (gr.sobol, gr.polynomial_chaos):
        grouped = one(method(problem))
        assert (
            grouped.input.values.tolist() == ["a + b", "c"] and "tie a + b together" in grouped.message.item()
        )
        np.testing.assert_allclose(grouped.first_order, [truth[:2].sum(), truth[2]], atol=0.02)


def test_inputs_tied_too_closely_to_move_are_one_player():
    seen = [{"measured": "a + b", "value": 1.0, "std": 1e-3}]
    found = one(gr.shapley(standard("9 - 3 * a - b - c", "a b c", observations=seen)))
    assert found.input.values.tolist() == ["a + b", "c"] and "too closely" in found.message.item()
    np.testing.assert_allclose(found.shapley, [2 / 3, 1 / 3], atol=0.02)


def test_samples_are_of_the_posterior():
    seen = [{"survived": {}}, {"measured": "at(f, 1)", "value": 2.0, "std": 1.0}]
    inputs = {"a": gr.Normal(0, std=1), "f": gr.RandomField(gr.Normal(0, std=1), {"z": 2.0})}
    drawn = gr.sample(gr.Problem("1 * a", inputs, domain=gr.Domain(depth=4), observations=seen), 4000)
    assert stats.kstest(drawn.a, stats.halfnorm.cdf).pvalue > 1e-3
    assert stats.kstest(drawn.f.sel(z=1.0), stats.norm(1, 0.5**0.5).cdf).pvalue > 1e-3


def test_partial_factors_over_a_life_are_of_the_yearly_design_point():
    problem = gr.Problem({"g": {"resistance": "R", "load": "S"}}, NORMALS, service_life=50)
    found = gr.calibrate(problem, solve_for="R", between=(8, 20), target_beta=3.5, target_period="annual")
    mean = found.value.item()
    design = 4 + (mean - 4) / (1 + 1.5**2)
    np.testing.assert_allclose(found.partial_factor[0], [design / mean, design / 4], rtol=1e-3)


def test_a_program_over_a_life_takes_few_calls(tmp_path):
    inputs = {"a": gr.Normal(10, std=1.5), "load": gr.Normal(4, std=1, yearly=True)}
    found = one(gr.failure_probability(gr.Problem(program(tmp_path), inputs, service_life=50)))
    assert agrees(found, curves(np.tile(normal_above(10 + 1.5 * U, 4, 1), (50, 1)))[0][-1])
    assert found.method == "active_learning" and len(calls(tmp_path)) <= found.evaluations < 60


@pytest.mark.parametrize("analysis", ["form", "subset_simulation", "importance_sampling", "active_learning"])
def test_impossible_observations_give_no_number(analysis):
    problem = gr.Problem(
        "R - S", {"R": gr.Uniform(5, 9), "S": gr.Normal(4, std=1)}, observations=[{"survived": {"S": 20}}]
    )
    found = one(getattr(gr, analysis)(problem))
    assert found.status == "failed" and np.isnan(found.pf) and "observations[1]" in found.message.item()
    with pytest.raises(gr.InputError, match=r"observations\[1\]"):
        gr.sobol(problem)


SLOPE = {
    "height": 6.0,
    "slope_ratio": 2.0,
    "base_depth": 5.0,
    "unit_weight": 17.0,
    "su": gr.LogNormal(25, cov=0.2),
}


def slope_pf(**geometry):
    """In uniform clay the factor of safety is in proportion to su."""
    factor, variance = (
        gr.evaluate(gr.Problem("clay_slope", SLOPE | geometry)).factor_of_safety.item(),
        np.log(1.04),
    )
    return tail((np.log(factor) - variance / 2) / variance**0.5)


@pytest.mark.slow
def test_a_slope_that_stood_when_it_was_lower_and_steeper():
    then = {"height": 5.0, "slope_ratio": 1.0}
    found = gr.failure_probability(gr.Problem("clay_slope", SLOPE, observations=[{"survived": then}]))
    assert agrees(found, (slope_pf() - slope_pf(**then)) / (1 - slope_pf(**then)))
    with pytest.raises(gr.InputError, match=r"observations\[1\].*height.* more than 0"):
        gr.form(gr.Problem("clay_slope", SLOPE, observations=[{"survived": {"height": -5.0}}]))


@pytest.mark.slow
def test_a_cutting_that_is_deepened_year_by_year():
    problem = gr.Problem("clay_slope", SLOPE | {"height": gr.Derived("5 + 0.1 * year")}, service_life=10)
    assert agrees(gr.failure_probability(problem), slope_pf())
