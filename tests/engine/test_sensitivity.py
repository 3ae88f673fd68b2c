"""Sobol indices, polynomial chaos and Morris screening against closed forms."""

import numpy as np
import pytest
from scipy import stats

import georel as gr
from support import one, standard, tail

ISHIGAMI = gr.Problem(
    "sin(a) + 7*sin(b)**2 + 0.1*c**4*sin(a)", dict.fromkeys("abc", gr.Uniform(-np.pi, np.pi))
)
FIRST, TOTAL = [0.313905, 0.442411, 0.0], [0.557589, 0.442411, 0.243684]
METHODS = [gr.sobol, gr.polynomial_chaos]


def within_interval(result, order, truth):
    """Twice the 95% half-width is about four standard errors."""
    half = (result[f"{order}_upper"] - result[order]).values
    return (np.abs(result[order].values - truth) <= 2 * half + 1e-6).all()


def test_sobol_on_ishigami():
    result = one(gr.sobol(ISHIGAMI, second_order=True))
    assert result.status == "ok"
    assert within_interval(result, "first_order", FIRST)
    assert within_interval(result, "total_order", TOTAL)
    assert within_interval(result.sel(input="a", other_input=["b", "c"]), "second_order", [0, TOTAL[2]])


def test_sobol_intervals_hold_the_truth_as_often_as_they_claim():
    runs = [one(gr.sobol(ISHIGAMI, 1024, seed=seed)) for seed in range(60)]
    for order, truth in (("first_order", FIRST), ("total_order", TOTAL)):
        held = np.mean([(run[f"{order}_lower"] <= truth) & (truth <= run[f"{order}_upper"]) for run in runs])
        assert held >= 0.95 - 3 * (0.95 * 0.05 / 180) ** 0.5


def test_polynomial_chaos_on_ishigami():
    result = one(gr.polynomial_chaos(ISHIGAMI))
    assert result.status == "ok"
    assert result.loo_error < 1e-3
    assert result.first_order.values == pytest.approx(FIRST, abs=0.002)
    assert result.total_order.values == pytest.approx(TOTAL, abs=0.002)


def test_a_polynomial_that_does_not_fit_says_so():
    result = one(gr.polynomial_chaos(standard("sin(30*a*b)")))
    assert result.status == "suspect"
    assert result.loo_error > 0.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("offset", [1000, 1e9])
def test_an_offset_changes_nothing(method, offset):
    result = one(method(standard(f"{offset} + 2*a + b")))
    assert result.first_order.values == pytest.approx([0.8, 0.2], abs=0.005)
    assert result.total_order.values == pytest.approx([0.8, 0.2], abs=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_correlated_inputs_form_one_group(method):
    result = one(method(standard("a + b + c", "a b c", correlations={("a", "b"): 0.5})))
    assert list(result.input) == ["a + b", "c"]
    assert result.total_order.values == pytest.approx([0.75, 0.25], abs=0.005)
    assert "one group" in result.message.item()


@pytest.mark.parametrize("method", [*METHODS, gr.morris])
def test_a_field_is_one_input(method):
    inputs = {"su": gr.RandomField(gr.Normal(20, 5), {"z": 2.0}), "load": gr.Normal(10, 1)}
    result = one(method(gr.Problem("average(su, 0, 10) - load", inputs, domain=gr.Domain(depth=10))))
    assert list(result.input) == ["su", "load"]
    assert result.status == "ok"
    if method is gr.morris:
        assert result.mu_star_lower[0] > result.mu_star_upper[1]
    else:
        assert result.total_order.values == pytest.approx(np.array([4.5, 1]) / 5.5, abs=0.01)


def test_sobol_of_failure():
    result = one(gr.sobol(standard("2 - 0.8*a - 0.6*b"), of="failure"))
    both = [stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([-2, -2]) for r in (0.64, 0.36)]
    first = (np.array(both) - tail(2) ** 2) / (tail(2) - tail(2) ** 2)
    assert result.status == "ok"
    assert within_interval(result, "first_order", first)
    assert within_interval(result, "total_order", 1 - first[::-1])


@pytest.mark.parametrize("method", [*METHODS, gr.morris])
def test_a_constant_margin_is_a_status_and_not_zeros(method):
    result = one(method(standard("3 + 0*a + 0*b")))
    assert result.status == "failed"
    assert "constant" in result.message.item()
    assert np.isnan(result["mu_star" if method is gr.morris else "total_order"]).all()


def test_no_failing_sample_is_a_status_and_not_zeros():
    result = one(gr.sobol(standard("9 - a - b"), 1024, of="failure"))
    assert result.status == "failed"
    assert np.isnan(result.first_order).all()


def test_the_systems_indices_do_not_depend_on_a_limit_states_unit():
    first, second = (gr.sobol(standard({"p": "3 - a", "q": f"{k} * (3 - b)"}), 4096) for k in (1, 1000))
    assert one(first).total_order.values == pytest.approx(one(second).total_order.values)


def test_morris_on_a_linear_margin_with_one_interaction():
    result = one(gr.morris(standard("4*a + 2*b + c*d + 0*e", "a b c d e"), 200))
    assert result.mu_star[0] / result.mu_star[1] == pytest.approx(2)
    assert result.mu_star[4] == 0
    assert result.sigma.values[:2] == pytest.approx([0, 0], abs=1e-9)
    assert (result.sigma[2:4] > 0.5 * result.mu_star[2:4]).all()
