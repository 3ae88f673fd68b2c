"""The foundation's outline, and the grid of nodes between which slip lines may run."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from georel.contract import Array, Extent

_NEGLIGIBLE = 1e-3  # of the leg width: a smaller embedment or spacing counts as none

# Grid lines at resolution 1, in leg widths from a corner of the base.
_UNDER = (0.1, 0.3)
_BESIDE = (0.12, 0.4, 1.0, 2.2, 3.6, 7.0)
_BELOW = (0.06, 0.18, 0.36, 0.7, 1.2, 2.2, 4.0)
_ABOVE = (0.3, 1.0, 2.2)


@dataclass(frozen=True)
class Geometry:
    """One rigid leg, or two joined above the mudline with a clear `spacing` between them."""

    leg_width: float
    embedment: float
    spacing: float = 0.0
    leg_count: int = 1
    resolution: int = 2

    @property
    def width(self) -> float:
        return self.leg_count * self.leg_width + self.spacing

    @property
    def base_level(self) -> float:
        return self.embedment if self.embedment > _NEGLIGIBLE * self.leg_width else 0.0

    @property
    def legs(self) -> list[tuple[float, float]]:
        """The left and right side of each leg. Legs that touch are one."""
        outer, inner = self.width / 2, self.spacing / 2
        apart = self.spacing > _NEGLIGIBLE * self.leg_width
        return [(-outer, -inner), (inner, outer)] if apart else [(-outer, outer)]

    @property
    def base_width(self) -> float:
        return sum(right - left for left, right in self.legs)

    def distance(self, x: Array, z: Array) -> tuple[Array, Array]:
        """How far points lie beside the nearest leg and below the base, in leg widths."""
        left, right = self.legs[-1]
        beside = np.maximum(np.abs(x) - right, left - np.abs(x))
        return beside / (right - left), (z - self.base_level) / (right - left)

    @property
    def extent(self) -> Extent:
        """The ground that may fail: room for a leg to punch in, and for the whole to rotate."""
        left, right = self.legs[0]
        beside = max(3.6 * (right - left), 1.2 * self.width) + 1.2 * self.base_level
        below = max(2.2 * (right - left), 0.7 * self.width) + 0.2 * self.base_level
        return Extent(depth=self.base_level + below, width=self.width + 2 * beside)


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes at every `x` and `z`. Strength is known at each `x` on `levels`, and bilinear between."""

    x: Array
    z: Array

    @property
    def levels(self) -> Array:
        return np.sort(np.concatenate([self.z, _middles(self.z)]))

    @property
    def size(self) -> int:
        return len(self.x) * (2 * len(self.z) - 1)

    @property
    def cell_edges(self) -> tuple[Array, Array]:
        """The z and x edges of the cells whose means are the known strengths."""
        z, x = (np.concatenate([at[:1], _middles(at), at[-1:]]) for at in (self.levels, self.x))
        return z, x

    def integrals(self, x: Array, z: Array, weight: Array) -> sparse.csr_array:
        """For each row of points, `weight` times their mean strength, as weights on the known strengths."""
        levels = self.levels
        (i, across), (j, down) = _locate(self.x, x), _locate(levels, z)
        corner = i * len(levels) + j
        index = np.hstack([corner, corner + 1, corner + len(levels), corner + len(levels) + 1])
        share = np.hstack([a * b for a in (1 - across, across) for b in (1 - down, down)])
        starts = np.arange(len(index) + 1) * index.shape[1]
        values = share * (weight / x.shape[1])[:, None]
        matrix = sparse.csr_array((values.ravel(), index.ravel(), starts), shape=(len(index), self.size))
        matrix.sum_duplicates()
        return matrix


@lru_cache(maxsize=16)
def grid_for(geometry: Geometry) -> Grid:
    """A symmetric grid, finest at the corners of the base. Doubling the resolution keeps every node."""
    extent, base = geometry.extent, geometry.base_level
    left, right = geometry.legs[-1]
    leg = right - left

    def lines(start: float, end: float, offsets: tuple[float, ...]) -> Array:
        reach = abs(end - start)
        knots = [0.0, *(leg * offset for offset in offsets if leg * offset < 0.75 * reach), reach]
        steps = np.linspace(0, len(knots) - 1, geometry.resolution * (len(knots) - 1) + 1)
        return np.asarray(start + np.sign(end - start) * np.interp(steps, np.arange(len(knots)), knots))

    columns = [lines(side, (left + right) / 2, _UNDER) for side in (left, right)]
    columns.append(lines(right, extent.width / 2, _BESIDE))
    if left > 0:
        columns.append(lines(left, 0.0, _BESIDE))
    half = np.concatenate(columns)
    rows = np.concatenate([lines(base, extent.depth, _BELOW), lines(base, 0.0, _ABOVE)])
    return Grid(_distinct(np.concatenate([-half, half]), leg), _distinct(rows, leg))


def outline(geometry: Geometry, grid: Grid) -> list[list[tuple[int, int]]]:
    """For each leg, the grid indices of the nodes down its left side, along its base and up again."""
    base = int(np.abs(grid.z - geometry.base_level).argmin())
    paths = []
    for sides in geometry.legs:
        left, right = (int(np.abs(grid.x - side).argmin()) for side in sides)
        paths.append(
            [(left, j) for j in range(base)]
            + [(i, base) for i in range(left, right + 1)]
            + [(right, j) for j in reversed(range(base))]
        )
    return paths


def base_segments(geometry: Geometry, grid: Grid) -> Array:
    """The left and right end of each stretch of base between two nodes, from left to right."""
    steps = [step for path in outline(geometry, grid) for step in pairwise(path)]
    return np.array([(grid.x[a[0]], grid.x[b[0]]) for a, b in steps if a[0] != b[0]])


def _distinct(values: Array, scale: float) -> Array:
    values = np.sort(values)
    return np.asarray(values[np.diff(values, prepend=-np.inf) > 1e-10 * scale])


def _middles(values: Array) -> Array:
    return np.asarray(0.5 * (values[1:] + values[:-1]), dtype=float)


def _locate(knots: Array, at: Array) -> tuple[NDArray[np.intp], Array]:
    position = np.interp(at, knots, np.arange(len(knots)))
    index = np.minimum(position.astype(np.intp), len(knots) - 2)
    return index, position - index
