"""Parameters that are expressions of other inputs, and expressions of the position, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import georel as gr
from support import agrees, one

STANDARD, DEEP = gr.Normal(0, 1), gr.Domain(depth=30)


def beta_by_moments(mean, std, upper):
    total = mean * (upper - mean) / std**2 - 1
    return stats.beta(total * mean / upper, total * (1 - mean / upper), 0, upper)


@pytest.fixture(scope="module")
def chain():
    """b = 2a + a scatter of std 1.5, so b has a std of 2.5."""
    return gr.Problem("7.5 - b", {"b": gr.Normal("2 * a", std=1.5), "a": STANDARD})


def test_the_design_point_is_in_the_input_s_own_unit_and_the_shares_say_what_they_mean(chain):
    found = one(gr.form(chain))
    assert found.beta == pytest.approx(3) and found.design_point.sel(input="b") == pytest.approx(7.5)
    assert found.importance.sel(input="b") == pytest.approx(0.36)
    shares = one(gr.sobol(chain))
    assert shares.total_order.sel(input="a") == pytest.approx(0.64, abs=0.02)
    for result in (found, shares):
        assert "'b' is that of its own scatter, given a" in result.message.item()


@pytest.mark.parametrize(
    ("made", "peer"),
    [
        (
            lambda: gr.LogNormal("4.5 * sqrt(h)", cov=0.1),
            lambda h: stats.lognorm(np.log(1.01) ** 0.5, 0, 4.5 * (h / 1.01) ** 0.5),
        ),
        (lambda: gr.Weibull(location="h", scale=2, shape="h / 2"), lambda h: stats.weibull_min(h / 2, h, 2)),
        (
            lambda: gr.GEV(location=6, scale="h / 5", shape="(h - 4) / 10"),
            lambda h: stats.genextreme(0.4 - h / 10, 6, h / 5),
        ),
        (lambda: gr.Gamma(8, std="h / 2"), lambda h: stats.gamma(256 / h**2, 0, h**2 / 32)),
        (lambda: gr.Uniform("h", "3 * h"), lambda h: stats.uniform(h, 2 * h)),
        (lambda: gr.Triangular(0, "3 * h", mode="h"), lambda h: stats.triang(1 / 3, 0, 3 * h)),
        (lambda: gr.Beta(5, std=2, upper="3 * h + 6"), lambda h: beta_by_moments(5, 2, 3 * h + 6)),
        (lambda: gr.Normal(8, std=2, lower="2 * h"), lambda h: stats.truncnorm(h - 4, np.inf, 8, 2)),
    ],
)
def test_any_parameter_may_follow_an_input(made, peer):
    h = 3 + 2 * (np.arange(400) + 0.5) / 400
    problem = gr.Problem("10.5 - t", {"h": gr.Uniform(3, 5), "t": made()})
    assert agrees(gr.failure_probability(problem, target_cov=0.02), peer(h).sf(10.5).mean())
    assert gr.evaluate(problem).margin == pytest.approx(10.5 - peer(np.array([4.0])).mean(), rel=1e-3)


def test_a_yearly_input_follows_each_year_s_draw_and_the_year():
    inputs = {"a": gr.Normal(0, 1, yearly=True), "b": gr.Normal("2 * a + year / 10", std=1.5, yearly=True)}
    truth = 1 - stats.norm.cdf((10 - np.arange(1, 21) / 10) / 2.5).prod()
    assert agrees(gr.failure_probability(gr.Problem("10 - b", inputs, service_life=20)), truth)
    once = gr.Problem("10 - b", inputs | {"b": gr.Normal("2 * a", std=1.5)}, service_life=20)
    assert "its own scatter is drawn once" in once.warnings[0]


def test_a_measurement_updates_what_an_input_follows():
    seen = [{"measured": "b", "value": 2.5, "std": 0.5}]
    problem = gr.Problem("2.5 - a", {"b": gr.Normal("2 * a", std=1.5), "a": STANDARD}, observations=seen)
    found = gr.failure_probability(problem)
    assert agrees(found, stats.norm.sf(2.5, 5 / 6.5, np.sqrt(2.5 / 6.5)))
    assert one(found).prior_std.sel(input="b") == pytest.approx(2.5, rel=0.03)


def test_what_follows_constants_is_an_ordinary_distribution():
    def beta(wave, strength, **more):
        problem = gr.Problem("R - S", {"S": wave, "R": strength, **more}, correlations={("R", "S"): 0.4})
        return gr.form(problem).beta.item(), gr.evaluate(problem).margin.item()

    plain = beta(gr.Gumbel(return_values=[[10, 4], [100, 5]], characteristic=0.98), gr.LogNormal(8, cov=0.2))
    wave = gr.Gumbel(return_values=[[10, "h"], [100, "h + 1"]], characteristic=0.98)
    assert beta(wave, gr.LogNormal("2 * h", cov=0.2), h=4.0) == pytest.approx(plain)


def test_a_survived_value_moves_what_is_correlated_with_it():
    def pf(load, **more):
        inputs = {"R": gr.Normal(9, 1), "a": load, "b": gr.Normal(2, 1, yearly=True), **more}
        options = {"correlations": {("a", "b"): 0.8}, "observations": [{"survived": {"a": 5.0}}]}
        return gr.form(gr.Problem("R - a - b", inputs, service_life=5, **options)).pf.item()

    assert pf(gr.Normal("m", 1, yearly=True), m=2.0) == pytest.approx(
        pf(gr.Normal(2, 1, yearly=True)), rel=1e-3
    )


@pytest.mark.parametrize(
    ("inputs", "options", "words"),
    [
        ({"a": gr.Normal("b", 1), "b": gr.Derived("2 * a")}, {}, "circle: (a → b → a|b → a → b)"),
        ({"a": gr.Normal(0, "a")}, {}, "circle: a → a"),
        ({"a": gr.Normal("bb", 1), "b": 1.0}, {}, "inputs.a uses 'bb'.*Did you mean 'b'"),
        ({"a": gr.LogNormal("b", 1), "b": gr.Normal(-1, 1)}, {}, "inputs.a: .*mean must be positive"),
        ({"a": gr.Normal("b", 1), "b": STANDARD}, {"correlations": {("a", "b"): 0.5}}, "would count twice"),
        (
            {"a": gr.Normal(quantiles=[[0.1, "b"], [0.9, 9]]), "b": STANDARD},
            {},
            "constants only, and 'b' varies",
        ),
        (
            {"a": gr.Derived("at(b, 1)"), "b": gr.Derived("z")},
            {},
            "inputs.b uses 'z'.*give the domain a depth",
        ),
        ({"a": gr.Normal("b", 1), "b": None}, {}, "uses 'b', which has no value"),
        ({"a": gr.Derived("y")}, {}, "give the domain a length"),
        ({"a": gr.Derived("z")}, {"domain": DEEP}, "varies along z, but the model takes one value"),
        (
            {"a": gr.Derived("at(b, 5)"), "b": gr.Derived("sqrt(z - 2)")},
            {"domain": DEEP},
            "no value at z = 0",
        ),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(inputs, options, words):
    with pytest.raises(gr.InputError, match=words):
        gr.Problem("a - 1", inputs, **options)


def test_impossible_parameters_in_a_sample_are_never_a_number():
    problem = gr.Problem("9 - b", {"a": gr.Normal(2, 1), "b": gr.Normal(3, std="a")})
    with pytest.raises(gr.ModelError, match="b = nan"):
        gr.monte_carlo(problem, 2000)
    with pytest.raises(gr.InputError, match="no single mean"):
        gr.Normal("a", 1).with_mean(4)


@pytest.mark.parametrize(
    ("text", "profile"),
    [
        ("0.25 * (6 * z + p)", lambda z: 0.25 * (6 * z + 20)),
        ("0.25 * 6 * z * ((6 * z + p) / (6 * z)) ** 0.8", lambda z: 1.5 * z * (1 + 20 / (6 * z)) ** 0.8),
        ("5 + p * exp(-z / 0.4)", lambda z: 5 + 20 * np.exp(-z / 0.4)),
        ("p * sqrt(z)", lambda z: 20 * np.sqrt(z)),
    ],
)
def test_strength_follows_the_overburden(text, profile):
    inputs = {"p": 20.0, "su": gr.Derived(text), "q": STANDARD}
    mean = integrate.quad(profile, 0, 2.3)[0] / 2.3
    problem = gr.Problem(
        {"window": "average(su, 0, 2.3) - q", "point": "at(su, 0.77) - q"}, inputs, domain=DEEP
    )
    assert gr.evaluate(problem).margin.values[:2] == pytest.approx([mean, profile(0.77)], rel=2e-3)
    assert gr.form(problem).beta.values[:2] == pytest.approx([mean, profile(0.77)], rel=2e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.01, 20), st.floats(0.002, 3), st.sampled_from(["x", "z"]))
def test_a_thin_band_is_not_lost_between_the_nodes(top, thickness, axis):
    inputs = {"top": top, "su": gr.Derived(f"where(top < {axis} <= top + {thickness}, 1, 0)")}
    problem = gr.Problem("25 * average(su, 0, 25, 0, 25)", inputs, domain=gr.Domain(depth=30, width=70))
    assert gr.evaluate(problem).margin == pytest.approx(thickness, abs=1e-5)


def test_an_input_of_that_name_is_no_coordinate():
    assert gr.evaluate(gr.Problem("a - 1", {"z": 3.0, "a": gr.Derived("2 * z")}, domain=DEEP)).margin == 5


def test_a_model_that_takes_any_input_gets_no_coordinate():
    def model(su: gr.Field, **others):
        assert others.keys() == {"q"}
        return su.at(z=2.0) - others["q"]

    for vectorized in (True, False):
        inputs = {"q": STANDARD, "su": gr.Normal("z + 1", std=1)}
        assert gr.form(gr.Problem(model, inputs, domain=DEEP, vectorized=vectorized)).beta == pytest.approx(
            3 / 2**0.5
        )


def test_a_field_about_an_uncertain_profile():
    inputs = {
        "pop": gr.Normal(20, 4),
        "su": gr.RandomField(gr.Normal("0.25 * (6 * z + pop)", std=3), {"z": 2.0}),
    }
    problem = gr.Problem("average(su, 0, 10) - 8", inputs, domain=DEEP)
    assert gr.form(problem).beta == pytest.approx(4.5 / np.sqrt(1 + 9 * 0.180), rel=0.005)


def test_a_field_whose_mean_is_an_expression_is_the_one_with_that_table():
    def betas(su, **more):
        problem = gr.Problem(
            {"a": "average(su, 0, 3) - 1", "b": "at(su, 1.1) - 0.7"}, {"su": su, **more}, domain=DEEP
        )
        return gr.form(problem).beta.values

    options = {"scale_of_fluctuation": {"z": 2.0}, "transformation_cov": 0.1}
    table = [(0, 1e-9), (30, 45)]
    plain = betas(gr.RandomField(gr.LogNormal(1, cov=0.3), mean=table, **options))
    assert betas(gr.RandomField(gr.LogNormal("1.5 * z", cov=0.3), **options)) == pytest.approx(
        plain, rel=1e-3
    )
    spread = gr.RandomField(gr.LogNormal(1, cov="v"), mean=table, **options)
    assert betas(spread, v=0.3) == pytest.approx(plain, rel=1e-3)


def test_each_section_has_its_own_y():
    inputs = {"su": gr.RandomField(gr.Normal("4 - y / 40", std=1), {"y": 1e-3}), "q": gr.Derived("y / 100")}
    problem = gr.Problem("su - q", inputs, domain=gr.Domain(length=60, sections=3))
    margins = 4 - np.array([10, 30, 50]) * 0.035
    assert gr.evaluate(problem).margin == pytest.approx(margins.min())
    found = gr.form(problem)
    assert found.pf == pytest.approx(1 - stats.norm.cdf(margins).prod(), rel=0.01) and found.design_y == 50
    assert gr.sample(problem, 2).q.values[0] == pytest.approx([0.1, 0.3, 0.5])


@pytest.mark.slow
def test_a_slope_reads_an_expression_as_it_reads_a_gradient():
    slope = {"height": 5.0, "slope_ratio": 2.0, "base_depth": 4.0, "unit_weight": 17.0}
    ways = ({"su": 12.0, "su_gradient": 1.5}, {"su": gr.Derived("12 + 1.5 * z")})
    first, second = (
        gr.evaluate(gr.Problem("clay_slope", slope | own)).factor_of_safety.item() for own in ways
    )
    assert second == pytest.approx(first, rel=2e-3)


def test_a_weak_stretch_gets_a_section_or_a_doubt():
    inputs = {"su": gr.Normal("where(abs(y - 500) < 20, 6, 10)", std=1.5)}
    assert gr.form(gr.Problem("su - 3", inputs, domain=gr.Domain(length=1000))).beta == pytest.approx(
        2, abs=0.01
    )
    for more, words in (
        ({"sections": 20}, "no section's centre"),
        ({"averaging_length": 90}, "is not averaged"),
    ):
        found = gr.evaluate(gr.Problem("su - 3", inputs, domain=gr.Domain(length=1000, **more)))
        assert found.status == "suspect" and words in found.message.item()


def test_a_pocket_off_the_middle_of_the_domain_is_found():
    inputs = {"su": gr.Derived("(2 < z < 2.1) * (7 < x < 7.5)")}
    problem = gr.Problem("100 * average(su, 0, 10, 0, 10)", inputs, domain=gr.Domain(depth=30, width=70))
    assert gr.evaluate(problem).margin == pytest.approx(0.05, rel=1e-3)


def test_a_measurement_is_of_its_own_y():
    inputs = {"a": gr.Normal(10, 2), "su": gr.Derived("a - 0.05 * y")}
    seen = [{"measured": "su", "y": 0.0, "value": 8.5, "std": 0.5}]
    problem = gr.Problem("su - 3", inputs, domain=gr.Domain(length=100, sections=5), observations=seen)
    assert gr.form(problem).pf == pytest.approx(stats.norm.cdf(7.5, 36.5 / 4.25, 4.25**-0.5), rel=0.01)


def test_what_grows_with_the_years_may_start_at_nothing():
    problem = gr.Problem("1 - scour", {"scour": gr.Normal(0, std="0.04 * (year - 1)")}, service_life=11)
    assert gr.form(problem).beta == pytest.approx(2.5, abs=0.01)
