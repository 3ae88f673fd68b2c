"""A piled abutment on soft clay, loaded by its backfill.

    stability       the fill height at failure  against  `fill_height`
    pile_bending    `moment_capacity`           against  P·ℓ/2 + ∫ p·(ℓ² − z²) / 2ℓ dz

P is the force on the head of a pile of length ℓ, and p the load of the clay that flows past it.

Reference: Watabe, Takemura and Kimura, "Stabilities of piled bridge abutments in soft clay subjected to
backfill loading".

Limits: the tests had two rows of smooth piles with fixed tips, 2.4 to 7.5 diameters apart. A deep slip of the
embankment is not checked.
"""

from dataclasses import dataclass

import numpy as np

from georel.contract import Array, Check, Field, Span, Value
from softground.earth_pressure import active_coefficient
from softground.piled_abutment.mechanism import Abutment
from softground.piled_abutment.piles import end_moments, flow_moments, mobilisation
from softground.piled_abutment.upper_bound import upper_bound
from softground.profile import LEAST_LENGTH, NO_GRADIENT, Strength

_ONSET_DEPTH = 2.0
"""The depth, in metres, of the clay whose mean strength sets the onset of flow."""


@dataclass(frozen=True)
class Uneven(Field):
    """The same strength, marked as too rough for the quick form of the mechanism."""

    field: Field

    @property
    def axes(self) -> frozenset[str]:
        return self.field.axes

    def at(self, z: Value | None = None, x: Value | None = None) -> Array:
        return self.field.at(z, x)

    def average(self, z: Span | None = None, x: Span | None = None) -> Array:
        return self.field.average(z, x)


def piled_abutment(
    *,
    su: Field,
    abutment_width: Value,
    pile_diameter: Value,
    pile_spacing: Value,
    pile_length: Value,
    moment_capacity: Value,
    fill_height: Value,
    fill_unit_weight: Value,
    su_gradient: Field = NO_GRADIENT,
    pile_rows: Value = 2.0,
    fill_friction_angle: Value = 34.0,
    dilation_angle: Value = 20.0,
    displacement_ratio: Value = 0.0,
    onset_factor: Value = 2.5,
    stability_bias: Value = 1.0,
    pile_bending_bias: Value = 1.0,
) -> dict[str, Check]:
    """Stability of the fill, and bending of one pile. Plain numbers will do for the fields."""
    width, diameter, spacing, length = (
        np.maximum(size, LEAST_LENGTH) for size in (abutment_width, pile_diameter, pile_spacing, pile_length)
    )
    strength, across = Strength(su, su_gradient, isinstance(su, Uneven)), (-width / 2, width / 2)
    served = spacing / np.maximum(pile_rows, 1.0)  # the length of abutment that one pile carries
    abutment = Abutment(width, diameter / served, length, np.clip(displacement_ratio, 0.0, 0.5))
    weight, height = np.maximum(fill_unit_weight, 1e-3), np.maximum(fill_height, 0.0)
    failure = upper_bound(strength, abutment, weight, dilation_angle)

    onset = onset_factor * np.maximum(strength.mean(0.0, np.minimum(_ONSET_DEPTH, length), across), 0.0)
    share = mobilisation(weight * height, weight * failure.height, onset)
    _, from_flow = flow_moments(strength, failure.plastic_depth, width, diameter, length)
    drag = share * np.maximum(strength.at(0.0, across), 0.0) * width
    thrust = active_coefficient(fill_friction_angle) * weight * height**2 / 2
    _, from_head = end_moments((thrust + drag) * served, 0.0, length)
    return {
        "stability": Check(stability_bias * failure.height, fill_height),
        "pile_bending": Check(pile_bending_bias * moment_capacity, share * from_flow + from_head),
    }
