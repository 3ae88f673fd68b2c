"""Correlation between holes: its scale, and how much less the holes tell because of it."""

from collections.abc import Callable
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from georel.contract import Array
from georel.site.fitting.likelihood import LEVEL, Interval, Point, terms
from georel.site.readings.series import Series

_MOST = 500  # readings in the dense likelihood
_BINS = 500
_SOFT = 0.2  # the noise ratio is searched on a scale that is linear below this, and logarithmic above
_STARTS = ((0.4, 0.02), (0.4, 1.0), (2.0, 0.02), (2.0, 1.0))  # vertical θ and noise ratio
_COMMON = ((0.2, 1.5), (0.8, 0.6), (0.8, 2.0))  # the variance and vertical θ of what all holes may share
_VERTICAL = (0.02, 100.0)  # m
_CONFLICT = 13.8  # the 99.9% point of chi-squared with two degrees of freedom


class Across(NamedTuple):
    """The horizontal θ. `rival` is a quite different one, if another part of the scatter calls for it."""

    theta: float
    interval: Interval
    rival: float | None


def fit_horizontal(series: Series, distances: Array, columns: Array, vertical: Point) -> Across:
    """The likeliest horizontal θ, the same in every direction, and its interval.

    This is the restricted likelihood of [X, y] = `columns` in three dimensions, on at most 500 readings taken
    at depths that the holes share. It has a vertical θ and a noise of its own, so that it owes nothing to
    `vertical`, which depends on how the readings were thinned and serves only as a check.
    """
    rows = at_shared_depths(series, _MOST)
    index, depth = series.index[rows], series.depth[rows]
    down, across = np.abs(depth[:, None] - depth), distances[np.ix_(index, index)]
    freedom = len(rows) - columns.shape[1] + 1

    def deviance(logs: Array, common: Array | float = 0.0) -> float:
        horizontal, theta = np.exp(logs[:2])
        ratio = 1e-4 + _SOFT * np.expm1(logs[2])
        matrix = np.exp(np.maximum(across * (-2 / horizontal) - down * (2 / theta), -30)) + common
        matrix[np.diag_indices_from(matrix)] += ratio
        lower = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        white = solve_triangular(lower, columns[rows], lower=True, check_finite=False)
        trend, squares = terms(white)
        return float(2 * np.log(np.diag(lower)).sum() + trend + freedom * squares)

    def scan(others: Array, nodes: Array) -> Array:
        return np.asarray(CubicSpline(nodes, [deviance(np.r_[node, others]) for node in nodes])(logs))

    apart = distances[distances > 0]
    nodes = np.linspace(np.log(apart.min() / 5), np.log(apart.max() * 100), 21)
    logs = np.linspace(nodes[0], nodes[-1], 2001)
    starts = (np.r_[node, _coded(*others)] for node, others in product(nodes[3:-3:3], _STARTS))
    bounds = [nodes[[0, -1]], np.log(_VERTICAL), (0, 7)]
    options = {"ftol": 1e-6, "maxfun": 80}
    peak = minimize(deviance, min(starts, key=deviance), method="L-BFGS-B", bounds=bounds, options=options).x

    curve, tied = scan(peak[1:], nodes), scan(_coded(vertical.theta, vertical.ratio), nodes[::2])
    likely = np.flatnonzero(curve <= curve.min() + LEVEL * _widening(deviance, peak))
    first, last, other = int(likely[0]), int(likely[-1]), int(tied.argmin())
    conflict = tied.min() - curve.min() > _CONFLICT and not first <= other <= last
    if not conflict and last < len(logs) - 1:
        # The rest of the scatter then has shorter scales.
        shared = (share * np.exp(np.maximum(-2 * down / theta, -30)) for share, theta in _COMMON)
        best = min(deviance(peak - [cut, cut / 3, 0], common) for common in shared for cut in (0, 1, 2.5))
        conflict, other = best < curve.min() - _CONFLICT, len(logs) - 1
    if conflict:
        first, last = min(first, other), max(last, other)
    thetas = np.exp(logs).tolist()
    interval = (None if first == 0 else thetas[first], None if last == len(logs) - 1 else thetas[last])
    return Across(thetas[curve.argmin()], interval, [*thetas[:-1], np.inf][other] if conflict else None)


