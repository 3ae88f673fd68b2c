"""Each load and each kind of strength against a closed form, and the slices against statics."""

import numpy as np
import pytest

import georel as gr
from slope_sections import CLAY, SAND, checked, factor, plain, published

ANGLE = np.radians(30)
RUN = 10 / np.tan(ANGLE)
PLANE = {"points": [[10 - RUN, 10], [10, 0]]}
AREA, LENGTH = (RUN - 10) * 5, 20.0
METHODS = ["spencer", "morgenstern_price", "bishop"]


def block(down, out=0.0, cohesion=10.0, uplift=0.0, length=LENGTH):
    """The resisting and the driving force of a rigid wedge of the sand on the plane."""
    normal = down * np.cos(ANGLE) - out * np.sin(ANGLE) - uplift
    return cohesion * length + normal * np.tan(np.radians(30)), down * np.sin(ANGLE) + out * np.cos(ANGLE)


def on_plane(stratum, **changes):
    return factor(plain(stratum, given_surface=PLANE, **changes))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "loads"),
    [
        ({}, {"down": 20 * AREA}),
        ({"seismic_coefficient": 0.2}, {"down": 20 * AREA, "out": 4 * AREA}),
        ({"surcharges": [{"x": [-30, -2], "pressure": 25}]}, {"down": 20 * AREA + 25 * (RUN - 12)}),
        ({"water_level": 15, "water_unit_weight": 10}, {"down": 10 * AREA}),
        ({"reinforcement": [{"elevation": 4, "x": [-20, 6], "force": 90}]}, {"down": 20 * AREA, "out": -90}),
        ({"reinforcement": [{"elevation": 4, "x": [4, 6], "force": 90}]}, {"down": 20 * AREA}),
    ],
    ids=["dry", "earthquake", "surcharge", "submerged", "reinforced", "beyond the reinforcement"],
)
def test_a_wedge_on_a_plane(method, changes, loads):
    found = on_plane(SAND | {"cohesion": 10}, method=method, **changes)
    assert found == pytest.approx(np.divide(*block(**loads)), rel=1e-4)


def test_reinforcement_that_is_divided_by_the_factor():
    found = on_plane(
        SAND, reinforcement=[{"elevation": 4, "x": [-20, 6], "force": 90, "divided_by_fs": True}]
    )
    assert found == pytest.approx(np.divide(*block(20 * AREA, -90 / found, 0.0)), rel=1e-5)


@pytest.mark.parametrize("water", [False, True])
def test_a_tension_crack(water):
    found = on_plane(SAND | {"cohesion": 10}, tension_crack={"depth": 2, "water": water})
    forces = block(20 * (AREA - 2 / np.tan(ANGLE)), water * 9.81 * 2, length=16)
    assert found == pytest.approx(np.divide(*forces), rel=1e-5)


def test_ru():
    forces = block(20 * AREA, 0.0, 10.0, 0.3 * 20 * AREA / np.cos(ANGLE))
    assert on_plane(SAND | {"cohesion": 10, "ru": 0.3}) == pytest.approx(np.divide(*forces), rel=1e-5)


def test_water_on_one_side_pushes_a_bank_along_its_base():
    """The pore pressure falls in a straight line across it, and the water stands on the wet face."""
    surface, line = (
        [[-30, 0], [-10, 0], [-2, 4], [2, 4], [10, 0], [30, 0]],
        [[-30, 3], [-4, 3], [10, 0], [30, 0]],
    )
    base = {"points": [[-10, 1e-6], [10, 0]]}
    found = factor(plain(SAND, surface=surface, water_level=line, water_unit_weight=10, given_surface=base))
    weight, on_face, uplift = 20 * 48, 10 * 9, 10 * 3 * (6 + 7)
    assert found == pytest.approx((weight + on_face - uplift) * np.tan(np.radians(30)) / 45, rel=1e-3)


def test_anisotropy_on_a_plane():
    share = 0.6 + 0.4 * np.sin(2 * ANGLE)
    found = on_plane(CLAY | {"anisotropy": {"direct": 0.6, "passive": 0.3}})
    assert found == pytest.approx(share * 40 * LENGTH / (18 * AREA * np.sin(ANGLE)), rel=1e-5)


def test_anisotropy_round_a_circle():
    """Without friction F is in proportion to the mean strength along the arc."""
    circle, shares = {"centre": [6, 12], "radius": 18}, {"direct": 0.6, "passive": 0.3}
    alpha = np.linspace(np.arccos(2 / 18), -np.arccos(12 / 18), 20_001)
    turn = np.sin(2 * np.minimum(np.abs(alpha), np.pi / 4))
    mean = np.mean(0.6 + np.where(alpha > 0, 0.4, -0.3) * turn)
    found = factor(plain(CLAY | {"anisotropy": shares}, given_surface=circle))
    assert found == pytest.approx(mean * factor(plain(given_surface=circle)), rel=1e-3)


