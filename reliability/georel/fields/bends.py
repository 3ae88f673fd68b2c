"""Where the inputs that are expressions of the position bend or step, so that a grid can have nodes there.

Each such input is followed along one line, with every random input at its median. The line is then
simplified, as in `corners`.

Limits: a step that moves with a random input, or with another coordinate, is found only where it usually is.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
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


@dataclass(frozen=True, eq=False)
class Profiles:
    """The inputs that vary along a `line`. Each comparison in one counts too, as 0 or 1, under its name.

    So a step is known even where the line misses the ground that it matters in.
    """

    line: Array
    values: list[tuple[str, Array]]


def profiles(inputs: Mapping[str, Any], axis: str, ends: Mapping[str, tuple[float, float]]) -> Profiles:
    """Through the middle of the domain, whose `ends` are by axis."""
    (low, high), found = ends[axis], list[tuple[str, Array]]()
    formulas = {name: own for name in following(inputs, axis) if (own := formula_of(inputs[name]))}
    tests = [(name, *test) for name, own in formulas.items() for test in own.operations(COMPARISONS)]
    line = np.union1d(np.linspace(low, high, _POINTS), np.geomspace(STEP, high, 120) if axis == "z" else [])
    with suppress(GeorelError, TypeError, ValueError), np.errstate(all="ignore"):  # the problem will say why
        for left in range(_ROUNDS, -1, -1):
            values = _medians(inputs, {a: np.full(len(line), np.mean(ends[a])) for a in ends} | {axis: line})
            gaps = [first(values) - second(values) + 0 * line for _, _, (first, second) in tests]
            if not left or not len(more := np.concatenate([[], *(_steps(line, gap) for gap in gaps)])):
                break
            line = np.union1d(line, more.clip(low, high))
        found = [(name, values[name] + 0 * line) for name in formulas]
        found += [(n, 1.0 * COMPARISONS[kind](gap, 0)) for (n, kind, _), gap in zip(tests, gaps, strict=True)]
    return Profiles(line, [(n, own) for n, own in found if np.isfinite(own).all() and np.ptp(own) > 0])


def bends(along: Profiles) -> Array:
    """Places on the line, the sharpest first."""
    line, found = along.line, list[tuple[float, float]]()
    for _, values in along.values:
        usual = np.median(np.abs(np.interp(np.linspace(line[0], line[-1], 101), line, values)))
        found += departures(line, values, _SLIGHT, _MOST, 0.1 * (usual or np.abs(values).max()))
    places = dict.fromkeys(place for _, place in sorted(found, reverse=True))
    return np.array(
        [place for place in places if line[0] + STEP / 4 < place < line[-1] - STEP / 4][: 2 * _MOST]
    )
