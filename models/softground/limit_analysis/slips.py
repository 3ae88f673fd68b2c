"""Candidate slip lines: chords and circular arcs between nodes, wholly inside the clay."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array
from softground.limit_analysis.layout import Geometry, Grid, outline

Index: TypeAlias = NDArray[np.intp]

_BENDS = np.radians([15.0, 40.0, 65.0])  # half the angle that an arc subtends
_PIECES = 16  # of an arc, to see whether it stays in the clay
_FAR_BESIDE, _FAR_BELOW = 2.3, 1.3  # leg widths, beyond which only one node in four is used
_SPAN = 4  # the most grid steps that a chord spans, at resolution 1


@dataclass(frozen=True, eq=False)
class Slips:
    """Lines between nodes, which are complex numbers x + iz. `bend` is 0 for a straight one."""

    nodes: NDArray[np.complex128]
    start: Index
    end: Index
    bend: Array

    def select(self, which: Index | NDArray[np.bool_]) -> "Slips":
        return Slips(self.nodes, self.start[which], self.end[which], self.bend[which])

    @property
    def chord(self) -> NDArray[np.complex128]:
        return self.nodes[self.end] - self.nodes[self.start]

    @property
    def length(self) -> Array:
        return np.asarray(np.abs(self.chord) / np.sinc(self.bend / np.pi))

    def points(self, along: Array) -> NDArray[np.complex128]:
        """Points at the shares `along` of each line's length: shape (lines, len(along))."""
        bend = self.bend[:, None]
        reach = self.length[:, None] * along * np.sinc(bend * along / np.pi)
        heading = (self.chord / np.abs(self.chord))[:, None] * np.exp(1j * bend * (along - 1))
        return np.asarray(self.nodes[self.start, None] + reach * heading)

    def jump(self) -> tuple[NDArray[np.complex128], Array]:
        """The relative motion that slides along each line at unit speed: velocity at 0, and spin."""
        spin = 2 * self.bend / self.length
        tangent = self.chord / np.abs(self.chord) * np.exp(-1j * self.bend)
        return tangent - 1j * spin * self.nodes[self.start], spin


def candidate_slips(geometry: Geometry, grid: Grid) -> Slips:
    """Every line that the programme may use.

    Arcs let blocks rotate, but slow the solver far more than chords do. So each starts on the foundation
    or the mudline, and ends there too or at one node in four of the rest.
    """
    nodes = (grid.x[:, None] + 1j * grid.z).ravel()
    column, row = np.divmod(np.arange(len(nodes)), len(grid.z))
    base = np.abs(grid.z - geometry.base_level).argmin()
    coarse = ((column - len(grid.x) // 2) % 2 == 0) & ((row - base) % 2 == 0)
    beside, below = geometry.distance(nodes.real, nodes.imag)
    used = np.flatnonzero(coarse | ((beside < _FAR_BESIDE) & (below < _FAR_BELOW)))
    start, end = used[np.array(np.triu_indices(len(used), 1))]
    across, down = np.abs(column[end] - column[start]), np.abs(row[end] - row[start])
    near = np.maximum(across, down) <= _SPAN * geometry.resolution
    straight = near & ((np.minimum(across, down) > 0) | (across + down <= 1 + coarse[start] * coarse[end]))

    edge = row == 0
    edge[[i * len(grid.z) + j for path in outline(geometry, grid) for i, j in path]] = True
    curved = (edge[start] & edge[end]) | (near & ((edge[start] & coarse[end]) | (coarse[start] & edge[end])))

    groups = [(straight, 0.0), *((curved, sign * bend) for bend in _BENDS for sign in (1, -1))]
    lines = [Slips(nodes, start[which], end[which], np.full(which.sum(), bend)) for which, bend in groups]
    return join([slips.select(_in_clay(slips, geometry, grid)) for slips in lines])


def join(parts: list[Slips]) -> Slips:
    """The lines of all `parts`, in order."""
    start, end, bend = zip(*((part.start, part.end, part.bend) for part in parts), strict=True)
    return Slips(parts[0].nodes, np.concatenate(start), np.concatenate(end), np.concatenate(bend))


def _in_clay(slips: Slips, geometry: Geometry, grid: Grid) -> NDArray[np.bool_]:
    slack = 1e-9 * geometry.leg_width
    # The pieces at the ends are short, so that a line which leaves a boundary on the wrong side is caught.
    along = np.concatenate([[0, 1e-3], np.linspace(0, 1, _PIECES + 1)[1:-1], [1 - 1e-3, 1]])
    points = slips.points(along)
    x, z = points.real, points.imag
    inside = ((np.abs(x) < grid.x[-1] + slack) & (z > -slack) & (z < grid.z[-1] + slack)).all(axis=1)
    for left, right in geometry.legs if geometry.base_level > 0 else []:
        enter_x, leave_x = _crossing(x, left + slack, right - slack)
        enter_z, leave_z = _crossing(z, -1.0, geometry.base_level - slack)
        enter, leave = np.maximum(enter_x, enter_z).clip(min=0), np.minimum(leave_x, leave_z).clip(max=1)
        inside &= (enter >= leave).all(axis=1)
    return np.asarray(inside)


def _crossing(path: Array, low: float, high: float) -> tuple[Array, Array]:
    """How far along each piece of a path it enters and leaves the band from `low` to `high`."""
    step = np.diff(path, axis=1)
    step[step == 0] = 1e-30
    first, second = (low - path[:, :-1]) / step, (high - path[:, :-1]) / step
    return np.minimum(first, second), np.maximum(first, second)
