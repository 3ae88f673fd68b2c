"""A service life, against quadrature over the inputs that last."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri

import georel as gr
from life_oracles import U, curves, gumbel_above, lognormal, normal_above, wall, wall_curves
from support import agrees, one, tail


def test_each_year_is_within_five_percent_and_far_from_independent_years():
    found = one(gr.failure_probability(wall(service_life=50), target_cov=0.01, seed=1))
    by_year, annual = wall_curves(50)
    assert agrees(found, by_year[-1]) and found.year.values.tolist() == list(range(1, 51))
    np.testing.assert_allclose(found.pf_by_year, by_year, rtol=0.05)
    np.testing.assert_allclose(found.pf_annual, annual, rtol=0.05)
    weak = one(gr.failure_probability(wall(cov=0.35, load_cov=0.1, service_life=50), seed=1))
    by_year = wall_curves(50, cov=0.35, load_cov=0.1)[0]
    assert agrees(weak, by_year[-1]) and weak.pf < 0.3 * (1 - (1 - by_year[0]) ** 50)


def test_a_resistance_that_wastes_away():
    found = one(gr.failure_probability(wall("R * (1 - 0.01 * year) - S", service_life=40), target_cov=0.01))
    by_year, annual = wall_curves(40, left=lambda year: 1 - 0.01 * year)
    np.testing.assert_allclose(found.pf_by_year, by_year, rtol=0.05)
    np.testing.assert_allclose(found.pf_annual, annual, rtol=0.05)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(1, 120), st.floats(7, 16), st.floats(0.05, 0.3), st.floats(-0.003, 0.004))
def test_any_life(years, mean, cov, rate):
    problem = wall(f"R * (1 - {rate!r} * year) - S", mean, cov, service_life=years)
    truth = wall_curves(years, mean, cov, left=lambda year: 1 - rate * year)[0][-1]
    assert agrees(gr.failure_probability(problem, seed=2), truth)


def test_fifty_years_cost_far_less_than_fifty_times_one():
    calls = [one(gr.failure_probability(wall(service_life=n), seed=1)).evaluations.item() for n in (1, 50)]
    assert calls[1] < 15 * calls[0]


def test_plain_sampling_lives_through_the_same_years():
    found = one(gr.monte_carlo(wall(mean=6.5, service_life=20), 40_000, seed=3))
    by_year = wall_curves(20, mean=6.5)[0]
    assert np.all(np.abs(found.pf_by_year - by_year) <= 4 * np.sqrt(by_year / 40_000))


def test_the_ground_of_a_field_is_the_same_in_every_year():
    su = gr.RandomField(gr.Normal(mean=10, std=2), {"z": 2.0})
    inputs = {"su": su, "S": gr.Normal(mean=4, std=0.7, yearly=True)}
    problem = gr.Problem("average(su, 0, 4) - S", inputs, domain=gr.Domain(depth=4), service_life=30)
    spread = 2 * np.sqrt(2 * (4 + np.exp(-4) - 1) / 16)
    truth = curves(np.tile(normal_above(10 + spread * U, 4, 0.7), (30, 1)))[0][-1]
    assert agrees(gr.failure_probability(problem, seed=1), truth)


def test_a_system_fails_when_its_first_limit_state_does():
    more = {"T": gr.Normal(mean=3.0, std=0.9, yearly=True)}
    found = gr.failure_probability(wall({"a": "R - S", "b": "R - T"}, more=more, service_life=25), seed=1)
    first, second = gumbel_above(lognormal(10, 0.15), 3, 0.2), normal_above(lognormal(10, 0.15), 3, 0.9)
    for name, chance in {"a": first, "b": second, "system": 1 - (1 - first) * (1 - second)}.items():
        assert agrees(found.sel(limit_state=name), curves(np.tile(chance, (25, 1)))[0][-1])


def test_with_nothing_yearly_it_fails_in_the_first_year_or_never():
    found = one(gr.failure_probability(gr.Problem("3 - x", {"x": gr.Normal(0, std=1)}, service_life=9)))
    assert found.status == "suspect" and found.pf.item() == pytest.approx(
        tail(3), rel=4 * found.pf_cov.item()
    )
    assert (found.pf_by_year == found.pf).all() and not found.pf_annual[1:].any()


@pytest.mark.parametrize("period", ["life", "annual"])
def test_calibration_aims_at_either_period(period):
    options = {"solve_for": "R", "between": (6, 16), "target_beta": 3.5, "target_cov": 0.05}
    found = gr.calibrate(wall(service_life=50), target_period=period, **options).squeeze()
    by_year, annual = wall_curves(50, mean=found.value.item())
    assert found.status == "ok"
    assert -ndtri(by_year[-1] if period == "life" else annual.max()) == pytest.approx(3.5, abs=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "inputs.S is yearly, but there is no service_life"),
        ({"service_life": 0}, "service_life"),
        ({"service_life": 2.5}, "service_life"),
        ({"service_life": 10**9}, "at most 1,000"),
        ({"service_life": 5, "more": {"year": 3.0}}, "inputs.year"),
        ({"service_life": 5, "correlations": {("R", "S"): 0.3}}, "one is yearly"),
    ],
)
def test_contradictions(options, words):
    with pytest.raises(gr.InputError, match=words):
        wall(**options)
