"""The noise that a margin shows near a point: the rounding of an output, or a solver's tolerance.

The margin is followed along a few lines, and a cubic with one jump is fitted to each (after Moré and Wild
2011). The intervals in which a jump fits best are then cut finer, twice. What a curve or a kink leaves
shrinks with the interval, and noise does not. A jump that lies on none of the lines is not seen.
"""

from collections.abc import Callable

import numpy as np

from georel.contract import Array

_PLACES = np.array([0.0, 0.113, 0.251, 0.347, 0.503, 0.619, 0.761, 0.863, 1.0])
"""They are uneven, so that they cannot keep time with the steps of a rounded output."""
_CUBIC = np.vander(_PLACES, 4)
_JUMPS = np.tril(np.ones((len(_PLACES), len(_PLACES) - 1)), -1)
_LEFT = _JUMPS - _CUBIC @ np.linalg.pinv(_CUBIC) @ _JUMPS
"""What the nearest cubic leaves of a unit jump in each interval."""
_SQUARES = (_LEFT**2).sum(axis=0)
_LENGTHS = np.array([1.0, 1.0, 0.03])
"""Of the lines, in standard normals. The short one shows the fine noise that a curve hides on the others."""
_FLAT = 4.0
_FOLLOWED = 3


def noise_at(
    g: Callable[[Array], Array], point: Array, normal: Array, slope: float, rng: np.random.Generator
) -> float:
    """The size of the margin's jumps, in standard normals. `normal` and `slope` are those of its gradient."""
    draws = rng.random((len(point), len(_LENGTHS))) - 0.5
    lines = draws + np.copysign(0.4, draws)
    lines[:, ::2] += normal[:, None] * np.sign(normal @ lines[:, ::2])
    lines *= _LENGTHS
    least = 2e-3 * _LENGTHS**3
    if not normal.all():  # an input with no slope at all may be rounded to steps as wide as its spread
        lines, least = np.c_[lines, _FLAT * np.sign(draws[:, 0]) * (normal == 0)], np.r_[least, least[0]]
    starts = point[:, None] - lines / 2
    for level in range(3):
        points = starts[:, :, None] + lines[:, :, None] * _PLACES
        values = g(points.reshape(len(point), -1)).reshape(-1, len(_PLACES))
        jumps = np.abs((values - values[:, :1]) @ _LEFT) / (slope * _SQUARES)
        line, part = np.nonzero((jumps > least[:, None]) & (jumps < np.inf))
        if not line.size:
            return 0.0
        best = np.argsort(-((jumps**2 * _SQUARES)[line, part]) / least[line] ** 2)[:_FOLLOWED]
        line, part = line[best], part[best]
        least = least[line] if level else jumps[line, part] / 5
        starts, lines = points[:, line, part], points[:, line, part + 1] - points[:, line, part]
    return float(jumps[line, part].max())
