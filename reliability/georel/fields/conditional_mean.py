"""The mean of a normal field given its readings, each taken where it was made.

    m(p) = Σ wᵢ ρ(p, pᵢ),    (R + σ² I) w = the readings' normal scores    (simple kriging; Matheron 1963)

Many readings are solved for by conjugate gradients, with slabs of neighbouring depths as the preconditioner.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from georel.contract import Array
from georel.errors import InputError
from georel.inputs.autocorrelation import exponential, to_average

_SLAB = 200
_MOST_DEPTHS = 4000
"""More different depths than this are rounded to as many even steps: 5 mm in 20 m."""
_VALUES = 2**20

Nested = Sequence[tuple[float, Mapping[str, float]]]
"""For each nested structure of a field, its share of the variance and its θ by axis."""


@dataclass(frozen=True, eq=False)
class ConditionalMean:
    """`weights` are by depth, hole and column of scores. `holes` has rows of x and y."""

    nested: Nested
    model: Callable[[Array], Array]
    depths: Array
    holes: Array
    weights: Array

    def __call__(self, x: Any, z: Any, y: Any, length: float = 0.0) -> Array:
        """At places that broadcast against each other, with the columns last. It averages `length` of y."""
        return np.asarray(sum(share * self._part(thetas, x, z, y, length) for share, thetas in self.nested))

    def _part(self, thetas: Mapping[str, float], x: Any, z: Any, y: Any, length: float) -> Array:
        def correlation(axis: str, first: Any, second: Array) -> Array:
            theta, lags = thetas.get(axis, np.inf), np.asarray(first)[..., None] - second
            return to_average(self.model, lags / theta, length / theta * (axis == "y"))

        flat, step = np.ravel(z), _VALUES // len(self.depths)
        parts = (flat[start : start + step] for start in range(0, max(len(flat), 1), step))
        down = np.concatenate(
            [np.tensordot(correlation("z", z, self.depths), self.weights, 1) for z in parts]
        )
        plan = correlation("x", x, self.holes[:, 0]) * correlation("y", y, self.holes[:, 1])
        return np.asarray(np.einsum("...h,...hc->...c", plan, down.reshape(*np.shape(z), *down.shape[1:])))


def _product(depths: Array, theta: float, model: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The correlation between rising depths, times columns. An exponential one is two recursions."""
    if model is not exponential:
        return model((depths[:, None] - depths) / theta).__matmul__
    band = np.array([np.ones(len(depths)), np.append(-model(np.diff(depths) / theta), 0.0)])
    solve = partial(scipy.linalg.lapack.dtbtrs, band, uplo="L")
    return lambda values: np.asarray(solve(values)[0] + solve(values, trans="T")[0] - values)


def conditional_mean(
    nested: Nested, model: Callable[[Array], Array], places: Array, scores: Array, noise: float
) -> ConditionalMean:
    """`places` has rows of x, y and z, and `scores` a column for each mean that is wanted.

    `noise` is the variance of a reading's error.
    """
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

    def correlation(own: Array, theta: float) -> Array:
        return model((own[:, None] - own) / theta)

    vertical = [thetas.get("z", np.inf) for _, thetas in nested]
    downs = [_product(depths, theta, model) for theta in vertical]
    plans = [
        share
        * correlation(holes[:, 0], own.get("x", np.inf))
        * correlation(holes[:, 1], own.get("y", np.inf))
        for share, own in nested
    ]
    slabs = np.array_split(np.arange(len(cells)), -(-len(cells) // max(_SLAB, 25 * len(holes))))

    def table(weights: Array) -> Array:
        found = np.zeros((len(depths) * len(holes), weights.shape[1]))
        found[cells] = weights
        return found.reshape(len(depths), len(holes), -1)

    def factor(own: Any) -> Any:
        levels, level = np.unique(depths[depth[own]], return_inverse=True)
        between = sum(
            correlation(levels, theta)[level][:, level] * plan[hole[own]][:, hole[own]]
            for theta, plan in zip(vertical, plans, strict=True)
        )
        return scipy.linalg.cho_factor(between + np.diag(errors[own]))

    def by_slabs(values: Array) -> Array:
        values, pairs = values.reshape(len(cells), -1), zip(factors, slabs, strict=True)
        return np.concatenate(
            [scipy.linalg.cho_solve(f, values[own], check_finite=False) for f, own in pairs]
        )

    def covariance_times(weights: Array) -> Array:
        full = table(weights := weights.reshape(len(cells), -1))
        total = sum(
            plan @ down(full.reshape(len(full), -1)).reshape(full.shape)
            for down, plan in zip(downs, plans, strict=True)
        )
        return np.asarray(np.reshape(total, (-1, weights.shape[1]))[cells] + errors[:, None] * weights)

    means = np.column_stack([np.bincount(cell, column) / counts for column in scores.T])
    factors = list(map(factor, slabs))
    weights = by_slabs(means)
    if len(slabs) > 1:
        from scipy.sparse.linalg import LinearOperator, cg

        size = (means.size,) * 2  # the columns are solved for as one system
        matrix, inverse = (LinearOperator(size, own, dtype=float) for own in (covariance_times, by_slabs))
        weights, unfinished = cg(matrix, means.ravel(), weights.ravel(), rtol=1e-6, maxiter=3000, M=inverse)
        if unfinished:
            raise InputError("The readings contradict so smooth a field. Raise noise, or use fewer holes.")
    return ConditionalMean(nested, model, depths, holes, table(weights.reshape(means.shape)))
