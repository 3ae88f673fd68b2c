"""Sobol indices, polynomial chaos, Morris screening and FORM's importance against closed forms."""

import numpy as np
import pytest
from scipy import stats

import georel as gr
from georel.sensitivity.sobol import Indices
from support import SEEDS, one, standard, tail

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


def test_mu_star_is_the_mean_absolute_effect_and_mu_rms_the_root_mean_square():
    """The effect of a step of a² is the sum of its two ends, a normal with a variance of 2."""
    result = one(gr.morris(standard("a**2 + 3 * b"), 4000))
    assert within_interval(result, "mu_star", [2 / np.pi**0.5, 3])
    assert within_interval(result, "mu_rms", [2**0.5, 3])
    assert result.mu_star_upper[0] < result.mu_rms_lower[0]


def test_morris_does_not_alias_on_a_periodic_input():
    result = one(gr.morris(ISHIGAMI))
    assert result.status == "ok"
    assert within_interval(result, "mu_rms", np.sqrt(13.8446 * np.array(TOTAL)))


@pytest.mark.parametrize(("slope", "start"), [(40, 1.7), (200, 3.0)])
def test_morris_reaches_the_tails(slope, start):
    mean = stats.norm.pdf(start) - start * tail(start)
    std = slope * np.sqrt(tail(start) - start * mean - mean**2)
    result = one(gr.morris(standard(f"4 + a - {slope} * max(b - {start}, 0)")))
    assert result.mu_rms[1] > result.mu_rms[0]
    assert within_interval(result, "mu_rms", [1, std])


@pytest.mark.parametrize(
    "distribution", [gr.Normal(5, 1.2), gr.LogNormal(2, 1.2), gr.Gumbel(0, 1.2), stats.poisson(1.44)]
)
def test_morris_is_in_the_margins_unit_per_standard_deviation(distribution):
    result = one(gr.morris(gr.Problem("30 - 2 * a", {"a": distribution})))
    assert [result.mu_star.item(), result.sigma.item()] == pytest.approx([2.4, 0], abs=1e-9)


def test_morris_puts_variables_groups_and_fields_on_one_scale():
    distribution = gr.LogNormal(3, 1.2)
    inputs = {
        "x": gr.Normal(0, 1),
        "a": distribution,
        "b": distribution,
        "f": gr.RandomField(distribution, {"z": 2.0}),
    }
    problem = gr.Problem(
        "20 - x - a - at(f, 2)", inputs, domain=gr.Domain(depth=4), correlations={("a", "b"): 0.5}
    )
    result = one(gr.morris(problem, 2000))
    assert within_interval(result, "mu_rms", [1, 1.2, 1.2])
    assert (result.mu_rms_lower[1:] > 1).all()


