"""The load of flowing clay on one pile of diameter d, and the bending that it causes.

    p = min(αh·√y, 9.14)·su·d

The clay's movement y past the pile gives the full load down to the plastic depth, and then falls as a cubic
to zero at twice the width of the abutment.

Reference: Watabe, Takemura and Kimura, section 5, equations 1, 3 and 5.

Limits: the tip is fixed and the head does not rotate. The clay below the flow gives the pile no support.
"""

import numpy as np

from georel.contract import Value
from softground.piled_abutment.mechanism import FLOW_FACTOR
from softground.profile import Strength, gauss_points, pieces

REACTION_CONSTANT = 0.65 * 1000**0.5
"""αh in m^−½: the paper's 0.65 mm^−½ at prototype scale."""


def lateral_load(su: Value, diameter: Value, displacement: Value) -> Value:
    """The load in kN/m from clay that has moved `displacement` metres past a pile (equations 1 and 3)."""
    return np.minimum(REACTION_CONSTANT * np.sqrt(displacement), FLOW_FACTOR) * su * diameter


def relative_displacement(z: Value, plastic_depth: Value, width: Value) -> Value:
    """How far the clay has moved past the piles at failure, in m (equation 5)."""
    fade = 1 - (z - plastic_depth) / np.maximum(2 * width - plastic_depth, 1e-9)
    return (FLOW_FACTOR / REACTION_CONSTANT) ** 2 * np.clip(fade, 0.0, 1.0) ** 3


def mobilisation(fill_pressure: Value, failure_pressure: Value, onset_pressure: Value) -> Value:
    """The share of the failure load that acts: none up to the onset, and all from failure on.

    The onset is held to nine tenths of the failure pressure, which a crust over weak clay could pass.
    """
    onset = np.minimum(onset_pressure, 0.9 * failure_pressure)
    return np.clip((fill_pressure - onset) / (failure_pressure - onset), 0.0, 1.0)


def end_moments(force: Value, z: Value, length: Value) -> tuple[Value, Value]:
    """The sizes of the head and tip moments from a `force` at depth `z`.

    The tip is fixed, and the head sways without rotating. The two bend the pile in opposite senses.
    """
    return force * (length - z) ** 2 / (2 * length), force * (length**2 - z**2) / (2 * length)


def flow_moments(
    strength: Strength, plastic_depth: Value, width: Value, diameter: Value, length: Value
) -> tuple[Value, Value]:
    """The head and tip moments in kN·m from the flow at failure, under an abutment of `width`."""
    flowing = np.minimum(plastic_depth, length)
    head: Value = 0.0
    tip: Value = 0.0
    for top, bottom in ((0.0, flowing), (flowing, np.clip(2 * width, flowing, length))):
        for z, share in gauss_points(pieces(top, bottom, 1, strength.su, strength.su_gradient), 8):
            su = np.maximum(strength.at(z, (-width / 2, width / 2)), 0.0)
            load = lateral_load(su, diameter, relative_displacement(z, plastic_depth, width))
            at_head, at_tip = end_moments(load * share, z, length)
            head, tip = head + at_head, tip + at_tip
    return head, tip
