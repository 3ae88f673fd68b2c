"""Where the inputs that are expressions of x or z bend or step, so that a grid can have its nodes there.

Each such input is followed along one line, with every random input at its median. The line is then
simplified, as in `corners`.

Limits: a step that moves with a random input, or with another coordinate, is found only where it usually is.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import GeorelError
from georel.fields.corners import departures
from georel.inputs.expressions import COMPARISONS
from georel.inputs.kinds import STEP, SURFACE, Coordinate, Layered, RandomField, following, formula_of
from georel.inputs.pointwise import pointwise

_POINTS, _MOST, _ROUNDS = 2001, 100, 4
_SLIGHT = 0.001
"""The share by which an input may depart from the straight line between two nodes."""


def _medians(inputs: Mapping[str, Any], places: Mapping[str, Array]) -> dict[str, Any]:
    z, values = np.maximum(places["z"], SURFACE), dict[str, Any]()
    for name, given in inputs.items():
        if isinstance(given, Coordinate):
            values[name] = z if given.axis == "z" else places[given.axis]
        elif isinstance(given, Layered):
            layers, bases = (
                [values.get(str(own), own) for own in part] for part in (given.layers, given.boundaries)
            )
            values[name] = np.select([z < base for base in bases], layers[:-1], layers[-1])
        else:
            values[name] = pointwise(
                given, 0 * z, values, given.mean_at(z) if isinstance(given, RandomField) else None
            )
    return values


def _steps(line: Array, gap: Array) -> Array:
    """Places just either side of each at which `gap` changes its sign."""
    at = np.flatnonzero((np.sign(gap[:-1]) != np.sign(gap[1:])) & (np.diff(line) > 1.5 * STEP))[:_MOST]
    with np.errstate(all="ignore"):
        roots = line[at] + np.diff(line)[at] * gap[at] / (gap[at] - gap[at + 1])
    return np.add.outer(roots[np.isfinite(roots)], [-STEP / 2, STEP / 2]).ravel()


def bends(inputs: Mapping[str, Any], axis: str, ends: Mapping[str, tuple[float, float]]) -> Array:
    """Places along `axis`, the sharpest first. `ends` are those of the domain, by axis."""
    names, (low, high) = following(inputs, axis), ends[axis]
    formulas = [own for name in names if (own := formula_of(inputs[name]))]
    tests = [operands for own in formulas for _, operands in own.operations(COMPARISONS)]
    line = np.union1d(np.linspace(low, high, _POINTS), np.geomspace(STEP, high, 120) if axis == "z" else [])
    found: list[tuple[float, float]] = []
    with suppress(GeorelError, TypeError, ValueError), np.errstate(all="ignore"):  # the problem will say why
        for left in range(_ROUNDS, -1, -1) if names else ():
            values = _medians(inputs, {a: np.full(len(line), np.mean(ends[a])) for a in ends} | {axis: line})
            steps = [_steps(line, first(values) - second(values) + 0 * line) for first, second in tests]
            if not left or not sum(map(len, steps)):
                break
            line = np.union1d(line, np.concatenate(steps).clip(low, high))
        for name in (name for name in names if formula_of(inputs[name])):
            if np.isfinite(profile := values[name] + 0 * line).all():
                usual = np.median(np.abs(np.interp(np.linspace(low, high, 101), line, profile)))
                found += departures(
                    line, profile, _SLIGHT, _MOST, 0.1 * (usual or np.abs(profile).max() or 1.0)
                )
    return np.array(list(dict.fromkeys(place for _, place in sorted(found, reverse=True)))[: 2 * _MOST])
