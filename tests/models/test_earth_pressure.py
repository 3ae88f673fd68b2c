import numpy as np
import pytest

from analytic_fields import Wavy
from softground import earth_pressure as earth
from softground.profile import Strength

DEPTH = 5.0
Z = (np.arange(20000) + 0.5) * DEPTH / 20000


def summed(pressure):
    return pressure.mean() * DEPTH, (pressure * (DEPTH - Z)).mean() * DEPTH


@pytest.mark.parametrize(
    ("su", "gradient", "tolerance"),
    [
        (Wavy(3.0), Wavy(0.7), 1e-7),
        (Wavy(3.0, down=0.4), Wavy(0.7), 1e-7),
        (Wavy(12.0), Wavy(4.0), 1e-7),
        (Wavy(4.0, ripple=1.0, wavenumber=1.5), Wavy(0.5, down=0.05), 3e-3),
    ],
)
def test_thrusts_match_the_summed_pressures(su, gradient, tolerance):
    strength, stress = su.at(Z) + gradient.at(Z) * Z, 6 * Z
    passive = earth.passive_thrust(DEPTH, 6.0, Strength(su, gradient))
    active = earth.active_thrust(DEPTH, 6.0, Strength(su, gradient), surcharge=2.0)
    expected = summed(earth.passive_pressure(stress, strength))
    assert (passive.force, passive.moment) == pytest.approx(expected, rel=tolerance)
    expected = summed(earth.active_pressure(stress + 2, strength))
    assert (active.force, active.moment) == pytest.approx(expected, rel=tolerance)


def test_active_tension_is_cut_off_at_the_foot_too():
    active = earth.active_thrust(DEPTH, 6.0, Strength(2.0, 6.0), surcharge=20.0)
    assert (active.force, active.moment) == pytest.approx(summed(np.maximum(16 - 6 * Z, 0)))


@pytest.mark.parametrize(("weight", "k0"), [(Wavy(5.0, down=0.4), Wavy(0.5)), (Wavy(6.0), Wavy(0.8, -0.05))])
def test_at_rest_thrust_with_properties_that_vary_with_depth(weight, k0):
    stress = weight.average((0.0, Z)) * Z + 7
    thrust = earth.at_rest_thrust(DEPTH, weight, k0, surcharge=7.0)
    assert (thrust.force, thrust.moment) == pytest.approx(summed(earth.at_rest_pressure(stress, k0.at(Z))))


def test_rankine_coefficient():
    assert earth.active_coefficient(30.0) == pytest.approx(1 / 3)
