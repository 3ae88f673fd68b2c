"""The 23 published slopes."""

import numpy as np
import pytest

import georel as gr
from slope_sections import SLOPES, checked, factor, problem, published
from support import agrees, one

CHECKS = [
    (name, *kind)
    for name, entry in SLOPES.items()
    for kind in dict.fromkeys((own["method"], own["shape"]) for own in entry["published"])
]
ALLOWED = {"given": (0.015, 0.015), "circle": (0.02, 0.02), "any": (0.04, 0.02)}


@pytest.mark.parametrize(("name", "method", "shape"), CHECKS)
def test_the_factor_of_safety_is_in_the_published_range(name, method, shape):
    entries = [own for own in SLOPES[name]["published"] if own["shape"] == shape]
    values = [own["fs"] for own in entries if own["method"] == method]
    if (name, shape) == ("james_bay", "circle"):
        # Nearly all of it is undrained, so the methods agree. Only one search that missed the least circle
        # used Morgenstern and Price's.
        values = [own["fs"] for own in entries]
    search = {} if shape == "given" else {"shape": shape, "given_surface": None}
    found, (below, above) = factor(published(name, method=method, **search)), ALLOWED[shape]
    assert min(values) * (1 - below) <= found <= max(values) * (1 + above)


@pytest.mark.parametrize("name", [name for name in SLOPES if "bishop_circle" in SLOPES[name]["recomputed"]])
def test_bishops_least_circle_is_that_of_a_separate_calculation(name):
    found = factor(published(name, method="bishop", shape="circle", given_surface=None))
    assert found == pytest.approx(SLOPES[name]["recomputed"]["bishop_circle"], rel=0.01)


def test_james_bay_on_circles_says_that_a_wedge_is_lower():
    assert (
        "A free surface has a factor of safety of 1.15"
        in checked(published("james_bay", shape="circle")).message.item()
    )


def with_statistics(name, **changes):
    entry = SLOPES[name]
    inputs = {key: gr.Normal(own["mean"], own["std"]) for key, own in entry["random"].items()}
    return problem(
        published(name, inputs, method=entry["published"][0]["method"], shape="circle", **changes), inputs
    )


def critical_circle(name):
    """Fitted to the slices of the critical circle at the means."""
    found = gr.evaluate(with_statistics(name))
    x, y = found.slice_x.values, found.slice_elevation.values
    a, b, c = np.linalg.lstsq(np.column_stack([2 * x, 2 * y, 0 * x + 1]), x**2 + y**2)[0]
    return {"centre": [a, b], "radius": np.sqrt(c + a * a + b * b)}


@pytest.mark.parametrize("name", ["lash_terminal", "congress_street", "james_bay", "hassan_wolff"])
def test_the_probability_of_failure_on_the_published_surface(name):
    given = SLOPES[name].get("given_surface") or critical_circle(name)
    assert agrees(
        gr.failure_probability(with_statistics(name, given_surface=given)), SLOPES[name]["recomputed"]["pf"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["james_bay", "hassan_wolff"])
def test_a_search_in_every_sample_finds_more_failures(name):
    assert one(gr.failure_probability(with_statistics(name))).pf_lower > SLOPES[name]["recomputed"]["pf"]


@pytest.mark.slow
def test_the_probability_in_chos_random_field():
    inputs = {"clay.su": gr.RandomField(gr.LogNormal(23, cov=0.3), {"x": 40, "z": 4})}
    settings = published("cho_undrained", inputs, datum=10, method="bishop", shape="circle")
    found = one(gr.failure_probability(problem(settings, inputs), target_cov=0.03))
    assert agrees(found, 0.079)
