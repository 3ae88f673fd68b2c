"""Problems that are valid but probably not what was meant, and sound ones like them that must stay quiet."""

import pickle

import chaospy
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import georel as gr
from georel.results.diagnostics import diagnostics
from georel.results.reading import read
from life_oracles import U, curves, gumbel_above
from support import ROOT, SEEDS, agrees, one, write

WAVE = {"mean": 4.5, "cov": 0.2}
R, S = gr.LogNormal(200, cov=0.2), gr.LogNormal(100, cov=0.1)


def result_of(model, inputs, **options):
    return one(gr.form(gr.Problem(model, inputs, **options), check_samples=0))


@pytest.mark.parametrize(
    "analysis", [gr.failure_probability, gr.form, gr.monte_carlo, gr.subset_simulation, gr.active_learning]
)
def test_a_life_with_nothing_yearly_asks_which_input_is(analysis):
    found = one(analysis(gr.Problem("10 - H", {"H": gr.Gumbel(**WAVE)}, service_life=50)))
    assert found.status == "suspect" and "Which input is yearly?" in found.message.item()


def test_that_question_comes_before_any_warning_and_opens_its_message(tmp_path):
    study = """service_life = 50\nmodel.limit_states.g = "9 - H"\ndomain.length = 90\n
inputs.H = { distribution = "gumbel", mean = 4.5, cov = 0.2 }"""
    first = diagnostics(read(gr.run_study(write(tmp_path / "s.toml", study))))[0]
    assert first.text.startswith("failure_probability is suspect: The service_life of 50 years has no effect")


def test_it_doubts_a_design_too_but_not_the_nominal_margin():
    problem = gr.Problem("c - H", {"c": 10.0, "H": gr.Gumbel(**WAVE)}, service_life=50)
    options = {"solve_for": "c", "between": (6, 14)}
    assert gr.calibrate(problem, target_beta=3, target_cov=0.1, **options).status == "suspect"
    assert gr.risk(problem, cost="c", failure_cost=1000, **options).status == "suspect"
    assert gr.evaluate(problem).status == "ok"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("wave", "above"),
    [
        (gr.Gumbel(**WAVE), gumbel_above(10.0, 4.5, 0.2)),
        (stats.weibull_min(1.4, 3, 1.5), np.exp(-((7 / 1.5) ** 1.4))),
        (chaospy.LogNormal(1.5, 0.22), ndtr((1.5 - np.log(10)) / 0.22)),
    ],
    ids=["ours", "scipy", "chaospy"],
)
def test_any_distribution_can_be_yearly(wave, above, seed):
    problem = gr.Problem("10 - H", {"H": gr.yearly(wave)}, service_life=50)
    assert agrees(gr.failure_probability(problem, seed=seed), 1 - (1 - above) ** 50)


def test_a_field_can_be_yearly_and_a_constant_cannot():
    field = gr.yearly(gr.RandomField(stats.norm(0, 1), {"z": 1.0}))
    problem = gr.Problem("3.5 - at(f, 1)", {"f": field}, domain=gr.Domain(depth=2), service_life=10)
    assert agrees(gr.failure_probability(problem), 1 - ndtr(3.5) ** 10)
    with pytest.raises(gr.InputError, match="takes a distribution"):
        gr.yearly(3.0)


