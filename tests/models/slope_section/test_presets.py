"""Factors of safety against published values and an independent search, and pf against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import lognorm, norm

import georel as gr
from analytic_fields import Wavy
from slip_oracle import Slope
from softground.clay_slope import clay_slope
from softground.embankment import embankment
from support import agrees, one

CUT = {"height": 5.0, "slope_ratio": 2.0, "base_depth": 5.0, "unit_weight": 20.0}
BANK = {
    "height": 3.0,
    "slope_ratio": 2.0,
    "base_depth": 10.0,
    "crest_width": 10.0,
    "fill_unit_weight": 19.0,
    "fill_friction_angle": 33.0,
    "fill_cohesion": 3.0,
}


def factor(model, **inputs):
    return model(**inputs)["slip"].resistance


def field(mean, **thetas):
    return gr.RandomField(gr.LogNormal(mean=mean, cov=0.3), scale_of_fluctuation=thetas)


def test_the_two_checked_slopes():
    assert factor(clay_slope, **CUT, su=23) == pytest.approx(1.354, rel=0.002)
    fill = {"fill_unit_weight": 20, "fill_friction_angle": 30, "fill_cohesion": 10}
    found = factor(embankment, **BANK | fill | {"height": 10, "slope_ratio": 1, "crest_width": 40}, su=500)
    assert found == pytest.approx(1.204, rel=0.003)


@pytest.mark.parametrize(
    ("angle", "number"), [(90, 0.261), (75, 0.219), (60, 0.191), (53, 0.181), (20, 0.181)]
)
def test_taylors_stability_numbers(angle, number):
    deep = {"slope_ratio": 1 / np.tan(np.radians(angle)), "base_depth": 100.0}
    assert 20 / (20 * 5 * factor(clay_slope, **CUT | deep, su=20)) == pytest.approx(number, rel=0.01)


def test_a_cutting_with_everything_against_thin_slices():
    found = factor(clay_slope, **CUT, su=12, su_gradient=1.5, water_level=2, surcharge=15)
    oracle = Slope(5, 2, 5, lambda x, y: 12 + 1.5 * (5 - y), water=2, surcharge=15)
    assert found == pytest.approx(oracle.least(200), rel=0.005)


@pytest.mark.parametrize(
    ("height", "ratio", "crest", "su", "water", "surcharge"),
    [(3, 2, 10, 9, 1.2, 10), pytest.param(10, 1, 1, 10, 0, 20, marks=pytest.mark.slow)],
    ids=["flooded", "entering the far face below the crest"],
)
def test_an_embankment_against_thin_slices(height, ratio, crest, su, water, surcharge):
    shape = {"height": height, "slope_ratio": ratio, "crest_width": crest, "base_depth": 5}
    found = factor(embankment, **BANK | shape, su=su, su_gradient=1, water_level=water, surcharge=surcharge)
    oracle = Slope(height, ratio, 5, lambda x, y: su - y, 19.0, crest, 33, 3, water, surcharge)
    assert found == pytest.approx(oracle.least(400), rel=0.01)


@pytest.mark.slow
def test_circles_find_a_seam_thinner_than_a_cell():
    su = gr.Layered(layers=[40, 2, 40], boundaries=[7.03, 7.1])
    found = gr.evaluate(gr.Problem("clay_slope", CUT | {"su": su})).factor_of_safety.item()
    oracle = Slope(5, 2, 2.1, lambda x, y: np.where(y < -2.03, 2, 40))
    assert found == pytest.approx(oracle.least(1500), rel=0.01)


def test_an_embankment_slips_to_its_weaker_side():
    left, right = (factor(embankment, **BANK, su=Wavy(np.array([15.0]), 0.0, tilt)) for tilt in (0.3, -0.3))
    assert left == pytest.approx(right, rel=1e-9) and left < 0.9 * factor(embankment, **BANK, su=15)


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, max_examples=6, deadline=None, database=None)
@given(seed=st.integers(0, 999), bank=st.booleans(), moving=st.booleans())
def test_any_draw_is_finite_and_independent_of_its_batch(seed, bank, moving):
    rng, model = np.random.default_rng(seed), embankment if bank else clay_slope
    usual = (BANK if bank else CUT) | {"su": 15.0, "su_gradient": 1.0, "water_level": 1.0, "surcharge": 10.0}
    fixed = [] if moving else ["height", "slope_ratio", "base_depth", "crest_width"]
    drawn = {
        name: own * rng.choice([-0.5, 0, 0.7, 1, 3], 5) for name, own in usual.items() if name not in fixed
    }
    together = factor(model, **usual | drawn)
    assert np.isfinite(together).all()
    alone = factor(model, **usual | {name: own[2] for name, own in drawn.items()})
    assert together[2] == pytest.approx(alone, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("clay_slope", {"unit_weight": 6.0}, "total unit weight"),
        ("clay_slope", {"slope_ratio": 30.0}, "not in degrees"),
        ("embankment", {"fill_cohesion": 0.0}, "skin of its face"),
    ],
)
def test_a_likely_mistake_is_a_warning(model, changes, message):
    inputs = (CUT if model == "clay_slope" else BANK) | {"su": 20.0} | changes
    assert message in gr.evaluate(gr.Problem(model, inputs)).attrs["warnings"]


def test_even_random_strength_gives_the_closed_form_and_its_pictures():
    problem = gr.Problem("clay_slope", CUT | {"su": gr.LogNormal(mean=35, cov=0.3)})
    truth = lognorm(np.sqrt(np.log(1.09)), scale=35 / np.sqrt(1.09)).cdf(23 / 1.354)
    form = gr.form(problem)
    assert one(form).status == "ok" and one(form).pf == pytest.approx(truth, rel=0.01)
    (circle,) = gr.plot.mechanism(form).collections[-1].get_segments()
    assert circle[:, 1].max() == pytest.approx(10, abs=0.02)
    assert len(gr.plot.failures(problem).collections[-1].get_segments()) > 100


@pytest.mark.slow
def test_two_layers_under_a_random_boundary_against_quadrature():
    """F is in proportion to the clay's strength, as the lower layer is too strong to be cut."""
    inputs = {"clay": gr.LogNormal(mean=26, cov=0.2), "depth": gr.Normal(mean=7, std=0.7)}
    su = gr.Layered(layers=["clay", 2000.0], boundaries=["depth"])
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    needed = [1 / Slope(5, 2, 2 + 0.7 * node, lambda x, y: 1 + 0 * y).least(60) for node in nodes]
    truth = weights @ lognorm(np.sqrt(np.log(1.04)), scale=26 / np.sqrt(1.04)).cdf(needed) / weights.sum()
    assert agrees(
        gr.failure_probability(gr.Problem("clay_slope", CUT | inputs | {"su": su}), target_cov=0.03), truth
    )


