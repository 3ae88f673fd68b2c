"""The depths at which an input's mean profile bends or steps, for a model that samples depths of its own.

They follow from the input's definition alone, so they are the same on every grid and in every sample.

Reference: the simplification of a line, after Douglas and Peucker (1973), with the worst point added first.

Limits: a profile with more than `MOST_CORNERS` keeps those at which it departs most from a straight line.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from georel.contract import Array
from georel.inputs.kinds import STEP, Coordinate, Measurements, RandomField, formula_of

MOST_CORNERS = 40
_SLIGHT = 0.005
"""A table's row is no corner if it lies within this share of the line through the corners beside it."""
_DENSE, _LENS, _MOST_IN_READINGS = 0.1, 0.25, 12
"""Readings this many metres apart, or less, show a lens where they leave the line by this share."""


def departures(
    z: Array, values: Array, least: float, most: int, floor: float = 1e-300
) -> list[tuple[float, float]]:
    """Up to `most` inner points of a line, each as its share of departure and its depth.

    The share is of the value there, with `floor` added to it.
    """
    kept, found = [0, len(z) - 1], list[tuple[float, float]]()
    while len(found) < most:
        line = np.interp(z, z[kept], values[kept])
        shares = np.abs(values - line) / (np.maximum(np.abs(values), np.abs(line)) + floor)
        if shares[worst := int(shares.argmax())] <= least:
            break
        kept = sorted([*kept, worst])
        found.append((float(shares[worst]), float(z[worst])))
    return found


def _of_table(z: Array, means: Array) -> list[float]:
    """The mean is constant beyond the table, so its ends may be corners too."""
    z, means = np.r_[z[0] - 1, z, 2 * z[-1] + 1], np.r_[means[0], means, means[-1]]
    return [depth for _, depth in departures(z, means, _SLIGHT, MOST_CORNERS)]


def _of_readings(readings: Measurements) -> list[float]:
    """Sparse readings give a mean that is no sharper than any realisation, so they have none."""
    _, holes = np.unique(readings.x + 1j * readings.y, return_inverse=True)
    order, found = np.lexsort((readings.z, holes)), []
    for own in np.split(order, np.flatnonzero(np.diff(holes[order])) + 1):
        z, first = np.unique(readings.z[own], return_index=True)
        if len(z) > 2 and np.median(np.diff(z)) <= _DENSE + STEP:
            found += departures(z, readings.value[own][first], _LENS, _MOST_IN_READINGS)
    ranked = dict.fromkeys(depth for _, depth in sorted(found, key=lambda point: -point[0]))
    return list(ranked)[:_MOST_IN_READINGS]


def corners(inputs: Mapping[str, Any], bends: Array) -> dict[str, tuple[float, ...]]:
    """Rising depths, for each field and for what is derived from fields. `inputs` are in order of use.

    `bends` are those of the expressions of z, the sharpest first.
    """
    found: dict[str, tuple[float, ...]] = {}
    for name, given in inputs.items():
        depths: list[float] = []
        if isinstance(given, RandomField):
            depths += _of_table(*given.profile) if given.profile else []
            depths += _of_readings(given.measurements) if given.measurements else []
        if isinstance(given, Coordinate):
            depths += bends[:MOST_CORNERS].tolist() * (given.axis == "z")
        elif formula := formula_of(given):
            depths += [z for other in getattr(given, "layers", formula.bare) for z in found.get(other, ())]
        found[name] = tuple(sorted({depth for depth in depths if depth > 0}))
    return found
