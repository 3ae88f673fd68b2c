"""Partial factors against closed forms, a paper's table and integration by brute force."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import georel as gr
from mock_solver import calls, program

CHECK = {"g": {"resistance": "width * R", "load": "S"}}
WIDTH = {"solve_for": "width", "between": (0.5, 30.0)}
COVS, WEIGHTS = np.array([[0.1, 0.1], [0.2, 0.15], [0.35, 0.1], [0.15, 0.3]]), np.array([1, 4, 2, 0.5])
ERROR = 0.03
"""Four standard errors of a β near 3 whose pf has a cov of 0.02."""
TWO_LOADS = gr.Problem(
    {"g": {"resistance": "z * R", "load": "0.4 * G + 0.6 * Q1 + 0.3 * Q2"}},
    {
        "z": 3.0,
        "R": gr.LogNormal(1, std=0.15, characteristic=0.05),
        "G": gr.Normal(1, std=0.1),
        "Q1": gr.Gumbel(1, std=0.2, characteristic=0.98),
        "Q2": gr.Gumbel(1, std=0.4, characteristic=0.98),
    },
)
"""Example 1 of Caprani and Khan (2023)."""
COMBINED = {
    "solve_for": "z",
    "between": (1, 6),
    "target_beta": 4.3,
    "companions": {"Q1": {"mean_ratio": 0.89}, "Q2": {"mean_ratio": 0.77}},
}


def lognormals(r=0.2, s=0.1, load=10.0):
    return gr.Problem(CHECK, {"width": 1.0, "R": gr.LogNormal(10, cov=r), "S": gr.LogNormal(load, cov=s)})


def lines(covs):
    """β = slope × ln(factor of safety) + level, in each case."""
    r, s = np.log1p(np.square(covs)).T
    return (r + s) ** -0.5, (s - r) / 2 / np.sqrt(r + s)


def factor(result, name):
    return result.factor.sel(factor_name=name).item()


@pytest.mark.parametrize(
    ("method", "fit"), [("sampling", "closest"), ("form", "closest"), ("sampling", "never_below")]
)
def test_a_lognormal_portfolio_has_a_closed_form(method, fit):
    cases = [lognormals(*own) for own in COVS]
    found = gr.partial_factors(
        cases,
        **WIDTH,
        target_beta=3.8,
        multiply={"S": 1.2},
        divide={"R": (1, 8)},
        weights=WEIGHTS,
        method=method,
        fit=fit,
    )
    slope, level = lines(COVS)
    best = (
        WEIGHTS * slope @ (3.8 - level) / (WEIGHTS @ slope**2)
        if fit == "closest"
        else max((3.8 - level) / slope)
    )
    assert 1.2 * factor(found, "R") == pytest.approx(np.exp(best), rel=1e-3 if method == "form" else 0.01)
    assert found.value.values == pytest.approx(1.2 * factor(found, "R"), rel=1e-6)
    assert found.beta.values == pytest.approx(slope * np.log(found.value.values) + level, abs=ERROR)
    assert (found.status == "ok").all() and found.factor_status == "ok"
    assert fit == "closest" or found.beta_upper.min() >= 3.8


def test_held_factors_need_no_target_and_a_design_meets_every_combination():
    two = {"C1": {"multiply": {"S": 1.5}}, "C2": {"divide": {"R": 1.4}, "resistance_factor": 0.5}}
    found = gr.partial_factors(lognormals(), **WIDTH, multiply={"S": 1.1}, combinations=two)
    slope, level = lines([0.2, 0.1])
    assert found.value == pytest.approx(1.1 * 1.4 / 0.5) and found.governs == "C2" and "verdict" not in found
    assert found.beta == pytest.approx(slope * np.log(3.08) + level, abs=ERROR)
    assert set(found.factor_name.values) == {"C1.S", "resistance_factor", "S", "C2.R", "C2.resistance_factor"}


def test_two_variable_loads_by_form_give_the_papers_table():
    found = gr.calibrate(TWO_LOADS, **COMBINED, method="form").squeeze()
    table = [[0.8469, 1.0371, 1.0693, 0.9904], [0.8469, 1.0371, 0.9964, 1.1027]]
    assert found.leading_partial_factor.values == pytest.approx(np.array(table), rel=1e-3)
    assert found.leading_value.values == pytest.approx([3.0431, 3.0477], rel=1e-3)
    assert found.combination_factor.values == pytest.approx([0.9964 / 1.0693, 0.9904 / 1.1027], rel=1e-3)
    assert found.value == found.leading_value[1] and found.leading_load == "Q2"
    assert found.beta_form == pytest.approx(4.3, abs=1e-3) and found.beta == pytest.approx(4.16, abs=ERROR)
    assert found.status == "suspect" and "by sampling it is 4.1" in found.message.item()


def test_by_sampling_they_give_its_exact_designs():
    found = gr.calibrate(TWO_LOADS, **COMBINED).squeeze()
    assert found.status == "ok" and found.leading_value.values == pytest.approx([3.144, 3.148], rel=0.005)


def test_the_papers_factors_design_for_its_target():
    found = gr.partial_factors(
        TWO_LOADS,
        **COMBINED,
        multiply={"R": 0.8469, "G": 1.0371, "Q1": 1.0693, "Q2": 1.1027},
        combination_factors={"Q1": 0.9318, "Q2": 0.8982},
        method="form",
    )
    assert found.value == pytest.approx(3.046, rel=1e-3) and found.beta_form == pytest.approx(4.3, abs=0.01)
    assert found.governs == "Q2 leading" and found.partial_factor.sel(input="R") == pytest.approx(
        0.8469, rel=2e-3
    )


def mixed(share, live=0.3):
    inputs = {"width": 1.0, "R": gr.LogNormal(10, cov=0.15), "G": gr.Normal(10 * (1 - share), cov=0.1)}
    inputs |= {"Q": gr.Gumbel(10 * share, cov=live), "S": gr.Derived("G + Q")}
    return gr.Problem(CHECK, inputs)


def beta_of_mixed(share, width):
    """By Gauss–Hermite over R and G, with the Gumbel load's tail in closed form."""
    u, w = np.polynomial.hermite_e.hermegauss(80)
    r = 10 * np.exp(np.log(1.0225) ** 0.5 * u[:, None] - np.log(1.0225) / 2)
    scale = 3 * share * 6**0.5 / np.pi
    room = width * r - 10 * (1 - share) * (1 + 0.1 * u) - 10 * share + np.euler_gamma * scale
    return stats.norm.isf(w @ -np.expm1(-np.exp(np.minimum(-room / scale, 50))) @ w / (2 * np.pi))


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, 30])
def test_two_free_factors_against_a_direct_minimisation(count):
    shares = np.linspace(0.15, 0.85, count)

    def misses(factors):
        return [beta_of_mixed(own, factors @ [1 - own, own]) - 3.8 for own in shares]

    found = gr.partial_factors(
        list(map(mixed, shares)), **WIDTH, target_beta=[3.0, 3.8], multiply={"G": (1, 4), "Q": (1, 5)}
    )
    best = optimize.least_squares(misses, [2.0, 2.0]).x
    assert found.factor.sel(target_beta=3.8, factor_name=["G", "Q"]).values == pytest.approx(best, rel=0.01)
    assert (found.factor.diff("target_beta")[0, :2] > 0).all() and (found.factor_status == "ok").all()


