"""The independent normals that one input owns, and the normal field that they make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
import scipy

from georel.contract import Array, Value
from georel.fields.expansion import CONSTANT, Expansion, Plane, expand
from georel.fields.grid import Grid
from georel.fields.kriging import Kriging, Separable, inverse_root, krige, trend_shapes
from georel.fields.reading import Line
from georel.inputs.autocorrelation import MODELS
from georel.inputs.kinds import RandomField

_NO_POINTS = np.empty((0, 2))
_ORIGIN = np.zeros(1)


def at_section(values: Array, section: int | None) -> Array:
    """Of an array whose third axis runs along the length, if it varies there."""
    return values if section is None or values.shape[2] == 1 else values[:, :, section : section + 1]


class Basis(NamedTuple):
    """The coordinates that one section depends on: their count, and maps to and from all of them.

    The maps are orthonormal, so distances and probabilities are the same on both sides. `normals` goes
    straight to the section's field, at a fraction of the cost of the whole length.
    """

    size: int
    lift: Callable[[Array], Array]
    project: Callable[[Array], Array]
    normals: Callable[[Array], tuple[Array, Array | None]]


@dataclass(frozen=True, eq=False)
class Source:
    """One input's coordinates: its expansion's terms, then its readings' errors, then its trend's errors.

    The terms are those of a cross-section, `plane`, times those `along` the length. A random variable is
    the case with one term. `trend` is (x, z, y, error), and `point_trend` the same at the plane's points.
    """

    plane: Plane = field(default_factory=lambda: Plane((_ORIGIN, _ORIGIN), {}, "exponential", _NO_POINTS))
    along: Expansion = CONSTANT
    kriging: Kriging | None = None
    trend: Array | None = None
    point_trend: Array | None = None

    @classmethod
    def of(cls, name: str, given: RandomField, grid: Grid, scattered: bool) -> "Source":
        """`scattered` says that it is wanted at the grid's points as well as its nodes."""
        thetas, points = given.scale_of_fluctuation, grid.points if scattered else _NO_POINTS
        kriging = krige(name, given, grid) if given.measurements else None
        positions = kriging.positions if kriging else grid.nodes
        plane = Plane((positions["x"], positions["z"]), thetas, given.correlation, points)
        along = expand(positions["y"], thetas["y"], given.correlation) if "y" in thetas else CONSTANT
        if given.trend_error is None:
            return cls(plane, along, kriging)
        trend = trend_shapes(given.trend_error, grid["z"])[None, :, None]
        point_trend = trend_shapes(given.trend_error, points[:, 1])[:, None, None]
        if kriging:  # where the readings pin the field, the trend's error no longer matters
            trend, point_trend = trend - kriging.trend_taken(), point_trend - kriging.trend_taken(points)
        return cls(plane, along, kriging, trend, point_trend)

    @property
    def thetas(self) -> Mapping[str, float]:
        return self.plane.thetas

    @property
    def correlation(self) -> str:
        return self.plane.model

    @property
    def expansions(self) -> tuple[Expansion, ...]:
        return (*self.plane.expansions, self.along)

    @cached_property
    def terms(self) -> int:
        return self.plane.terms * self.along.terms

    @property
    def readings(self) -> int:
        return len(self.kriging.noise) if self.kriging else 0

    @property
    def trend_errors(self) -> int:
        return 0 if self.trend is None else self.trend.shape[-1]

    @cached_property
    def size(self) -> int:
        return self.terms + self.readings + self.trend_errors

    @property
    def variance_kept(self) -> float:
        return prod(expansion.variance_kept for expansion in self.expansions)

    @cached_property
    def single(self) -> bool:
        """Whether it has one value everywhere."""
        return not self.thetas and not len(self.plane.points) and not self.kriging

    @cached_property
    def _mean_at_points(self) -> Value:
        return self.kriging.mean_at_points(self.plane.points) if self.kriging else 0.0

    def normals(self, u: Array) -> tuple[Array, Array | None]:
        """The field (x, z, y, sample) from this input's own coordinates, before the trend's error.

        With it come its values at the plane's points, if there are any, as (point, 1, y, sample).
        """
        if self.single:
            return u[None, None, :1], None
        terms, shape = u[: self.terms].reshape(self.plane.terms, -1), (self.along.terms, u.shape[1])
        nodes, points = self.plane.at_nodes(terms), None
        if len(self.plane.points):
            points = self.along.apply(self.plane.at_points(terms, nodes).reshape(-1, 1, *shape), 2)
        nodes = self.along.apply(nodes.reshape(*nodes.shape[:2], *shape), 2)
        if self.kriging is None:
            return nodes, points
        errors = self.kriging.noise[:, None] * u[self.terms : self.terms + self.readings]
        weights = self.kriging.weights(nodes[self.kriging.at] + errors)
        if points is not None:
            pulled = self.kriging.at_points(self.plane.points, weights)
            points = points[:, :, self.kriging.on_grid[2]] + pulled + self._mean_at_points
        return self.kriging.apply(nodes, weights), points

    def with_trend(self, normals: Array, u: Array, section: int | None, at_points: bool = False) -> Array:
        if (trend := self.point_trend if at_points else self.trend) is None:
            return normals
        return np.asarray(normals + at_section(trend, section) @ u[-self.trend_errors :])

    def expected(self, u: Array, other: "Source") -> Array:
        """The mean of the same input's coordinates on another grid, given these."""
        if not {"x", "z"} & self.thetas.keys():
            return u
        terms = self.plane.expected(u[: self.terms].reshape(self.plane.terms, -1), other.plane)
        return np.concatenate([terms.reshape(other.terms, -1), u[self.terms :]])

    @cached_property
    def variance(self) -> Array | float:
        """Of the normal field on the grid (x, z, y), given any readings and with the trend's uncertainty."""
        own = self.kriging.variance if self.kriging else 1.0
        return own if self.trend is None else own + (self.trend**2).sum(axis=-1)

    def kept_between_nodes(self, line: Line, place: Value) -> Value:
        """The variance of the straight line between the nodes on either side of `place`."""
        if line.axis not in self.thetas:
            return 1.0
        cell, share = line.locate(place)
        link = MODELS[self.correlation](line.gaps[cell] / self.thetas[line.axis])
        return 1 - 2 * share * (1 - share) * (1 - link)

    @cached_property
    def _read(self) -> Separable:
        """Each reading's weights on the terms."""
        assert self.kriging is not None
        (x, z, y), first = self.kriging.at, self.kriging.first
        across, down, along = (
            np.stack([expansion.row(node) for node in nodes], axis=1)
            for expansion, nodes in zip(self.expansions, (x[first], z, y[first]), strict=True)
        )
        return Separable(across, down, along, self.kriging.hole)

    def section_basis(self, section: int) -> Basis:
        own = section if "y" in self.thetas else 0
        along = self.along.row(self.kriging.on_grid[2][own] if self.kriging else own)
        plane, unconditioned = self.plane.terms, Source(self.plane)

        def spread(v: Array) -> Array:
            return (v[:, None] * along[:, None]).reshape(self.terms, -1)

        def collect(u: Array) -> Array:
            return np.asarray(along @ u[: self.terms].reshape(plane, len(along), -1))

        if (kriging := self.kriging) is None:
            return Basis(
                plane + self.trend_errors,
                lambda v: np.concatenate([spread(v[:plane]), v[plane:]]),
                lambda u: np.concatenate([collect(u), u[self.terms :]]),
                unconditioned.normals,
            )

        # What the noisy readings depend on besides this section's plane, made orthonormal by `root`.
        shared = along @ self._read.y
        others = replace(self._read, y=self._read.y - np.outer(along, shared))
        noise, end = kriging.noise[:, None], self.terms + self.readings
        shape = [expansion.terms for expansion in self.expansions]
        root = inverse_root(others.gram() + np.diag(kriging.noise**2))

        def lift(v: Array) -> Array:
            weights = root.T @ v[plane : plane + self.readings]
            terms = spread(v[:plane])
            terms[: prod(shape)] += others.times(weights).reshape(prod(shape), -1)
            return np.concatenate([terms, noise * weights, v[plane + self.readings :]])

        def project(u: Array) -> Array:
            read = others.transposed_times(u[: prod(shape)].reshape(*shape, -1))
            return np.concatenate([collect(u), root @ (read + noise * u[self.terms : end]), u[end:]])

        def normals(v: Array) -> tuple[Array, Array | None]:
            nodes, points = unconditioned.normals(v)
            read = scipy.linalg.solve_triangular(
                root, v[plane : plane + self.readings], lower=True, check_finite=False
            )
            weights = kriging.weights(read + shared[kriging.hole, None] * nodes[(*kriging.at[:2], 0)])
            if points is not None:
                pulled = kriging.at_points(self.plane.points, weights) + self._mean_at_points
                points = points + pulled[:, :, own, None]
            return kriging.apply(nodes, weights, own), points

        return Basis(plane + self.readings + self.trend_errors, lift, project, normals)
