"""A model's arguments as the programme sees them: soil values on the grid, and loads on the foundation."""

from dataclasses import dataclass, replace

import numpy as np

from georel.contract import Array, Field, Value, as_field
from softground.limit_analysis.layout import Geometry, Grid, base_segments, grid_for
from softground.limit_analysis.slips import Index

BASES = ("rough", "smooth")
_LEAST_STRENGTH = 1e-6  # kPa
_LEAST_LOAD = 1e-3  # kN/m: with no other load, the resistance is sought downwards


@dataclass(frozen=True, eq=False)
class Ground:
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


@dataclass(frozen=True, eq=False)
class Loads:
    """The net vertical load on the centre line, and a horizontal load towards +x at a height."""

    vertical: Value
    horizontal: Value
    height: Value


@dataclass(frozen=True, eq=False)
class Sections:
    """Samples of one geometry, along the last axis. An axis along which a strength is constant has size 1."""

    geometry: Geometry
    rough: bool
    su: Array
    su_gradient: Array
    unit_weight: Array
    vertical: Array
    horizontal: Array
    height: Array

    def __len__(self) -> int:
        return len(self.vertical)

    def take(self, which: slice | Index) -> "Sections":
        arrays = {name: value[..., which] for name, value in vars(self).items() if np.ndim(value) > 0}
        return replace(self, **arrays)

    @property
    def forces(self) -> Array:
        """The loads that work on the foundation's sway, settlement and tilt."""
        moment = self.horizontal * self.height * 2 / self.geometry.width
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
        """The strengths on the grid, the adhesion on each stretch of base, and the unit weight."""
        grid = grid_for(self.geometry)
        ends = base_segments(self.geometry, grid)
        values = np.empty((grid.size + len(ends) + 1, len(self)))
        strength = values[: grid.size].reshape(len(grid.x), -1, len(self))
        strength[:] = np.maximum(self.su + self.su_gradient * grid.levels[:, None], _LEAST_STRENGTH)
        at_base = strength[:, np.abs(grid.levels - self.geometry.base_level).argmin()]
        adhesion = at_base[np.searchsorted(grid.x, ends)].mean(axis=1)
        values[grid.size : -1] = adhesion * self._contact(ends) if self.rough else 0.0
        values[-1] = np.maximum(self.unit_weight, 0.0)
        return values

    def _contact(self, ends: Array) -> Array:
        """The share of each stretch within the effective base, whose centroid lies under the resultant."""
        moment = self.horizontal * (self.height + self.geometry.base_level)
        eccentricity = np.abs(moment) / np.maximum(self.vertical, _LEAST_LOAD)
        length, arm = np.diff(ends)[:, 0], -ends.mean(axis=1)
        area = np.cumsum(length)
        centroid = np.cumsum(length * arm) / area
        effective = np.interp(-eccentricity, -np.r_[self.geometry.width / 2, centroid], np.r_[0.0, area])
        from_left = np.clip(1 + (effective - area[:, None]) / length[:, None], 0.0, 1.0)
        return np.asarray(np.where(moment > 0, from_left[::-1], from_left))


def read_sections(geometry: Geometry, ground: Ground, loads: Loads, count: int = 1) -> Sections:
    """The sections of every sample. Constants are repeated `count` times if nothing else varies."""
    grid = grid_for(geometry)
    su, gradient = (_on_grid(as_field(field), grid) for field in (ground.su, ground.su_gradient))
    half = geometry.width / 2
    weight = as_field(ground.unit_weight).average(z=(0.0, geometry.base_level), x=(-half, half))
    values = [weight, loads.vertical, loads.horizontal, loads.height]
    samples = np.broadcast_shapes((count,), su.shape[2:], gradient.shape[2:], *map(np.shape, values))
    return Sections(
        geometry,
        ground.base == "rough",
        *(np.broadcast_to(field, field.shape[:2] + samples) for field in (su, gradient)),
        *(np.broadcast_to(np.asarray(value, dtype=float), samples) for value in values),
    )


def _on_grid(field: Field, grid: Grid) -> Array:
    if not field.axes:
        return np.reshape(field.at(0.0, 0.0), (1, 1, -1))
    z, x = grid.cell_edges
    return field.cells(z if "z" in field.axes else z[[0, -1]], x if "x" in field.axes else x[[0, -1]])
