"""Steps, kinks and thin seams in the ground, each against an answer that shares no code with the model."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import georel as gr
from analytic_fields import Wavy
from georel.contract import UniformField
from georel.fields.layers import LayeredField
from georel.inputs.kinds import Measurements
from slip_oracle import Slope
from softground import embankment
from softground.earth_pressure import active_thrust, at_rest_thrust, passive_thrust
from softground.piled_abutment import flow_moments
from softground.profile import Strength
from support import event_of, one

BANK = {"height": 3.0, "slope_ratio": 2.0, "crest_width": 12.0, "base_depth": 20.0, "fill_unit_weight": 19.0}
BANK |= {"fill_cohesion": 5.0, "fill_friction_angle": 35.0}
CUT = {"height": 5.0, "slope_ratio": 2.0, "base_depth": 10.0, "unit_weight": 18.0}
STRIP = {"width": 1.0, "embedment": 0.0, "unit_weight": 0.0, "vertical_load": 1.0}
SOFT_TOP = [(0, 3), (0.3, 3), (0.3, 30)]


def tabled(rows, **thetas):
    return gr.RandomField(gr.LogNormal(mean=10, cov=0.2), thetas, mean=rows)


def seam(top, base, weak, strong):
    return [(top, strong), (top, weak), (base, weak), (base, strong)]


def along(rows):
    return lambda z: np.interp(z, *np.transpose(rows))


def resistance(model, inputs):
    return gr.evaluate(gr.Problem(model, inputs)).resistance[0].item()


def field_of(given, depth):
    """The input as a model gets it, at nominal values."""
    return gr.Problem("at(f, 0)", {"f": given}, domain=gr.Domain(depth=depth)).setup.nominal["f"]


def bank(su, bias=1.0, **loads):
    """The oracle's bank, with every strength multiplied by `bias`."""
    friction = np.degrees(np.arctan(bias * np.tan(np.radians(35))))
    return Slope(3, 2, 20, lambda x, y: bias * su(-y), 19.0, 12, friction, 5 * bias, **loads)


def test_a_stepped_table_gives_what_layers_give():
    found = resistance("embankment", BANK | {"su": tabled(SOFT_TOP)})
    assert found == pytest.approx(1.44, abs=0.005)
    assert found == pytest.approx(resistance("embankment", BANK | {"su": gr.Layered([3, 30], [0.3])}), 1e-4)


@pytest.mark.parametrize(
    ("rows", "levels"),
    [
        ([(0, 3), (0.3, 3), (0.33, 30)], [0.3, 0.305]),
        (seam(2, 2.08, 2, 30), [2.08]),
        ([(1.9, 30), (2, 1), (2.1, 30)], [2.02, 2.035, 2.05]),
        ([(0, 1), (0.05, 1), (0.05, 25)], [0.05]),
    ],
    ids=["a steep ramp", "a seam", "a V", "a skin"],
)
def test_a_bank_on_a_sharp_profile(rows, levels):
    truth = bank(along(rows)).least_touching(-np.array(levels))
    assert resistance("embankment", BANK | {"su": tabled(rows)}) == pytest.approx(truth, rel=0.005)


@pytest.mark.parametrize(
    "changes", [{}, {"height": gr.Normal(mean=5, std=0.1)}], ids=["fixed", "random height"]
)
def test_a_seam_that_leaves_the_face_of_a_cutting_in_a_derived_input(changes):
    rows = [(3.3, 40), (3.3, 4), (3.6, 4), (3.6, 80)]
    inputs = CUT | changes | {"vane": tabled(rows), "su": gr.Derived("0.8 * vane")}
    truth = Slope(5, 2, 10, lambda x, y: 0.8 * along(rows)(5 - y), 18.0).least_touching([1.4])
    assert resistance("clay_slope", inputs) == pytest.approx(truth, rel=0.01)


def sampled_pf(oracle, levels, rows, median, covariance, count):
    """By plain sampling of lognormal strengths between the depths `rows`. At F = 1 each circle is linear."""
    lengths, needed = oracle.balance(oracle.touching(1e-9 - np.array(levels), 11), -rows[::-1], 4000)
    values, vectors = np.linalg.eigh(covariance)
    normals = (
        vectors * np.sqrt(values.clip(0)) @ np.random.default_rng(1).standard_normal((len(median), count))
    )
    return np.mean(((lengths[::-1] / needed).T @ (median[:, None] * np.exp(normals))).min(axis=0) < 1)


