"""What a hurried engineer may have meant by a model's input is refused, or questioned in a warning."""

import numpy as np
import pytest

import georel as gr
from softground.goda import goda_force

CUT = {"height": 5.0, "slope_ratio": 2.0, "base_depth": 5.0, "unit_weight": 18.0, "su": 25.0}
BANK = {"height": 3.0, "slope_ratio": 2.0, "crest_width": 12.0, "base_depth": 10.0, "su": 25.0}
BANK |= {"fill_unit_weight": 19.0, "fill_friction_angle": 35.0, "fill_cohesion": 3.0}
TWIN = {"leg_width": 3.0, "leg_spacing": 5.0, "embedment": 2.5, "su": 15.0, "unit_weight": 6.0, "k0": 0.5}
TWIN |= {"water_level": 2.0, "weight": 400.0, "horizontal_load": 25.0, "load_height": 3.0}
TWIN |= {"bearing_bias": 0.7, "sliding_bias": 0.7}
BLOCK = {"support": "floating", "width": 18.0, "depth": 10.0, "su": 15.0, "unit_weight": 5.0, "k0": 0.5}
BLOCK |= {"treated_strength": 1000.0, "treated_unit_weight": 6.0, "structure_weight": 700.0}
BLOCK |= {"water_level": 4.0, "fill_height": 6.0}
PILES = {"abutment_width": 5.0, "pile_diameter": 1.0, "pile_spacing": 3.5, "pile_length": 10.0, "su": 10.0}
PILES |= {"moment_capacity": 4000.0, "fill_height": 3.5, "fill_unit_weight": 20.0}
PLATE = {"initial_modulus": 4e4, "hyperbola_slope": 0.002, "plate_diameter": 0.05, "footing_diameter": 0.07}
DESIGNS = {
    "clay_slope": CUT,
    "embankment": BANK,
    "twin_foundation": TWIN,
    "deep_mixing": BLOCK,
    "piled_abutment": PILES,
    "circular_footing": {"radius": 5.0, "su": 20.0, "vertical_load": 1200.0},
    "footing_settlement": PLATE | {"pressure": 100.0, "allowed_settlement": 0.005},
    "strip_limit_analysis": {
        "width": 2.0,
        "embedment": 1.0,
        "su": 10.0,
        "unit_weight": 6.0,
        "vertical_load": 50.0,
    },
}
TIMED = {"consolidation_time": 1.0, "cv": 5.0, "drainage_length": 5.0}
WAVE = {"wave_height": 6.0, "period": 10.0, "water_depth": 12.0, "freeboard": 4.0}


def tabled(*rows):
    return gr.RandomField(gr.LogNormal(mean=10, cov=0.2), {}, mean=rows)


def warnings(model, changes):
    return " ".join(gr.Problem(model, DESIGNS[model] | changes).warnings)


