"""Failures that typical samples do not show: a few bad years, and a rare event that has no slope."""

import numpy as np
import pytest
from scipy.special import ndtri

import georel as gr
from life_oracles import U, curves, gumbel_above
from mock_solver import program
from support import SEEDS, agrees, one, tail

INPUTS = {"R": gr.Normal(11, 1), "S": gr.Gumbel(3, cov=0.2, yearly=True)}
RARE = INPUTS | {"X": gr.Normal(0, 1)}
CAPACITY, AGAINST_S = {"capacity": {"pattern": r"R = (\S+)"}}, {"g": "capacity - S"}
WINDOW = "R * where(abs(year - 32) <= 2, where(X > 2.326, 0.4, 1), 1) - S"


def over_life(years, left, mean=11.0):
    """`left` is the share of the resistance that remains in a year."""
    return curves(np.array([gumbel_above((mean + U) * left(y), 3, 0.2) for y in range(1, years + 1)]))[0][-1]


def with_event(years, chance, left, mean=11.0):
    return chance * over_life(years, left, mean) + (1 - chance) * over_life(years, lambda _: 1, mean)


def in_window(year):
    return 0.4 if abs(year - 32) <= 2 else 1


def holds_or_says_so(found, truth, factor=1.5):
    found = one(found)
    return found.status != "ok" or abs(np.log(found.pf.item() / truth)) < np.log(factor)


@pytest.mark.parametrize("seed", SEEDS)
def test_five_bad_years_after_a_rare_event(seed):
    truth = with_event(50, tail(2.326), in_window)
    problem = gr.Problem(WINDOW, RARE, service_life=50)
    assert truth == pytest.approx(1.70e-3, rel=0.005)
    assert agrees(gr.failure_probability(problem, seed=seed), truth)
    assert holds_or_says_so(gr.form(problem, check_samples=0, seed=seed), truth)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [gr.sorm, gr.importance_sampling, gr.subset_simulation])
def test_the_other_methods_on_them(analysis):
    found = analysis(gr.Problem(WINDOW, RARE, service_life=50))
    assert holds_or_says_so(found, with_event(50, tail(2.326), in_window))


@pytest.mark.slow
def test_a_design_for_them():
    problem = gr.Problem(WINDOW, RARE, service_life=50)
    found = gr.calibrate(problem, solve_for="R", between=(9, 16), target_beta=3.5, target_cov=0.05).squeeze()
    reached = -ndtri(with_event(50, tail(2.326), in_window, found.value.item()))
    assert found.status == "ok" and reached == pytest.approx(3.5, abs=0.05)
    assert np.isnan(found.partial_factor).all() and "no partial factors" in found.message.item()


@pytest.mark.slow
def test_one_bad_year_in_a_long_life():
    problem = gr.Problem("R * where(year == 77, where(X > 3.5, 0.3, 1), 1) - S", RARE, service_life=120)
    truth = with_event(120, tail(3.5), lambda year: 0.3 if year == 77 else 1)
    assert agrees(gr.failure_probability(problem), truth)


@pytest.mark.slow
def test_each_sample_has_its_own_bad_year():
    inputs = INPUTS | {"T": gr.Uniform(0.5, 40.5)}
    problem = gr.Problem("R * where(abs(year - T) < 0.5, 0.5, 1) - S", inputs, service_life=40)
    truth = over_life(40, lambda year: 0.5 if year == 3 else 1)
    assert agrees(gr.failure_probability(problem), truth)
    assert holds_or_says_so(gr.form(problem, check_samples=0), truth)


@pytest.mark.parametrize("analysis", [gr.failure_probability, gr.form, gr.subset_simulation])
def test_a_rare_event_beside_a_field(analysis):
    su = gr.RandomField(gr.Normal(11, 0.18**-0.5), {"z": 2.0})
    model = "average(su, 0, 10) * where(X > 4, 0.25, 1) - S"
    inputs = {"su": su, "X": RARE["X"], "S": gr.Gumbel(3, cov=0.2)}
    found = analysis(gr.Problem(model, inputs, domain=gr.Domain(depth=10)))
    truth = with_event(1, tail(4), lambda _: 0.25)
    assert agrees(found, truth) if analysis is gr.failure_probability else holds_or_says_so(found, truth)


