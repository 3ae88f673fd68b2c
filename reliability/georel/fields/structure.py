"""One nested structure of a field: from independent normals to a normal field with one θ an axis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Generic, TypeVar

import numpy as np
import scipy

from georel.contract import Array, Value
from georel.fields.conditioning import Conditioning
from georel.fields.expansion import CONSTANT, Expansion, Plane, expand, expand_averages
from georel.fields.grid import Grid
from georel.fields.kriging import Separable, inverse_root
from georel.fields.reading import Line
from georel.inputs.autocorrelation import MODELS, between_averages

NO_POINTS = np.empty((0, 2))
_ORIGIN = np.zeros(1)
_Normals = TypeVar("_Normals")

Drawn = tuple[Array, Array | None]
"""A field at the nodes, as (x, z, y, sample), and at any scattered points, as (point, 1, y, sample)."""


@dataclass(frozen=True)
class Basis(Generic[_Normals]):
    """The coordinates that one section depends on: their count, and maps to and from all of them.

    The maps are orthonormal, so distances and probabilities are the same on both sides. `normals` goes
    straight to the section's field, at a fraction of the cost of the whole length.
    """

    size: int
    lift: Callable[[Array], Array]
    project: Callable[[Array], Array]
    normals: Callable[[Array], _Normals]


@dataclass(frozen=True, eq=False)
class Structure:
    """Its coordinates are its expansion's terms, and then its readings' errors.

    The terms are those of a cross-section, `plane`, times those `along` the length. A random variable is
    the case with one term. With `conditioning`, the field is the error of kriging, whose mean is zero.
    `reduction` is the share of the variance that a section's average along y keeps.
    """

    plane: Plane = field(default_factory=lambda: Plane((_ORIGIN, _ORIGIN), {}, "exponential", NO_POINTS))
    along: Expansion = CONSTANT
    conditioning: Conditioning | None = None
    reduction: float = 1.0

    @classmethod
    def of(
        cls, thetas: Mapping[str, float], model: str, grid: Grid, points: Array, read: Conditioning | None
    ) -> "Structure":
        positions = read.positions if read else grid.nodes
        plane, length = Plane((positions["x"], positions["z"]), thetas, model, points), grid.averaging_length
        if "y" not in thetas or not length:
            return cls(plane, expand(positions["y"], thetas["y"], model) if "y" in thetas else CONSTANT, read)
        along = expand_averages(positions["y"], len(grid["y"]), length, thetas["y"], model)
        return cls(
            plane, along, read, float(between_averages(MODELS[model], np.zeros(()), length / thetas["y"]))
        )

    def _averaged(self, nodes: Array, points: Array | None) -> Drawn:
        """From a unit variance to that of the sections' averages."""
        if self.reduction == 1:
            return nodes, points
        return self.reduction**0.5 * nodes, None if points is None else self.reduction**0.5 * points

    @property
    def expansions(self) -> tuple[Expansion, ...]:
        return (*self.plane.expansions, self.along)

    @cached_property
    def terms(self) -> int:
        return self.plane.terms * self.along.terms

    @cached_property
    def size(self) -> int:
        return self.terms + (len(self.conditioning.hole) if self.conditioning else 0)

    @property
    def nodes(self) -> int:
        """How many values one sample holds."""
        return prod(own.nodes for own in self.expansions) + len(self.plane.points) * self.along.nodes

    @cached_property
    def _single(self) -> bool:
        """Whether it has one value everywhere."""
        return not self.plane.thetas and not len(self.plane.points) and not self.conditioning

    def normals(self, u: Array) -> Drawn:
        if self._single:
            return u[None, None, :1], None
        terms, shape = u[: self.terms].reshape(self.plane.terms, -1), (self.along.terms, u.shape[1])
        nodes, points = self.plane.at_nodes(terms), None
        if len(self.plane.points):
            points = self.along.apply(self.plane.at_points(terms, nodes).reshape(-1, 1, *shape), 2)
        nodes = self.along.apply(nodes.reshape(*nodes.shape[:2], *shape), 2)
        if (given := self.conditioning) is None:
            return self._averaged(nodes, points)
        read = nodes[given.at] + given.errors[0][:, None] * u[self.terms :]
        nodes, points = self._averaged(
            nodes[np.ix_(*given.on_grid)],
            None if points is None else points[:, :, given.on_grid[2]],
        )
        for (sections, rows, _), kriging in zip(given.neighbourhoods, given.krigings, strict=True):
            nodes[:, :, sections] -= kriging.at_nodes(weights := kriging.weights(read[rows]))
            if points is not None:
                points[:, :, sections] -= kriging.at_points(self.plane.points, weights)
        return nodes, points

    def expected(self, u: Array, other: "Structure") -> Array:
        """The mean of the same structure's coordinates on another grid, given these."""
        if not {"x", "z"} & self.plane.thetas.keys():
            return u
        terms = self.plane.expected(u[: self.terms].reshape(self.plane.terms, -1), other.plane)
        return np.concatenate([terms.reshape(other.terms, -1), u[self.terms :]])

    def kept_between_nodes(self, line: Line, place: Value) -> Value:
        """The variance of a free field's straight line between the nodes on either side of `place`."""
        if line.axis not in self.plane.thetas:
            return 1.0
        cell, share = line.locate(place)
        link = MODELS[self.plane.model](line.gaps[cell] / self.plane.thetas[line.axis])
        return 1 - 2 * share * (1 - share) * (1 - link)

    def section_basis(self, section: int) -> Basis[Drawn]:
        own, given = section if "y" in self.plane.thetas else 0, self.conditioning
        along = self.along.row(given.on_grid[2][own] if given else own)
        plane, free = self.plane.terms, Structure(self.plane)

        def spread(v: Array) -> Array:
            return (v[:, None] * along[:, None]).reshape(self.terms, -1)

        def collect(u: Array) -> Array:
            return np.asarray(along @ u[: self.terms].reshape(plane, len(along), -1))

        if given is None:
            return Basis(plane, spread, collect, lambda v: self._averaged(*free.normals(v)))

        number = given.of_section[own]
        (run, rows, _), kriging = given.neighbourhoods[number], given.krigings[number]
        (x, z, y), first = (at[rows] for at in given.at), kriging.first
        here = slice(own - run.start, own - run.start + 1)
        across, down, lengthwise = (  # each reading's weights on the terms
            np.stack([expansion.row(node) for node in nodes], axis=1)
            for expansion, nodes in zip(self.expansions, (x[first], z, y[first]), strict=True)
        )
        # What the noisy readings depend on besides this section's plane, made orthonormal by `root`.
        shared, noise = along @ lengthwise, kriging.noise[:, None]
        others = Separable(across, down, lengthwise - np.outer(along, shared), kriging.hole)
        shape = [expansion.terms for expansion in self.expansions]
        root = inverse_root(others.gram() + np.diag(kriging.noise**2))

        def lift(v: Array) -> Array:
            weights, u = root.T @ v[plane:], np.zeros((self.size, v.shape[1]))
            u[: self.terms], u[self.terms + rows] = spread(v[:plane]), noise * weights
            u[: prod(shape)] += others.times(weights).reshape(prod(shape), -1)
            return u

        def project(u: Array) -> Array:
            read = others.transposed_times(u[: prod(shape)].reshape(*shape, -1))
            return np.concatenate([collect(u), root @ (read + noise * u[self.terms + rows])])

        def normals(v: Array) -> Drawn:
            nodes, points = free.normals(v)
            read = scipy.linalg.solve_triangular(root, v[plane:], lower=True, check_finite=False)
            weights = kriging.weights(read + shared[kriging.hole, None] * nodes[x, z, 0])
            nodes, points = self._averaged(nodes, points)
            if points is not None:
                points = points - kriging.at_points(self.plane.points, weights)[:, :, here]
            return nodes[np.ix_(*given.on_grid[:2], [0])] - kriging.at_nodes(weights, here), points

        return Basis(plane + len(rows), lift, project, normals)
