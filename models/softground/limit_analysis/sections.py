"""A model's arguments as the programme sees them: soil values on the grid, and loads on the foundation."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from georel.contract import Array, Field, Value, as_field
from softground.limit_analysis.geometry import Geometry, Outline
from softground.limit_analysis.grid import Grid, GridSpec, cell_edges, grid_for
from softground.limit_analysis.slips import Index
from softground.profile import corners_of, distinct

BASES = ("rough", "smooth")
_LEAST_STRENGTH = 1e-6  # kPa
_BLURRED = 0.2  # of the width and the depth together: the grid has few levels in a shorter distance
_APART = 1e-8  # m
_LEAST_LOAD = 1e-3  # kN/m: with no other load, the resistance is sought downwards


@dataclass(frozen=True, eq=False)
class Clay:
    """The soil of a model's samples. A number will do for a field."""

    su: Field | Value
    su_gradient: Field | Value
    unit_weight: Field | Value
    base: str

    def __post_init__(self) -> None:
        if self.base not in BASES:
            raise ValueError(f"base is {self.base!r}: choose from {', '.join(BASES)}.")

    @property
    def varies(self) -> bool:
        """Whether the strength is a field within the section."""
        return bool(as_field(self.su).axes | as_field(self.su_gradient).axes)

    @property
    def boundaries(self) -> list[Value]:
        """The depths at which the strength jumps."""
        return [depth for soil in (self.su, self.su_gradient) for depth in as_field(soil).boundaries]

    def sharp_depths(self, width: float) -> list[Value]:
        """The boundaries, and each corner of the mean strength that is too near another for the grid."""
        pairs = pairwise([0.0, *corners_of(self.su, self.su_gradient)])
        near = {
            depth for top, base in pairs if base - top < _BLURRED * (width + top) for depth in (top, base)
        }
        return [*self.boundaries, *distinct(near)]


@dataclass(frozen=True, eq=False)
class Loads:
    """The net vertical load on the centre line, and a horizontal load towards +x at a height."""

    vertical: Value
    horizontal: Value
    height: Value


