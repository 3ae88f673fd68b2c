import numpy as np
import pytest
from scipy.integrate import quad

from analytic_fields import Wavy
from softground.footing_settlement import Hyperbola, fit_hyperbola, flexural_rigidity, footing_settlement

SETTLEMENT = np.linspace(0.001, 0.02, 12)
PRESSURE = SETTLEMENT / (1 / 40_000 + 0.002 * SETTLEMENT)
DESIGN = {
    "initial_modulus": 40_000.0,
    "hyperbola_slope": 0.002,
    "plate_diameter": 0.03,
    "footing_diameter": 0.03,
    "pressure": 100.0,
    "allowed_settlement": 0.005,
}


def allowed_pressure(**changes):
    return footing_settlement(**DESIGN | changes)["settlement"].resistance


def test_the_rigidities_of_the_papers_plates():
    rigidity = 1000 * flexural_rigidity(120e6, np.array([0.001, 0.002, 0.004]), 0.38)
    assert [float(f"{value:.3g}") for value in rigidity] == [11.7, 93.5, 748]


def test_pressure_and_settlement_are_inverses():
    curve = Hyperbola(40_000.0, 0.002)
    assert curve.pressure(SETTLEMENT) == pytest.approx(PRESSURE)
    assert curve.settlement(PRESSURE) == pytest.approx(SETTLEMENT)
    assert curve.settlement(500.0) == np.inf


def test_the_fit_leaves_out_seating_unloading_and_softening():
    settlement = [0, 0.0005, *SETTLEMENT[:6], 0.008, 0.009, *SETTLEMENT[6:], 0.03]
    pressure = [0, 1, *PRESSURE[:6], 20, 150, *PRESSURE[6:], 250]
    curve = fit_hyperbola(settlement, pressure, seating=0.0005)
    assert (curve.initial_modulus, curve.slope) == pytest.approx((40_000, 0.002))


@pytest.mark.parametrize(
    ("settlement", "pressure", "message"),
    [
        ([1, 2], [1, 2], "three or more"),
        ([1, 2, 3], [1, 2], "equally long"),
        ([1, 2, np.nan], [1, 2, 3], "no gaps"),
        ([1, 2, 3], [1, 4, 9], "not a hyperbola"),
    ],
)
def test_a_record_that_cannot_be_fitted_is_refused(settlement, pressure, message):
    with pytest.raises(ValueError, match=message):
        fit_hyperbola(settlement, pressure)


def test_scaling_with_size_and_rigidity():
    modulus, slope = 40_000 * 8**0.0792 * 2.5**-0.414, 0.002 * 8**0.156 * 2.5**-2.12
    scaled = allowed_pressure(footing_diameter=0.075, plate_rigidity=0.0117, footing_rigidity=0.0936)
    assert scaled == pytest.approx(0.005 / (1 / modulus + slope * 0.005))


def test_rigidity_has_no_effect_once_the_footing_is_rigid():
    assert allowed_pressure(footing_rigidity=11.7) == pytest.approx(0.005 / (1 / 40_000 + 0.002 * 0.005))


def test_layers_carry_one_pressure_and_their_settlements_add():
    modulus = Wavy(20_000.0, down=30_000.0)
    pressure = allowed_pressure(initial_modulus=modulus, plate_diameter=1.0, footing_diameter=1.0)
    total, _ = quad(lambda z: pressure / (modulus.at(z) * (1 - 0.002 * pressure)), 0, 1)
    assert total == pytest.approx(0.005, rel=2e-3)
