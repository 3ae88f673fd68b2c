"""Conditioning a normal field on measurements: their kriged mean, plus the error of kriging a free field.

The mean takes every reading where it was made. For the error, dense readings are pooled at the nearest node
of the regular grid, which overstates it. Grid refinement gives them nodes of their own where that matters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from georel.contract import Array, Value
from georel.errors import InputError, located
from georel.fields.conditional_mean import ConditionalMean, conditional_mean
from georel.fields.grid import FEW_DEPTHS, LARGEST, LEAST_CELLS, Grid
from georel.inputs.autocorrelation import MODELS
from georel.inputs.distribution import MeanAndSpread
from georel.inputs.kinds import AXES, STEP, RandomField, TrendError

_LEAST_NOISE = 1e-5
"""A floor on the noise variance, which keeps smooth models solvable."""
_REACH = 4.0
"""Readings more than this many θ outside the domain tell nothing about it."""
_MOST = 3000
_VALUES = 2**18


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
    """The update of a field of unit variance by pooled readings, which are sorted by `hole`.

    The field is drawn at `positions`, which hold the grid's nodes (`on_grid`) and the readings' (`at`).
    `places` holds the readings' own coordinates by axis. `noise` is the std of each one's error, of which
    `pooling` is the part that comes from pooling.
    """

    thetas: Mapping[str, float]
    model: Callable[[Array], Array]
    trend_error: TrendError | None
    positions: Mapping[str, Array]
    on_grid: tuple[Any, ...]
    at: tuple[Any, ...]
    places: Mapping[str, Array]
    hole: NDArray[np.intp]
    mean: ConditionalMean
    noise: Array
    pooling: Array

    @cached_property
    def first(self) -> NDArray[np.intp]:
        """Each hole's first reading."""
        return np.flatnonzero(np.diff(self.hole, prepend=-1))

    def _towards(self, axis: str, places: Array) -> Array:
        """The correlation along one axis, as (place, reading)."""
        return self.model((places[:, None] - self.places[axis]) / self.thetas.get(axis, np.inf))

    @cached_property
    def _whitener(self) -> Array:
        x, z, y = (self._towards(axis, self.places[axis]) for axis in AXES)
        return inverse_root(x * z * y + np.diag(self.noise**2))

    @cached_property
    def _at_nodes(self) -> list[Array]:
        return [self._towards(a, self.positions[a][on]) for a, on in zip(AXES, self.on_grid, strict=True)]

    @cached_property
    def _covariance(self) -> Separable:
        x, z, y = self._at_nodes
        return Separable(x[:, self.first], z, y[:, self.first], self.hole)

    @cached_property
    def _mean_on_grid(self) -> Array:
        x, z, y = (self.positions[axis][on] for axis, on in zip(AXES, self.on_grid, strict=True))
        return self.mean(x[:, None, None], z[:, None], y)

    def mean_at_points(self, points: Array) -> Array:
        """As (point, 1, y, 1)."""
        return self.mean(points[:, :1], points[:, 1:], self.positions["y"][self.on_grid[2]])[:, None, :, None]

    def _solve(self, readings: Array) -> Array:
        return np.asarray(self._whitener.T @ (self._whitener @ readings))

    def trend_taken(self, points: Array | None = None) -> Array:
        """The part of the trend's errors that the readings remove, on the grid or at `points`."""
        weights = self._solve(self.trend_at_readings)
        return self._covariance.times(weights) if points is None else self.at_points(points, weights)

    @cached_property
    def variance(self) -> Array:
        """What the readings leave of the unit variance on the grid, as (x, z, y)."""
        return np.maximum(1 - self._covariance.squared_lengths(self._whitener), 0.0)

    def weights(self, read: Array) -> Array:
        """Each reading's pull on realisations in which it would have been `read`, as (reading, sample)."""
        return -self._solve(read)

    def apply(self, free: Array, weights: Array, section: int | None = None) -> Array:
        """With `section`, `free` and the result are that section alone."""
        x, z, y = self.on_grid
        covariance, mean = self._covariance, self._mean_on_grid
        if section is not None:
            mean = mean[:, :, section, None]
            covariance, y = replace(covariance, y=covariance.y[section, None]), [0]
        values = covariance.times(weights)
        values += free[np.ix_(x, z, y)]
        values += mean[..., None]
        return values

    def at_points(self, points: Array, weights: Array) -> Array:
        """What `weights` add at scattered points, as (point, 1, y, sample)."""
        towards = self._towards("x", points[:, 0]) * self._towards("z", points[:, 1])
        holes = [towards[:, self.hole == hole] @ weights[self.hole == hole] for hole in self.hole[self.first]]
        return np.asarray(self._covariance.y @ np.stack(holes, axis=1))[:, None]

    @cached_property
    def trend_at_readings(self) -> Array:
        return self._trend(self.places["z"])

    def _trend(self, z: Array) -> Array:
        return np.empty((len(z), 0)) if self.trend_error is None else trend_shapes(self.trend_error, z)

    def _variance(self, covariance: Array, variance: Array, trend: Array) -> Array:
        """The variance, given the readings, of values with this `covariance` with them."""
        white = covariance @ self._whitener.T
        left = trend - white @ (self._whitener @ self.trend_at_readings)
        variance = variance - (white**2).sum(axis=1) + (left**2).sum(axis=1)
        return np.asarray(np.maximum(variance, _LEAST_NOISE**2))

    def between_nodes(self, grid: Grid, x: Value, z: Value, section: NDArray[np.intp]) -> Array:
        """The offset and the factor that give values interpolated at these points kriging's own moments."""
        sections = len(self.on_grid[2])
        own = section if sections > 1 else np.zeros(1, np.intp)
        shared = all(np.shape(place)[-1:] in ((), (1,)) for place in (x, z))
        x, z, y = np.broadcast_arrays(*map(np.nan_to_num, (x, z)), np.arange(sections) if shared else own)
        step = _VALUES // len(self.noise)
        parts = [
            self._correction(grid, *(place.ravel()[start : start + step] for place in (x, z, y)))
            for start in range(0, z.size, step)
        ]
        found = np.concatenate(parts, axis=1).reshape(2, *z.shape)
        return found[..., own] if shared else found

    def _correction(self, grid: Grid, x: Array, z: Array, section: Any) -> Array:
        exact = straight = self._at_nodes[2][section]
        kept, sides = np.ones(len(z)), []
        for axis, place, at_nodes in zip("xz", (x, z), self._at_nodes, strict=False):
            exact = exact * self._towards(axis, place)
            nodes = grid[axis][: len(at_nodes)]
            index = np.interp(place, nodes, np.arange(len(nodes)))
            below, above, share = np.floor(index).astype(np.intp), np.ceil(index).astype(np.intp), index % 1
            straight = straight * (at_nodes[below] * (1 - share[:, None]) + at_nodes[above] * share[:, None])
            link = self.model((nodes[above] - nodes[below]) / self.thetas.get(axis, np.inf))
            sides.append(((below, 1 - share), (above, share)))
            kept *= 1 - 2 * share * (1 - share) * (1 - link)
        trend = self._trend(nodes[below]) * (1 - share[:, None]) + self._trend(nodes[above]) * share[:, None]
        variance = self._variance(exact, np.ones(len(z)), self._trend(z))
        factor = np.sqrt(variance / self._variance(straight, kept, trend))
        mean = self.mean(x, z, self.positions["y"][self.on_grid[2][section]])
        straight_mean = sum(a * b * self._mean_on_grid[i, k, section] for (i, a), (k, b) in product(*sides))
        return np.stack([mean - factor * straight_mean, factor])


