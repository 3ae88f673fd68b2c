"""The failure height of the fill, by the upper-bound theorem.

    Hf = min over h of H(h)

H(h) is the height that balances the work of a block of depth h, which `mechanism` gives.

Reference: Watabe, Takemura and Kimura, whose Tables 4 and 5 it is tested against.

Limits: 49 depths are tried and interpolated, which suits a smooth profile. For a rough one there are 121, and
both sides of each bend and step.
"""

from dataclasses import dataclass

import numpy as np

from georel.contract import Array, Value
from softground.piled_abutment.mechanism import Abutment, height_for_depth, interpolated_peak
from softground.profile import Strength

_DEPTHS = np.geomspace(1 / 400, 1.0, 49)[:, None]
"""The block depths that are tried, as shares of the clay's depth."""

_CLOSE_DEPTHS = np.concatenate([_DEPTHS[:28], np.linspace(0.08, 1.0, 93)[:, None]])
"""Those for a rough profile, between which nothing is interpolated."""

_HALVED = np.kron(np.eye(len(_DEPTHS)), [[1], [0]])[:-1]
"""From values at `_DEPTHS` to values there and halfway between, on cubics."""
_HALVED[1, :2] = _HALVED[-2, -2:] = 0.5
for _row in range(1, len(_DEPTHS) - 2):
    _HALVED[2 * _row + 1, _row - 1 : _row + 3] = np.array([-1, 9, 9, -1]) / 16

_BESIDE = 1e-5
"""How far above and below a bend or a step the base of the block is tried, in metres."""

_NEAR = 0.003
"""Depths whose heights are within about this share of the least one count towards the plastic depth."""

_CELLS = 16_384
"""How many pairs of a depth and a sample are solved at once, so that the arrays stay in the cache."""


@dataclass(frozen=True)
class Failure:
    """The fill height at failure, and the depth h of the clay that then flows through the piles."""

    height: Value
    plastic_depth: Value


def upper_bound(
    strength: Strength, abutment: Abutment, fill_unit_weight: Value, dilation_angle: Value = 20.0
) -> Failure:
    """The failure of the fill behind `abutment`, for one sample or a row of them.

    Every depth is tried, because a field can have several weak ones. The plastic depth is a weighted mean
    of the near-critical depths, so it does not jump when one weak layer takes over from another.
    """
    dilation = np.tan(np.radians(np.clip(dilation_angle, 0.0, 60.0)))
    weight = np.maximum(fill_unit_weight, 1e-3)
    deepest = height_for_depth(np.asarray(abutment.clay_depth), strength, abutment, weight, dilation)
    step = max(_CELLS // max(np.size(deepest), 1), 1)
    shares = _shares(strength, abutment.clay_depth)
    heights = [
        height_for_depth(
            shares[:-1][start : start + step] * abutment.clay_depth, strength, abutment, weight, dilation
        )
        for start in range(0, len(shares) - 1, step)
    ]
    # 1/H is smooth where H is not: it passes through zero at the depths that are too shallow to fail.
    inverse = 1 / np.vstack([*heights, np.atleast_1d(deepest)])
    if strength.rough:
        peak, order = inverse.max(axis=0), np.argsort(shares, axis=0)
        logs = np.take_along_axis(np.log(shares), order, 0)
        inverse = np.take_along_axis(inverse, np.broadcast_to(order, inverse.shape), 0)
    else:
        peak, logs, inverse = interpolated_peak(inverse), _HALVED @ np.log(shares), _HALVED @ inverse
    shape, depth = np.shape(deepest), _near_critical(logs, inverse)
    return Failure((1 / peak).reshape(shape)[()], abutment.clay_depth * depth.reshape(shape))


def _near_critical(logs: Array, inverse: Array) -> Array:
    """The weighted geometric mean of the depths, by the trapezium rule over their rising `logs`."""
    gaps, peak = np.diff(logs, axis=0, prepend=logs[:1], append=logs[-1:]), inverse.max(axis=0)
    total, moment = np.zeros_like(peak), np.zeros_like(peak)
    for log, width, row in zip(logs, gaps[1:] + gaps[:-1], inverse, strict=True):
        nearness = width * np.exp((row / peak - 1) / _NEAR)
        total, moment = total + nearness, moment + nearness * log
    return np.asarray(np.exp(moment / total))


def _shares(strength: Strength, clay_depth: Value) -> Array:
    """The depths to try, as (depth, sample). The last is the whole depth of the clay."""
    if not strength.rough:
        return _DEPTHS
    sides = [(depth + side * _BESIDE) / clay_depth for depth in strength.breaks for side in (-1, 1)]
    return np.array(np.broadcast_arrays(*(np.clip(own, _DEPTHS[0], 1.0) for own in sides), *_CLOSE_DEPTHS))
