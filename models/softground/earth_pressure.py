"""Rankine earth pressures of undrained clay on a smooth wall, and their thrusts.

    passive  σv + 2su        active  max(σv − 2su, 0)        at rest  K0·σv

For frictional fill, Ka = tan²(45° − φ′/2). Pressures are effective, in kPa. Thrusts are in kN per metre run,
with moments about the wall's foot.

Reference: after Rankine (1857), in the form that Saeki et al. (2001) use.

Limits: a vertical wall under level ground, which moves enough to mobilise the strength. A tension crack holds
no water.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np

from georel.contract import Value
from softground.profile import (
    Soil,
    Strength,
    breaks,
    depth_moments,
    gauss_points,
    mean_over,
    overburden,
    pieces,
    varies,
)

_SLICES = 8


@dataclass(frozen=True)
class Thrust:
    """A horizontal force, and its moment about the foot of the wall."""

    force: Value
    moment: Value

    def __add__(self, other: "Thrust") -> "Thrust":
        return Thrust(self.force + other.force, self.moment + other.moment)

    def __sub__(self, other: "Thrust") -> "Thrust":
        return Thrust(self.force - other.force, self.moment - other.moment)

    def scaled(self, factor: Value) -> "Thrust":
        return Thrust(factor * self.force, factor * self.moment)

    def raised(self, height: Value) -> "Thrust":
        """The same force, with its moment about a point `height` lower."""
        return Thrust(self.force, self.moment + self.force * height)


def passive_pressure(vertical_stress: Value, su: Value) -> Value:
    return vertical_stress + 2 * su


def active_pressure(vertical_stress: Value, su: Value) -> Value:
    """Clay does not pull on a wall, so tension is cut off."""
    return np.maximum(vertical_stress - 2 * su, 0.0)


def at_rest_pressure(vertical_stress: Value, k0: Value) -> Value:
    return k0 * vertical_stress


def active_coefficient(friction_angle: Value) -> Value:
    """Rankine's Ka of a granular fill, for an angle in degrees."""
    return cast(Value, np.tan(np.radians(45 - np.clip(friction_angle, 0.0, 89.0) / 2)) ** 2)


def linear_thrust(top: Value, bottom: Value, height: Value) -> Thrust:
    """The thrust of a pressure that runs linearly from `top` to `bottom`, without any part in tension."""
    upper, lower = np.maximum(top, 0.0), np.maximum(bottom, 0.0)
    loaded = height * (upper + lower) / np.maximum(np.abs(top) + np.abs(bottom), 1e-300)
    part = Thrust(loaded * (upper + lower) / 2, loaded**2 * (2 * upper + lower) / 6)
    return part.raised(np.where(lower > 0, 0.0, height - loaded))


def passive_thrust(depth: Value, unit_weight: Soil, strength: Strength, x: Value | None = None) -> Thrust:
    """The thrust of γz + 2su, from the mudline to `depth`."""
    weight, weight_t, weight_tt = depth_moments(unit_weight, 0.0, depth, x)
    su, su_t, _ = depth_moments(strength.su, 0.0, depth, x)
    _, gradient_t, gradient_tt = depth_moments(strength.su_gradient, 0.0, depth, x)
    rise = weight - weight_t + 2 * gradient_t
    rise_moment = weight / 2 - weight_t + weight_tt / 2 + 2 * (gradient_t - gradient_tt)
    return Thrust(depth * (2 * su + depth * rise), depth**2 * (2 * (su - su_t) + depth * rise_moment))


def at_rest_thrust(
    depth: Value, unit_weight: Soil, k0: Soil, x: Value | None = None, surcharge: Value = 0.0
) -> Thrust:
    """The thrust of K0 (γz + surcharge), from the mudline to `depth`.

    If both K0 and γ are smooth or random fields, each is weighted over the wall on its own.
    """
    if varies("z", unit_weight) and varies("z", k0) and breaks(unit_weight, k0):
        total = Thrust(0.0, 0.0)
        for z, length in gauss_points(pieces(0.0, depth, 2, unit_weight, k0)):
            pressure = at_rest_pressure(overburden(unit_weight, z, x) + surcharge, mean_over(k0, z, z, x))
            total = total + Thrust(pressure * length, 0.0).raised(depth - z)
        return total
    weight, weight_t, weight_tt = depth_moments(unit_weight, 0.0, depth, x)
    k, k_t, k_tt = depth_moments(k0, 0.0, depth, x)
    force = 2 * (weight - weight_t) * depth * k_t + surcharge * k
    moment = 3 * (weight - 2 * weight_t + weight_tt) * depth * (k_t - k_tt) + surcharge * (k - k_t)
    return Thrust(depth * force, depth**2 * moment)


def active_thrust(
    depth: Value, unit_weight: Soil, strength: Strength, x: Value | None = None, surcharge: Value = 0.0
) -> Thrust:
    """The thrust of γz + surcharge − 2su with tension cut off, from the mudline to `depth`.

    Soil that varies with depth is cut into slices, each with the straight line through the means of its
    two halves. No slice straddles a bend or a step, so that is exact for a profile of straight lines.
    """
    count = _SLICES if strength.varies("z") or varies("z", unit_weight) else 1
    total = Thrust(0.0, 0.0)
    stress = surcharge
    for top, bottom in pairwise(pieces(0.0, depth, count, strength.su, strength.su_gradient, unit_weight)):
        middle, height = (top + bottom) / 2, bottom - top
        upper, lower = strength.mean(top, middle, x), strength.mean(middle, bottom, x)
        stress_below = surcharge + overburden(unit_weight, bottom, x)
        piece = linear_thrust(stress - (3 * upper - lower), stress_below - (3 * lower - upper), height)
        total, stress = total.raised(height) + piece, stress_below
    return total
