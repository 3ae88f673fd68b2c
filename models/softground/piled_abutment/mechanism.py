"""The energy balance of clay that flows through the piles, for a block of one depth h.

    Σ length × mean su × slip  =  γ·sin ω·(L·H − H²·tan(ψ − atan(a / sin ω)) / 2)

A wedge under a length L of fill slides at angle ω, a fan turns it into a block under the abutment, and a 45°
fan and wedge rise in front. The sum covers these, and the flow round the piles. The fill, of height H and
dilation angle ψ, is at −x. The abutment moves a times as fast as the block, whose speed is 1.

Reference: Watabe, Takemura and Kimura. The mechanism is reconstructed from the paper's text and tables.

Limits: it is an upper bound for this one mechanism. Its heights are within 4% of the paper's for a = 0, and
4 to 8% lower for a > 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np

from georel.contract import Array, Span, Value
from softground.profile import Strength

FLOW_FACTOR = 9.14
"""The limiting pressure of clay on a smooth round pile, over su."""

TALLEST = 100.0
"""A failure height above this, in metres, is reported as this. The mechanism may then not form at all."""

_COS_45 = np.sqrt(0.5)
_LEAST_STRENGTH = 1e-6
_ROUNDS = 7
_FRONT_ANGLES, _WEDGE_ANGLES = np.linspace(0, np.pi / 4, 13), 1.5 * np.linspace(0, 1, 30) ** 1.25


@dataclass(frozen=True)
class Abutment:
    """`pile_density` is rows · diameter / spacing, and `displacement_ratio` its speed over the clay's."""

    width: Value
    pile_density: Value
    clay_depth: Value
    displacement_ratio: Value = 0.0


@dataclass(frozen=True)
class Zone:
    """The strengths that one part of the mechanism meets above depth h.

    At a depth h·cos θ, the mean strength from the surface is taken as `mean − mean_slope·(1 − cos θ)`,
    and that mean plus the strength there as `base + mean − fan_slope·(1 − cos θ)`. Both are exact for a
    linear profile.
    """

    top: Value
    base: Value
    mean: Value
    mean_slope: Value
    fan_slope: Value

    def mean_above(self, cosine: Value) -> Value:
        return self.mean - self.mean_slope * (1 - cosine)

    def fan(self, angle: Value, sine: Value) -> Value:
        """The dissipation along the arc and inside a fan that opens from the vertical, over h."""
        return (self.base + self.mean) * angle - self.fan_slope * (angle - sine)


def read_zone(strength: Strength, depth: Value, x: Span) -> Zone:
    """The strengths for a block of `depth`, averaged over `x`."""
    shallow = _COS_45 * depth
    top, base, upper, lower = (
        np.maximum(value, _LEAST_STRENGTH)
        for value in (
            strength.at(0.0, x),
            strength.at(depth, x),
            strength.mean(0.0, shallow, x),
            strength.mean(shallow, depth, x),
        )
    )
    mean = _COS_45 * upper + (1 - _COS_45) * lower
    return Zone(top, base, mean, lower - upper, lower - upper + 2 * (base - lower) / (1 - _COS_45))


def height_for_depth(
    depth: Array, strength: Strength, abutment: Abutment, unit_weight: Value, dilation: Value
) -> Value:
    """The least fill height that drives a block of `depth`, over all wedge angles.

    `dilation` is tan ψ. Each round moves ω towards its best value for the present height, and then solves
    the balance for the height at that ω. So every round's height is an upper bound.
    """
    if strength.rough:
        return _height_in_layers(depth, strength, abutment, unit_weight, dilation)
    edge, ratio = abutment.width / 2, abutment.displacement_ratio
    behind = under = front = read_zone(strength, depth, (-edge, edge))
    if strength.varies("x"):  # the wedges are about as long as the abutment is wide
        behind = read_zone(strength, depth, (-3 * edge, -edge))
        front = read_zone(strength, depth, (edge, 3 * edge))
    block = abutment.width * (under.base + under.top * (1 - ratio)) / depth
    piles = FLOW_FACTOR * abutment.pile_density * under.mean * (1 - ratio)
    beyond_wedge = block + piles + front.fan(np.pi / 4, _COS_45) + front.mean_above(_COS_45)

    steepest = np.sqrt(1 - ratio**2)  # beyond cos ω = a the wedge's top only dissipates more
    height: Value = TALLEST
    sine, cosine = np.maximum(ratio, 0.1), 1.0
    for _ in range(_ROUNDS):
        arching = unit_weight * dilation * height**2 / (2 * depth) * cosine
        sine = np.clip(_best_sine(behind, sine, cosine, arching, ratio, dilation), 1e-5, steepest)
        cosine = np.sqrt(1 - sine**2)
        wedge = (cosine * behind.mean_above(cosine) + behind.top * (cosine - ratio)) / sine
        dissipation = np.maximum(wedge + behind.fan(np.arcsin(sine), sine), 0.0) + beyond_wedge
        narrowing = _taper(sine, ratio, dilation) * sine / depth
        height = np.minimum(height, _balancing_height(dissipation / unit_weight, narrowing))
    return height


