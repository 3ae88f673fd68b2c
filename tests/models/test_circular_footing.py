import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from softground.circular_footing import ENVELOPES, capacity_ratio, circular_footing, effective_area

AREA = np.pi * 25
V = np.linspace(0.05, 0.95, 10)
MOMENTS = {
    "houlsby": lambda v: 0.8 * v * (1 - v),
    "meyerhof": lambda v: v * (1 - v),
    "sekiguchi": lambda v: v * (1 - np.sqrt(v)),
}
HORIZONTALS = {
    "hansen": lambda v: (1 - (1.2 * v - 0.5) ** 2 / 0.7**2) / (np.pi + 2),
    "vesic": lambda v: np.minimum((1 - v) / 1.5, 1 / (np.pi + 3)),
    "houlsby": lambda v: 4 * v * (1 - v) / (np.pi + 2),
}


def checks(**changes):
    return circular_footing(**{"radius": 5.0, "su": 20.0, "vertical_load": 3000.0} | changes)


@pytest.mark.parametrize(("name", "expected"), [("hansen", [0.6593, 0.3635]), ("vesic", [0.6599, 0.3641])])
def test_eccentric_load_by_effective_area(name, expected):
    assert capacity_ratio(name, np.array([0.25, 0.5])) == pytest.approx(expected, abs=5e-5)


def test_the_effective_area_is_a_lens_centred_on_the_load():
    area, _ = quad(lambda x: 4 * np.sqrt(1 - x**2), 0.3, 1)
    assert effective_area(0.3) == pytest.approx(area / np.pi)


@pytest.mark.parametrize("name", MOMENTS)
def test_the_moment_envelopes(name):
    assert capacity_ratio(name, MOMENTS[name](V) / V) == pytest.approx(V)


@pytest.mark.parametrize("name", HORIZONTALS)
def test_the_horizontal_envelopes(name):
    assert capacity_ratio(name, 0.0, HORIZONTALS[name](V) / V) == pytest.approx(V)


def test_meyerhofs_inclination():
    angle = np.array([5.0, 20.0, 60.0])
    assert capacity_ratio("meyerhof", 0.0, np.tan(np.radians(angle))) == pytest.approx((1 - angle / 90) ** 2)


@pytest.mark.parametrize("seed", range(5))
def test_the_failure_load_keeps_its_line_of_action_and_lies_on_the_ellipse(seed):
    horizontal, moment = np.random.default_rng(seed).uniform([100, 500], [900, 6000])
    bearing = checks(envelope="houlsby", horizontal_load=horizontal, moment=moment)["bearing"]
    central = (np.pi + 2) * 20 * AREA

    def outside(factor):
        v, scale = factor * 3000 / central, factor / central
        return (
            np.hypot(
                scale * horizontal / HORIZONTALS["houlsby"](v), scale * moment / 5 / MOMENTS["houlsby"](v)
            )
            - 1
        )

    assert bearing.resistance / bearing.load == pytest.approx(brentq(outside, 0.01, 0.999 * central / 3000))


@pytest.mark.parametrize("name", ENVELOPES)
def test_central_load_and_sliding(name):
    result = checks(envelope=name, su_gradient=2.0)
    factor = np.pi + (3 if name == "vesic" else 2)
    assert result["bearing"].resistance == pytest.approx(factor * (20 + 2 * 1.25) * AREA)
    assert result["sliding"].resistance == pytest.approx(20 * AREA)


@pytest.mark.parametrize("name", ENVELOPES)
@pytest.mark.parametrize("change", [{"vertical_load": -10.0}, {"moment": 15001.0}, {"moment": -20000.0}])
def test_uplift_or_a_load_off_the_base_fails(name, change):
    assert checks(envelope=name, **change)["bearing"].margin < 0


def test_an_unknown_envelope_is_refused():
    with pytest.raises(ValueError, match="hansen, vesic"):
        checks(envelope="terzaghi")