def _coded(theta: float, ratio: float) -> Array:
    return np.log([theta, 1 + min(ratio, 10) / _SOFT])


def _widening(deviance: Callable[[Array], float], peak: Array) -> float:
    """How many times flatter the deviance is along the first axis once the other parameters may follow."""
    steps = 0.05 * np.eye(len(peak))
    peak = np.r_[peak[:2], max(peak[2], 0.05)]  # a step must not make the noise negative
    centre = deviance(peak)
    bend = np.zeros_like(steps)
    for i, j in combinations_with_replacement(range(len(peak)), 2):
        step = steps[i] + steps[j] * (i != j)
        bend[i, j] = bend[j, i] = deviance(peak + step) + deviance(peak - step) - 2 * centre
    own = np.diag(bend).copy()
    hessian = (bend - own[:, None] - own) / 2
    # The floor stands for a parameter that the data leave free: its logarithm may move by about 2.
    np.fill_diagonal(hessian, np.maximum(own, 0) + 0.5 * 0.05**2)
    explained = hessian[0, 1:] @ np.linalg.pinv(hessian[1:, 1:]) @ hessian[1:, 0] / hessian[0, 0]
    return float(1 / (1 - np.clip(explained, 0, 0.95)))


def hole_distances(series: Series) -> Array:
    """Between each two holes. It is NaN for one with no position."""
    places = np.column_stack([series.x, series.y])[np.unique(series.index, return_index=True)[1]]
    return np.asarray(np.linalg.norm(places[:, None] - places, axis=-1))


def at_shared_depths(series: Series, most: int) -> NDArray[np.intp]:
    """At `most` so many rows, at the same depths in every hole as far as can be."""
    if len(series) <= most:
        return np.arange(len(series))
    count = max(most // len(series.holes), 3)
    levels = np.quantile(series.depth, (np.arange(count) + 0.5) / count)
    picks = [rows[np.unique(_nearest(series.depth[rows], levels))] for rows in series.by_hole().values()]
    return np.concatenate(picks)[:most]


def _nearest(depths: Array, targets: Array) -> NDArray[np.intp]:
    return np.searchsorted((depths[1:] + depths[:-1]) / 2, targets)


def overlap(series: Series, between: Array, theta: float) -> float:
    """How many times over the holes tell the same thing about a variance: 1 if they are independent.

    Squares of normal variables with correlation ρ have correlation ρ². So this sums, for the average
    reading, ρ² with the nearest reading of every hole. `between` is the correlation between holes.
    """
    sample = np.arange(0, len(series), 1 + len(series) // 2000)
    depth, index = series.depth[sample], series.index[sample]
    total = 0.0
    for number, rows in enumerate(series.by_hole().values()):
        gap = np.abs(series.depth[rows][_nearest(series.depth[rows], depth)] - depth)
        total += float(np.mean(between[index, number] ** 2 * np.exp(-4 * gap / theta)))
    return max(total, 1.0)


def cross_covariance(series: Series, between: Array, theta: float, weights: Array) -> Array:
    """What correlation between different holes adds to the covariance of `weights`ᵀ × the unit field."""
    levels = np.unique(series.depth)
    if len(levels) > _BINS:
        levels = np.linspace(levels[0], levels[-1], _BINS)
    binned = np.zeros((len(series.holes), len(levels), weights.shape[1]))
    np.add.at(binned, (series.index, _nearest(levels, series.depth)), weights)
    down = np.exp(-2 * np.abs(levels[:, None] - levels) / theta)
    others = np.tensordot(between - np.eye(len(between)), down @ binned, axes=1)
    return np.asarray(np.einsum("hgp,hgq->pq", binned, others))
