"""Conditioning a normal field on measurements, by adding the kriged error to a free realisation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from georel.contract import Array
from georel.errors import InputError
from georel.fields.correlation import MODELS
from georel.fields.grid import FEW_DEPTHS, Grid
from georel.inputs import AXES, RandomField, TrendError
from georel.marginal import MeanAndSpread

_LEAST_NOISE = 1e-5
"""A floor on the noise variance, which keeps smooth models solvable."""
_REACH = 4.0
"""Readings more than this many θ below the domain tell nothing about it."""
_LARGEST = 50_000_000


@dataclass(frozen=True, eq=False)
class Kriging:
    """The update of a field by pooled readings.

    The field is drawn at `positions`, which hold the grid's nodes (`on_grid`) and the readings' (`at`).
    `weights` is (node, reading).
    """

    positions: Mapping[str, Array]
    on_grid: tuple[Any, ...]
    at: tuple[Any, ...]
    scores: Array
    noise: Array
    weights: Array
    explained: Array

    def apply(self, free: Array, errors: Array) -> Array:
        misfit = self.scores[:, None] - free[self.at] - self.noise[:, None] * errors
        on_grid = free[np.ix_(*self.on_grid)]
        return np.asarray(on_grid + (self.weights @ misfit).reshape(on_grid.shape))


def trend_shapes(error: TrendError, z: Array) -> Array:
    """The trend's error shapes at depths `z`, as (depth, shape)."""
    return np.stack([np.interp(z, error.depths, shape) for shape in error.shapes], axis=-1)


def _pooled_depths(z: Array, nodes: Array) -> Array:
    """The node that each reading is pooled at. Below the grid the nodes go on at its spacing."""
    if len(nodes) == 1:
        return z
    inside = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, z)]
    spacing = np.diff(nodes).max()
    below = (
        z if len(np.unique(z)) <= FEW_DEPTHS else nodes[-1] + spacing * np.round((z - nodes[-1]) / spacing)
    )
    return np.where(z > nodes[-1], below, inside)


def krige(name: str, field: RandomField, grid: Grid) -> tuple[Kriging, Array] | None:
    """The update for `field` and its pooled readings' depths, or None if no reading is near the domain."""
    data, marginal, thetas = field.measurements, field.marginal, field.scale_of_fluctuation
    assert data is not None and isinstance(marginal, MeanAndSpread)
    model = MODELS[field.correlation]
    near = data.z <= grid["z"][-1] + _REACH * thetas.get("z", np.inf)
    if not near.any():
        return None
    z, mean = data.z[near], field._mean_at(data.z[near])
    scores = marginal._to_normal(data.value[near], marginal.mean if mean is None else mean)
    if not np.isfinite(scores).all():
        bad = data.value[near][~np.isfinite(scores)][0]
        raise InputError(f"inputs.{name}: the measured value {bad:g} is impossible under its distribution.")
    places = np.stack([data.x[near], _pooled_depths(z, grid["z"]), data.y[near]], axis=1)
    points, pool, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    variance = np.maximum(data.noise**2 / counts, _LEAST_NOISE)
    if "z" in thetas:  # the mean of a pool differs a little from the value at its node
        for index in np.unique(pool[z != places[:, 1]]):
            lags = (z[pool == index] - points[index, 1]) / thetas["z"]
            variance[index] += max(1 - 2 * model(lags).mean() + model(lags[:, None] - lags).mean(), 0)
    positions, on_grid, at, among, across = {}, [], [], np.ones((1, 1)), []
    for axis, column in zip(AXES, points.T, strict=True):
        theta = thetas.get(axis, np.inf)
        nodes, read = (grid[axis], column) if axis in thetas else (np.zeros(1), 0 * column)
        positions[axis] = np.union1d(nodes, read)
        at.append(np.searchsorted(positions[axis], read))
        if axis == "z" and axis not in thetas:
            nodes = 0 * grid["z"]
        on_grid.append(np.searchsorted(positions[axis], nodes))
        across.append(model((nodes[:, None] - read) / theta))
    if len(points) * max(len(points), np.prod([len(p) for p in positions.values()])) > _LARGEST:
        raise InputError(
            f"inputs.{name}: {len(points):,} pooled readings are too many to condition this grid on. "
            "Use only the nearest holes, or set a wider spacing in the domain."
        )
    for axis, column in zip(AXES, points.T, strict=True):
        among = among * model((column[:, None] - column) / thetas.get(axis, np.inf))
    covariance = np.einsum("im,jm,km->ijkm", *across).reshape(-1, len(points))
    weights = cho_solve(cho_factor(among + np.diag(variance)), covariance.T).T
    pooled = np.bincount(pool, scores) / counts
    explained = (weights * covariance).sum(axis=1)
    return Kriging(positions, (*on_grid,), (*at,), pooled, np.sqrt(variance), weights, explained), points[
        :, 1
    ]