def test_factors_that_cannot_be_told_apart_are_named_with_one_to_hold():
    options = {**WIDTH, "target_beta": 3.5, "method": "form", "target_cov": 0.1, "divide": {"R": (1, 2)}}
    cases = [mixed(0.2), mixed(0.7)]
    free = gr.partial_factors(cases, **options, multiply={"G": (1, 2), "Q": (1, 3)})
    assert free.factor_status == "suspect" and "G, Q and R cannot be told apart" in free.attrs["warnings"]
    assert "Hold G at" in free.factor_message.item()
    held = gr.partial_factors(cases, **options, multiply={"G": 1.2, "Q": (1, 3)})
    assert "told apart" not in held.attrs["warnings"]
    assert held.value.values == pytest.approx(free.value.values, rel=2e-3)


@pytest.mark.parametrize("fit", ["closest", "never_below"])
def test_a_case_with_no_design_is_named_and_is_not_met(fit):
    cases = {"quay": lognormals(), "silo": lognormals(load=900), "hut": lognormals(load=0.01)}
    found = gr.partial_factors(cases, **WIDTH, target_beta=3, resistance_factor=(0.2, 1), fit=fit)
    slope, level = lines([0.2, 0.1])
    assert factor(found, "resistance_factor") == pytest.approx(np.exp((level - 3) / slope), rel=0.01)
    assert list(found.status) == ["ok", "unconverged", "unconverged"] and np.isnan(found.beta[1:]).all()
    assert list(found.verdict[1:]) == ["no design"] * 2 and found.factor_status == "suspect"
    assert "case = silo; case = hut" in found.attrs["warnings"] and "No design" in found.message[1].item()


