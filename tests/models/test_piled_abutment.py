import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, quad
from scipy.optimize import minimize

from analytic_fields import Wavy, table
from softground.piled_abutment import (
    Abutment,
    flow_moments,
    lateral_load,
    mobilisation,
    piled_abutment,
    relative_displacement,
    upper_bound,
)
from softground.profile import Strength

CLAY = Strength(3.2, 3.0)
DESIGN = {
    "su": 3.2,
    "su_gradient": 3.0,
    "abutment_width": 5.0,
    "pile_diameter": 1.0,
    "pile_spacing": 3.5,
    "pile_length": 10.0,
    "moment_capacity": 4000.0,
    "fill_height": 4.0,
    "fill_unit_weight": 21.5,
}


def failure_height(**changes):
    return piled_abutment(**DESIGN | changes)["stability"].resistance


def balanced_height(loaded, angle, su, abutment, weight, dilation):
    """The fill height whose work equals the dissipation, with each slip line and fan summed directly."""
    h, a, t = loaded * np.sin(angle), abutment.displacement_ratio, (np.arange(40) + 0.5) / 40

    def line(bottom):
        return su(bottom * t).mean()

    def fan(opening):
        depths = h * np.cos(opening * t)
        return h * opening * (su(depths).mean() + su(np.outer(t, depths)).mean())

    dissipation = (
        loaded * np.cos(angle) * line(h * np.cos(angle))
        + su(0) * loaded * abs(np.cos(angle) - a)
        + fan(angle)
        + abutment.width * (su(h) + su(0) * (1 - a))
        + 9.14 * abutment.pile_density * h * line(h) * (1 - a)
        + fan(np.pi / 4)
        + h * line(h * np.cos(np.pi / 4))
    )
    taper = np.tan(np.radians(dilation) - np.arctan(a / np.sin(angle)))
    roots = np.roots([-taper / 2, loaded, -dissipation / (weight * np.sin(angle))])
    return min((root.real for root in roots if root.imag == 0 and root.real > 0), default=1e6)


def searched_height(su, *case):
    def height(point):
        return balanced_height(np.exp(point[0]), point[1], su, *case)

    bounds = [(0, 4), (0.02, 1.5)]
    return minimize(height, [2.5, 0.25], method="Nelder-Mead", bounds=bounds).fun


def test_the_papers_thirty_solutions():
    rows = table("abutment_upper_bound.csv")
    assert len(rows) == 30
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    ratio, dilation = column["displacement_ratio"], column["dilation_angle"]
    abutment = Abutment(column["abutment_width"], 2 / column["spacing_ratio"], 10.0, ratio)
    failure = upper_bound(CLAY, abutment, 21.5, dilation)
    error = failure.height / column["failure_height"] - 1
    assert np.abs(error[(ratio == 0) & (dilation <= 25)]).max() < 0.02
    assert np.abs(error[ratio == 0]).max() < 0.04
    assert np.all((np.round(error[ratio > 0], 2) <= -0.04) & (error[ratio > 0] > -0.08))
    depth = column["loaded_length"] * np.sin(np.radians(column["wedge_angle"]))
    assert np.abs(failure.plastic_depth - depth)[ratio == 0].max() < 0.25


@pytest.mark.parametrize("seed", range(8))
def test_work_balances_dissipation_at_the_least_height(seed):
    rng = np.random.default_rng(seed)
    su, gradient = rng.uniform(2, 6), rng.uniform(1.5, 4)
    abutment = Abutment(rng.uniform(2, 9), rng.uniform(0.25, 0.85), 14.0, 0.1 * (seed % 2))
    case = (abutment, rng.uniform(17, 22), rng.uniform(25 if seed % 2 else 5, 34))
    expected = searched_height(lambda z: su + gradient * z, *case)
    assert upper_bound(Strength(su, gradient), *case).height == pytest.approx(expected, rel=2e-4)