def inverse_root(covariance: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    factor = scipy.linalg.cholesky(covariance, lower=True)
    return np.asarray(scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True))


def trend_shapes(error: TrendError, z: Array) -> Array:
    """The trend's error shapes at depths `z`, as (depth, shape)."""
    return np.stack([np.interp(z, error.depths, shape) for shape in error.shapes], axis=-1)


def _pooled_depths(z: Array, regular: Grid) -> Array:
    """The node that each reading is pooled at. Below the grid the nodes go on at its usual spacing."""
    if len(nodes := regular["z"]) == 1:
        return z
    inside, beyond = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, z)], z - nodes[-1]
    if len(np.unique(z)) <= FEW_DEPTHS:
        return np.where(beyond > 0, z, inside)
    usual = min(regular.spacing["z"], nodes[-1] / LEAST_CELLS)
    if nodes[-1] - nodes[-3:][0] < usual:  # the readings have nodes of their own there
        inside = np.where(beyond > 0, z, inside)
    return np.where(beyond > usual / 2, nodes[-1] + usual * np.round(beyond / usual), inside)


def _near(field: RandomField, grid: Grid) -> NDArray[np.bool_]:
    assert field.measurements is not None
    outside = np.zeros(len(field.measurements.z))
    for axis, theta in field.scale_of_fluctuation.items():
        place = getattr(field.measurements, axis)
        outside = np.maximum(outside, np.abs(place - np.clip(place, grid[axis][0], grid[axis][-1])) / theta)
    return outside <= _REACH


