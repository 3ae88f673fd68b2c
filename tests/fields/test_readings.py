"""Whatever a model reads of a field has the right joint distribution, or the result says that it may not."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import georel as gr
from field_oracles import CORRELATIONS, Reading, correlations, random_reading, weakest_point_pf
from georel.inputs.kinds import Measurements, TrendError
from support import agrees, one, tail

quick = settings(derandomize=True, max_examples=25, deadline=None, database=None)
SU = gr.Normal(20, 4)


def linear(readings, weights, thetas, domain, beta, model="exponential", **options):
    """A sum of readings against the threshold that gives `beta`."""
    spread = 4 * np.sqrt(weights @ correlations(readings, thetas, model) @ weights)
    limit = 20 * sum(weights) - beta * spread

    def margin(su: gr.Field):
        return sum(w * reading.of(su) for w, reading in zip(weights, readings, strict=True)) - limit

    return gr.Problem(margin, {"su": gr.RandomField(SU, thetas, correlation=model)}, domain=domain, **options)


def index(problem):
    result = one(gr.form(problem, check_samples=0))
    assert result.status == "ok", result.message.item()
    return result.beta.item()


TILT = [Reading((0, 2), (0, 3)), Reading((-2, 0), (0, 3))], np.array([1, -1]), {"x": 40.0, "z": 2.0}


def test_the_tilt_of_a_raft_is_the_same_in_any_domain():
    betas = [index(linear(*TILT, gr.Domain(depth, width), 3)) for depth, width in ((6, 60), (6, 8), (11, 23))]
    assert betas[0] == pytest.approx(3, rel=0.007)
    assert betas == pytest.approx([betas[0]] * 3, rel=1e-9)
    assert agrees(gr.failure_probability(linear(*TILT, gr.Domain(6, 60), 3)), tail(3))


@pytest.mark.parametrize("vectorized", [True, False])
def test_the_difference_of_two_near_points(vectorized):
    readings = [Reading((1, 1), (0, 0)), Reading((-1, -1), (0, 0))]
    problem = linear(readings, np.array([1, -1]), {"x": 60.0}, gr.Domain(width=100), 3, vectorized=vectorized)
    assert index(problem) == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("width", [20, 21, 23])
def test_an_average_on_the_centre_line(width):
    problem = linear([Reading((0, 0), (0, 3))], np.ones(1), {"x": 10.0, "z": 2.0}, gr.Domain(6, width), 4)
    assert index(problem) == pytest.approx(4, rel=0.005)


def arc(count):
    angles = np.linspace(0, np.pi, count)
    x, z = 5 * np.cos(angles), 5 * np.sin(angles)
    return x, z, np.exp(-2 * np.abs(x[:, None] - x) / 10 - 2 * np.abs(z[:, None] - z))


@pytest.mark.parametrize("vectorized", [True, False])
def test_the_mean_of_points_on_a_half_circle(vectorized):
    x, z, rho = arc(200 if vectorized else 30)

    def margin(su: gr.Field):
        values = su.at(z=z[:, None], x=x[:, None]) if vectorized else su.at(z=z, x=x)
        return values.mean(axis=0) - (20 - 3.8 * 4 * np.sqrt(rho.mean()))

    inputs = {"su": gr.RandomField(SU, {"x": 10.0, "z": 1.0})}
    result = one(gr.form(gr.Problem(margin, inputs, domain=gr.Domain(6, 12), vectorized=vectorized)))
    assert result.beta == pytest.approx(3.8, rel=1e-4)
    shown = result.design_field_su
    towards = np.exp(
        -2 * np.abs(shown.x.values[:, None, None] - x) / 10 - 2 * np.abs(shown.z.values[:, None] - z)
    )
    assert shown.values == pytest.approx(20 - 3.8 * 4 * towards.mean(axis=-1) / np.sqrt(rho.mean()), abs=0.01)


def test_the_weakest_of_200_depths():
    z, spread = np.linspace(0.025, 5, 200), np.sqrt(np.log(1.09))
    truth = weakest_point_pf((np.log(2.2 * z / 25) + spread**2 / 2) / spread, np.exp(-0.025), cells=400)
    assert truth == pytest.approx(1.33e-2, rel=0.04)

    def slope(su: gr.Field):
        return (su.at(z=z[:, None]) / (2.2 * z[:, None]) - 1).min(axis=0)

    inputs = {"su": gr.RandomField(gr.LogNormal(25, cov=0.3), {"z": 2.0})}
    assert agrees(gr.monte_carlo(gr.Problem(slope, inputs, domain=gr.Domain(depth=5)), 50_000), truth)


@pytest.mark.slow
@quick
@given(
    seed=st.integers(0, 10**6),
    model=st.sampled_from(list(CORRELATIONS)),
    theta_x=st.floats(5, 80),
    theta_z=st.floats(1.5, 5),
    width=st.floats(10, 70),
    signs=st.lists(st.sampled_from([-1.0, 1.0, 0.5]), min_size=1, max_size=3),
)
def test_any_sum_of_points_and_windows(seed, model, theta_x, theta_z, width, signs):
    rng = np.random.default_rng(seed)
    readings, thetas = [random_reading(rng, 5, 10) for _ in signs], {"x": theta_x, "z": theta_z}
    problem = linear(readings, np.array(signs), thetas, gr.Domain(6, width), 3.5, model)
    assert index(problem) == pytest.approx(3.5, rel=0.01)


@pytest.mark.slow
@quick
@given(
    seed=st.integers(0, 10**6),
    model=st.sampled_from(list(CORRELATIONS)),
    points=st.sampled_from([1, 2, 25]),
    noise=st.sampled_from([0.0, 0.3]),
    trend_error=st.sampled_from([0.0, 0.5]),
    sections=st.sampled_from([1, 2]),
)
def test_points_and_a_window_under_a_trend_and_readings(seed, model, points, noise, trend_error, sections):
    rng, thetas = np.random.default_rng(seed), {"x": 15.0, "z": 2.0}
    x, z = rng.uniform(-4, 4, points + 3), np.append(rng.uniform(0, 6, points), [1.0, 2.7, 4.1])
    readings = [Reading((0.5, 0.5), (1.5, 3.5))] + [
        Reading((a, a), (b, b)) for a, b in zip(x, z, strict=True)
    ]
    depths, weights = np.append(2.5, z), rng.normal(size=points + 1)
    means, values = 10 + 2 * depths, 10 + 2 * z[-3:] + 3 * rng.normal(size=3)
    covariance = correlations(readings, thetas, model)
    gain = np.linalg.solve(covariance[-3:, -3:] + noise**2 * np.eye(3), covariance[-3:, :-3]).T
    shape = trend_error * depths / 6
    left = (
        covariance[:-3, :-3] - gain @ covariance[-3:, :-3] + np.outer(*[shape[:-3] - gain @ shape[-3:]] * 2)
    )
    limit = weights @ (means[:-3] + gain @ (values - means[-3:])) - 3 * 3 * np.sqrt(weights @ left @ weights)

    def margin(su: gr.Field):
        at_points = su.at(z=z[:points, None], x=x[:points, None])
        return weights[0] * readings[0].of(su) + weights[1:] @ at_points - limit

    su = gr.RandomField(
        gr.Normal(10, 3),
        thetas | {"y": 1e9},
        correlation=model,
        mean=[(0, 10), (6, 22)],
        measurements=Measurements(z[-3:], values, x[-3:], np.zeros(3), noise),
        trend_error=TrendError(np.array([0.0, 6.0]), np.array([[0.0, trend_error]])),
    )
    problem = gr.Problem(margin, {"su": su}, domain=gr.Domain(6, 9, length=10, sections=sections))
    assert index(problem) == pytest.approx(3, rel=0.01)


def test_correlated_fields_at_scattered_points():
    x, z, rho = arc(40)
    lags = np.exp(-2 * np.abs(z[:, None] - z) / 3)
    # su takes the share 0.6² of its variance from the smoother field.
    variance = (0.36 * lags + 0.64 * rho + lags + 2 * 0.6 * lags).mean()

    def margin(su: gr.Field, other: gr.Field):
        both = su.at(z=z[:, None], x=x[:, None]) + other.at(z=z[:, None])
        return both.mean(axis=0) - (40 - 3 * 4 * np.sqrt(variance))

    inputs = {"su": gr.RandomField(SU, {"x": 10.0, "z": 1.0}), "other": gr.RandomField(SU, {"z": 3.0})}
    result = one(
        gr.form(gr.Problem(margin, inputs, domain=gr.Domain(6, 12), correlations={("su", "other"): 0.6}))
    )
    assert result.beta == pytest.approx(3, rel=1e-4)
    alone = np.array([(0.36 * lags + 0.64 * rho).mean(), lags.mean()])
    assert result.importance.values == pytest.approx(alone / alone.sum(), abs=0.01)


def moving_pair(gap, domain, **options):
    """The difference of two points whose place is random. Its distribution does not depend on the place."""
    limit = 3 * 4 * np.sqrt(2 - 2 * np.exp(-2 * gap / 60))

    def margin(su: gr.Field, place):
        return limit - (su.at(x=place + gap) - su.at(x=place))

    inputs = {"su": gr.RandomField(SU, {"x": 60.0}), "place": gr.Uniform(-3, 2)}
    return gr.Problem(margin, inputs, domain=domain, **options)


@pytest.mark.parametrize("width", [12, 100])
def test_the_grid_is_refined_where_positions_are_random(width):
    result = one(gr.subset_simulation(moving_pair(2.0, gr.Domain(width=width))))
    assert agrees(result, tail(3))
    assert result.field_spacing.sel(axis="x").item() < 0.15


def test_a_grid_that_cannot_be_made_fine_enough_is_doubted():
    result = one(gr.monte_carlo(moving_pair(1e-3, gr.Domain(width=10)), 200))
    assert result.status == "suspect"
    assert float(re.search(r"spacing = \{ x = (\S+) \}", result.message.item())[1]) < 1e-3


def test_what_is_read_only_under_a_rare_load():
    spread = 4 * np.sqrt(2 - 2 * np.exp(-2 * 0.5 / 60))

    def margin(su: gr.Field, load):
        if load < 2.5:
            return 3.5 - load + 0 * su.at(x=0.0)
        return 1 + (su.at(x=7.5) - su.at(x=7.0)) / spread

    inputs = {"su": gr.RandomField(SU, {"x": 60.0}), "load": gr.Normal(0, 1)}
    problem = gr.Problem(margin, inputs, domain=gr.Domain(width=100), vectorized=False)
    assert agrees(gr.subset_simulation(problem, 3000), tail(2.5) * tail(1))


def test_a_position_that_moves_only_in_the_tail():
    def margin(su: gr.Field, scour):
        try:
            return su.at(z=1 + np.maximum(scour - 9, 0) / 100) - 8
        except Exception:
            return scour * np.nan

    inputs = {"su": gr.RandomField(SU, {"z": 2.0}), "scour": gr.Normal(0, 1)}
    assert agrees(gr.failure_probability(gr.Problem(margin, inputs, domain=gr.Domain(depth=6))), tail(3))


def test_a_derived_reading_is_sampled_with_its_own_law():
    inputs = {"su": gr.RandomField(SU, {"x": 60.0}), "step": gr.Derived("at(su, 0, 1) - at(su, 0, -1)")}
    drawn = gr.sample(gr.Problem("step + 9", inputs, domain=gr.Domain(width=100)), 5000)
    assert drawn.step.var() == pytest.approx(32 * (1 - np.exp(-4 / 60)), rel=4 * np.sqrt(2 / 5000))
    assert drawn.x.values == pytest.approx(np.linspace(-50, 50, 17))


def test_the_partial_factor_of_a_field_is_that_of_what_the_model_reads():
    inputs = {"su": gr.RandomField(SU, {"z": 1.0}), "q": 10.0}
    problem = gr.Problem("average(su, 0, 5) - q", inputs, domain=gr.Domain(depth=6))
    result = gr.calibrate(problem, solve_for="q", between=[12, 19], target_beta=2.0, target_cov=0.1)
    assert result.partial_factor.item() == pytest.approx(result.value.item() / 20, rel=1e-4)


@pytest.mark.parametrize(("x", "z"), [(0.0, 2.0), (0.0, 2.000001), (30.0, 2.0)])
def test_exact_readings_that_conflict_are_named(x, z):
    readings = Measurements(np.array([2.0, z]), np.array([12.0, 24.0]), np.array([0.0, x]), np.zeros(2), 0.0)
    su = gr.RandomField(gr.LogNormal(18, cov=0.3), {"z": 2.0}, measurements=readings)
    with pytest.raises(gr.InputError, match=r"conflict: 12 at z = 2.*24 at z = 2.*noise"):
        gr.Problem("at(su, 2) - 10", {"su": su}, domain=gr.Domain(depth=5))


def test_a_fields_doubts_reach_every_analysis():
    su = gr.RandomField(SU, {"z": 2.0}, doubts=("The fit is poor.",))
    problem = gr.Problem("at(su, 1) - q", {"su": su, "q": 12.0}, domain=gr.Domain(depth=2))
    results = [method(problem) for method in (gr.evaluate, gr.form, gr.failure_probability, gr.morris)]
    results.append(gr.calibrate(problem, solve_for="q", between=[10, 19], target_beta=1.0, target_cov=0.1))
    for result in results:
        assert result.status.item() == "suspect"
        assert "The fit is poor." in result.message.item()