@dataclass(frozen=True, eq=False)
class Sections:
    """Samples along the last axis, with lengths in widths of a `leg`, which is in metres.

    `strength` is on each sample's own grid, and has one column if it does not vary along x. What needs
    a grid or a `geometry` is for sections that share one.
    """

    spec: GridSpec
    rough: bool
    leg: Array
    depth: Array
    spacing: Array
    jumps: Array
    strength: Array
    unit_weight: Array
    vertical: Array
    horizontal: Array
    height: Array

    def __len__(self) -> int:
        return len(self.vertical)

    def take(self, which: slice | Index) -> "Sections":
        arrays = {name: value[..., which] for name, value in vars(self).items() if np.ndim(value) > 0}
        return replace(self, **arrays)

    def singles(self) -> list["Sections"]:
        return [self.take(np.array([index])) for index in range(len(self))]

    def at(self, geometry: Geometry) -> "Sections":
        """The same loads and strengths, with the grid stretched to another outline."""
        depth, spacing = np.full(len(self), geometry.depth), np.full(len(self), geometry.spacing)
        return replace(self, depth=depth, spacing=spacing)

    @property
    def geometry(self) -> Geometry:
        return Geometry(float(self.depth[0]), float(self.spacing[0]), self.spec.extent_factor)

    @property
    def grid(self) -> Grid:
        return grid_for(self.spec, self.geometry, tuple(self.jumps[:, 0].tolist()))

    @property
    def forces(self) -> Array:
        """The loads that work on the foundation's sway, settlement and tilt."""
        moment = self.horizontal * self.height * 2 / self.spec.width(self.spacing)
        return np.stack([self.horizontal, self.vertical, moment])

    @property
    def direction(self) -> Array:
        """`forces` for a resultant of 1 kN/m. An uplift is left out: it is held while the rest grows."""
        forces = self.forces
        forces[1] = np.maximum(forces[1], _LEAST_LOAD)
        return np.asarray(forces / np.hypot(forces[0], forces[1]))

    @property
    def load(self) -> Array:
        """The size of the load along `direction`: the resultant, or a negative number for a pure uplift."""
        return np.asarray((self.forces * self.direction)[:2].sum(axis=0))

    def soil(self) -> Array:
        """In kN/m for a unit length or area: `strength`, the adhesion on each stretch, and the weight."""
        grid, size = self.grid, self.strength[..., 0].size
        values = np.empty((size + len(grid.stretches) + 1, len(self)))
        np.multiply(self.strength.reshape(size, -1), self.leg, out=values[:size])
        at_base = np.broadcast_to(self.strength[:, grid.base], (len(grid.x), len(self)))
        adhesion = (at_base[:-1][grid.under] + at_base[1:][grid.under]) * (self.leg / 2)
        values[size:-1] = adhesion * self._contact(grid.stretches) if self.rough else 0.0
        values[-1] = np.maximum(self.unit_weight, 0.0) * self.leg**2
        return values

    def _contact(self, ends: Array) -> Value:
        """The share of each stretch within the effective base, whose centroid lies under the resultant."""
        moment = self.horizontal * (self.height + self.depth)
        if not moment.any():
            return 1.0
        eccentricity = np.abs(moment) / np.maximum(self.vertical, _LEAST_LOAD)
        length, arm = np.diff(ends)[:, 0], -ends.mean(axis=1)
        area = np.cumsum(length)
        centroid = np.cumsum(length * arm) / area
        effective = np.interp(-eccentricity, -np.r_[self.geometry.width / 2, centroid], np.r_[0.0, area])
        from_left = np.clip(1 + (effective - area[:, None]) / length[:, None], 0.0, 1.0)
        return np.asarray(np.where(moment > 0, from_left[::-1], from_left))


def read_sections(
    spec: GridSpec, outline: Outline, boundaries: list[Value], ground: Clay, loads: Loads, count: int
) -> Sections:
    """The sections of `count` samples, on grids that have levels beside the `boundaries` of layers."""
    leg, depth, spacing, *jumps = np.broadcast_arrays(
        *np.atleast_1d(outline.leg, outline.depth, outline.spacing), *(b / outline.leg for b in boundaries)
    )
    across = np.broadcast_arrays(*np.atleast_1d(outline.depth, outline.spacing))
    x, z = spec.columns(*across) * outline.leg, spec.levels(depth, spacing, np.array(jumps)) * leg
    su, gradient = (_on_grid(as_field(field), z, x) for field in (ground.su, ground.su_gradient))
    strength = np.maximum(su + gradient * z, _LEAST_STRENGTH)
    half = spec.width(outline.spacing) * outline.leg / 2
    weight = as_field(ground.unit_weight).average(z=(0.0, outline.depth * outline.leg), x=(-half, half))

    def each(value: Value) -> Array:
        return np.broadcast_to(np.asarray(value, dtype=float), (*np.shape(value)[:-1], count))

    values = [leg, depth, spacing, np.reshape(jumps, (len(jumps), len(leg))), strength, weight]
    values += [loads.vertical, loads.horizontal, loads.height / leg]
    return Sections(spec, ground.base == "rough", *map(each, values))


def _on_grid(field: Field, z: Array, x: Array) -> Array:
    """The mean about each node. The lines have one column if all samples share them."""
    if not field.axes:
        return np.reshape(field.at(0.0, 0.0), (1, 1, -1))
    edges = [cell_edges(at) if axis in field.axes else at[[0, -1]] for axis, at in (("z", z), ("x", x))]
    edges[0] = edges[0] + _APART * np.arange(len(edges[0]))[:, None]  # since levels may coincide
    return field.cells(*(own[:, 0] if own.shape[1] == 1 else own for own in edges))
