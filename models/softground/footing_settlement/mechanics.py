"""Settlement of a circular footing, scaled from a plate load test.

    settlement    s / (1/ki + m·s) at the allowed settlement s  against  the applied pressure

Reference: Hino, Yokoyama and Ueno, conference paper III-B 61. `hyperbola` scales ki and m.

Limits: those of the hyperbola. The ground is averaged over one diameter of depth, as layers in series under
one pressure.
"""

from collections.abc import Iterable

import numpy as np

from georel.contract import Check, Field, Value, as_field
from softground.footing_settlement.hyperbola import (
    MODULUS_SIZE_EXPONENT,
    RIGID,
    SLOPE_SIZE_EXPONENT,
    Hyperbola,
    rigidity_ratio,
)
from softground.profile import LEAST_LENGTH, Soil, gauss_points, mean_over, pieces, varies

_SLICES, _ORDER = 4, 8


def ground_hyperbola(initial_modulus: Soil, hyperbola_slope: Soil, diameter: Value) -> Hyperbola:
    """The plate's curve for the ground under a footing, to a depth of one diameter.

    Layers settle in series, so it is 1/ki and m that are averaged. ki is read at points, since its mean over
    a slice would hide the soft parts.
    """
    across = (-diameter / 2, diameter / 2)
    points: Iterable[tuple[Value, Value]] = [(0.0, diameter)]
    if varies("z", initial_modulus):
        points = gauss_points(pieces(0.0, diameter, _SLICES, initial_modulus), _ORDER)
    compliance: Value = 0.0
    for z, length in points:
        modulus = as_field(initial_modulus).average(z, across)
        compliance = compliance + length / (diameter * np.maximum(modulus, 1e-6))
    return Hyperbola(1 / compliance, np.maximum(mean_over(hyperbola_slope, 0.0, diameter, across), 0.0))


def footing_settlement(
    *,
    initial_modulus: Field,
    hyperbola_slope: Field,
    plate_diameter: Value,
    footing_diameter: Value,
    pressure: Value,
    allowed_settlement: Value,
    plate_rigidity: Value = RIGID,
    footing_rigidity: Value = RIGID,
    modulus_size_exponent: Value = MODULUS_SIZE_EXPONENT,
    slope_size_exponent: Value = SLOPE_SIZE_EXPONENT,
    settlement_bias: Value = 1.0,
) -> dict[str, Check]:
    """The pressure at the allowed settlement against the applied one. Plain numbers will do for fields."""
    diameter = np.maximum(footing_diameter, LEAST_LENGTH)
    curve = ground_hyperbola(initial_modulus, hyperbola_slope, diameter).scaled(
        diameter / np.maximum(plate_diameter, LEAST_LENGTH),
        rigidity_ratio(footing_rigidity, plate_rigidity),
        modulus_size_exponent=modulus_size_exponent,
        slope_size_exponent=slope_size_exponent,
    )
    allowed = curve.pressure(np.maximum(allowed_settlement, 0.0))
    return {"settlement": Check(settlement_bias * allowed, pressure)}