def test_lower_truncates_and_says_what_the_mean_became():
    found = one(gr.failure_probability(gr.Problem("9 - H", {"H": gr.Weibull(5, std=1, lower=4)})))
    mean = stats.weibull_min(5.7974, scale=5.39988).expect(lb=4, conditional=True)
    for words in (found.message.item(), found.attrs["warnings"]):
        assert f"lower truncates 'H': its mean of 5 becomes {mean:.4g}" in words and "shift" in words


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lognormal_of_scipy_keeps_its_cov_as_its_mean_is_solved_for(seed):
    sigma, spread = np.log(1.09) ** 0.5, np.log(1.09 * 1.01) ** 0.5
    inputs = {"R": stats.lognorm(sigma, scale=200 / 1.09**0.5), "S": S}
    problem = gr.Problem({"g": {"resistance": "R", "load": "S"}}, inputs)
    found = gr.calibrate(problem, solve_for="R", between=(120, 500), target_beta=3, seed=seed).squeeze()
    mean = 100 * np.exp(3 * spread) * (1.09 / 1.01) ** 0.5
    assert found.status == "ok" and not found.attrs["warnings"]
    assert [found.value, found.reduction_factor] == pytest.approx([mean, 100 / mean], rel=0.008)


@pytest.mark.parametrize(
    ("given", "scaled"),
    [
        (stats.gamma(4, scale=5), True),
        (stats.weibull_min(3, scale=20), True),
        (chaospy.LogNormal(3, 0.1), True),
        (chaospy.Gamma(9, 2), True),
        (stats.norm(20, 1), False),
        (chaospy.Normal(20, 1), False),
        (stats.gumbel_r(20, 2), False),
        (stats.uniform(10, 20), False),
    ],
)
def test_which_distributions_of_other_libraries_are_scaled(given, scaled):
    problem = gr.Problem({"g": "x"}, {"x": given})
    (mean, std), moved = problem.inputs["x"].moments, problem.with_value("x", 50.0).with_value("x", 40.0)
    assert moved.inputs["x"].moments == pytest.approx((40, std * (40 / mean if scaled else 1)), rel=1e-4)