@pytest.mark.parametrize("water", [{"phreatic_line": 0}, {"water_level": 4}], ids=["on land", "under water"])
def test_shansep_under_new_fill_is_the_strength_of_the_old_ground(water):
    fill, depths = SAND | {"cohesion": 10, "placed": 0}, np.linspace(0, 10, 401) ** 2 / 10
    clay = {"name": "clay", "top": 0, "unit_weight": 16}
    stress = 6.19 * depths.clip(1e-9)
    table = np.column_stack([depths, 0.25 * stress * (1 + 60 / stress) ** 0.8]).tolist()
    given = {"given_surface": {"centre": [6, 12], "radius": 18}, "datum": 0, **water}
    found = factor(plain(fill, clay | {"shansep": {"ratio": 0.25, "exponent": 0.8, "pop": 60}}, **given))
    su = gr.RandomField(gr.LogNormal(10, cov=0.1), {"z": 2}, mean=table)
    same = checked(plain(fill, clay | {"su": "su"}, **given), {"su": su}).factor_of_safety
    assert found == pytest.approx(same.item(), rel=0.005)


def test_old_fill_has_strengthened_the_clay_under_it():
    clay = {"name": "clay", "top": 0, "unit_weight": 16, "shansep": {"ratio": 0.3, "ocr": 2}}
    points = [[-20, 10], [-10, -4], [0, -4], [14, 0]]
    under = checked(plain(SAND, clay, given_surface={"points": points}, method="bishop"))
    level = (under.slice_x > -10) & (under.slice_x < 0)
    assert under.slice_cohesion[level].values == pytest.approx(0.3 * (200 + 64) * 2**0.8)


@pytest.mark.parametrize("seeping", [False, True])
def test_ravelling_is_the_infinite_slope_and_is_named(seeping):
    surface = [[-40, 5], [0, 5], [15, 0], [50, 0]]
    found = checked(
        plain(SAND, CLAY | {"top": 0}, surface=surface, phreatic_line=surface if seeping else -10)
    )
    assert found.factor_of_safety == pytest.approx(
        3 * np.tan(np.radians(30)) * (1 - seeping * 0.4905 * 10 / 9), 2e-3
    )
    assert "ravelling" in found.message.item() and "A deep slip through the clay has" in found.message.item()


def test_min_depth_leaves_ravelling_out():
    found = checked(plain(SAND, min_depth=2))
    depths = np.interp(found.slice_x, [0, 10], [10, 0]) - found.slice_elevation
    assert depths.max() == pytest.approx(2, rel=0.03) and found.factor_of_safety > 1.05 * np.tan(ANGLE)


def test_a_strip_load_on_level_clay():
    """Fellenius's circle gives 5.52 su. A free surface is on the safe side of Prandtl's 5.14, and no V."""
    level = plain(surface=[[-30, 0], [30, 0]], surcharges=[{"x": [-3, 3], "pressure": 40}])
    assert factor(level | {"shape": "circle"}) == pytest.approx(5.52, rel=0.005)
    assert 0.9 * 5.14 < factor(level) < 5.14


def test_an_upright_cut_has_taylors_number():
    found = factor(plain(surface=[[-40, 10], [0, 10], [0, 0], [40, 0]]))
    assert found == pytest.approx(3.83 * 40 / 180, rel=0.01)


def test_entry_and_exit_hold_the_ends():
    found = checked(plain(entry=[-25, -20], exit=[4, 4]))
    edges = found.slice_x[0] - found.slice_width[0] / 2, found.slice_x[-1] + found.slice_width[-1] / 2
    assert edges == pytest.approx((-20, 4), abs=0.01)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize(
    "name", ["acads_1b", "acads_4", "loukidis_1_dry", "lash_terminal", "borges_cardoso_3_low"]
)
def test_a_checker_can_repeat_the_sum_from_the_slices(name, method):
    found = checked(published(name, method=method))
    s = {str(key).removeprefix("slice_"): own.values for key, own in found.items()}
    alpha, side = np.radians(s["inclination"]), np.sign(s["x"][-1] - s["x"][0])
    length, down = s["width"] / np.cos(alpha), s["weight"] + s["surcharge"] - s["buoyancy"]
    strength = s["cohesion"] * length + s["normal_force"] * np.tan(np.radians(s["friction_angle"]))
    assert strength.sum() / s["shear_force"].sum() == pytest.approx(s["factor_of_safety"], rel=1e-4)
    normal = s["normal_force"] + s["pore_pressure"] * length
    net_down = down - normal * np.cos(alpha) - s["shear_force"] * np.sin(alpha)
    net_out = s["horizontal_load"] + normal * np.sin(alpha) - s["shear_force"] * np.cos(alpha)
    moment = (s["moment"] + net_down * side * s["x"] + net_out * s["elevation"]).sum() / np.ptp(s["x"])
    assert np.array([net_down.sum(), net_out.sum(), moment]) == pytest.approx(0, abs=1e-4 * down.sum())