@pytest.mark.slow
def test_a_random_height_against_the_closed_form():
    needed = brentq(lambda height: factor(embankment, **BANK | {"height": height}, su=15) - 1, 2, 8)
    problem = gr.Problem("embankment", BANK | {"su": 15.0, "height": gr.Normal(mean=3.5, std=0.4)})
    assert one(gr.form(problem)).beta == pytest.approx((needed - 3.5) / 0.4, abs=0.05)


@pytest.mark.slow
def test_the_checked_slope_in_a_random_field():
    found = one(gr.monte_carlo(gr.Problem("clay_slope", CUT | {"su": field(23, x=40, z=4)}), 60_000))
    # Brute force gives 0.076 to 0.082, by the circles that it tries. benchmarks/slopes.py has one such run.
    error = np.sqrt(0.079 * (1 - 0.079) / 60_000)
    assert found.status == "ok" and 0.076 - 4 * error < found.pf < 0.082 + 4 * error


@pytest.mark.slow
def test_form_combines_the_circles_that_one_design_point_misses():
    problem = gr.Problem("clay_slope", CUT | {"su": field(24, z=2.0)})
    form, sampled = one(gr.form(problem)), one(gr.monte_carlo(problem, 200_000))
    assert sampled.pf > 1.5 * norm.sf(form.beta)  # the ratio is 1.65, with a standard error of 0.02
    assert form.status == "ok" and sampled.pf_lower / 1.5 < form.pf < sampled.pf_upper * 1.5


@pytest.mark.slow
def test_form_is_right_or_says_that_it_is_not():
    """In such thin layers its pf is about twice too high, and it is `suspect` beyond a factor of 1.5."""
    problem = gr.Problem("clay_slope", CUT | {"su": field(23, z=0.5)})
    form, sampled = one(gr.form(problem)), one(gr.monte_carlo(problem, 200_000))
    assert form.status == "suspect" or sampled.pf_lower / 1.5 < form.pf < sampled.pf_upper * 1.5
