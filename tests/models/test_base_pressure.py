import numpy as np
import pytest
from scipy.optimize import brentq

from softground.base_pressure import moment_at_toe_pressure, regime_limits, toe_pressure

ECCENTRICITIES = np.array([0, 2, 3.5, 3.55, 3.8, 4.5, 5.5])


def test_exact_toe_pressures():
    expected = [0.16667, 0.26190, 0.33333, 0.33573, 0.34810, 0.38930, 1.33333]
    assert toe_pressure(1.0, ECCENTRICITIES, 3.0, 6.0) == pytest.approx(expected, abs=5e-6)


def test_toe_pressures_as_printed():
    expected = [0.16667, 0.26190, 0.33333, 0.38158, 0.38498, 0.39766, 1.33333]
    assert toe_pressure(1.0, ECCENTRICITIES, 3.0, 6.0, printed=True) == pytest.approx(expected, abs=5e-6)


def test_a_load_off_the_base_has_no_finite_pressure():
    assert toe_pressure(1.0, 6.1, 3.0, 6.0) == np.inf


def test_one_strip_gives_the_trapezoid_and_the_triangle():
    assert toe_pressure(60.0, 0.5, 3.0, 0.0) == pytest.approx(10 * (1 + 6 * 0.5 / 6))
    assert toe_pressure(60.0, np.array([1.2, 2.0]), 3.0, 0.0) == pytest.approx([40 / 1.8, 40.0])


@pytest.mark.parametrize("seed", range(12))
def test_a_bed_of_springs_balances_the_same_force_and_moment(seed):
    rng = np.random.default_rng(seed)
    strip, spacing, load = rng.uniform(1, 5), rng.uniform(0, 10), rng.uniform(10, 500)
    toe = strip + spacing / 2
    one = spacing / 2 + strip * (np.arange(4000) + 0.5) / 4000
    x = np.concatenate([-one, one])

    def springs(slope, peak):
        return np.maximum(peak - slope * (toe - x), 0) * strip / 4000

    limits = np.array([0, *regime_limits(strip, spacing), 0.98 * toe])
    for eccentricity in limits[:-1] + rng.uniform(0.05, 0.95, 4) * np.diff(limits):
        peak = toe_pressure(load, eccentricity, strip, spacing)
        slope = brentq(lambda slope, peak: springs(slope, peak).sum() - load, 0, 1e7, args=(peak,))
        assert springs(slope, peak) @ x == pytest.approx(load * eccentricity, rel=1e-5)
        assert moment_at_toe_pressure(peak, load, strip, spacing) == pytest.approx(load * eccentricity)


@pytest.mark.parametrize("spacing", [0.0, 6.0])
def test_the_moment_is_continuous_from_uplift_to_overload(spacing):
    load = np.linspace(-50, 250, 30001)
    moment = moment_at_toe_pressure(30.0, load, 3.0, spacing)
    assert np.abs(np.diff(moment)).max() <= 1.001 * (3 + spacing / 2) * 0.01
    assert np.all(moment[(load < -0.01) | (load > 180.01)] < 0)