def test_one_that_is_shifted_says_so_and_a_mean_table_scales_the_others():
    problem = gr.Problem("R - 10", {"R": stats.norm(20, 2)})
    found = gr.calibrate(problem, solve_for="R", between=(12, 30), target_beta=2, target_cov=0.1)
    assert "keeps its std" in found.attrs["warnings"]
    su = gr.RandomField(stats.lognorm(0.3, scale=10), {}, mean=[(0, 2), (10, 30)])
    found = result_of("at(su, 0) - 1", {"su": su}, domain=gr.Domain(depth=10))
    assert found.beta.item() == pytest.approx((np.log(2) - 0.045) / 0.3, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_factors_are_those_of_the_check_that_governs_pf(seed):
    checks = {"a": {"resistance": "z * R", "load": "S"}, "b": {"resistance": "z * R2", "load": "S"}}
    inputs = {"z": 2.0, "R": gr.LogNormal(200, cov=0.4), "R2": gr.LogNormal(100, cov=0.03), "S": S}
    options = {"solve_for": "z", "between": (1.2, 3), "target_beta": 3, "seed": seed}
    found = gr.calibrate(gr.Problem(checks, inputs), **options).squeeze()
    factor = np.exp(-3 * np.log(1.16 * 1.01) ** 0.5) * (1.01 / 1.16) ** 0.5
    assert found.status == "ok" and "'a' has the highest pf" in found.message.item()
    assert found.reduction_factor.item() == pytest.approx(factor, rel=0.01)
    assert found.check_reduction_factor.values == pytest.approx([factor, 2 * factor], rel=0.01)
    assert np.isnan(found.partial_factor).values.tolist() == [False, True, False]


def field(**thetas):
    return gr.RandomField(gr.LogNormal(20, cov=0.2), thetas)


def test_a_length_with_nothing_that_varies_along_it():
    for thetas in ({"z": 2.0}, {"z": 2.0, "x": 40.0}):
        domain = gr.Domain(depth=3, width=10, length=200, sections=20)
        found = result_of("average(su, 0, 3) - 12", {"su": field(**thetas)}, domain=domain)
        assert all("no length effect" in words for words in (found.message.item(), found.attrs["warnings"]))


PHI, SETTLING = gr.Normal(32, 2), {"Cc": gr.LogNormal(0.3, cov=0.2), "p": 50.0}
DOUBTED = {
    "an angle in degrees": ("R * tan(phi) - S / 2", {"phi": PHI}, {}, "tan takes radians"),
    "Jaky's K0 in degrees": ("R - S * (1 - sin(phi))", {"phi": PHI}, {}, "sin takes radians"),
    "a small angle so labelled": ("R - S * cos(i)", {"i": 3.0}, {"units": {"i": "deg"}}, "cos takes radians"),
    "a factor of safety": ("R / S", {"R": gr.Normal(200, 50)}, {}, "looks like a factor of safety"),
    "the least of two": ("min(F, 2 * R / S)", {"F": gr.Derived("R / S")}, {}, "like a factor of safety"),
    "MPa less kPa": ("R - S", {}, {"units": {"R": "MPa", "S": "kN/m²"}}, "converts nothing"),
    "MN against kN": (
        {"g": {"resistance": "R", "load": "S"}},
        {},
        {"units": {"R": "kN/m", "S": "MN/m"}},
        "converts nothing",
    ),
    "a decimal comma": ("R - S * max(k, 1,5)", {"k": 1.2}, {}, "reads 1,5 as two numbers"),
    "a comma in a product": ("min(1,5 * R, 400) - S", {}, {}, "reads 1,5 as two numbers"),
    "a comma in thousands": ("R - max(S,1,000) / 10", {}, {}, "reads 1,000 as two numbers"),
    "a comma in a depth": (
        "10 * at(R, 1,5) - S",
        {"R": field(z=2.0)},
        {"domain": gr.Domain(depth=3)},
        "reads 1,5 as two numbers",
    ),
    "log for base 10": ("0.9 - 4 * Cc * log((p + S) / p) + 0 * R", SETTLING, {}, "natural logarithm"),
    "a calendar year": (
        "R * where(year > 2050, 0.6, 1) - S",
        {"S": gr.yearly(S)},
        {"service_life": 50},
        "calendar year 2050",
    ),
    "decay under a load that is drawn once": (
        "R * (1 - 0.004 * year) - S",
        {"S": gr.Gumbel(80, cov=0.2)},
        {"service_life": 50},
        "'S' is a distribution of maxima",
    ),
    "the yearly input is not used": ("R - S", {"T": gr.yearly(S)}, {"service_life": 50}, "has no effect"),
    "a function that takes any input": (
        lambda **given: given["R"] - given["S"],
        {},
        {"service_life": 50},
        "has no effect",
    ),
}
REMARKED = {
    "a cov given as std": ("R - S", {"R": gr.LogNormal(200, std=0.2)}, {}, "give it as cov"),
    "a cov of 2%": ("R - S", {"S": gr.LogNormal(100, cov=2)}, {}, "For 2%, give 0.02"),
    "a bound that moves the mean": ("R - S", {"S": gr.Normal(100, 30, upper=120)}, {}, "upper truncates"),
    "scipy's loc taken for its scale": ("R - S", {"R": stats.lognorm(0.2, 130)}, {}, "Write scale=130"),
    "the same with no shape": ("R - S", {"S": stats.expon(100)}, {}, "Write scale=100"),
    "compression taken as negative": (
        {"g": {"resistance": "R", "load": "S"}},
        {"R": gr.Normal(200, 60), "S": gr.Normal(-100, 30)},
        {},
        "adds to the margin",
    ),
    "low water as a maximum": (
        lambda R, S, low: R + 20 * low - S,
        {"low": gr.Gumbel(-1, std=0.4, yearly=True)},
        {"service_life": 20},
        "its low values are the ones that fail",
    ),
    "a second load of maxima": (
        "R - S - T",
        {"S": gr.yearly(S), "T": gr.Gumbel(10, cov=0.3)},
        {"service_life": 50},
        "'T' is a distribution of maxima",
    ),
    "a yearly load that was measured": (
        "R - S",
        {"S": gr.yearly(S)},
        {"service_life": 5, "observations": [{"measured": "S", "value": 120, "std": 5}]},
        "give it under survived",
    ),
    "y taken for depth": (
        "10 * at(R, 1) - S",
        {"R": field(y=2.0, z=40.0)},
        {"domain": gr.Domain(depth=3, length=4, sections=4)},
        "faster along y",
    ),
    "one section for a whole quay": (
        "10 * R - S",
        {"R": field(y=20.0)},
        {"domain": gr.Domain(length=400, sections=1)},
        "at its centre alone",
    ),
}
SOUND = {
    "radians": ("R * tan(phi * pi / 180) - S / 2", {"phi": PHI}, {"units": {"phi": "deg"}}),
    "derived radians": ("R * tan(a) - S / 2", {"phi": PHI, "a": gr.Derived("phi / 57.3")}, {}),
    "an oscillation": ("R - S * (1 + 0.1 * sin(w * t))", {"w": 6.0, "t": 3.0}, {}),
    "a phase": ("R - S * (1 + 0.1 * cos(w * t + phi))", {"w": 4.0, "t": 3.0, "phi": 0.2}, {}),
    "Hansbo's drains": ("R * (1 - exp(-8 * cr / (log(30) - 0.75))) - S", {"cr": 2.0}, {}),
    "a named ln 10": ("0.9 - 4 * Cc * log((p + S) / p) / ten + 0 * R", SETTLING | {"ten": 2.3026}, {}),
    "N/mm and kN/m": ("R - S", {}, {"units": {"R": "N/mm", "S": "kN/m"}}),
    "a factor less one": ("R / S - 1", {}, {}),
    "a margin made relative": ("(R - S) / S", {}, {}),
    "a derived margin made relative": ("M / S", {"M": gr.Derived("R - S")}, {}),
    "a margin of two derivations": ("N / S", {"M": gr.Derived("R - S"), "N": gr.Derived("2 * M")}, {}),
    "one unit in two spellings": ("R - S", {}, {"units": {"R": "kPa", "S": "kN/m2"}}),
    "units that are converted": ("1000 * R - 900 * S", {}, {"units": {"R": "MPa", "S": "kPa"}}),
    "base 10": ("0.9 - 4 * Cc * log((p + S) / p) / log(10) + 0 * R", SETTLING, {}),
    "commas with no spaces": ("min(R,400,5*S) - where(S>1,1,0) * max(0,1) * S", {}, {}),
    "a depth and a position": (
        "10 * at(R, 1,5) - S",
        {"R": field(z=2.0, x=20.0)},
        {"domain": gr.Domain(depth=3, width=12)},
    ),
    "scipy's loc by name": ("R - S", {"S": stats.expon(loc=100)}, {}),
    "scipy's loc and scale": ("R - S", {"R": stats.lognorm(0.2, 10, 200), "S": stats.poisson(90, 5)}, {}),
    "a net load": ({"g": {"resistance": "R / 10", "load": "S - 110"}}, {}, {}),
    "a maximum that acts both ways": ({"a": "R - S", "b": "R + S - 200"}, {"S": gr.Gumbel(80, cov=0.2)}, {}),
    "low water as the maximum of its negative": ("R - 20 * fall - S", {"fall": gr.Gumbel(1, std=0.4)}, {}),
    "a guard far out": ("R - S", {"R": gr.Normal(200, 40, lower=0)}, {}),
    "a life of one year": ("R - S", {}, {"service_life": 1}),
    "decay under a lasting load": ("R * (1 - 0.004 * year) - S", {}, {"service_life": 50}),
    "the maximum of the whole life": (
        "R * (1 - 0.004 * year) - S",
        {"S": gr.Gumbel(80, cov=0.2, yearly=False)},
        {"service_life": 50},
    ),
    "any input, and the year among them": (
        lambda **given: given["R"] - given["S"] - given["year"] / 10,
        {},
        {"service_life": 50},
    ),
}


@pytest.mark.parametrize("name", DOUBTED)
def test_what_is_probably_a_mistake_is_suspect(name):
    model, inputs, options, words = DOUBTED[name]
    found = one(gr.monte_carlo(gr.Problem(model, {"R": R, "S": S} | inputs, **options), 200))
    assert found.status == "suspect" and words in found.message.item()


@pytest.mark.parametrize("name", REMARKED)
def test_a_second_reading_is_said_beside_the_number(name):
    model, inputs, options, words = REMARKED[name]
    found = result_of(model, {"R": R, "S": S} | inputs, **options)
    assert found.status == "ok" and words in found.message.item() and words in found.attrs["warnings"]


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_problem_gets_no_word(name):
    model, inputs, options = SOUND[name]
    problem = gr.Problem(model, {"R": R, "S": S} | inputs, **options)
    assert not problem.warnings and one(gr.form(problem, check_samples=0)).status == "ok"


@pytest.mark.parametrize("analysis", [gr.failure_probability, gr.form, gr.monte_carlo])
def test_a_margin_written_backwards(analysis):
    for model, asked in (("S - R", True), ("R - 2 * S", False)):
        message = one(analysis(gr.Problem(model, {"R": R, "S": S}))).message.item()
        assert ("Check the sign of the margin" in message) == asked


@pytest.mark.parametrize(("resistance", "load"), [("at(F, d)", "S / 10"), ("R", "at(F, d)")])
def test_a_reading_outside_the_domain_is_refused_only_by_an_analysis(resistance, load):
    inputs = {"R": R, "S": S, "F": field(z=2.0), "d": 9.0}
    problem = gr.Problem({"g": {"resistance": resistance, "load": load}}, inputs, domain=gr.Domain(depth=3))
    assert gr.evaluate(problem.with_value("d", 2.0)).status == "ok"
    with pytest.raises(gr.InputError, match="outside the domain"):
        gr.evaluate(problem)


def test_yearly_false_is_remembered_as_an_input_moves_and_travels():
    for given, status in (({}, "suspect"), ({"yearly": False}, "ok")):
        inputs = {"R": R, "S": gr.Gumbel(80, cov=0.2, **given)}
        problem = gr.Problem("R * (1 - 0.004 * year) - S", inputs, service_life=9).with_value("S", 70.0)
        assert one(gr.form(pickle.loads(pickle.dumps(problem)), check_samples=0)).status == status


def test_a_unit_that_a_built_in_model_does_not_take(command, tmp_path):
    study = (ROOT / "studies" / "clay_slope.toml").read_text("utf-8")
    (tmp_path / "s.toml").write_text(study.replace("su = { ", 'su = { unit = "MPa", '), "utf-8")
    assert "'su' is labelled MPa, but the model takes kPa" in command("check", "s.toml").out


def test_a_pf_given_as_the_target_beta():
    options = {"solve_for": "R", "between": (50, 400), "target_cov": 0.1}
    found = gr.calibrate(gr.Problem("R - S", {"R": R, "S": S}), target_beta=0.001, **options).squeeze()
    assert found.status == "suspect" and f"give {-ndtri(0.001):.2f}" in found.message.item()


def test_an_input_that_acts_only_in_some_years_is_not_called_idle():
    inputs = {"R": gr.Normal(11, 1), "X": gr.Normal(0, 1), "S": gr.Gumbel(3, cov=0.2, yearly=True)}
    found = gr.failure_probability(gr.Problem("R - S + X * (year == 7)", inputs, service_life=9))
    wide = np.sum(np.exp(-(U**2) / 2) * gumbel_above(11 + U[:, None] + U, 3, 0.2), axis=1) / 250.66
    chances = np.array([wide if year == 7 else gumbel_above(11 + U, 3, 0.2) for year in range(1, 10)])
    assert not found.attrs["warnings"] and agrees(found, curves(chances)[0][-1])
