"""The error of kriging, simulated: a free field, less its own estimate from readings of it.

R(p) = Z(p) − Σ λᵢ(p) (Z(pᵢ) + εᵢ)        (conditioning by kriging; Journel and Huijbregts 1978)

The weights λ are those of the whole field for each of its nested structures, since a reading is of their sum.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import NDArray

from georel.contract import Array
from georel.fields.conditional_mean import Nested
from georel.inputs.autocorrelation import between_averages, to_average
from georel.inputs.kinds import AXES

LEAST_NOISE = 1e-5
"""A floor on the noise variance, which keeps smooth models solvable."""
_PANEL = 64
"""Rows of a triangular matrix that are taken at once: they stay in the cache, and skip its zeros."""


@dataclass(frozen=True, eq=False)
class Separable:
    """A matrix with a column for each reading, which is a product of three vectors, along x, z and y.

    The readings of a hole share their x and y vectors, so the cost follows the holes, not the readings.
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


@dataclass(frozen=True, eq=False)
class Kriging:
    """The estimate of a field of unit variance at `nodes`, from the readings of one neighbourhood.

    `places` holds the readings' coordinates by axis. They are sorted by `hole`, and `noise` is the std of
    each one's error. `memo` is shared by the grids that have the same readings. Each node is an
    average over `length` of y.
    """

    nested: Nested
    model: Callable[[Array], Array]
    nodes: Mapping[str, Array]
    places: Mapping[str, Array]
    hole: NDArray[np.intp]
    noise: Array
    memo: dict[str, Array]
    length: float = 0.0

    @cached_property
    def first(self) -> NDArray[np.intp]:
        """Each hole's first reading."""
        return np.flatnonzero(np.diff(self.hole, prepend=-1))

    def _towards(self, axis: str, places: Array, length: float = 0.0) -> Array:
        """The correlation along one axis, as (structure, place, reading). Along z it has the shares in it."""
        lags = places[:, None] - self.places[axis]
        each = [(share if axis == "z" else 1.0, thetas.get(axis, np.inf)) for share, thetas in self.nested]
        return np.array(
            [share * to_average(self.model, lags / theta, length / theta) for share, theta in each]
        )

    @property
    def _whitener(self) -> Array:
        if "whitener" not in self.memo:
            x, y = (self._towards(axis, self.places[axis][self.first]) for axis in "xy")
            among = ((x * y)[:, self.hole] * self._towards("z", self.places["z"])).sum(axis=0)
            self.memo["whitener"] = np.ascontiguousarray(inverse_root(among + np.diag(self.noise**2)))
        return self.memo["whitener"]

    @cached_property
    def _at_nodes(self) -> list[Array]:
        return [self._towards(axis, self.nodes[axis], self.length * (axis == "y")) for axis in AXES]

    @cached_property
    def _shares(self) -> Array:
        """Each structure's variance at a node, before the readings."""
        spans = [(share, self.length / thetas.get("y", np.inf)) for share, thetas in self.nested]
        return np.array([share * between_averages(self.model, np.zeros(()), span) for share, span in spans])

    @cached_property
    def _covariance(self) -> Separable:
        """It has the readings once for each structure."""
        x, z, y = self._at_nodes
        hole = np.add.outer(len(self.first) * np.arange(len(z)), self.hole).ravel()
        return Separable(
            np.hstack([*x[..., self.first]]), np.hstack([*z]), np.hstack([*y[..., self.first]]), hole
        )

    @cached_property
    def variance(self) -> Array:
        """What the readings leave of the variance at the nodes, as (x, z, y)."""
        explained = self._covariance.squared_lengths(np.tile(self._whitener, len(self.nested)))
        return np.asarray(np.maximum(self._shares.sum() - explained, 0.0))

    def weights(self, read: Array) -> Array:
        """Each reading's weight in the estimate, from what was `read`, as (reading, sample)."""
        found = np.zeros(read.shape)
        for stop in range(_PANEL, len(read) + _PANEL, _PANEL):
            rows = self._whitener[stop - _PANEL : stop, :stop]
            found[:stop] += rows.T @ (rows @ read[:stop])
        return found

    def at_nodes(self, weights: Array, sections: slice = slice(None)) -> Array:
        """The estimate as (x, z, y, sample), at these of the neighbourhood's sections."""
        own = self._covariance
        own = own if sections == slice(None) else replace(own, y=own.y[sections])
        return own.times(np.tile(weights, (len(self.nested), 1)))

    def at_points(self, points: Array, weights: Array) -> Array:
        """The estimate at scattered points, as (point, 1, y, sample)."""
        towards = self._towards("x", points[:, 0]) * self._towards("z", points[:, 1])
        rows = [self.hole == hole for hole in self.hole[self.first]]
        holes = [structure[:, own] @ weights[own] for structure in towards for own in rows]
        return np.asarray(self._covariance.y @ np.stack(holes, axis=1))[:, None]

    def between_nodes(self, x: Array, z: Array, section: NDArray[np.intp]) -> Array:
        """The variance of the error at these points, and that of the straight line between the nodes."""
        exact = straight = self._at_nodes[2][:, section]
        kept = self._shares[:, None]
        for axis, place, at_nodes in zip("xz", (x, z), self._at_nodes, strict=False):
            exact, nodes = exact * self._towards(axis, place), self.nodes[axis]
            index = np.interp(place, nodes, np.arange(len(nodes)))
            below, above, share = np.floor(index).astype(np.intp), np.ceil(index).astype(np.intp), index % 1
            ends = at_nodes[:, below] * (1 - share[:, None]) + at_nodes[:, above] * share[:, None]
            thetas = np.array([[own.get(axis, np.inf)] for _, own in self.nested])
            link = self.model((nodes[above] - nodes[below]) / thetas)
            straight, kept = straight * ends, kept * (1 - 2 * share * (1 - share) * (1 - link))
        taken = [((own.sum(axis=0) @ self._whitener.T) ** 2).sum(axis=1) for own in (exact, straight)]
        return np.maximum([self._shares.sum() - taken[0], kept.sum(axis=0) - taken[1]], LEAST_NOISE**2)


def inverse_root(covariance: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    factor = scipy.linalg.cholesky(covariance, lower=True)
    return np.asarray(scipy.linalg.lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])