RISING, CRUST = tabled((0, 5), (20, 35)), tabled((0, 40), (1.5, 40), (1.5, 12))


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        ("embankment", {"fill_friction_angle": 0.61}, "If that is in radians, give 35"),
        ("embankment", {"slope_ratio": 0.5}, "a face at 63°. For 0.5 up to 1 across, give 2"),
        ("embankment", {"fill_unit_weight": 1.9}, "t/m³, give 18.6"),
        ("embankment", {"crest_width": 0.0, "surcharge": 10.0}, "surcharge has no effect"),
        (
            "embankment",
            {"su": tabled((0, 20), (13, 30))},
            "from the top of the clay, so the firm base is at z = 10",
        ),
        ("clay_slope", {"water_level": -2.0}, "below 0 it has no effect"),
        ("clay_slope", {"water_unit_weight": 1.03}, "water_unit_weight is in kN/m³"),
        ("clay_slope", {"su": tabled((0, 20), (5, 30))}, "from the crest, so the firm base is at z = 10"),
        ("twin_foundation", {"unit_weight": 16.0}, "looks like a total one"),
        ("twin_foundation", {"load_height": 0.0}, "acts at the mudline"),
        ("twin_foundation", {"su": gr.Layered([20, 4, 20], [2.5, 2.6])}, "falls to 4 kPa at z = 2.5"),
        ("deep_mixing", {"treated_unit_weight": 16.0}, "treated_unit_weight is the submerged"),
        ("deep_mixing", {"treated_strength": 1.2}, "not MPa"),
        ("deep_mixing", {"base_friction_angle": 38.0}, 'no effect with support = "floating"'),
        ("deep_mixing", {"short_wall_depth": 3.0}, 'no effect with pattern = "block"'),
        ("deep_mixing", {"cv": 2.0, "drainage_length": 5.0}, "cv and drainage_length have no effect"),
        ("deep_mixing", {"strength_ratio": 0.25}, "strength_ratio has no effect"),
        ("deep_mixing", {"fill_height": 0.0, "consolidation": 0.5}, "no effect without a fill_height"),
        ("deep_mixing", TIMED | {"cv": 1e-7}, "m²/year"),
        ("deep_mixing", TIMED | {"consolidation_time": 365.0}, "not days"),
        ("deep_mixing", TIMED | {"cv": gr.Layered([20, 1], [2])}, "takes only its mean"),
        ("deep_mixing", {"su": gr.Layered([20, 5, 20], [10.2, 10.5])}, "but the formulas take 20 kPa"),
        ("circular_footing", {"su": tabled((3, 40), (3, 10))}, "falls to 10 kPa at z = 3"),
        ("circular_footing", {"averaging_depth": 2.5}, "in radii"),
        ("circular_footing", {"envelope": "vesic", "shape_factor": 1.2}, "adds it again"),
        ("piled_abutment", {"fill_friction_angle": 0.6}, "radians"),
        ("footing_settlement", {"initial_modulus": 40.0}, "MPa/m"),
        ("strip_limit_analysis", {"unit_weight": 16.0}, "looks like a total one"),
    ],
)
def test_a_likely_misreading_is_a_warning(model, changes, words):
    assert words in warnings(model, changes)


@pytest.mark.parametrize("model", DESIGNS)
def test_a_plain_design_has_none(model):
    assert not warnings(model, {})


@pytest.mark.parametrize("model", [model for model, design in DESIGNS.items() if "su" in design])
def test_a_gradient_given_twice(model):
    assert "su already rises by about 1.5 kPa/m" in warnings(model, {"su": RISING, "su_gradient": 1.5})
    assert not warnings(model, {"su": RISING})
    for su in (CRUST, gr.Layered([10, 20], [2]), gr.RandomField(gr.LogNormal(mean=20, cov=0.2), {"z": 2})):
        assert "already rises" not in warnings(model, {"su": su, "su_gradient": 1.5})


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        ("strip_limit_analysis", {"library_solves": 10**9}, "library_solves .* at most 20000"),
        ("strip_limit_analysis", {"library_solves": 100.5}, "library_solves must be a whole number"),
        ("strip_limit_analysis", {"resolution": 7}, "resolution .* at most 6"),
        ("embankment", {"resolution": 5}, "resolution .* at most 4"),
        ("piled_abutment", {"pile_rows": 10**9}, "pile_rows .* at most 20"),
        ("embankment", {"fill_cohesion": CRUST}, "fill_cohesion varies along z"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(model, changes, words):
    with pytest.raises(gr.InputError, match=words):
        warnings(model, changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"angle": np.pi / 2}, "Head-on is 0"),
        ({"period": 100.0}, "in seconds"),
        ({"berm_width": 8.0}, "no mound"),
        ({"offshore_depth": 100.0}, "not in deep water"),
        ({"freeboard": 16.0}, "the wall's height"),
    ],
)
def test_a_misread_argument_of_goda(changes, words):
    arguments = ", ".join(f"{name}={value}" for name, value in (WAVE | changes).items())
    assert words in " ".join(gr.Problem(f"R - goda_force({arguments})", {"R": 1000.0}).warnings)


def test_goda_refuses_degrees_in_python_too():
    with pytest.raises(ValueError, match=r"30 \* pi / 180"):
        goda_force(**WAVE, angle=30)
