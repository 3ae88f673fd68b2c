"""What must hold of the least F of any section, and slips that are easily missed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import lognorm

import georel as gr
from slip_oracle import Slope
from slope_sections import CLAY, SAND, checked, factor, moved, plain, random_section
from support import agrees, one

some = settings(derandomize=True, max_examples=8, deadline=None, database=None)
sections = st.builds(
    lambda seed, shape: random_section(seed) | {"shape": shape},
    st.integers(0, 9999),
    st.sampled_from(["any", "circle"]),
)
SEARCH = 0.005
"""How near two searches of one section come to each other."""


@some
@given(sections)
def test_a_mirror_image_has_the_same_factor(section):
    assert factor(moved(section, -1)) == pytest.approx(factor(section), rel=1e-9)


@some
@given(sections, st.floats(-1e5, 1e5), st.floats(-500, 3000))
def test_shifting_the_section_changes_nothing(section, right, up):
    assert factor(moved(section, 1, right, up)) == pytest.approx(factor(section), rel=SEARCH)


@some
@given(sections, st.floats(0.1, 3))
def test_splitting_a_stratum_changes_nothing(section, thickness):
    last = section["strata"][-1]
    top = [[x, y - thickness] for x, y in last.get("top", section["surface"])]
    split = section | {"strata": [*section["strata"], last | {"top": top}]}
    assert factor(split) == pytest.approx(factor(section), rel=SEARCH)


@some
@given(sections)
def test_a_free_surface_is_never_above_the_circle(section):
    assert factor(section | {"shape": "any"}) <= factor(section | {"shape": "circle"})


@some
@given(sections, st.integers(0, 4), st.floats(1.01, 2))
def test_more_strength_never_lowers_the_factor(section, number, gain):
    strata = list(section["strata"])
    own = strata[number := number % len(strata)]
    strata[number] = own | {key: gain * own[key] for key in ("su", "cohesion") if key in own}
    assert factor(section | {"strata": strata}) >= factor(section) * (1 - SEARCH)


def test_the_weaker_of_two_faces_is_found_on_either_side():
    bank = [[-60, 0], [-20, 0], [-5, 5], [5, 5], [12, 0], [60, 0]]
    for side in (1, -1):
        found = checked(moved(plain(SAND | {"cohesion": 5}, surface=bank), side))
        assert (side * found.slice_x).min() > 0


def test_a_seam_of_one_centimetre_that_dips_is_followed():
    top = np.array([[-40, 1.0], [50, -6.0]])
    seam = {"name": "seam", "top": top, "unit_weight": 18, "su": 4}
    found = checked(plain(CLAY, seam, CLAY | {"name": "below", "top": top - [0, 0.01]}))
    assert found.slice_width[found.slice_stratum == "seam"].sum() > 8
    assert found.factor_of_safety < 0.85 * factor(plain(shape="circle"))


def test_a_thin_outcrop_of_loose_sand_ravels():
    lens = SAND | {"top": 6.0, "friction_angle": 20}
    found = factor(plain(CLAY | {"su": 90}, lens, CLAY | {"name": "below", "top": 5.9, "su": 90}))
    assert found <= np.tan(np.radians(20)) * 1.002


def test_a_low_step_far_from_a_long_slope():
    surface = [[-100, 20], [0, 20], [200, 0], [700, 0], [700, -2], [800, -2]]
    found = factor(plain(SAND | {"cohesion": 4, "friction_angle": 25}, surface=surface, shape="circle"))
    assert found == pytest.approx(
        factor(
            plain(
                SAND | {"cohesion": 4, "friction_angle": 25},
                surface=[[-5, 0], [0, 0], [0, -2], [5, -2]],
                shape="circle",
            )
        ),
        rel=0.01,
    )


def preset(model, **inputs):
    return gr.evaluate(gr.Problem(model, inputs)).isel(limit_state=0)


def test_a_heavy_surcharge_fails_the_crest_of_a_flat_slope():
    shape = {"height": 12, "slope_ratio": 5, "base_depth": 10, "unit_weight": 16}
    found = preset("clay_slope", **shape, su=15, su_gradient=2, surcharge=80)
    assert found.factor_of_safety == pytest.approx(0.996, rel=0.01)
    assert "local failure at the edge of a surcharge" in found.message.item()


def test_a_soft_metre_at_the_crest_slips_by_itself():
    found = preset(
        "clay_slope", height=10, slope_ratio=3, base_depth=5, unit_weight=18, su=gr.Layered([2, 60], [1])
    )
    assert found.factor_of_safety == pytest.approx(
        Slope(1, 3, 0, lambda x, y: 2 + 0 * y, 18.0).least(200), rel=0.005
    )


SEAM = {"height": 6, "crest_width": 20, "slope_ratio": 3, "base_depth": 6, "fill_unit_weight": 20}
SEAM |= {
    "fill_friction_angle": 35,
    "su": gr.Layered([35, "seam", 60], [2, 3]),
    "seam": gr.LogNormal(12, cov=0.2),
}


def test_circles_under_a_bank_are_suspect_where_a_seam_governs():
    found = preset("embankment", **SEAM)
    assert found.factor_of_safety == pytest.approx(1.42, rel=0.01) and found.status == "suspect"
    assert 'shape = "any"' in found.message.item()
    assert one(gr.monte_carlo(gr.Problem("embankment", SEAM), 100)).status == "suspect"


@pytest.mark.slow
def test_a_wedge_in_that_seam_has_the_probability_of_the_strength_that_it_needs():
    def wedge(seam):
        return preset("embankment", **SEAM | {"seam": seam, "shape": "any"}).factor_of_safety.item()

    assert 1.15 < wedge(12) <= 1.22
    needed = np.interp(1, [wedge(6.5), wedge(7.5)], [6.5, 7.5], np.nan, np.nan)
    truth = lognorm(np.sqrt(np.log(1.04)), scale=12 / np.sqrt(1.04)).cdf(needed)
    assert agrees(gr.failure_probability(gr.Problem("embankment", SEAM | {"shape": "any"})), truth)
