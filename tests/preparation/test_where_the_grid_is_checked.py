"""The grid must serve the failures in question: in a late year, given measurements, and on a curve."""

import numpy as np
import pytest

import georel as gr
from support import agrees, one, tail

SU = gr.RandomField(gr.Normal(20, 4), {"z": 2.0})
Z = np.linspace(0, 3, 1201)
COVARIANCE = 16 * np.exp(-np.abs(Z[:, None] - Z))


def window(bottom):
    weights = np.where((Z == 0) | np.isclose(Z, bottom), 0.5, bottom > Z)
    return weights / weights.sum()


@pytest.mark.parametrize(
    ("bottom", "measured", "std"),
    [
        (3.0, {f"at(su, {z})": 1.0 * np.isclose(Z, z) for z in np.arange(7) / 2}, 0.1),
        (2.8, {"average(su, 0, 3)": window(3.0)}, 0.02),
    ],
    ids=["vanes", "an average"],
)
def test_the_little_scatter_that_measurements_leave(bottom, measured, std):
    rows, own = np.array(list(measured.values())), window(bottom)
    between = rows @ COVARIANCE @ own
    explained = between @ np.linalg.solve(rows @ COVARIANCE @ rows.T + std**2 * np.eye(len(rows)), between)
    load = 20 - 3 * np.sqrt(own @ COVARIANCE @ own - explained)
    seen = [{"measured": text, "value": 20.0, "std": std} for text in measured]
    problem = gr.Problem(
        f"average(su, 0, {bottom}) - {load}", {"su": SU}, domain=gr.Domain(depth=3), observations=seen
    )
    found = one(gr.failure_probability(problem))
    assert found.status == "ok" and found.beta.item() == pytest.approx(3, rel=0.012)


@pytest.mark.slow
def test_a_reading_that_only_a_late_year_makes():
    model = "where(year < 3, average(su, 0, 4) - 5, at(su, d) - at(su, d + 0.1) + 5)"
    problem = gr.Problem(model, {"su": SU, "d": gr.Uniform(1, 3)}, domain=gr.Domain(depth=4), service_life=3)
    assert agrees(gr.monte_carlo(problem, 100_000), tail(5 / 4 / np.sqrt(2 - 2 * np.exp(-0.1))))


def test_the_compliance_of_a_modulus_that_grows_with_depth():
    modulus = gr.RandomField(gr.LogNormal(10, cov=0.3), {}, mean=[(0, 0.5), (10, 20)])
    compliance, sigma = np.log(40) / 19.5, np.log(1.09) ** 0.5
    limits = {"g": {"resistance": compliance * np.exp(3 * sigma + sigma**2 / 2), "load": "average(c, 0, 10)"}}
    problem = gr.Problem(limits, {"E": modulus, "c": gr.Derived("1 / E")}, domain=gr.Domain(depth=10))
    assert gr.evaluate(problem)["load"].item() == pytest.approx(compliance, rel=0.003)
    assert agrees(gr.failure_probability(problem), tail(3))