def assert_holds(result, truth, count):
    error = 3 * np.sqrt(truth / count)
    if "preparation_circles" in result:  # a wedge is far lower on such ground, which is its only doubt
        assert result.status == "suspect" and "a free surface has an F" in result.message.item()
        assert result.preparation_pf_factor < 1.25
    else:
        assert result.status == "ok"
    assert result.pf_lower - error < truth < result.pf_upper + error
    assert result.pf == pytest.approx(truth, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "bias", "levels", "depth"),
    [
        (SOFT_TOP, 0.725, [0.25, 0.28, 0.3], 0.3),
        ([(1.9, 22), (2, 1), (2.1, 22), (2.2, 100)], 0.6, np.arange(2, 2.1, 0.01), 2.1),
    ],
    ids=["a step", "a V"],
)
def test_pf_of_a_bank_on_a_field_about_a_sharp_table(rows, bias, levels, depth):
    edges, spread = np.arange(0, depth + 0.005, 0.01), np.log(1.04)
    z = edges[1:] - 0.005
    covariance = spread * np.exp(-2 * np.abs(z[:, None] - z) / 1.5)
    median = bias * along(rows)(z) * np.exp(-spread / 2)
    truth = sampled_pf(bank(np.zeros_like, bias), levels, edges, median, covariance, 30_000)
    problem = gr.Problem("embankment", BANK | {"su": tabled(rows, z=1.5), "slip_bias": bias})
    assert_holds(one(gr.failure_probability(problem, target_cov=0.04)), truth, 30_000)


@pytest.mark.slow
def test_pf_of_a_bank_on_a_lens_that_a_sounding_found():
    """The truth conditions the normal field on every reading. A factor on all of su gives the scatter."""
    z, spread, noise = np.arange(0.01, 4, 0.02), np.log(1.04), 0.05
    read = np.where(np.abs(z - 2.14) < 0.06, 3.0, np.where(z > 2.2, 45.0, 25.0))
    readings = Measurements(z, read, 0 * z, 0 * z, noise)
    cone = gr.RandomField(gr.LogNormal(mean=25, cov=0.2), {"z": 2.0}, measurements=readings)
    inputs = {
        "cone": cone,
        "k": gr.LogNormal(mean=1, cov=0.25),
        "su": gr.Derived("k * cone"),
        "base_depth": 4.0,
    }
    prior, centre = spread * np.exp(-np.abs(z[:, None] - z)), np.log(25) - spread / 2
    gain = prior @ np.linalg.inv(prior + noise**2 * spread * np.eye(len(z)))
    median = np.exp(centre + gain @ (np.log(read) - centre) - np.log(1.0625) / 2)
    covariance, edges = prior - gain @ prior + np.log(1.0625), np.arange(0, 4.01, 0.02)
    truth = sampled_pf(
        bank(np.zeros_like, surcharge=30), [2.16, 2.18, 2.19, 2.2], edges, median, covariance, 40_000
    )
    problem = gr.Problem("embankment", BANK | inputs | {"surcharge": 30.0})
    assert_holds(one(gr.failure_probability(problem, target_cov=0.04)), truth, 40_000)


@pytest.mark.parametrize("rows", [[(0.25, 1), (0.25, 100)], [(0.25, 1), (0.27, 100)]], ids=["step", "ramp"])
def test_a_strip_squeezes_out_a_soft_layer_given_as_a_table(rows):
    """Prandtl's slab between rough plates gives π/2 + B/(2h), and the clay beside it 1 + π/2 at least."""
    assert 1 < resistance("strip_limit_analysis", STRIP | {"su": tabled(rows)}) / (3 + np.pi) < 1.04


def test_a_strip_finds_a_thin_seam_in_a_table():
    given = tabled(seam(0.4, 0.43, 1, 10)), gr.Layered([10, 1, 10], [0.4, 0.43])
    table, layers = (resistance("strip_limit_analysis", STRIP | {"su": su}) for su in given)
    assert table == pytest.approx(layers, rel=0.01) and table < 0.8 * 10 * (2 + np.pi)


@pytest.mark.parametrize("layered", [False, True])
def test_earth_pressures_through_a_seam_against_thin_slices(layered):
    shapes = seam(1.1, 1.35, 1, 12), seam(0.6, 1.7, 2, 8), seam(1.5, 2.3, 1.2, 0.5)
    su, weight, k0 = (
        field_of(
            gr.Layered([a, b, a], [top, base])
            if layered
            else tabled([(top, a), (top, b), (base, b), (base, a)]),
            5,
        )
        for (top, a), _, (base, b), _ in shapes
    )
    z = np.linspace(0, 4, 80_001)
    stress, strength = cumulative_trapezoid(along(shapes[1])(z), z, initial=0), along(shapes[0])(z)
    for found, pressure in (
        (passive_thrust(4.0, weight, Strength(su)), stress + 2 * strength),
        (active_thrust(4.0, weight, Strength(su), surcharge=5.0), np.maximum(stress + 5 - 2 * strength, 0)),
        (at_rest_thrust(4.0, weight, k0), along(shapes[2])(z) * stress),
    ):
        assert [*found.force, *found.moment] == pytest.approx(
            np.trapezoid([pressure, pressure * (4 - z)], z), 1e-3
        )


PLATE = {"hyperbola_slope": 0.0, "plate_diameter": 2.0, "footing_diameter": 2.0, "allowed_settlement": 0.01}


def test_a_soft_seam_settles_in_series():
    inputs = PLATE | {"initial_modulus": tabled(seam(0.55, 0.6, 500, 40_000)), "pressure": 100.0}
    assert resistance("footing_settlement", inputs) == pytest.approx(
        0.02 / (0.05 / 500 + 1.95 / 40_000), 1e-3
    )