def _refuse_conflict(name: str, field: RandomField, near: NDArray[np.bool_], scores: Array) -> None:
    """Readings that claim to be exact must agree where the field has one value, or all but."""
    data, thetas = field.measurements, field.scale_of_fluctuation
    assert data is not None
    if data.noise > 0.01 or len(scores) < 2:
        return
    places = np.stack([getattr(data, axis)[near] / thetas.get(axis, np.inf) for axis in "zxy"])
    order = np.lexsort(np.vstack([places[0], np.round(places[1:], 3)]))
    lags = np.abs(np.diff(places[:, order], axis=1))
    apart = 2 * (1 - MODELS[field.correlation](lags).prod(axis=0) + max(data.noise**2, _LEAST_NOISE))
    surprise = np.abs(np.diff(scores[order])) / np.sqrt(apart) * (lags.max(axis=0) < 2e-3)
    if surprise.max() > 8:
        pair = np.flatnonzero(near)[order[surprise.argmax() :][:2]]
        first, second = (
            f"{data.value[i]:g} at z = {data.z[i]:g}, x = {data.x[i]:g}, y = {data.y[i]:g}" for i in pair
        )
        flat = [axis for axis in "zxy" if axis not in thetas and np.ptp(getattr(data, axis)[pair])]
        cure = f", or give a scale_of_fluctuation along {' and '.join(flat)}" * bool(flat)
        raise InputError(
            f"inputs.{name}: two readings conflict: {first}, and {second}. The field has one value there, "
            f"and with so little noise it cannot match both. Raise noise, or leave one out{cure}."
        )


def krige(name: str, field: RandomField, grid: Grid) -> Kriging | None:
    """The update for `field`, or None if no reading is near the domain."""
    data, marginal, thetas = field.measurements, field.marginal, field.scale_of_fluctuation
    assert data is not None and isinstance(marginal, MeanAndSpread)
    model, near = MODELS[field.correlation], _near(field, grid.regular)
    if not near.any():
        return None
    z, mean = data.z[near], field.mean_at(data.z[near])
    scores = marginal.to_normal(data.value[near], marginal.mean if mean is None else mean)
    if not np.isfinite(scores).all():
        bad = data.value[near][~np.isfinite(scores)][0]
        raise InputError(f"inputs.{name}: the measured value {bad:g} is impossible under its distribution.")
    _refuse_conflict(name, field, near, scores)
    # Holes are one where the field cannot tell them apart.
    plan = [getattr(data, axis)[near] * (axis in thetas) for axis in "xy"]
    if (key := near.tobytes()) not in field.memo:
        noise = max(data.noise**2, _LEAST_NOISE)
        with located(f"inputs.{name}"):
            field.memo[key] = conditional_mean(thetas, model, np.stack([*plan, z], axis=1), scores, noise)
    depths = _pooled_depths(z, grid.regular)
    readings = np.stack([*plan, depths], axis=1)
    points, pool, counts = np.unique(readings, axis=0, return_inverse=True, return_counts=True)
    pool, places = pool.ravel(), dict(zip("xyz", points.T, strict=True))
    pooling = np.zeros(len(points))
    if "z" in thetas:  # the mean of a pool differs a little from the value at its node
        for index in np.unique(pool[np.abs(z - depths) > STEP]):
            lags = (z[pool == index] - places["z"][index]) / thetas["z"]
            pooling[index] = max(1 - 2 * model(lags).mean() + model(lags[:, None] - lags).mean(), 0)
    positions, on_grid, at = {}, [], []
    for axis in AXES:
        nodes, read = grid[axis], places[axis]
        if axis not in thetas:
            nodes, read = np.zeros(len(nodes) if axis == "z" else 1), 0 * read
        merged = np.union1d(nodes, read)
        positions[axis] = merged[np.diff(merged, prepend=-np.inf) > 1e-9]
        on_grid.append(np.searchsorted(positions[axis], nodes, "right") - 1)
        at.append(np.searchsorted(positions[axis], read, "right") - 1)
    values = np.prod([len(along) for along in positions.values()])
    if len(points) > _MOST or (values > LARGEST and grid is grid.regular):
        raise InputError(
            f"inputs.{name}: {len(points):,} pooled readings are too many to condition this grid on. "
            "Use only the nearest holes, or set a wider spacing in the domain."
        )
    return Kriging(
        thetas=thetas,
        model=model,
        trend_error=field.trend_error,
        positions=positions,
        on_grid=(*on_grid,),
        at=(*at,),
        places=places,
        hole=np.unique(points[:, :2], axis=0, return_inverse=True)[1].ravel(),
        mean=field.memo[key],
        noise=np.sqrt(np.maximum(data.noise**2 / counts, _LEAST_NOISE) + pooling),
        pooling=np.sqrt(pooling),
    )
