"""The failure height of the fill, by the upper-bound theorem.

    Hf = min over h of H(h)

H(h) is the height that balances the work of a block of depth h, which `mechanism` gives.

Reference: Watabe, Takemura and Kimura, whose Tables 4 and 5 it is tested against.

Limits: 49 depths are tried and interpolated, so a weak band of a random field can fall between them. Where
the mean profile bends or steps there are 121, and both sides of each bend and step.
"""

from dataclasses import dataclass

import numpy as np

from georel.contract import Array, Value
from softground.piled_abutment.mechanism import Abutment, height_for_depth
from softground.profile import Strength

_DEPTHS = np.geomspace(1 / 400, 1.0, 49)[:, None]
"""The block depths that are tried, as shares of the clay's depth."""

_CLOSE_DEPTHS = np.concatenate([_DEPTHS[:28], np.linspace(0.08, 1.0, 93)[:, None]])
"""Those for a profile that bends or steps, between which nothing is interpolated."""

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
    peak = inverse.max(axis=0) if strength.breaks else _interpolated_peak(inverse)
    total, moment = np.zeros_like(peak), np.zeros_like(peak)
    for share, row in zip(np.log(shares), inverse, strict=True):
        nearness = np.exp((row / peak - 1) / _NEAR)
        total, moment = total + nearness, moment + nearness * share
    shape = np.shape(deepest)
    return Failure((1 / peak).reshape(shape)[()], abutment.clay_depth * np.exp(moment / total).reshape(shape))


def _shares(strength: Strength, clay_depth: Value) -> Array:
    """The depths to try, as (depth, sample). The last is the whole depth of the clay."""
    if not strength.breaks:
        return _DEPTHS
    sides = [(depth + side * _BESIDE) / clay_depth for depth in strength.breaks for side in (-1, 1)]
    return np.array(np.broadcast_arrays(*(np.clip(own, _DEPTHS[0], 1.0) for own in sides), *_CLOSE_DEPTHS))


def _interpolated_peak(values: Array) -> Array:
    """The greatest value down each column, on parabolas through successive threes. It is continuous."""
    before, middle, after = values[:-2:2], values[1::2], values[2::2]
    slope, bend = (after - before) / 2, np.maximum(2 * middle - before - after, 1e-30)
    offset = np.clip(slope / bend, -1.0, 1.0)
    crest = np.where(np.abs(offset) < 1, middle + slope * offset / 2, np.maximum(before, after))
    peak: Array = crest.max(axis=0)
    return peak
