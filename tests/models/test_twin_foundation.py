import numpy as np
import pytest

from analytic_fields import Wavy, table
from softground.bearing_capacity import terzaghi_capacity
from softground.earth_pressure import active_thrust, at_rest_thrust, passive_thrust
from softground.profile import Strength
from softground.twin_foundation import net_load, overturning_resistance, sliding_width, twin_foundation

DESIGN = {
    "leg_width": 3.0,
    "leg_spacing": 6.0,
    "embedment": 2.5,
    "su": 3.0,
    "unit_weight": 5.9,
    "k0": 0.5,
    "water_level": 2.0,
    "weight": 350.0,
    "horizontal_load": 20.0,
    "load_height": 4.0,
}


def checks(**changes):
    return twin_foundation(**DESIGN | changes)


@pytest.mark.parametrize("shear", ["local", "general"])
def test_table_3(shear):
    for row in table("twin_vertical_tests.csv"):
        bearing = checks(embedment=row["embedment"], su=row["su_base"], shear=shear)["bearing"]
        assert bearing.resistance == pytest.approx(row[f"q_{shear}_shear"], abs=0.05 + 1e-9)


@pytest.mark.parametrize("method", "ABCD")
def test_table_5(method):
    rows = [row for row in table("twin_horizontal_tests.csv") if row[f"h_method_{method.lower()}"]]
    assert len(rows) >= 14
    for row in rows:
        depth, side = row["embedment"], Strength(row["su_side"])
        behind = active_thrust(depth, 5.9, side) if method in "AB" else at_rest_thrust(depth, 5.9, 0.5)
        width = sliding_width(3.0, row["leg_spacing"], depth, method)
        total = row["su_base"] * width + (passive_thrust(depth, 5.9, side) - behind).force
        assert total == pytest.approx(row[f"h_method_{method.lower()}"], abs=0.2)


def test_loads_that_bring_the_toe_to_its_capacity():
    loads = []
    for row in table("twin_horizontal_tests.csv"):
        if row["h_measured_rotation"]:
            depth = row["embedment"]
            earth = passive_thrust(depth, 5.9, Strength(row["su_side"])) - at_rest_thrust(depth, 5.9, 0.5)
            capacity = terzaghi_capacity(row["su_base"], 5.9 * depth)
            load = 6 * row["base_pressure"]
            moment = overturning_resistance(capacity, load, 3.0, row["leg_spacing"], earth.moment)
            loads.append(moment / row["load_above_base"])
    assert loads == pytest.approx([23.72, 35.53, 54.83, 76.04, 101.75, 78.03], abs=0.005)


@pytest.mark.parametrize("linear", [{"su_gradient": 0.8}, {"su": Wavy(3.0, down=0.8)}])
def test_a_worked_design(linear):
    result = checks(weight=272.7 + 120, **linear)
    capacity = 3.8 * 5 + 5.9 * 2.5
    assert (result["bearing"].resistance, result["bearing"].load) == pytest.approx((capacity, 20))
    rise = 5.9 + 1.6 - 2.95
    assert result["sliding"].resistance == pytest.approx(5 * 6 + 6 * 2.5 + rise * 2.5**2 / 2)
    section_modulus = (12**3 - 6**3) / 12 / 6
    moment = (capacity - 20) * section_modulus + 3 * 2.5**2 + rise * 2.5**3 / 6
    assert (result["overturning"].resistance, result["overturning"].load) == pytest.approx((moment, 130))


@pytest.mark.parametrize(("method", "width"), [("A", 12), ("B", 6), ("C", 12), ("D", 6)])
def test_the_sliding_methods(method, width):
    behind = (14.75 - 6) ** 2 / (2 * 5.9) if method in "AB" else 2.95 * 2.5**2 / 2
    expected = 3 * width + 5.9 * 2.5**2 / 2 + 15 - behind
    assert checks(sliding_method=method)["sliding"].resistance == pytest.approx(expected)
    assert checks(sliding_method=method, embedment=0.0, leg_spacing=4.0)["sliding"].resistance == 18


def test_a_shallow_base_reads_the_top_leg_width():
    assert checks(embedment=0.0, su_gradient=1.0)["bearing"].resistance == pytest.approx(3.8 * 4.5)


def test_each_leg_stands_on_its_own_ground():
    result = checks(su=Wavy(5.0, across=0.2))
    assert result["bearing"].resistance == pytest.approx(3.8 * (5 - 0.9) + 14.75)
    assert result["sliding"].resistance == pytest.approx(5 * 6 + 2 * 6.2 * 2.5 + 2.95 * 2.5**2 / 2)
    on_toe_clay = checks(su=5.9)["overturning"].resistance
    assert result["overturning"].resistance == pytest.approx(on_toe_clay + 0.3 * 2.5**2)


def test_a_deck_adds_buoyancy_until_it_is_under_water():
    levels = np.array([2.0, 3.5, 4.0, 9.0])
    load = net_load(600.0, 3.0, 6.0, 2.0, levels, water_unit_weight=10.0, deck_level=3.0, deck_thickness=1.0)
    assert load == pytest.approx([360, 240, 180, 180])


def test_a_structure_that_floats_overturns():
    assert checks(embedment=5.0, weight=400.0, horizontal_load=0.0)["overturning"].margin < 0


@pytest.mark.parametrize("option", ["shear", "sliding_method"])
def test_an_unknown_option_is_refused(option):
    with pytest.raises(ValueError, match=option):
        checks(**{option: "AB"})