def test_a_profile_that_is_not_linear():
    su = Wavy(6.0, down=2.0, ripple=1.5, wavenumber=1.6)
    case = (Abutment(5.0, 0.6, 10.0), 20.0, 20.0)
    assert upper_bound(Strength(su), *case).height == pytest.approx(searched_height(su.at, *case), rel=3e-3)


def test_a_linear_field_is_the_same_as_a_gradient():
    plain = piled_abutment(**DESIGN)
    field = piled_abutment(**DESIGN | {"su": Wavy(3.2, down=3.0, across=1e-12), "su_gradient": 0.0})
    for name, check in plain.items():
        assert field[name].margin == pytest.approx(check.margin)


def test_the_clay_under_the_fill_counts_for_more_than_that_in_front():
    assert (
        failure_height(su=Wavy(3.2, across=0.05))
        < failure_height()
        < failure_height(su=Wavy(3.2, across=-0.05))
    )


def test_stiff_clay_gives_the_ceiling():
    assert failure_height(su=500.0) == pytest.approx(100.0)


def test_the_limiting_load_on_a_pile():
    total, _ = quad(lambda z: lateral_load(CLAY.at(z), 1.0, 1.0), 0, 12.5)
    assert total == pytest.approx(2508, abs=0.5)
    assert relative_displacement(np.array([0.0, 2.0, 6.0, 10.0, 11.0]), 2.0, 5.0) == pytest.approx(
        0.198 * np.array([1, 1, 1 / 8, 0, 0]), abs=5e-4
    )
    assert lateral_load(10.0, 1.0, 0.1) == pytest.approx(0.65 * 10 * 100**0.5)


@pytest.mark.parametrize(("depth", "width", "length"), [(2.2, 5, 10), (2.2, 5, 14), (2, 9, 10), (5, 2, 10)])
def test_the_pile_is_in_equilibrium_with_no_rotation_at_either_end(depth, width, length):
    z = np.linspace(0, length, 40001)
    fade = np.clip((2 * width - z) / (2 * width - depth), 0, 1) ** 1.5 if depth < 2 * width else z <= depth
    load = 9.14 * (3.2 + 3 * z) * 0.8 * fade
    moment = cumulative_trapezoid(cumulative_trapezoid(load, z, initial=0), z, initial=0)
    moment -= np.trapezoid(moment, z) / length
    assert flow_moments(CLAY, depth, width, 0.8, length) == pytest.approx((-moment[0], moment[-1]), rel=1e-4)
    assert np.abs(moment).argmax() == z.size - 1


def test_bending_grows_from_the_onset_to_failure():
    assert mobilisation(np.array([10.0, 20, 70, 120, 150]), 120.0, 20.0) == pytest.approx([0, 0, 0.5, 1, 1])
    failure = upper_bound(CLAY, Abutment(5.0, 2 / 3.5, 10.0), 21.5)
    onset = 2.5 * 6.2 / 21.5
    heights = np.array([onset, (onset + failure.height) / 2, failure.height])
    moment = piled_abutment(**DESIGN | {"fill_height": heights, "fill_friction_angle": 30.0})[
        "pile_bending"
    ].load
    thrust = 21.5 * heights**2 / 6 * 1.75 * 5
    flow = flow_moments(CLAY, failure.plastic_depth, 5.0, 1.0, 10.0)[1] + 3.2 * 5 * 1.75 * 5
    assert moment == pytest.approx(thrust + flow * np.array([0, 0.5, 1]))


def test_nothing_jumps_when_one_weak_layer_takes_over_from_another():
    class Layers(Wavy):
        def average(self, z=None, x=None):
            return Wavy(8.0, ripple=3.0, wavenumber=3.0).average(z) + self.level * Wavy(0.0, 1.0).average(z)

    failure = upper_bound(
        Strength(Layers(np.linspace(0.5, 4, 1500), down=1.0)), Abutment(5.0, 0.6, 10.0), 20.0
    )
    assert np.ptp(failure.plastic_depth) > 2
    assert np.abs(np.diff(failure.plastic_depth)).max() < 0.1
    assert np.all((np.diff(failure.height) > 0) & (np.diff(failure.height) < 0.01))