def test_a_yearly_load_that_fails_only_in_a_narrow_band():
    """As in resonance, so that no one threshold divides the safe years from the others."""
    problem = gr.Problem("R - S - where(abs(S - 5) < 0.05, 6, 0)", INPUTS, service_life=30)
    band = gumbel_above(np.clip(5 + U, 4.95, 5.05), 3, 0.2) - gumbel_above(5.05, 3, 0.2)
    chance = gumbel_above(11 + U, 3, 0.2) + band * (U > -5.95)
    assert agrees(gr.failure_probability(problem), curves(np.tile(chance, (30, 1)))[0][-1])


def test_form_through_a_cycle():
    problem = gr.Problem("R * (1 - 0.2 * sin(2 * pi * year / 7)) - S", INPUTS, service_life=60)
    found = one(gr.sorm(problem, check_samples=0))
    truth = over_life(60, lambda year: 1 - 0.2 * np.sin(2 * np.pi * year / 7))
    assert found.status == "ok" and found.pf.item() == pytest.approx(truth, rel=0.05)


def test_active_learning_sees_a_bad_year_in_a_function():
    def margin(R, S, year):
        return R * (0.55 if year == 7 else 1) - S

    found = gr.active_learning(gr.Problem(margin, INPUTS, service_life=12), max_evaluations=60)
    assert holds_or_says_so(found, over_life(12, lambda year: 0.55 if year == 7 else 1), 1.2)


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "words"), [(300, "jumps from one year"), (100, "every year of the life")])
def test_active_learning_tries_every_year_of_a_long_life(budget, words):
    def margin(R, S, year):
        return R - S - 5.0 * (year == 137)

    found = one(gr.active_learning(gr.Problem(margin, INPUTS, service_life=200), max_evaluations=budget))
    assert found.status == "suspect" and words in found.message.item()


@pytest.mark.slow
def test_active_learning_doubts_an_expression_that_tests_the_year():
    found = one(gr.active_learning(gr.Problem(WINDOW, RARE, service_life=50), max_evaluations=100))
    assert found.status == "suspect" and "steps with the year" in found.message.item()


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[:3])
def test_a_program_whose_bad_years_need_a_rare_input(tmp_path, seed):
    """It reads the year itself, so no expression gives the step away."""
    code = "values = [values[0] * (0.4 if abs(values[2] - 8) <= 1 and values[1] > 2.326 else 1)]"
    solver = program(tmp_path, "{{ R }} {{ X }} {{ year }}", code, outputs=CAPACITY, limit_states=AGAINST_S)
    found = gr.active_learning(gr.Problem(solver, RARE, service_life=12), max_evaluations=72, seed=seed)
    assert holds_or_says_so(found, with_event(12, tail(2.326), lambda year: 0.4 if abs(year - 8) <= 1 else 1))


@pytest.mark.parametrize("seed", SEEDS[:10])
def test_a_bad_year_that_middling_values_of_an_input_bring_on(seed):
    model = "R * where(year == 13, where(abs(X - 1.05) < 0.05, 0.3, 1), 1) - S"
    found = gr.failure_probability(gr.Problem(model, RARE, service_life=30), seed=seed)
    truth = with_event(30, tail(1) - tail(1.1), lambda year: 0.3 if year == 13 else 1)
    assert found.pf.item() == pytest.approx(truth, rel=4 * found.pf_cov.item())


def test_inputs_are_not_ranked_by_a_design_point_that_few_failures_lie_near():
    found = one(gr.failure_probability(gr.Problem(WINDOW, RARE, service_life=50)))
    assert np.isnan(found.importance).all() and "not ranked" in found.message.item()
