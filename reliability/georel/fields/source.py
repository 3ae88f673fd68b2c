"""The independent normals that one input owns, and the normal field that they make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np

from georel.contract import Array
from georel.fields.axis import CONSTANT, Expansion, expand
from georel.fields.correlation import MODELS
from georel.fields.grid import Grid
from georel.fields.kriging import Kriging, inverse_root, krige, trend_shapes
from georel.fields.separable import Separable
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
        kriging = krige(name, given, grid) if given.measurements else None
        positions = kriging.positions if kriging else grid.nodes
        expansions = [
            expand(positions[a], thetas[a], given.correlation) if a in thetas else CONSTANT for a in AXES
        ]
        trend = None
        if given.trend_error is not None:
            trend = trend_shapes(given.trend_error, grid["z"])[None, :, None]
            if kriging:  # where the readings pin the field, the trend's error no longer matters
                trend = trend - kriging.kriged(kriging.trend_at_readings)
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
    def variance(self) -> Array | float:
        """Of the normal field on the grid (x, z, y), given any readings and with the trend's doubt."""
        own = self.kriging.variance if self.kriging else 1.0
        return own if self.trend is None else own + (self.trend**2).sum(axis=-1)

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
    def _read(self) -> Separable:
        """Each reading's weights on the terms."""
        assert self.kriging is not None
        (x, z, y), first = self.kriging.at, self.kriging.first
        across, down, along = (
            np.stack([expansion.row(node) for node in nodes], axis=1)
            for expansion, nodes in zip(self.expansions, (x[first], z, y[first]), strict=True)
        )
        return Separable(across, down, along, self.kriging.hole)

    def section_basis(self, section: int) -> tuple[int, Callable[[Array], Array], Callable[[Array], Array]]:
        """The coordinates that one section depends on: their count, and maps to and from all of them.

        The maps are orthonormal, so distances and probabilities are the same on both sides.
        """
        along, plane = self._along(section), self.shape[0] * self.shape[1]

        def spread(v: Array) -> Array:
            return (v[:, None] * along[:, None]).reshape(self.terms, -1)

        def collect(u: Array) -> Array:
            return np.asarray(along @ u[: self.terms].reshape(plane, len(along), -1))

        if self.kriging is None:
            return (
                plane + self.trend_errors,
                lambda v: np.concatenate([spread(v[:plane]), v[plane:]]),
                lambda u: np.concatenate([collect(u), u[self.terms :]]),
            )

        # What the noisy readings depend on besides this section's plane, made orthonormal by `root`.
        others = replace(self._read, y=self._read.y - np.outer(along, along @ self._read.y))
        noise, end = self.kriging.noise[:, None], self.terms + self.readings
        root = inverse_root(others.gram() + np.diag(self.kriging.noise**2))

        def lift(v: Array) -> Array:
            weights = root.T @ v[plane : plane + self.readings]
            terms = spread(v[:plane]) + others.times(weights).reshape(self.terms, -1)
            return np.concatenate([terms, noise * weights, v[plane + self.readings :]])

        def project(u: Array) -> Array:
            read = others.transposed_times(u[: self.terms].reshape(*self.shape, -1))
            return np.concatenate([collect(u), root @ (read + noise * u[self.terms : end]), u[end:]])

        return plane + self.readings + self.trend_errors, lift, project
