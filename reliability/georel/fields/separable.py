"""A matrix of one column for each reading, where a column is a product of three vectors, along x, z and y."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array


@dataclass(frozen=True, eq=False)
class Separable:
    """The readings of a hole share their x and y vectors, so the cost follows the holes, not the readings.

    `x` and `y` have a column for each hole and `z` one for each reading. `hole` rises from 0.
    """

    x: Array
    z: Array
    y: Array
    hole: NDArray[np.intp]

    @cached_property
    def _rows(self) -> list[slice]:
        edges = np.searchsorted(self.hole, np.arange(self.x.shape[1] + 1))
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def _plan(self) -> Array:
        return np.asarray(self.x[:, None, None] * self.y)

    def times(self, weights: Array) -> Array:
        """From (reading, sample) to (x, z, y, sample)."""
        down = np.stack([self.z[:, rows] @ weights[rows] for rows in self._rows], axis=1)
        return np.asarray(self._plan @ down)

    def transposed_times(self, values: Array) -> Array:
        """From (x, z, y, sample) to (reading, sample)."""
        down = np.tensordot(self._plan[:, 0], values, ((0, 1), (0, 2)))
        return np.concatenate([self.z[:, rows].T @ own for rows, own in zip(self._rows, down, strict=True)])

    def squared_lengths(self, matrix: Array) -> Array:
        """The squared length of `matrix` times each row, as (x, z, y)."""
        down = np.stack([self.z[:, rows] @ matrix[:, rows].T for rows in self._rows], axis=1)
        return np.asarray(((self._plan @ (down @ down.transpose(0, 2, 1))) * self._plan).sum(axis=-1))

    def gram(self) -> Array:
        """The products of the columns with each other."""
        between = (self.x.T @ self.x) * (self.y.T @ self.y)
        return np.asarray(between[np.ix_(self.hole, self.hole)] * (self.z.T @ self.z))