@pytest.mark.parametrize("other", ["3 * R", "5 * R - 6"])
def test_factors_that_start_with_no_design_find_one(other):
    """At the middle of the range a limit state fails that no width can mend."""
    model = CHECK | {"other": {"resistance": other, "load": "S / 2"}}
    found = gr.partial_factors(
        gr.Problem(model, lognormals().inputs), **WIDTH, target_beta=3, divide={"R": (1, 90)}
    )
    slope, level = lines([0.2, 0.1])
    assert found.factor_status == "ok" and factor(found, "R") == pytest.approx(
        np.exp((3 - level) / slope), rel=0.01
    )


@pytest.mark.parametrize("between", [(1.0, 1.9), (2.05, 2.1)])
def test_a_target_just_beyond_the_range_of_designs_is_not_ok(between):
    found = gr.partial_factors(
        lognormals(), solve_for="width", between=between, target_beta=3, divide={"R": (1, 4)}
    )
    assert (
        found.factor_status == "unconverged" and "between" in found.attrs["warnings"] + found.message.item()
    )


def test_no_factor_is_given_if_no_case_has_a_design():
    found = gr.partial_factors(lognormals(load=900), **WIDTH, target_beta=3, divide={"R": (1, 2)})
    assert np.isnan(factor(found, "R")) and found.factor_status == found.status == "unconverged"


@pytest.mark.parametrize(("fit", "status"), [("closest", "suspect"), ("never_below", "unconverged")])
def test_a_range_that_is_too_narrow_says_so(fit, status):
    found = gr.partial_factors(lognormals(), **WIDTH, target_beta=4, divide={"R": (1, 1.5)}, fit=fit)
    assert factor(found, "R") == pytest.approx(1.5) and found.verdict == "not met"
    assert found.status == ("ok" if fit == "closest" else "unconverged")
    assert found.factor_status == status and "end of its range" in found.attrs["warnings"]


@pytest.mark.slow
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    covs=st.lists(st.tuples(*[st.floats(0.01, 0.5)] * 2), min_size=1, max_size=3),
    target=st.floats(1.0, 5.0),
    ends=st.sampled_from([(0.5, 300.0), (0.0, 80.0), (0.01, 1e4)]),
    most=st.sampled_from([80.0, 5000.0]),
    falling=st.booleans(),
)
@example(covs=[(0.01171875, 0.01)], target=1.0, ends=(0.5, 300.0), most=80.0, falling=False)
def test_any_lognormal_portfolio_is_never_below_by_its_closed_form(covs, target, ends, most, falling):
    """The design is a width, or the mean load, with which β falls."""
    design = (
        {"solve_for": "S", "between": (0.01, 20.0)} if falling else {"solve_for": "width", "between": ends}
    )
    cases = [lognormals(*own) for own in covs]
    found = gr.partial_factors(
        cases, **design, target_beta=target, divide={"R": (0.5, most)}, fit="never_below"
    )
    slope, level = lines(covs)
    assert min(slope * np.log(factor(found, "R")) + level) == pytest.approx(target + 0.012, abs=0.06)


