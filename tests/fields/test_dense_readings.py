"""Fields that are conditioned on whole soundings, against Gaussian conditioning on every reading."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.special import ndtr

import georel as gr
from georel.fields import conditional_mean
from georel.inputs.kinds import Measurements
from support import SEEDS, agrees, one, tail

MODELS = {
    "exponential": lambda t: np.exp(-2 * abs(t)),
    "squared_exponential": lambda t: np.exp(-np.pi * t**2),
}
DEPTHS = np.arange(1, 501) / 50


def correlation(a, b, thetas, model="exponential"):
    lags = [np.abs(a[:, None, i] - b[:, i]) / thetas.get(axis, np.inf) for i, axis in enumerate("xyz")]
    return np.prod([MODELS[model](lag) for lag in lags], axis=0)


def places_of(holes, depths=DEPTHS):
    return np.array([(x, y, z + 0.003 * number) for number, (x, y) in enumerate(holes) for z in depths])


def given_readings(places, scores, thetas, read, noise, model="exponential"):
    """The mean and std of the normal field at a depth, or of its average between two, on the centre line."""
    z = np.array([read]) if np.isscalar(read) else np.linspace(*read, 1501)
    weights, wanted = (
        np.r_[0.5, np.ones(1499), 0.5] / 1500 if len(z) > 1 else np.ones(1),
        np.c_[0 * z, 0 * z, z],
    )
    root = np.linalg.cholesky(correlation(places, places, thetas, model) + noise**2 * np.eye(len(places)))
    white = solve_triangular(root, correlation(places, wanted, thetas, model) @ weights, lower=True)
    variance = weights @ correlation(wanted, wanted, thetas, model) @ weights - white @ white
    return white @ solve_triangular(root, scores, lower=True), variance**0.5


def at_beta_three(
    read, thetas, domain, holes=((0, 0),), seed=0, noise=0.02, model="exponential", scatter=0.0
):
    places = places_of(holes)
    root = np.linalg.cholesky(correlation(places, places, thetas, model) + noise**2 * np.eye(len(places)))
    scores = root @ np.random.default_rng(seed).standard_normal(len(places))
    mean, std = given_readings(places, scores, thetas, read, noise, model)
    readings = Measurements(places[:, 2], 20 + 4 * scores, places[:, 0], places[:, 1], noise)
    su = gr.RandomField(gr.Normal(20, 4), thetas, correlation=model, measurements=readings)
    load = 20 + 4 * mean - 3 * np.hypot(4 * std, scatter)
    model = f"at(su, {read}) - q" if np.isscalar(read) else f"average(su, {read[0]}, {read[1]}) - q"
    return gr.Problem(model, {"su": su, "q": gr.Normal(load, scatter) if scatter else load}, domain=domain)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("read", [3.0, (0, 3)])
def test_a_sounding_at_two_centimetres(read, seed):
    problem = at_beta_three(read, {"z": 2.0}, gr.Domain(depth=10), seed=seed)
    assert agrees(gr.failure_probability(problem, seed=seed), tail(3))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("depth", [4.0, 10.0])
def test_a_thin_lens_is_read_at_its_own_strength(depth, seed):
    sigma, places = np.log(1.04) ** 0.5, places_of([(0, 0)])
    values = np.where(np.abs(DEPTHS - 3.11) < 0.08, 12.0, 20.0)
    mean, std = given_readings(places, np.log(values / 20) / sigma + sigma / 2, {"z": 2.0}, 3.11, 0.02)
    readings = Measurements(DEPTHS, values, 0 * DEPTHS, 0 * DEPTHS, 0.02)
    su = gr.RandomField(gr.LogNormal(20, cov=0.2), {"z": 2.0}, measurements=readings)
    inputs = {"su": su, "q": gr.LogNormal(11, cov=0.1)}
    problem = gr.Problem({"g": {"resistance": "at(su, 3.11)", "load": "q"}}, inputs, domain=gr.Domain(depth))
    gap = np.log(20 / 11) + sigma * mean - sigma**2 / 2 + np.log(1.01) / 2
    assert agrees(
        gr.failure_probability(problem, seed=seed), ndtr(-gap / np.hypot(sigma * std, np.log(1.01) ** 0.5))
    )
    assert gr.evaluate(problem).resistance.item() == pytest.approx(12, rel=0.01)


PLANE = {"z": 2.0, "x": 30.0}, gr.Domain(depth=6, width=10)


@pytest.mark.parametrize(
    ("read", "thetas", "domain", "options"),
    [
        (3.071, *PLANE, {}),
        (3.071, *PLANE, {"holes": [(2, 0)]}),
        ((0, 3), *PLANE, {"holes": [(2, 0)], "seed": 1}),
        ((2.5, 3), {"z": 2.0}, gr.Domain(depth=3), {}),
        ((0, 3), {"z": 2.0}, gr.Domain(depth=6), {"model": "squared_exponential"}),
        (1.234, *PLANE, {"holes": [(0, 0), (4, 0), (-6, 0)], "noise": 0.1, "scatter": 0.3}),
    ],
    ids=["at the hole", "beside it", "a window beside it", "at the bottom", "smooth", "three holes"],
)
def test_other_sites(read, thetas, domain, options):
    found = one(gr.form(at_beta_three(read, thetas, domain, **options)))
    assert found.status == "ok" and found.beta.item() == pytest.approx(3, rel=0.012)
    assert np.isfinite(found.design_field_su).all()


def test_readings_that_must_stay_pooled_make_the_result_suspect(monkeypatch):
    monkeypatch.setattr("georel.fields.conditioning._MOST", 60)
    found = one(gr.form(at_beta_three((0, 3), *PLANE)))
    assert found.status == "suspect" and "pooling them" in found.message.item()


@pytest.mark.parametrize("model", MODELS)
def test_conjugate_gradients_give_the_mean_of_a_direct_solution(monkeypatch, model):
    monkeypatch.setattr(conditional_mean, "_SLAB", 90)
    thetas, places = {"z": 1.5, "x": 30.0, "y": 50.0}, places_of([(0, 0), (1, 0.5), (9, -4)], DEPTHS[:200])
    covariance = correlation(places, places, thetas, model) + 0.05**2 * np.eye(len(places))
    scores = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(len(places))
    wanted = np.random.default_rng(1).uniform([-5, -5, 0], [10, 5, 5], (50, 3))
    mean = conditional_mean.conditional_mean([(1, thetas)], MODELS[model], places, scores[:, None], 0.05**2)
    direct = correlation(wanted, places, thetas, model) @ np.linalg.solve(covariance, scores)
    assert mean(wanted[:, 0], wanted[:, 2], wanted[:, 1])[:, 0] == pytest.approx(direct, abs=1e-4)
