"""The least expected cost and the value of information, against quadrature."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import georel as gr
from life_oracles import lognormal
from risk_oracles import OPTIONS, footing, footing_truth, quay, quay_truth
from support import tail


def check(found, width, cost, **information):
    assert found.status == "ok", found.message.item()
    assert found.value == pytest.approx(width, rel=0.02)
    assert found.expected_cost == pytest.approx(cost, rel=0.01)
    for name, value in information.items():
        assert found.information_value.sel(input=name) == pytest.approx(value, rel=0.1)


@pytest.mark.parametrize("covs", [(0.25, 0.15), (0.12, 0.3)])
def test_a_footing(covs):
    width, cost, su, load = footing_truth(*covs)
    check(gr.risk(footing(*covs), **OPTIONS, seed=1), width, cost, su=su, load=load)


def test_a_life_is_discounted_and_next_years_wave_cannot_be_known():
    width, cost, su = quay_truth(0.03)
    check(gr.risk(quay(), **OPTIONS, discount_rate=0.03, seed=1), width, cost, su=su, wave=0.0)


def test_a_survived_load_narrows_the_design():
    seen = [{"survived": {"wave": 5.0, "width": 3.0}}]
    width, cost, su = quay_truth(0.0, lognormal(2, 0.2) > 5 / 3)
    check(gr.risk(quay(observations=seen), **OPTIONS, seed=1), width, cost, su=su)
    assert width < 0.95 * quay_truth(0.0)[0]


@pytest.mark.slow
def test_each_limit_state_may_have_its_own_cost():
    inputs = {"width": 4.0, "a": gr.Normal(2, std=1), "b": gr.Normal(3, std=0.6)}
    problem = gr.Problem({"slide": "width - a", "tilt": "width - b"}, inputs)
    found = gr.risk(problem, **OPTIONS | {"failure_cost": {"slide": 5_000, "tilt": 90_000}})
    truth = minimize_scalar(lambda w: 120 * w + 5e3 * tail(w - 2) + 9e4 * tail((w - 3) / 0.6), bounds=(3, 9))
    check(found, truth.x, truth.fun)


@pytest.mark.parametrize(("room", "spread"), [(9.0, 1.3), (10.5, 0.9), (7.0, 0.6)])
def test_a_design_that_can_be_too_large_as_well_as_too_small(room, spread):
    inputs = {"w": 4.0, "x": gr.Normal(1, std=1), "y": gr.Normal(1, std=spread)}
    problem = gr.Problem({"small": "w - x", "large": f"{room} - w - y"}, inputs)
    widths = np.linspace(1, 8, 7001)
    costs = 5 * widths + 1e5 * (1 - (1 - tail(widths - 1)) * (1 - tail((room - 1 - widths) / spread)))
    found = gr.risk(
        problem, solve_for="w", between=(1, 8), cost="5 * w", failure_cost=1e5, max_evaluations=10**6
    )
    assert found.value_lower < widths[costs.argmin()] < found.value_upper
    assert found.expected_cost_lower < costs.min() < found.expected_cost_upper


def test_a_field_is_known_by_what_the_structure_feels():
    su = gr.RandomField(gr.Normal(20, std=4), {"z": 2.0})
    load = gr.Normal(40, std=6)
    field = gr.Problem(
        "width * average(su, 0, 4) - load", {"width": 4.0, "su": su, "load": load}, domain=gr.Domain(depth=4)
    )
    felt = gr.Normal(20, std=4 * np.sqrt(2 * (3 + np.exp(-4)) / 16))
    plain = gr.risk(gr.Problem("width * su - load", {"width": 4.0, "su": felt, "load": load}), **OPTIONS)
    known = plain.information_value.sel(input="su").item()
    check(gr.risk(field, **OPTIONS), plain.value.item(), plain.expected_cost.item(), su=known)


@pytest.mark.slow
def test_a_model_with_a_surrogate_is_prepared_for_the_whole_range():
    inputs = {"height": 5.0, "slope_ratio": 2.0, "base_depth": 5.0, "unit_weight": 20.0}
    slope, heights = gr.Problem("clay_slope", inputs | {"su": gr.LogNormal(30, cov=0.2)}), [4.5, 5.0, 5.5]
    factors = [gr.evaluate(slope.with_value("height", h)).factor_of_safety.item() for h in heights]
    fine, variance = np.linspace(4.5, 5.5, 201), np.log1p(0.2**2)
    betas = (np.interp(fine, heights, np.log(factors)) - variance / 2) / np.sqrt(variance)
    costs = 100 * (9 - fine) + 1e4 * tail(betas)
    found = gr.risk(slope, solve_for="height", between=(4, 6), cost="100 * (9 - height)", failure_cost=1e4)
    check(found, fine[costs.argmin()], costs.min())


def test_a_least_at_the_edge_says_so():
    found = gr.risk(footing(), **OPTIONS | {"between": [1.0, 3.5]})
    assert found.value == 3.5 and found.status == "suspect" and "edge of the range" in found.message.item()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"failure_cost": -1.0}, "failure_cost"),
        ({"cost": "120 * (width - 3)"}, "cost is negative at width = 1"),
        ({"cost": "120 * widht"}, "'widht'.*'width'"),
        ({"discount_rate": 0.02}, "needs a service_life"),
        ({"solve_for": "depth"}, "'depth' is not an input"),
        ({"failure_cost": {"bearing": 1.0}}, "no such limit state"),
    ],
)
def test_contradictions(change, words):
    with pytest.raises(gr.InputError, match=words):
        gr.risk(footing(), **OPTIONS | change)


def test_what_was_seen_may_not_move_with_the_design():
    with pytest.raises(gr.InputError, match="Add the value that it had"):
        gr.risk(quay(observations=[{"survived": {"wave": 5.0}}]), **OPTIONS)
