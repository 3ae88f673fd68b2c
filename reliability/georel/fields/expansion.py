"""Expansions of a field along an axis and over a plane: independent normals in, correlated normals out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from georel.contract import Array
from georel.inputs.autocorrelation import MODELS, between_averages, to_average

_FEW_TERMS = 192
"""Below this many, the terms are the leading eigenvectors."""
LARGEST_SMOOTH = 4000
"""The most nodes that a smooth model may have on one axis, since its matrix is decomposed whole."""
_PLANE_LOST = 1e-11
"""The variance that a plane may drop. The difference of two near points holds very little."""


def along_axis(matrix: Any, values: Array, axis: int) -> Array:
    """A dense or sparse matrix times one axis of `values`."""
    turned = np.moveaxis(values, axis, 0)
    product: Array = matrix @ turned.reshape(len(turned), -1)
    return np.moveaxis(product.reshape(-1, *turned.shape[1:]), 0, axis)


@dataclass(frozen=True, eq=False)
class Expansion:
    """A linear map from `terms` independent normals to `nodes` correlated ones of unit variance.

    A smooth model has a `matrix`. An exponential one is a Markov recursion, with the correlations `links`
    between neighbours.
    """

    nodes: int
    terms: int
    matrix: Array | None = None
    links: Array = field(default_factory=lambda: np.empty(0))
    variance_kept: float = 1.0

    @cached_property
    def _innovations(self) -> Array:
        """The std of each node of the recursion, given the one before it."""
        return np.append(1.0, np.sqrt(1 - self.links**2))

    def apply(self, normals: Array, axis: int) -> Array:
        if self.matrix is not None:
            return along_axis(self.matrix, normals, axis)
        values = normals.swapaxes(0, axis) * self._innovations.reshape(-1, *[1] * (normals.ndim - 1))
        for link, (before, node) in zip(self.links, pairwise(values), strict=True):
            node += link * before
        return values.swapaxes(0, axis)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "inverse"}

    @cached_property
    def inverse(self) -> Array:
        """From the nodes back to the terms, but for those that hold next to no variance."""
        return np.asarray(np.linalg.pinv(self.apply(np.eye(self.terms), 0), rcond=3e-6))

    def undo(self, values: Array, axis: int) -> Array:
        """The terms that give `values`."""
        if self.matrix is not None:
            return along_axis(self.inverse, values, axis)
        terms = values.swapaxes(axis, -1).copy()
        terms[..., 1:] -= self.links * terms[..., :-1]
        return (terms / self._innovations).swapaxes(axis, -1)

    def row(self, node: int) -> Array:
        """The weights of one node on the terms: a unit vector."""
        if self.matrix is not None:
            return np.asarray(self.matrix[node])
        carried = np.cumprod(self.links[:node][::-1])[::-1]
        return np.asarray(np.r_[carried, 1.0, np.zeros(self.nodes - node - 1)] * self._innovations)


CONSTANT = Expansion(1, 1)


def expand(positions: Array, theta: float, model: str, lost: float = 1e-6) -> Expansion:
    """At rising `positions`. It may drop the share `lost` of the variance, and scales each node back to 1."""
    positions, count = (positions - positions[0]) / theta, len(positions)
    if model == "exponential" or count == 1:
        return Expansion(count, count, links=np.minimum(MODELS[model](np.diff(positions)), 1 - 1e-15))
    return _decomposed(MODELS[model](positions[:, None] - positions), lost)


def expand_averages(positions: Array, count: int, length: float, theta: float, model: str) -> Expansion:
    """The first `count` positions are the centres of averages over `length`, and the rest are points."""
    lags, length, own = (positions[:, None] - positions) / theta, length / theta, MODELS[model]
    covariance = own(lags)
    covariance[:count, :count] = between_averages(own, lags[:count, :count], length)
    covariance[:count, count:] = to_average(own, lags[:count, count:], length)
    covariance[count:, :count] = covariance[:count, count:].T
    stds = np.sqrt(covariance.diagonal())
    return _decomposed(covariance / np.outer(stds, stds), 1e-6)


def _decomposed(correlation: Array, lost: float) -> Expansion:
    (values, vectors), count = np.linalg.eigh(correlation), len(correlation)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    terms = int(np.searchsorted(np.cumsum(values), (1 - lost) * count)) + 1
    if terms < min(count, _FEW_TERMS):
        matrix = vectors[:, :terms] * np.sqrt(values[:terms]) * np.where(vectors[0, :terms] < 0, -1, 1)
    else:  # the symmetric root is unique even where eigenvalues tie
        matrix = (vectors * np.sqrt(values)) @ vectors.T
    kept = min(float((matrix**2).sum() / count), 1.0)
    matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
    return Expansion(count, matrix.shape[1], matrix, variance_kept=kept)


@dataclass(frozen=True, eq=False)
class Plane:
    """A normal field over one cross-section: its nodes, and scattered points drawn jointly with them.

    Its coordinates are the terms of the nodes, then those of what the nodes leave open at the points.
    Values are (x, z, column) at the nodes and (point, column) at the `points`, which are rows of x and z.
    """

    positions: tuple[Array, Array]
    thetas: Mapping[str, float]
    model: str
    points: Array

    @cached_property
    def expansions(self) -> tuple[Expansion, ...]:
        return tuple(
            expand(own, self.thetas[axis], self.model, _PLANE_LOST) if axis in self.thetas else CONSTANT
            for axis, own in zip("xz", self.positions, strict=True)
        )

    @property
    def node_terms(self) -> int:
        return self.expansions[0].terms * self.expansions[1].terms

    @cached_property
    def terms(self) -> int:
        return self.node_terms + (self.root[0].shape[1] if len(self.points) else 0)

    def _correlation(self, axis: int, first: Array, second: Array) -> Array:
        return MODELS[self.model]((first[:, None] - second) / self.thetas.get("xz"[axis], np.inf))

    def nodes(self, axis: int) -> Array:
        return self.positions[axis][: self.expansions[axis].nodes]

    def _weights(self, axis: int, places: Array) -> Any:
        """The best estimate at `places` along one axis from its nodes, as a sparse or a dense matrix."""
        nodes, theta = self.nodes(axis), self.thetas.get("xz"[axis], np.inf)
        if self.model != "exponential" or len(nodes) == 1:
            inverse = self.expansions[axis].inverse
            return self._correlation(axis, places, nodes) @ inverse.T @ inverse
        # A Markov process depends on the two neighbours alone.
        cell = np.searchsorted(nodes[1:-1], places)
        ends = np.stack([cell, cell + 1])
        lags, gap = 2 * np.abs(places - nodes[ends]) / theta, 2 * (nodes[cell + 1] - nodes[cell]) / theta
        weights = np.exp(-lags) * np.expm1(lags - lags[::-1] - gap) / np.expm1(-2 * gap)
        rows = np.tile(np.arange(len(places)), 2)
        return scipy.sparse.csr_array((weights.ravel(), (rows, ends.ravel())), (len(places), len(nodes)))

    def _explained(self, axis: int, places: Array) -> Array:
        """The part of the correlation of `places` with the points that the nodes account for."""
        towards = self._correlation(axis, self.nodes(axis), self.points[:, axis])
        return np.asarray(self._weights(axis, places) @ towards)

    @cached_property
    def from_nodes(self) -> Any:
        """The best estimate at the points, as weights on all the nodes."""
        from scipy.sparse import csr_array, kron

        x, z = (csr_array(self._weights(axis, self.points[:, axis])) for axis in (0, 1))
        return csr_array(kron(x, np.ones((1, z.shape[1]))).multiply(kron(np.ones((1, x.shape[1])), z)))

    @cached_property
    def root(self) -> tuple[Array, Any]:
        """A root of the covariance that the nodes leave at the points, and the rows that are triangular."""
        x, z = self.points.T
        left = self._correlation(0, x, x) * self._correlation(1, z, z)
        left -= self._explained(0, x) * self._explained(1, z)
        factor, order, rank, _ = scipy.linalg.lapack.dpstrf(left, tol=_PLANE_LOST, lower=1)
        rank *= bool(left.diagonal().max() > _PLANE_LOST)
        return np.tril(factor[:, :rank])[np.argsort(order)], order[:rank] - 1

    def solve(self, values: Array, transposed: bool = False) -> Array:
        root, rows = self.root
        return np.asarray(scipy.linalg.solve_triangular(root[rows], values, int(transposed), lower=True))

    def at_nodes(self, u: Array) -> Array:
        values = u[: self.node_terms].reshape(self.expansions[0].terms, self.expansions[1].terms, -1)
        for axis, expansion in enumerate(self.expansions):
            values = expansion.apply(values, axis)
        return values

    def at_points(self, u: Array, nodes: Array) -> Array:
        estimate = self.from_nodes @ nodes.reshape(-1, nodes.shape[-1])
        return np.asarray(estimate + self.root[0] @ u[self.node_terms :])

    def expected(self, u: Array, other: "Plane") -> Array:
        """The mean of the coordinates of `other`, given these. It has the same points, or none."""
        own = nodes = self.at_nodes(u)
        places = [other.nodes(axis) for axis in (0, 1)]
        for axis in (0, 1):
            nodes = along_axis(self._weights(axis, places[axis]), nodes, axis)
        if len(self.points):
            rows, weights = self.root[1], self.solve(u[self.node_terms :], transposed=True)
            whole = [self._correlation(axis, places[axis], self.points[rows, axis]) for axis in (0, 1)]
            explained = [self._explained(axis, places[axis])[:, rows] for axis in (0, 1)]
            for sign, (x, z) in ((1, whole), (-1, explained)):
                nodes = nodes + sign * np.stack([(z * row) @ weights for row in x])
        terms = nodes
        for axis, expansion in enumerate(other.expansions):
            terms = expansion.undo(terms, axis)
        terms = terms.reshape(other.node_terms, -1)
        if not len(other.points):
            return terms
        left = self.at_points(u, own) - other.from_nodes @ nodes.reshape(-1, nodes.shape[-1])
        return np.concatenate([terms, other.solve(left[other.root[1]])])