def test_the_soft_bands_of_a_rough_field_settle_in_series():
    z, spread = np.arange(0.0025, 2, 0.005), np.log(1.25)
    root = np.linalg.cholesky(spread * np.exp(-2 * np.abs(z[:, None] - z) / 0.25))
    moduli = 40_000 * np.exp(root @ np.random.default_rng(2).standard_normal((len(z), 20_000)) - spread / 2)
    truth = np.mean(0.01 / np.mean(1 / moduli, axis=0) < 250)
    modulus = gr.RandomField(gr.LogNormal(mean=40_000, cov=0.5), {"z": 0.25})
    problem = gr.Problem("footing_settlement", PLATE | {"initial_modulus": modulus, "pressure": 250.0})
    assert_holds(one(gr.monte_carlo(problem, 20_000)), truth, 20_000)


ABUTMENT = {"abutment_width": 5.0, "pile_diameter": 1.0, "pile_spacing": 3.5, "pile_length": 10.0}
ABUTMENT |= {"moment_capacity": 1e5, "fill_height": 4.0, "fill_unit_weight": 21.5}


def least_height(su, depths):
    """By summing each slip line and fan of the mechanism, for blocks of these depths and 150 angles."""
    z, angles, found = np.linspace(0, 10, 20_001), np.linspace(0, np.pi / 2, 3001), []
    running = cumulative_trapezoid(su(z), z, initial=0)
    for h in depths:
        down = h * np.cos(angles[:-1])
        line = np.interp(down, z, running) / down
        fan = h * cumulative_trapezoid(su(down) + line, angles[:-1], initial=0)
        rest = 5 * (su(h) + su(0)) + 9.14 * 2 / 3.5 * h * line[0] + fan[1500] + h * line[1500]
        sin, cos = np.sin(angles[20:-1:20]), np.cos(angles[20:-1:20])
        level = (h * cos / sin * (line[20::20] + su(0)) + fan[20::20] + rest) / (21.5 * sin)
        square = (h / sin) ** 2 - 2 * np.tan(np.radians(20)) * level
        found += list((h / sin - np.sqrt(np.abs(square)))[square > 0] / np.tan(np.radians(20)))
    return min(found)


@pytest.mark.parametrize(
    "rows", [seam(8.3, 8.42, 2, 18), [(8.2, 18), (8.35, 2), (8.5, 18)]], ids=["seam", "V"]
)
def test_an_abutment_slides_on_a_thin_seam(rows):
    truth = least_height(along(rows), [*np.arange(1.005, 10, 0.1), 8.3001, 8.35, 8.4199])
    assert resistance("piled_abutment", ABUTMENT | {"su": tabled(rows)}) == pytest.approx(truth, rel=0.002)


def test_a_hard_band_loads_the_piles():
    rows, z = seam(1.3, 1.6, 80, 10), np.linspace(0, 10, 100_001)
    _, tip = flow_moments(Strength(field_of(tabled(rows), 10)), 10.0, 5.0, 1.0, 10.0)
    assert tip == pytest.approx(np.trapezoid(9.14 * along(rows)(z) * (100 - z**2) / 20, z), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layers", "thickness"),
    [((25, 2, 25), 0.1), ((25, 2, 60), 1.0), ((40, 12, 17), 1.0), ((40, 12, 12), 1.0)],
)
def test_circles_touch_a_layer_that_dips(layers, thickness):
    """The crust is thinner on the left, where the oracle's x runs out from that toe."""
    bases = Wavy(2.0, across=0.04), Wavy(2.0 + thickness, across=0.04)
    su = LayeredField("su", tuple(UniformField(float(own)) for own in layers), bases, 1)

    def strength(x, y):
        below = -y - 2 + 0.04 * (x + 12)
        return np.select([below < 0, below < thickness], layers[:2], layers[2])

    levels = np.append(np.arange(0.33, 0.41, 0.01) - 2 - thickness, -4)
    truth = Slope(3, 2, 4, strength, 19.0, 12, 35, 5).least_touching(levels, 600)
    found = embankment.embankment(**BANK | {"su": su, "base_depth": 4.0})["slip"].resistance
    assert found == pytest.approx(truth, rel=0.01)


@pytest.mark.slow
def test_an_abutment_on_a_rough_field_has_the_height_of_the_summed_mechanism():
    su = gr.RandomField(gr.LogNormal(12, cov=0.3), {"z": 1.0})
    event = event_of(gr.Problem("piled_abutment", ABUTMENT | {"su": su, "fill_height": 6.0}))
    u, z = event.space.draw((0,), 3), event.inputs.grid["z"]
    nodes = event.inputs.values(event.space.normals(u), 3)["su"].values[0].T
    truths = [least_height(partial(np.interp, xp=z, fp=own), z[(z > 0.3) & (z <= 10)]) for own in nodes]
    assert event.margins(u)[0, 0] + 6 == pytest.approx(truths, rel=0.02)