NO_VARIANCE = {
    "ratio": gr.Problem("R / S - 1", {"R": gr.Normal(10, 1), "S": gr.Normal(5, 1.5)}),
    "rare pole": gr.Problem("R / S - 1", {"R": gr.Normal(10, 1), "S": gr.Normal(5, 1.1)}),
    "student": gr.Problem("a + b", {"a": stats.t(2), "b": gr.Normal(0, 1)}),
    "pole of two": standard("1 / (3 + a + b)"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", NO_VARIANCE)
def test_a_margin_with_no_variance_is_suspect(method, name):
    for seed in range(2):
        result = one(method(NO_VARIANCE[name], 8192 if method is gr.sobol else 400, seed=seed))
        assert result.status == "suspect"


def test_sobol_then_gives_the_indices_of_the_capped_margin_and_says_so():
    p = (np.arange(2000) + 0.5) / 2000
    grid = stats.norm(10, 1).ppf(p[2::5, None]) / stats.norm(5, 1.5).ppf(p)
    grid = np.clip(grid, *np.percentile(grid, [0.5, 99.5]))
    result = one(gr.sobol(NO_VARIANCE["ratio"], 2**15))
    assert "capped" in result.message.item()
    first = np.array([grid.mean(axis=1).var(), grid.mean(axis=0).var()]) / grid.var()
    assert result.first_order.values == pytest.approx(first, abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_a_lognormal_tail_raises_no_alarm(method):
    result = one(method(gr.Problem("a - b", {"a": gr.LogNormal(3, cov=1), "b": gr.LogNormal(1, cov=1)})))
    assert result.status == "ok"
    assert result.total_order.values == pytest.approx([0.9, 0.1], abs=0.02)


def test_a_polynomial_that_misses_a_far_tail_says_so():
    assert one(gr.polynomial_chaos(standard("4 + a - 200 * max(b - 3.6, 0)"), 200)).status != "ok"


@pytest.mark.parametrize(
    ("first", "total", "words"),
    [
        ([0.3, 0.5], [0.5, 0.7], ""),
        ([0.6, 0.2], [0.4, 0.8], "exceeds its total"),
        ([0.7, 0.7], [0.7, 0.7], "more than 1"),
        ([0.0, 0.1], [0.2, 0.2], "less than 1"),
        ([-0.2, 0.5], [0.5, 0.9], "negative"),
        ([0.0, 1.0], [0.0, 1.5], "exceeds 1"),
    ],
)
def test_indices_that_contradict_each_other_are_noticed(first, total, words):
    found = Indices(np.array([first, [0.01] * 2]), np.array([total, [0.01] * 2]), np.empty(0), "ok", "")
    assert words in found.contradiction
    assert bool(words) == bool(found.contradiction)


@pytest.mark.parametrize("rho", [0, 0.01, 0.5, -0.4])
@pytest.mark.parametrize("limit", [2.5, 3.0])
@pytest.mark.parametrize("fields", [False, True])
def test_forms_importance_at_a_corner(rho, limit, fields):
    """The faces' multipliers are the inverse of the correlation matrix times the corner."""
    distribution = gr.RandomField(gr.Normal(0, 1), {"z": 4.0}) if fields else gr.Normal(0, 1)
    problem = gr.Problem(
        f"max(2.5 - at(a, 0), 7 * ({limit} - at(b, 0)))",
        dict.fromkeys("ab", distribution),
        domain=gr.Domain(depth=1),
        correlations={("a", "b"): rho},
    )
    shares = np.linalg.solve([[1, rho], [rho, 1]], [2.5, limit]) ** 2
    for seed in range(2):
        result = one(gr.form(problem, check_samples=0, seed=seed))
        assert result.importance.values == pytest.approx(shares / shares.sum(), abs=0.005)


@pytest.mark.parametrize("analysis", [gr.sobol, gr.morris])
def test_a_field_read_at_scattered_points_keeps_its_share(analysis):
    places = np.random.default_rng(0).uniform([-5, 0], [5, 10], (40, 2))

    def model(su: gr.Field, load):
        return np.mean([su.at(z=z, x=x) for x, z in places], axis=0) - load

    su = gr.RandomField(gr.Normal(20, 4), scale_of_fluctuation={"x": 2.0, "z": 1.0})
    problem = gr.Problem(model, {"su": su, "load": gr.Normal(10, 0.1)}, domain=gr.Domain(width=10, depth=10))
    gaps = np.abs(places[:, None] - places)
    variance = 16 * np.exp(-2 * gaps[..., 0] / 2 - 2 * gaps[..., 1]).mean()
    result = analysis(problem, 1024).squeeze()
    if analysis is gr.sobol:
        share = result.total_order.sel(input="su")
        assert abs(share - variance / (variance + 0.01)) < 2 * (
            result.total_order_upper.sel(input="su") - share
        )
    else:
        ratio = result.mu_star.sel(input="su") / result.mu_star.sel(input="load")
        assert ratio == pytest.approx(np.sqrt(variance) / 0.1, rel=0.1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("thetas", [{"z": 2.0}, {"z": 0.3, "x": 20.0}], ids=["few nodes", "many"])
def test_chaos_on_a_field_makes_no_more_calls_than_its_samples(thetas, seed):
    inputs = {"su": gr.RandomField(gr.Normal(20, 4), thetas), "q": gr.Normal(10, 1)}
    model = {"g": "average(su, 0, 10) - q", "h": "3 * q"}
    problem = gr.Problem(model, inputs, domain=gr.Domain(depth=10, width=4))
    found = gr.polynomial_chaos(problem, 200, seed=seed).sel(limit_state="g")
    variance = 16 * (thetas["z"] / 10 - thetas["z"] ** 2 / 200)
    assert found.evaluations <= 200 and found.status in (("ok",) if len(thetas) == 1 else ("ok", "imprecise"))
    allowed = 0.03 + found.loo_error.item() * (found.status.item() != "ok")  # as its message then warns
    assert found.total_order.sel(input="su").item() == pytest.approx(variance / (variance + 1), abs=allowed)
