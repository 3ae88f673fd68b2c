"""How much of their scatter the holes share, and so how many holes they are worth.

With positions, the correlation of two holes is exp(−2 d / θ), and θ is its posterior median. Without them it
is one number for every pair, the 70% point of its posterior under a flat prior: holes of unknown place may
stand side by side. Positions never make the holes worth less than that, so leaving them out raises no β.
Where there are two scales, the short one has the same ratio of horizontal to vertical θ.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from georel.contract import Array
from georel.site.fitting.horizontal import at_shared_depths, cross_covariance, hole_distances, overlap
from georel.site.fitting.likelihood import Factor, terms
from georel.site.fitting.prior import LogScale, Prior
from georel.site.readings.series import Series

_MOST_HOLES, _MOST_READINGS = 12, 360
_CORRELATIONS = 1 - np.linspace(1, 0.05, 14) ** 2
_UNPLACED = 0.7
LEVELS = (0.025, 0.05, 0.5, 0.95, 0.975)


class Scales(NamedTuple):
    """Forms of the vertical correlation: a `long` θ with its `share` of the variance, and a `short` one."""

    long: Array
    short: Array
    share: Array

    @property
    def theta(self) -> Array:
        """Vanmarcke's, of the whole."""
        return np.asarray(self.share * self.long + (1 - self.share) * self.short)

    def at(self, node: int) -> tuple[float, float, float]:
        return float(self.long[node]), float(self.short[node]), float(self.share[node])


class Sharing(NamedTuple):
    """The holes tell `overlap` times over the same about a variance, and `inflation` times about the trend.

    `horizontal` holds the points at `LEVELS` of the longer scale's θ, if it was fitted. `correlation` is
    what was taken for holes with no positions.
    """

    overlap: float = 1.0
    inflation: float = 1.0
    horizontal: tuple[float, ...] = ()
    correlation: float | None = None


def _points(nodes: Array, logs: Array, levels: list[float]) -> Array:
    """Quantiles of a density whose logarithm is known at the nodes."""
    from scipy.interpolate import PchipInterpolator

    fine = np.linspace(nodes[0], nodes[-1], 1000)
    total = np.cumsum(np.exp(PchipInterpolator(nodes, logs - logs.max())(fine)))
    return np.asarray(np.interp(levels, total / total[-1], fine))


def sharing_of(
    series: Series,
    columns: Array,
    scales: tuple[float, float, float],
    noise: float,
    prior: Prior,
    held: Mapping[str, float],
) -> Sharing:
    """`columns` are [X, y] of the readings, and `scales` their likeliest vertical correlation."""
    if (holes := len(series.holes)) == 1:
        return Sharing()
    (long, short, share), distances = scales, hole_distances(series)
    placed = np.isfinite(distances).all() and distances.any()
    order = np.argsort(distances[distances.sum(axis=1).argmin()] if placed else -np.bincount(series.index))
    chosen = np.flatnonzero(np.isin(series.index, order[:_MOST_HOLES]))
    rows = chosen[at_shared_depths(series.take(chosen), _MOST_READINGS)]
    pairs, down = np.ix_(*[series.index[rows]] * 2), np.abs(series.depth[rows, None] - series.depth[rows])
    parts = (
        share * np.exp(np.maximum(-2 * down / long, -30)),
        (1 - share) * np.exp(np.maximum(-2 * down / short, -30)),
    )

    def log_likelihood(between: Array) -> float:
        matrix = between * parts[0] + np.maximum(between ** (long / short), 1e-12) * parts[1]
        lower = cholesky(matrix + max(noise, 1e-3) * np.eye(len(rows)), lower=True, check_finite=False)
        trend, squares = terms(solve_triangular(lower, columns[rows], lower=True, check_finite=False))
        return float(
            -np.log(np.diag(lower)).sum() - (trend + (len(rows) - columns.shape[1] + 1) * squares) / 2
        )

    def at(theta: float, apart: Array) -> Array:
        return np.asarray(np.exp(np.maximum(-2 * apart / theta, -30)))

    def worth(between: Array) -> Sharing:
        weights = Factor(series.gaps, long, (1 - share + noise) / share).solve(basis := columns[:, :-1])
        added = np.linalg.solve(basis.T @ weights, cross_covariance(series, between, long, weights))
        inflation = float(np.clip(1 + np.trace(added) / len(added), 1.0, holes))
        return Sharing(overlap(series, between, long), inflation)

    if placed and (given := [held[axis] for axis in "xy" if axis in held]):
        return worth(at(max(given), distances))
    table = np.array([log_likelihood(np.maximum(np.eye(holes)[pairs], rho)) for rho in _CORRELATIONS])
    rho = float(_points(_CORRELATIONS, table, [_UNPLACED])[0])
    unplaced = worth(np.maximum(np.eye(holes), rho))
    if not placed:
        return unplaced._replace(correlation=rho)
    before = LogScale(*prior.horizontal)
    logs = before.logs(6, 19)
    table = np.array([log_likelihood(at(theta, distances[pairs])) for theta in np.exp(logs)])
    thetas = np.exp(_points(logs, table + before.log_density(logs), [*LEVELS]))
    found = worth(at(thetas[2], distances))
    return Sharing(
        min(found.overlap, unplaced.overlap), min(found.inflation, unplaced.inflation), (*thetas.tolist(),)
    )