def _taper(sine: Value, ratio: Value, dilation: Value) -> Value:
    """tan(ψ − atan(a / sin ω))."""
    return (dilation * sine - ratio) / (sine + dilation * ratio)


def _fans(strength: Strength, depth: Array, x: Span, angles: Array) -> Iterator[tuple[float, Value, Value]]:
    """At each angle θ but the first: the mean strength above h·cos θ, and a fan's dissipation over h."""
    fan: Value = 0.0
    mean = np.maximum(strength.mean(0.0, depth, x), _LEAST_STRENGTH)
    for low, high in pairwise(angles.tolist()):
        before, mean = mean, np.maximum(strength.mean(0.0, depth * np.cos(high), x), _LEAST_STRENGTH)
        on_arc = (before * np.cos(low) - mean * np.cos(high)) / (np.cos(low) - np.cos(high))
        fan = fan + (high - low) * (np.maximum(on_arc, 0.0) + (before + mean) / 2)
        yield high, mean, fan


def _height_in_layers(
    depth: Array, strength: Strength, abutment: Abutment, unit_weight: Value, dilation: Value
) -> Value:
    """The same balance for a rough profile: the fans are summed, and each angle is tried."""
    edge, ratio = abutment.width / 2, abutment.displacement_ratio
    middle, back = (-edge, edge), (-3 * edge, -edge)
    top, base, mean, top_behind = (
        np.maximum(value, _LEAST_STRENGTH)
        for value in (
            strength.at(0.0, middle),
            strength.at(depth, middle),
            strength.mean(0.0, depth, middle),
            strength.at(0.0, back),
        )
    )
    *_, (_, wedge_in_front, fan_in_front) = _fans(strength, depth, (edge, 3 * edge), _FRONT_ANGLES)
    block = abutment.width * (base + top * (1 - ratio)) / depth
    piles = FLOW_FACTOR * abutment.pile_density * mean * (1 - ratio)
    beyond_wedge = block + piles + fan_in_front + wedge_in_front
    heights = []
    for angle, above, fan in _fans(strength, depth, back, _WEDGE_ANGLES):
        sine, cosine = np.sin(angle), np.cos(angle)
        wedge = (cosine * above + top_behind * np.abs(cosine - ratio)) / sine
        narrowing = _taper(sine, ratio, dilation) * sine / depth
        heights.append(_balancing_height((wedge + fan + beyond_wedge) / unit_weight, narrowing))
    return np.minimum(1 / interpolated_peak(1 / np.array(heights)), TALLEST)


def _best_sine(
    zone: Zone, sine: Value, cosine: Value, arching: Value, ratio: Value, dilation: Value
) -> Value:
    """One step towards the sin ω at which dissipation less work is stationary."""
    eased = (1 + dilation**2) * (ratio * sine / (sine + dilation * ratio)) ** 2
    steepening = zone.mean_above(cosine) + zone.top * (1 - ratio * cosine) + arching * eased
    flattening = zone.base + zone.mean - zone.fan_slope * (1 - cosine) - zone.mean_slope * cosine + arching
    return np.sqrt(np.maximum(steepening, _LEAST_STRENGTH) / np.maximum(flattening, _LEAST_STRENGTH))


def _balancing_height(level: Value, narrowing: Value) -> Value:
    """The lesser root of H − narrowing · H²/2 = level. Where there is none, it rises steeply instead."""
    slack = 1 - 2 * level * narrowing
    return cast(Value, 2 * level / (1 + np.sqrt(np.maximum(slack, 0.0))) * (1 - 100 * np.minimum(slack, 0.0)))


def interpolated_peak(values: Array) -> Array:
    """The greatest value down each column, on parabolas through successive threes. It is continuous."""
    before, middle, after = values[:-2:2], values[1::2], values[2::2]
    slope, bend = (after - before) / 2, np.maximum(2 * middle - before - after, 1e-30)
    offset = np.clip(slope / bend, -1.0, 1.0)
    crest = np.where(np.abs(offset) < 1, middle + slope * offset / 2, np.maximum(before, after))
    peak: Array = crest.max(axis=0)
    return peak
