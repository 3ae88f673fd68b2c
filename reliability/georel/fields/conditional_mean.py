"""The mean of a normal field given its readings, each taken where it was made.

    m(p) = Σ wᵢ ρ(p, pᵢ),    (R + σ² I) w = the readings' normal scores    (simple kriging; Matheron 1963)

Many readings are solved for by conjugate gradients, with slabs of neighbouring depths as the preconditioner.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from georel.contract import Array
from georel.errors import InputError

_SLAB = 1000
_MOST_DEPTHS = 4000
"""More different depths than this are rounded to as many even steps: 5 mm in 20 m."""
_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class ConditionalMean:
    """`weights` are by depth and hole. `holes` has rows of x and y."""

    thetas: Mapping[str, float]
    model: Callable[[Array], Array]
    depths: Array
    holes: Array
    weights: Array

    def _correlation(self, axis: str, first: Any, second: Array) -> Array:
        return self.model((np.asarray(first)[..., None] - second) / self.thetas.get(axis, np.inf))

    def __call__(self, x: Any, z: Any, y: Any) -> Array:
        """At places that broadcast against each other."""
        flat, step = np.ravel(z), _VALUES // len(self.depths)
        parts = (flat[start : start + step] for start in range(0, max(len(flat), 1), step))
        down = np.concatenate([self._correlation("z", own, self.depths) @ self.weights for own in parts])
        plan = self._correlation("x", x, self.holes[:, 0]) * self._correlation("y", y, self.holes[:, 1])
        return np.asarray(np.einsum("...h,...h->...", plan, down.reshape(*np.shape(z), len(self.holes))))


def conditional_mean(
    thetas: Mapping[str, float], model: Callable[[Array], Array], places: Array, scores: Array, noise: float
) -> ConditionalMean:
    """`places` has rows of x, y and z, and `noise` is the variance of a reading's error."""
    z = places[:, 2]
    if len(np.unique(z)) > _MOST_DEPTHS:
        step = np.ptp(z) / (_MOST_DEPTHS - 1)
        z = z.min() + step * np.round((z - z.min()) / step)
    holes, hole = np.unique(places[:, :2], axis=0, return_inverse=True)
    depths, depth = np.unique(z, return_inverse=True)
    cells, cell, counts = np.unique(
        depth * len(holes) + hole.ravel(), return_inverse=True, return_counts=True
    )
    (depth, hole), errors = np.divmod(cells, len(holes)), noise / counts
    down, across, along = (
        model((own[:, None] - own) / thetas.get(axis, np.inf))
        for axis, own in zip("zxy", (depths, *holes.T), strict=True)
    )
    plan, slabs = across * along, np.array_split(np.arange(len(cells)), -(-len(cells) // _SLAB))

    def table(weights: Array) -> Array:
        return np.asarray(np.bincount(cells, weights, len(depths) * len(holes)), float).reshape(
            len(depths), -1
        )

    def factor(own: Any) -> Any:
        between = down[np.ix_(depth[own], depth[own])] * plan[np.ix_(hole[own], hole[own])]
        return scipy.linalg.cho_factor(between + np.diag(errors[own]))

    def by_slabs(values: Array) -> Array:
        pairs = zip(factors, slabs, strict=True)
        return np.concatenate(
            [scipy.linalg.cho_solve(f, values[own], check_finite=False) for f, own in pairs]
        )

    def covariance_times(weights: Array) -> Array:
        return np.asarray((down @ table(weights) @ plan).ravel()[cells] + errors * weights)

    factors, means, size = list(map(factor, slabs)), np.bincount(cell, scores) / counts, (len(cells),) * 2
    weights = by_slabs(means)
    if len(slabs) > 1:
        from scipy.sparse.linalg import LinearOperator, cg

        matrix, inverse = (LinearOperator(size, own, dtype=float) for own in (covariance_times, by_slabs))
        weights, unfinished = cg(matrix, means, weights, rtol=1e-6, maxiter=3000, M=inverse)
        if unfinished:
            raise InputError("The readings contradict so smooth a field. Raise noise, or use fewer holes.")
    return ConditionalMean(thetas, model, depths, holes, table(weights))