def test_the_weakest_year_is_that_of_the_factored_check():
    """The margin grows with the years, but the factor of safety falls."""
    model = {"g": {"resistance": "width * R * year", "load": "S * year**1.1"}}
    problem = gr.Problem(model, lognormals().inputs, service_life=5)
    found = gr.partial_factors(problem, **WIDTH, resistance_factor=0.5, target_cov=0.3)
    assert found.value == pytest.approx(2 * 5**0.1)


def test_a_function_may_take_its_friction_angle_in_radians():
    problem = gr.Problem(
        lambda width, phi: width * np.tan(phi) - 1, {"width": 1, "phi": gr.Normal(np.pi / 4, 0.05)}
    )
    assert gr.partial_factors(problem, **WIDTH, divide={"phi": 1.25}).value == pytest.approx(1.25)


def test_a_factor_may_be_a_curve_and_may_be_shared():
    inputs = {"width": 1.0, "a": 4.0, "b": 6.0, "S": gr.LogNormal(10, cov=0.1), "R": gr.Derived("a + b")}
    curve = {"against": "depth", "at": [0, 2], "values": [2.0, 3.0]}
    cases = [gr.Problem(CHECK, inputs | {"depth": depth}) for depth in (0.5, 9.0)]
    found = gr.partial_factors(cases, **WIDTH, divide={"a": curve, "b": "a"}, target_cov=0.2)
    assert found.value.values == pytest.approx([2.25, 3.0]) and found.position.values.tolist() == [0.5, 9.0]
    assert found.factor_meaning[0] == "divides a and b where depth = 0"


@pytest.mark.parametrize(
    ("name", "mean", "reading", "options", "tangent"),
    [
        ("phi", 30.0, "tan(phi * pi / 180)", {}, True),
        ("delta", 0.5236, "tan(delta)", {}, True),
        ("friction_angle", 30.0, "tan(pi / 180 * average(friction_angle, 0, 2))", {}, True),
        ("q", 30.0, "sin(q * pi / 180) / cos(q * pi / 180)", {"friction_angles": ["q"]}, True),
        ("phi", 30.0, "tan(phi * pi / 180)", {"friction_angles": []}, False),
        ("tan_phi", 0.5774, "tan_phi", {}, True),
    ],
)
def test_a_friction_angle_is_factored_on_its_tangent(name, mean, reading, options, tangent):
    angle = gr.Normal(mean, cov=0.05)
    inputs = {"width": 1.0, name: gr.RandomField(angle, {"z": 1.0}) if "average" in reading else angle}
    problem = gr.Problem(f"width * {reading} - 1", inputs, domain=gr.Domain(depth=2.0))
    found = gr.partial_factors(problem, **WIDTH, divide={name: 1.25}, target_cov=0.3, **options)
    assert found.value == pytest.approx(1.25 * 3**0.5 if tangent else 1 / np.tan(np.radians(24)), rel=2e-4)


