"""Discontinuity layout optimisation for Tresca clay under a rigid foundation, as matrices.

A mechanism is a set of rigid blocks. Each unknown is the relative motion across one line, and the
relative motions that meet at a node sum to zero: two velocities and a spin. Nodes on one stretch of
free surface share their equations, since the surface may move as it likes.

Clay that keeps its volume under level ground needs no weight of its own. The work of gravity is that of
the pressure γz on the foundation: it buoys the foundation up, and resists the opening of a gap.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from georel.contract import Array
from softground.limit_analysis.layout import Geometry, Grid, grid_for, outline
from softground.limit_analysis.slips import Index, Slips, candidate_slips, join

_POINTS = 12  # along each line, for its mean strength


@dataclass(frozen=True, eq=False)
class Programme:
    """The unknowns are the slips in the clay, the slips and gaps on the foundation, and its motion.

    Slips take either sign; the last `faces` of them are on the foundation. Each face also has a gap at
    each end, which is never negative. The last three unknowns are the foundation's sway, settlement and
    tilt (spin times half its width), at the mudline on its centre line. Both matrices have a row for each
    unknown. `work` times a section's soil values is the resisting work of one unit of it.
    """

    geometry: Geometry
    grid: Grid
    slips: Slips
    faces: int
    compatibility: sparse.csr_array
    work: sparse.csr_array


@lru_cache(maxsize=4)
def programme_for(geometry: Geometry) -> Programme:
    grid = grid_for(geometry)
    paths = [[i * len(grid.z) + j for i, j in path] for path in outline(geometry, grid)]
    clay = candidate_slips(geometry, grid)
    group = _equation_groups(geometry, clay.nodes)
    clay = clay.select(group[clay.start] != group[clay.end])
    start, end = np.array([step for path in paths for step in pairwise(path)]).T
    faces = Slips(clay.nodes, start, end, np.zeros(len(start)))

    def balance(lines: Slips, velocity: NDArray[np.complex128], spin: Array) -> sparse.csc_array:
        return _balance(lines, velocity, spin, group, geometry.leg_width)

    # Each leg's outline is closed by a line along the mudline, across which the jump is its own motion.
    lids = [Slips(clay.nodes, np.full(3, path[-1]), np.full(3, path[0]), np.zeros(3)) for path in paths]
    motion = [balance(lid, np.array([1, 1j, 0]), np.array([0, 0, 2 / geometry.width])) for lid in lids]
    gaps = [balance(faces, *_gap(faces, hinge)) for hinge in (faces.end, faces.start)]
    columns = [balance(clay, *clay.jump()), balance(faces, *faces.jump()), *gaps, sum(motion[1:], motion[0])]
    equations = sparse.hstack(columns, format="csr")
    # The equations sum to zero, so those of one node are implied by the rest.
    used = (np.diff(equations.indptr) > 0) & (np.arange(equations.shape[0]) // 3 != group[0])
    work = _work(geometry, grid, clay, faces)
    return Programme(geometry, grid, join([clay, faces]), len(start), equations[used].T.tocsr(), work)


def _equation_groups(geometry: Geometry, nodes: NDArray[np.complex128]) -> Index:
    """For each node, the node that holds its equations: one on its stretch of free surface, or itself."""
    group = np.arange(len(nodes))
    sides = [-np.inf, *(side for leg in geometry.legs for side in leg), np.inf]
    slack = 1e-9 * geometry.leg_width
    for left, right in zip(sides[::2], sides[1::2], strict=True):
        free = np.flatnonzero((nodes.imag == 0) & (nodes.real > left - slack) & (nodes.real < right + slack))
        group[free] = free[np.abs(nodes.real[free]).argmin()]
    return group


def _gap(faces: Slips, hinge: Index) -> tuple[NDArray[np.complex128], Array]:
    """The motion that turns each face about its end `hinge`, to open a unit gap at its other end."""
    spin = np.where(hinge == faces.end, 1.0, -1.0) / faces.length
    return -1j * spin * faces.nodes[hinge], spin


def _balance(
    lines: Slips, velocity: NDArray[np.complex128], spin: Array, group: Index, scale: float
) -> sparse.csc_array:
    """What a jump across each line adds to the equations at its two ends."""
    rows, values = [], []
    for node, sign in ((group[lines.start], 1), (group[lines.end], -1)):
        local = velocity + 1j * spin * lines.nodes[node]
        rows += [3 * node, 3 * node + 1, 3 * node + 2]
        values += [sign * local.real, sign * local.imag, sign * spin * scale / 4]
    value, column = np.concatenate(values), np.tile(np.arange(len(spin)), 6)
    used = np.abs(value) > 1e-10
    entries = value[used], (np.concatenate(rows)[used], column[used])
    return sparse.csc_array(entries, shape=(3 * len(group), len(spin)))


def _work(geometry: Geometry, grid: Grid, clay: Slips, faces: Slips) -> sparse.csr_array:
    """Columns: the strengths on the grid, the adhesion on each stretch of base, and the unit weight."""
    along = (np.arange(_POINTS) + 0.5) / _POINTS
    parts = []
    for part in np.array_split(np.arange(len(clay.bend)), len(clay.bend) // 20_000 + 1):
        lines = clay.select(part)
        points = lines.points(along)
        parts.append(grid.integrals(points.real, points.imag, lines.length))
    on_base = faces.chord.real > 0
    adhesion = sparse.csr_array(np.diag(faces.length)[:, on_base])
    first, second = faces.nodes[faces.start].imag, faces.nodes[faces.end].imag
    buried = geometry.base_width * geometry.base_level
    gaps = [faces.length * (2 * near + far) / 6 for near, far in ((first, second), (second, first))]
    weight = sparse.csr_array(np.concatenate([*gaps, [0, buried, 0]])[:, None])
    return sparse.csr_array(sparse.block_diag([sparse.vstack(parts), adhesion, weight], format="csr"))
