"""FORM and SORM on outputs that are rounded or noisy, against the same model without the noise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import georel as gr
from mock_solver import program
from support import SEEDS, one, standard

INPUTS = {"su": gr.LogNormal(20, cov=0.2), "load": gr.Gumbel(45, cov=0.15), "k": gr.LogNormal(1, cov=0.1)}
MODELS = {
    "an output": lambda r: lambda su, load, k: r(5.14 * su) * k - load,
    "a part of the resistance": lambda r: lambda su, load, k: r(3 * su * k) + 2 * su - load,
    "the inputs": lambda r: lambda su, load, k: 5.14 * r(su) * r(2 * k) - 2 * load,
    "a factor of safety": lambda r: lambda su, load, k: k * r(5.14 * su / load) - 1,
}


def to_digits(digits):
    return lambda values: np.char.mod(f"%.{digits - 1}e", values).astype(float)


def unchecked(analysis, model, inputs=INPUTS, seed=0, **options):
    return one(analysis(gr.Problem(model, inputs, **options), check_samples=0, seed=seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("digits", [4, 5])
def test_a_program_that_prints_few_digits(tmp_path, digits, seed):
    solver = program(tmp_path, "{{ su }}", f"values = [float('%.{digits - 1}e' % (5.14 * values[0]))]")
    found = unchecked(gr.form, solver, {name: INPUTS[name] for name in ("su", "load")}, seed)
    assert found.status == "ok" and found.pf.item() == pytest.approx(8.14e-4, rel=0.02)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(MODELS)), st.integers(2, 9), st.sampled_from([gr.form, gr.sorm]), st.integers(0, 99)
)
def test_any_rounding_is_stepped_over_or_doubted(name, digits, analysis, seed):
    found = unchecked(analysis, MODELS[name](to_digits(digits)), seed=seed)
    exact = unchecked(analysis, MODELS[name](np.asarray))
    assert found.status == "ok" or digits == 2
    assert found.status != "ok" or found.beta.item() == pytest.approx(exact.beta.item(), abs=0.06)


@pytest.mark.parametrize("analysis", [gr.form, gr.sorm])
def test_the_rounded_average_of_a_field(analysis):
    def model(rounded):
        def margin(su: gr.Field, load):
            return rounded(5.14 * su.average((0, 3))) - load

        return margin

    inputs = {"su": gr.RandomField(gr.LogNormal(20, cov=0.3), {"z": 2.0}), "load": INPUTS["load"]}
    found, exact = (
        unchecked(analysis, model(own), inputs, domain=gr.Domain(depth=3))
        for own in (to_digits(4), np.asarray)
    )
    assert found.status == "ok" and found.beta.item() == pytest.approx(exact.beta.item(), abs=0.04)


def test_a_solver_that_stops_at_a_tolerance():
    def bisected(target):
        low, high = np.zeros_like(target), np.full_like(target, 512.0)
        for _ in range(12):
            middle = (low + high) / 2
            low, high = np.where(middle < target, middle, low), np.where(middle < target, high, middle)
        return (low + high) / 2

    found, exact = (unchecked(gr.form, MODELS["an output"](own)) for own in (bisected, np.asarray))
    assert found.status == "ok" and found.beta.item() == pytest.approx(exact.beta.item(), abs=0.01)


def test_one_digit_is_too_few():
    problem = gr.Problem(lambda su, load, k: to_digits(1)(5.14 * su) - load, INPUTS)
    found = one(gr.form(problem, check_samples=0))
    assert found.status != "ok" and "failure_probability" in found.message.item()


@pytest.mark.parametrize("margin", ["3 - a - 0.3 * abs(b - 0.2)", "max(3 - a, 2.9 - a - 0.2 * b)"])
def test_a_kink_is_not_taken_for_noise(margin):
    exact = 2.94 / 1.09**0.5 if "abs" in margin else 3.0
    for seed in range(5):
        found = one(gr.form(standard(margin), check_samples=0, seed=seed))
        assert found.status == "ok" and found.beta.item() == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("std", [0.05, 0.1, 0.3])
def test_a_level_that_is_rounded_to_about_its_own_spread(std):
    inputs = {"z": gr.Normal(125.5, std), "w": gr.Normal(125.5 - 4.5 * std, std)}
    found = unchecked(gr.form, lambda z, w: np.round(z, 1) - w, inputs)
    assert found.status == "suspect" and "print more digits" in found.message.item()


def test_a_ripple_is_not_taken_for_curvature():
    found = unchecked(gr.sorm, "k * 5.14 * su * (1 + 0.002 * sin(20 * su)) - load")
    assert found.status == "suspect" and "too rough for its curvatures" in found.message.item()
