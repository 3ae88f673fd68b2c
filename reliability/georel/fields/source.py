"""The independent normals that one input owns, and the normal field that they make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod

import numpy as np

from georel.contract import Array
from georel.fields.axis import CONSTANT, Expansion, expand
from georel.fields.correlation import MODELS
from georel.fields.grid import Grid
from georel.fields.kriging import Kriging, krige, trend_shapes
from georel.inputs import AXES, RandomField


@dataclass(frozen=True, eq=False)
class Source:
    """One input's coordinates: its expansion's terms, then its readings' errors, then its trend's errors.

    A random variable is the case with one term. `trend` is (x, z, y, error).
    """

    expansions: tuple[Expansion, ...] = (CONSTANT,) * 3
    thetas: Mapping[str, float] = field(default_factory=dict)
    correlation: str = "exponential"
    kriging: Kriging | None = None
    trend: Array | None = None

    @classmethod
    def of(cls, name: str, given: RandomField, grid: Grid) -> "Source":
        thetas = given.scale_of_fluctuation
        kriging, depths = (given.measurements and krige(name, given, grid)) or (None, np.empty(0))
        positions = kriging.positions if kriging else grid.nodes
        expansions = [
            expand(positions[a], thetas[a], given.correlation) if a in thetas else CONSTANT for a in AXES
        ]
        trend = None
        if given.trend_error is not None:
            trend = trend_shapes(given.trend_error, grid["z"])[None, :, None]
            if kriging:  # where the readings pin the field, the trend's error no longer matters
                pinned = kriging.weights @ trend_shapes(given.trend_error, depths)
                trend = trend - pinned.reshape(*map(len, kriging.on_grid), -1)
        return cls((*expansions,), thetas, given.correlation, kriging, trend)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(expansion.terms for expansion in self.expansions)

    @cached_property
    def terms(self) -> int:
        return prod(self.shape)

    @property
    def readings(self) -> int:
        return len(self.kriging.scores) if self.kriging else 0

    @property
    def trend_errors(self) -> int:
        return 0 if self.trend is None else self.trend.shape[-1]

    @cached_property
    def size(self) -> int:
        return self.terms + self.readings + self.trend_errors

    @property
    def variance_kept(self) -> float:
        return prod(expansion.variance_kept for expansion in self.expansions)

    def normals(self, u: Array) -> Array:
        """The field (x, z, y, sample) from this input's own coordinates, before the trend's error."""
        values = u[: self.terms].reshape(*self.shape, -1)
        for axis, expansion in enumerate(self.expansions):
            if expansion is not CONSTANT:
                values = expansion.apply(values, axis)
        return (
            self.kriging.apply(values, u[self.terms : self.terms + self.readings]) if self.kriging else values
        )

    def with_trend(self, normals: Array, u: Array) -> Array:
        return normals if self.trend is None else normals + self.trend @ u[-self.trend_errors :]

    @cached_property
    def moments(self) -> Array | None:
        """The mean and variance (2, x, z, y) of the normal field, unless they are 0 and 1 everywhere."""
        if self.kriging is None and self.trend is None:
            return None
        mean, variance = np.zeros((1, 1, 1)), np.ones((1, 1, 1))
        if self.kriging:
            shape = tuple(map(len, self.kriging.on_grid))
            mean = (self.kriging.weights @ self.kriging.scores).reshape(shape)
            variance = np.maximum(1 - self.kriging.explained, 1e-12).reshape(shape)
        if self.trend is not None:
            variance = variance + (self.trend**2).sum(axis=-1)
        return np.stack(np.broadcast_arrays(mean, variance))

    def kept_between_nodes(self, axis: str, gap: Array, share: Array) -> Array | float:
        """The variance of the straight line between two nodes `gap` apart, `share` of the way along."""
        if axis not in self.thetas:
            return 1.0
        return 1 - 2 * share * (1 - share) * (1 - MODELS[self.correlation](gap / self.thetas[axis]))

    def _along(self, section: int) -> Array:
        """A section's weights on the terms along y."""
        if "y" not in self.thetas:
            return np.ones(1)
        return self.expansions[2].row(self.kriging.on_grid[2][section] if self.kriging else section)

    @cached_property
    def _read(self) -> Array:
        """Each noisy reading's weights on the terms and the errors, as (coordinate, reading)."""
        assert self.kriging is not None
        rows = [
            np.array([e.row(i) for i in at]) for e, at in zip(self.expansions, self.kriging.at, strict=True)
        ]
        on_terms = np.einsum("mi,mj,mk->ijkm", *rows).reshape(self.terms, -1)
        return np.concatenate([on_terms, np.diag(self.kriging.noise)])

    def section_basis(self, section: int) -> tuple[int, Callable[[Array], Array], Callable[[Array], Array]]:
        """The coordinates that one section depends on: their count, and maps to and from all of them.

        The maps are orthonormal, so distances and probabilities are the same on both sides.
        """
        along, plane = self._along(section), self.shape[0] * self.shape[1]

        def spread(v: Array) -> Array:
            return (v[:, None] * along[:, None]).reshape(self.terms, -1)

        def collect(u: Array) -> Array:
            return np.asarray(along @ u[: self.terms].reshape(plane, len(along), -1))

        others = np.empty((self.terms + self.readings, 0))
        if self.kriging:
            others = self._read.copy()
            others[: self.terms] -= spread(collect(others))
            others = np.linalg.qr(others)[0]

        def lift(v: Array) -> Array:
            u = np.concatenate([spread(v[:plane]), v[plane:]])
            if self.kriging:
                u[self.terms : len(others)] = 0.0
                u[: len(others)] += others @ v[plane : plane + self.readings]
            return u

        def project(u: Array) -> Array:
            return np.concatenate([collect(u), others.T @ u[: len(others)], u[len(others) :]])

        return plane + self.readings + self.trend_errors, lift, project
