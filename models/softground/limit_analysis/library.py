"""Mechanisms as weights. A section's resistance is the least that any of them gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from georel.contract import Array, Check, Value
from softground.limit_analysis.layout import Geometry, grid_for
from softground.limit_analysis.sections import Sections

LEAST_ALIGNMENT = 1e-3
"""A mechanism counts as moving at least this much along the load, so that every reserve is finite."""

_CHUNK = 256  # sections at a time, to stay within the processor's cache


@dataclass(frozen=True, eq=False)
class Library:
    """A row of `weights` for each mechanism: one for each soil value, then the foundation's three motions.

    The largest motion is 1. The `pushed` mechanisms give way along the load. In the `lifted` ones the
    foundation rises against it, by floating or by heave of the clay, so more load would not cause them.
    """

    pushed: Array
    lifted: Array

    def __len__(self) -> int:
        return len(self.pushed) + len(self.lifted)

    def reserves(self, sections: Sections) -> Array:
        """How much load each section can still take, in kN/m: a row when pushed, and a row when lifted."""
        reserves = np.empty((2, len(sections)))
        for start in range(0, len(sections), _CHUNK):
            part = sections.take(slice(start, start + _CHUNK))
            values, direction = np.vstack([part.soil(), -part.forces]), part.direction
            for row, weights in zip(reserves, (self.pushed, self.lifted), strict=True):
                along = np.maximum(weights[:, -3:] @ direction, LEAST_ALIGNMENT)
                row[start : start + _CHUNK] = (weights @ values / along).min(axis=0, initial=np.inf)
        return np.maximum(reserves, -np.hypot(sections.vertical, sections.horizontal))


def merge(libraries: Sequence[Library]) -> Library:
    """Every mechanism of `libraries`, once."""

    def distinct(parts: list[Array]) -> Array:
        rows = {(row.round(8) + 0.0).tobytes(): row for part in parts for row in part}
        return np.reshape(list(rows.values()), (-1, parts[0].shape[1]))

    return Library(distinct([one.pushed for one in libraries]), distinct([one.lifted for one in libraries]))


def mirrored(library: Library, geometry: Geometry) -> Library:
    """The mechanisms reflected in the centre line."""
    grid = grid_for(geometry)

    def reflect(weights: Array) -> Array:
        order = np.arange(grid.size).reshape(len(grid.x), -1)[::-1].ravel()
        adhesion = weights[:, grid.size : -4]
        return np.hstack([weights[:, order], adhesion[:, ::-1], weights[:, -4:] * [1, -1, 1, -1]])

    return Library(reflect(library.pushed), reflect(library.lifted))


def bearing_check(load: Value, reserves: Array, bias: Value) -> Check:
    """The resistance along the load. Where lifting governs, the load is raised to leave that margin."""
    pushed, lifted = reserves
    bias, pressing = np.maximum(bias, 0.0), np.maximum(load, 0.0)
    resistance = np.maximum(load + pushed, 0.0)
    shortfall = resistance - (pressing + np.minimum(pushed, lifted))
    return Check(bias * resistance, pressing + bias * shortfall)