@pytest.mark.parametrize("level", [0.05, 0.98])
def test_a_fields_characteristic_value_is_the_fractile_of_the_average_that_is_read(level):
    """The window is the design, so the two are found together. The fractile of 0.98 is that of a load."""

    def fractile(width):
        ratio = 2 * width / 1.5
        return 20 + stats.norm.ppf(level) * 5 * np.sqrt(2 * (ratio - 1 + np.exp(-ratio))) / ratio

    margin = "width * average(f, 0, width) - 70" if level < 0.5 else "7 * width - average(f, 0, width)"
    inputs = {"width": 1.0, "f": gr.RandomField(gr.Normal(20, std=5, characteristic=level), {"z": 1.5})}
    problem = gr.Problem(margin, inputs, domain=gr.Domain(depth=10.0))
    found = gr.partial_factors(problem, solve_for="width", between=(1, 10))
    width = optimize.brentq(lambda w: w * fractile(w) - 70 if level < 0.5 else 7 * w - fractile(w), 1, 10)
    assert found.value == pytest.approx(width, rel=0.008)
    assert found.characteristic_ratio.item() == pytest.approx(fractile(width) / 20, rel=0.008)
    assert found.beta == pytest.approx(abs(stats.norm.ppf(level)), abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("dear", [False, True])
def test_a_design_at_the_5_percent_value_of_its_only_random_input_fails_5_times_in_100(tmp_path, dear):
    """A lognormal field with a trend and a shared error, in layers, and read by two limit states."""
    clay = gr.RandomField(
        gr.LogNormal(10, cov=0.4), {"z": 1.0}, mean=[(0, 6), (6, 18)], transformation_cov=0.1
    )
    inputs = {
        "width": 1.0,
        "clay": clay,
        "su": gr.Layered([30.0, "clay"], [0.5]),
        "a": gr.Derived("average(su, 0, 5)"),
    }
    states = {
        "deep": {"resistance": f"width * {'R' if dear else 'a'}", "load": "40"},
        "top": "9 * width * at(su, 1) - 40",
    }
    model = program(tmp_path, limit_states=states) if dear else states
    problem = gr.Problem(model, inputs, domain=gr.Domain(depth=6.0))
    found = gr.partial_factors(problem, solve_for="width", between=(1, 9), characteristic={"clay": 0.05})
    assert found.governs == "deep" and found.beta == pytest.approx(1.645, abs=0.15 if dear else 0.06)


@pytest.mark.slow
def test_a_program_is_calibrated_on_one_surrogate(tmp_path):
    inputs = {"width": 2.0, "a": gr.LogNormal(10, cov=0.2), "load": gr.LogNormal(10, cov=0.1)}
    problem = gr.Problem(program(tmp_path, "{{ a }} {{ width }}", "values = [values[0] * values[1]]"), inputs)
    slope, level = lines([0.2, 0.1])
    found = gr.calibrate(problem, **WIDTH, target_beta=3.5).squeeze()
    assert found.status == "ok" and slope * np.log(found.value) + level == pytest.approx(3.5, abs=0.08)
    assert found.evaluations <= (spent := len(calls(tmp_path))) < 150
    assert found.partial_factor.sel(input="a") == pytest.approx(
        np.exp(-3.5 * slope * np.log(1.04)) / 1.04**0.5, rel=0.02
    )
    code = gr.partial_factors(problem, **WIDTH, target_beta=3.5, divide={"a": (1, 4)})
    assert code.status == "ok" and slope * np.log(factor(code, "a")) + level == pytest.approx(3.5, abs=0.08)
    assert len(calls(tmp_path)) - spent < 150


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"divide": {"R": (1, 2)}}, "target_beta is missing"),
        ({"divide": {"r": 1.2}}, "Did you mean 'R'"),
        ({"divide": {"R": 0}}, "must be positive"),
        ({"divide": {"R": (2, 1)}}, "two rising ones"),
        ({"divide": {"R": "1.4"}}, "a number, a range or another input"),
        ({"divide": 1.4}, "table of inputs"),
        ({"divide": {"R": 1.2}, "multiply": {"R": 1.2}}, "two factors"),
        ({"resistance_factor": {"against": "width", "at": [1, 0], "values": [1, 1]}}, "at must rise"),
        ({"combination_factors": {"S": 0.7}}, "every variable load"),
        ({"combination_factors": {"S": 70, "R": 1}}, "at most 1"),
        ({"combinations": {"C1": {"times": {}}}}, "unknown key 'times'"),
        ({"companions": {"S": {"mean": 8}, "R": {"mean": 8}}}, "give mean_ratio"),
        ({"companions": {"S": {"mean_ratio": 0.5}, "width": {"mean_ratio": 0.5}}}, "must be a random input"),
        ({"friction_angles": ["R"]}, "has no factor"),
        ({"characteristic": {"width": 0.05}}, "random variable or a field"),
        ({"weights": [1]}, "for a list of problems"),
    ],
)
def test_what_has_no_meaning_is_refused(options, words):
    with pytest.raises(gr.InputError, match=words):
        gr.partial_factors(lognormals(), **WIDTH, **options)


def test_a_resistance_factor_needs_a_resistance_and_one_above_1_is_questioned():
    margin = gr.Problem("width * R - S", lognormals().inputs)
    with pytest.raises(gr.InputError, match="only a margin"):
        gr.partial_factors(margin, **WIDTH, resistance_factor=0.7)
    assert "give 0.7143" in gr.partial_factors(lognormals(), **WIDTH, resistance_factor=1.4).attrs["warnings"]
