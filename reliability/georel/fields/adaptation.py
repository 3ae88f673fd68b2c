"""A grid adapted to what a model reads: nodes at its points, cells in its windows, and nothing elsewhere."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array, Span
from georel.fields.grid import LARGEST, LEAST_CELLS, Grid

Interval = tuple[float, float]
DIGITS = 9
"""Positions that agree to this many decimals of a metre are one."""
MOST_POINTS = 4000
"""Up to this many fixed points are drawn exactly. More are read from a grid."""
_MOST_WINDOWS = 48
"""Up to this many windows along an axis get nodes of their own. More, such as cells, share an even grid."""
_CELLS = 8
"""In a window. With this many, the difference of two neighbouring windows has its variance within 0.5%."""
_CHEAP = 1000
"""A grid may hold this many values, or half as many again as the regular one, before cells are saved."""
_APART = 1e-8


def _by_axis() -> dict[str, set[Interval]]:
    return {"x": set(), "z": set()}


def _rows(*places: Array) -> list[Array]:
    """Positions as (reading, sample)."""
    return [place.reshape(-1, place.shape[-1] if place.ndim else 1) for place in np.broadcast_arrays(*places)]


def _pairs(first: Array, second: Array) -> set[Interval]:
    known = np.isfinite(first + second)
    return set(zip(first[known].tolist(), second[known].tolist(), strict=True))


@dataclass
class Trace:
    """A record of where a few calls of a model read its fields.

    `points` are (x, z) in fields that vary along both. By axis, `fixed` holds the other windows and
    positions that all samples share, and `moving` the ground covered by those that differ between samples.
    """

    points: set[Interval] = field(default_factory=set)
    fixed: dict[str, set[Interval]] = field(default_factory=_by_axis)
    moving: dict[str, set[Interval]] = field(default_factory=_by_axis)

    def window(self, axis: str, span: Span) -> None:
        ends = span if isinstance(span, tuple | list) else (span, span)
        first, second = _rows(*(np.round(np.asarray(end, dtype=float), DIGITS) for end in ends))
        low, high = np.minimum(first, second), np.maximum(first, second)
        still = (np.ptp(low, axis=1) == 0) & (np.ptp(high, axis=1) == 0)
        self.fixed[axis] |= _pairs(low[still, 0], high[still, 0])
        self.moving[axis] |= _pairs(np.fmin.reduce(low[~still], axis=1), np.fmax.reduce(high[~still], axis=1))

    def point(self, x: Array, z: Array) -> None:
        across, down = _rows(np.round(x, DIGITS), np.round(z, DIGITS))
        still = (np.ptp(across, axis=1) == 0) & (np.ptp(down, axis=1) == 0)
        self.points |= _pairs(across[still, 0], down[still, 0])
        self.window("x", across[~still])
        self.window("z", down[~still])

    def __or__(self, other: "Trace") -> "Trace":
        return Trace(
            self.points | other.points,
            {axis: own | other.fixed[axis] for axis, own in self.fixed.items()},
            {axis: own | other.moving[axis] for axis, own in self.moving.items()},
        )

    @classmethod
    def of_single_samples(cls, calls: Sequence["Trace"]) -> "Trace":
        """One sample cannot tell a fixed position from a moving one: what recurs in another is fixed."""
        points = Counter(point for call in calls for point in call.points)
        whole = cls({point for point, count in points.items() if count > 1})
        for index, axis in enumerate("xz"):
            seen = Counter(window for call in calls for window in call.fixed[axis])
            seen.update(
                place
                for call in calls
                for place in {(p[index], p[index]) for p in call.points - whole.points} - call.fixed[axis]
            )
            whole.fixed[axis] = {window for window, count in seen.items() if count > 1}
            if once := [window for window, count in seen.items() if count == 1]:
                whole.moving[axis] = {(min(low for low, _ in once), max(high for _, high in once))}
        return whole


def _inside(places: Array, intervals: Array) -> NDArray[np.bool_]:
    """Whether each place lies in any of the intervals, which are rows of low and high."""
    starts, ends = np.sort(intervals, axis=0).T
    return np.asarray(np.searchsorted(starts, places, "right") > np.searchsorted(ends, places, "left"))


def _table(intervals: Collection[Interval]) -> Array:
    return np.array(sorted(intervals), dtype=float).reshape(-1, 2)


def _joined(marks: Array, others: Array) -> Array:
    """The marks, and those of the others that are not at one already."""
    near = _inside(others, marks[:, None] + [-_APART, _APART])
    places = np.union1d(marks, others[~near])
    return np.asarray(places[np.diff(places, prepend=-np.inf) > _APART / 10])


def _divided(nodes: Array, parts: NDArray[np.intp]) -> Array:
    """The nodes, with each gap cut into its number of `parts`."""
    return np.asarray(np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), nodes))


def _middles(nodes: Array) -> Array:
    return np.asarray((nodes[1:] + nodes[:-1]) / 2)


def _axis(
    regular: Grid, axis: str, fixed: Array, moving: Array, least: int
) -> tuple[Array, NDArray[np.bool_]]:
    """The nodes, and which gaps between them are read."""
    spacing, whole = regular.spacing[axis], regular[axis]
    fixed = np.clip(fixed, whole[0], whole[-1])
    thin = fixed[:, 1] - fixed[:, 0] < _APART
    marks, windows = np.unique(fixed[thin, 0]), fixed[~thin]
    cells, even = np.full(len(windows), least), np.empty((0, 2))
    if len(marks) > MOST_POINTS:
        marks, even = marks[:0], marks[None, [0, -1]]
    if len(windows) > _MOST_WINDOWS:
        windows, cells, even = windows[:0], cells[:0], np.vstack([even, [windows.min(), windows.max()]])
    if not moving.size:  # otherwise the regular nodes serve
        windows, cells = np.vstack([windows, even]), np.append(cells, np.full(len(even), 2 * _CELLS))
    landmarks = regular.landmarks if axis == "z" else np.sort(regular.bends[axis])
    nodes = _joined(
        np.append(marks, windows), whole if moving.size else landmarks[_inside(landmarks, windows)]
    )
    if len(nodes) < 2:  # a second node shows that the field varies along this axis
        return (nodes[0] if len(nodes) else 0.0) + np.array([0.0, spacing]), np.zeros(1, bool)
    wanted, middles = np.full(len(nodes) - 1, np.inf), _middles(nodes)
    for (low, high), count in zip(windows, cells, strict=True):
        own = (low < middles) & (middles < high)
        wanted[own] = np.minimum(wanted[own], min(spacing, (high - low) / count))
    nodes = _divided(nodes, np.maximum(np.ceil(np.diff(nodes) / wanted - 1e-6), 1).astype(np.intp))
    read = np.vstack([windows, even, moving + np.outer(np.diff(moving) / 4, [-1, 1])])
    starts, ends = np.sort(read, axis=0).T
    return nodes, np.searchsorted(starts, nodes[1:] - _APART) > np.searchsorted(ends, nodes[:-1] + _APART)


def _built(regular: Grid, trace: Trace, scattered: bool, cells: int = _CELLS) -> Grid:
    nodes, read, points = dict(regular.nodes), {}, _table(trace.points)
    for index, axis in enumerate("xz"):
        if len(regular[axis]) == 1:
            continue
        places = points[:, [index, index]]
        if scattered:  # too many to draw: they share a grid
            places = places[:0] if len(points) <= MOST_POINTS else np.array([[places.min(), places.max()]])
        fixed = np.vstack([_table(trace.fixed[axis]), places])
        nodes[axis], read[axis] = _axis(regular, axis, fixed, _table(trace.moving[axis]), cells)
    return replace(
        regular,
        nodes=nodes,
        read=read,
        whole=frozenset(axis for axis in read if trace.moving[axis]),
        points=points if scattered and len(points) <= MOST_POINTS else points[:0],
        adapted_from=regular,
    )


def whole_domain(regular: Grid) -> Trace:
    """The trace of a model that may read anywhere."""
    return Trace(moving={axis: {(regular[axis][0], regular[axis][-1])} for axis in "xz"})


def adapted(regular: Grid, trace: Trace, largest: int, checked: bool = False) -> Grid:
    """The grid for `trace`. Points become nodes where that is cheap, as on a regular mesh.

    If that would need more nodes along an axis than `largest`, it is the regular grid. One that will be
    `checked` against a finer one starts with fewer cells in its windows, where they cost much.
    """
    grids = [_built(regular, trace, scattered) for scattered in (False, True)[: 1 + bool(trace.points)]]
    exact = len(trace.points) <= MOST_POINTS
    cheap = grids[0].size <= (2 * grids[-1].size if exact else max(grids[-1].size, 2 * len(trace.points)))
    grid = grids[0 if cheap else -1]
    for cells in (4, 2, 1) if checked else ():
        if grid.size > max(_CHEAP / len(grid["y"]), 1.5 * regular.size):
            grid = _built(regular, trace, not cheap and bool(trace.points), cells)
    fits = grid.size * len(grid["y"]) <= max(LARGEST, regular.size * len(grid["y"]))
    if fits and all(len(grid[axis]) <= max(largest, len(regular[axis])) for axis in "xz"):
        return grid
    return _built(regular, whole_domain(regular), False)


def bisected(grid: Grid, axis: str) -> Grid:
    """The grid with a node added in each gap that is read along `axis`."""
    parts = 1 + (grid.read[axis] & (np.diff(grid[axis]) > 1e-5))
    return replace(
        grid,
        nodes={**grid.nodes, axis: _divided(grid[axis], parts)},
        read={**grid.read, axis: np.repeat(grid.read[axis], parts)},
    )


def near_reading(grid: Grid, depths: Array, cells: float) -> Array:
    """Those of these depths that are within so many regular `cells` of any at which the model reads."""
    z, reach = grid["z"], cells * min(grid.spacing["z"], grid.regular["z"][-1] / LEAST_CELLS)
    spans = [np.column_stack([z[:-1], z[1:]])[grid.read["z"]], z[:, None] + [0, 0], grid.points[:, [1, 1]]]
    return depths[_inside(depths, np.vstack(spans) + np.array([-reach, reach]))]


def with_depths(grid: Grid, depths: Array) -> Grid:
    """The grid with a node at each of these depths that lies in a gap which is read."""
    z = grid["z"]
    nodes = _joined(z, depths[_inside(depths, np.column_stack([z[:-1], z[1:]])[grid.read["z"]])])
    read = grid.read["z"][np.searchsorted(z, _middles(nodes)) - 1]
    return replace(grid, nodes={**grid.nodes, "z": nodes}, read={**grid.read, "z": read})
