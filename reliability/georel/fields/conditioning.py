"""Which readings condition which sections of a field: the kriging neighbourhoods.

A conditioned field is the kriged mean of its readings, plus the error of kriging a free field. The mean takes
every reading where it was made. For the error, dense readings are pooled at the nearest node of the regular
grid, which overstates it. Grid refinement gives them nodes of their own where that matters.

Few readings form one neighbourhood, which is exact. Otherwise each section has the holes nearest to it, so
time and memory grow in step with the holes (a moving neighbourhood; Chilès and Delfiner 2012).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array
from georel.errors import InputError, located
from georel.fields.conditional_mean import ConditionalMean, conditional_mean
from georel.fields.grid import FEW_DEPTHS, LARGEST, LEAST_CELLS, Grid
from georel.fields.kriging import LEAST_NOISE, Kriging
from georel.inputs.autocorrelation import MODELS
from georel.inputs.distribution import MeanAndSpread
from georel.inputs.kinds import AXES, STEP, RandomField

_REACH = 4.0
"""Readings more than this many θ outside the domain tell nothing about it."""
_MOST = 3000
"""Pooled readings in a neighbourhood."""
_USUAL = 700
"""The same where many sections have neighbourhoods of their own."""
_CLOSE, _MOST_CLOSE = 0.25, 16
"""Holes within this many θ of a section count in its mean, up to so many, even if not in its error."""
_OFFSETS = 12
"""Holes at more values of x than this are moved outward to steps of θ / 32, for the error alone."""
_VALUES = 2**18

Rows = NDArray[np.intp]


class Neighbourhood(NamedTuple):
    """A run of `sections`, the `rows` of the pooled readings that they use, and their mean."""

    sections: slice
    rows: Rows
    mean: ConditionalMean


@dataclass(frozen=True, eq=False)
class Conditioning:
    """A field's readings on one grid. Those that are pooled have the coordinates `places`, by axis.

    The free field is drawn at `positions`, which hold the grid's nodes (`on_grid`) and the pooled readings'
    (`at`). `pool` says which pooled reading each one is in, and `lags` how far below it. A section is an
    average over `length` of y.
    """

    field: RandomField
    positions: Mapping[str, Array]
    on_grid: tuple[Any, ...]
    at: tuple[Any, ...]
    places: Mapping[str, Array]
    hole: Rows
    pool: Rows
    lags: Array
    neighbourhoods: tuple[Neighbourhood, ...]
    length: float

    @cached_property
    def nodes(self) -> dict[str, Array]:
        return {axis: self.positions[axis][on] for axis, on in zip(AXES, self.on_grid, strict=True)}

    @cached_property
    def depths(self) -> Array:
        """Of the readings themselves."""
        return np.unique(np.concatenate([own.mean.depths for own in self.neighbourhoods]))

    @cached_property
    def of_section(self) -> Rows:
        """The number of each section's neighbourhood."""
        sizes = [own.sections.stop - own.sections.start for own in self.neighbourhoods]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def errors(self) -> tuple[Array, Array]:
        """The std of each pooled reading's error, and the part of it that comes from pooling."""
        assert self.field.measurements is not None
        counts, order = np.bincount(self.pool), np.argsort(self.pool, kind="stable")
        pooling, starts = np.zeros(len(counts)), np.cumsum(counts) - counts
        # The mean of a pool is not its node's value.
        moved = (np.bincount(self.pool, np.abs(self.lags) > STEP) > 0) & (
            "z" in self.field.scale_of_fluctuation
        )
        for count in np.unique(counts[moved]):
            pools = np.flatnonzero(moved & (counts == count))
            for some in np.array_split(pools, -(-len(pools) * count**2 // _VALUES)):
                lags = self.lags[order[starts[some, None] + np.arange(count)]]
                among = self._down(lags[:, :, None] - lags[:, None]).mean(axis=(1, 2))
                pooling[some] = np.maximum(1 - 2 * self._down(lags).mean(axis=1) + among, 0)
        noise = np.maximum(self.field.measurements.noise**2 / counts, LEAST_NOISE)
        return np.sqrt(noise + pooling), np.sqrt(pooling)

    def _down(self, lags: Array) -> Array:
        """The field's correlation along z."""
        model = MODELS[self.field.correlation]
        return np.asarray(sum(share * model(lags / thetas["z"]) for share, thetas in self.field.nested))

    @cached_property
    def krigings(self) -> list[Kriging]:
        """For each neighbourhood."""
        readings = np.concatenate([*self.places.values(), self.nodes["y"]]).tobytes()
        if self.field.memo.get("pooled", [None])[0] != readings:  # only the latest pooling is kept
            self.field.memo["pooled"] = readings, {}
        memos, model, found = self.field.memo["pooled"][1], MODELS[self.field.correlation], []
        for sections, rows, _ in self.neighbourhoods:
            noise, hole = self.errors[0][rows], np.unique(self.hole[rows], return_inverse=True)[1]
            memo = memos.setdefault((rows.tobytes(), noise.tobytes()), {})
            nodes = self.nodes | {"y": self.nodes["y"][sections]}
            places = {axis: own[rows] for axis, own in self.places.items()}
            found.append(Kriging(self.field.nested, model, nodes, places, hole, noise, memo, self.length))
        return found

    def mean(self, x: Array, z: Array) -> Array:
        """At places of two axes each, as (first, second, y, column). See `krige` for the columns."""
        parts = [
            own.mean(x[..., None], z[..., None], self.nodes["y"][own.sections], self.length)
            for own in self.neighbourhoods
        ]
        return np.concatenate(parts, axis=2)

    def by_neighbourhood(self, work: Callable[..., Array], x: Any, z: Any, section: Rows) -> Array:
        """`work(number, x, z, its own section)`, as (row, point), for points that broadcast to `section`."""
        sections = len(self.of_section)
        section = section if sections > 1 else np.zeros(1, np.intp)
        shared = all(np.shape(place)[-1:] in ((), (1,)) for place in (x, z))
        wanted, back = np.unique(section, return_inverse=True) if shared else (section, slice(None))
        x, z, y = np.broadcast_arrays(*map(np.nan_to_num, (x, z)), wanted)
        numbers, parts = self.of_section[y.ravel()], []
        order = np.argsort(numbers, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            run, rows, _ = self.neighbourhoods[number := numbers[own[0]]]
            for some in np.array_split(own, -(-len(own) * len(rows) // _VALUES)):
                parts.append(work(number, x.flat[some], z.flat[some], y.flat[some] - run.start))
        return np.concatenate(parts, axis=1)[:, np.argsort(order)].reshape(-1, *z.shape)[..., back]


def _pooled_depths(z: Array, regular: Grid) -> Array:
    """The node that each reading is pooled at. Below the grid the nodes go on at its usual spacing."""
    if len(nodes := regular["z"]) == 1:
        return z
    inside, beyond = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, z)], z - nodes[-1]
    if len(np.unique(z)) <= FEW_DEPTHS:
        return np.where(beyond > 0, z, inside)
    usual = min(regular.spacing["z"], nodes[-1] / LEAST_CELLS)
    if nodes[-1] - nodes[-3:][0] < usual:  # the readings have nodes of their own there
        inside = np.where(beyond > 0, z, inside)
    return np.where(beyond > usual / 2, nodes[-1] + usual * np.round(beyond / usual), inside)


def _near(field: RandomField, grid: Grid) -> NDArray[np.bool_]:
    assert field.measurements is not None
    outside = np.zeros(len(field.measurements.z))
    for axis, theta in field.scale_of_fluctuation.items():
        place = getattr(field.measurements, axis)
        half = grid.averaging_length / 2 * (axis == "y")
        nearest = np.clip(place, grid[axis][0] - half, grid[axis][-1] + half)
        outside = np.maximum(outside, np.abs(place - nearest) / theta)
    return outside <= _REACH


def _refuse_conflict(name: str, field: RandomField, near: NDArray[np.bool_], scores: Array) -> None:
    """Readings that claim to be exact must agree where the field has one value, or all but."""
    data, thetas = field.measurements, field.scale_of_fluctuation
    assert data is not None
    if data.noise > 0.01 or len(scores) < 2:
        return
    places = np.stack([getattr(data, axis)[near] / thetas.get(axis, np.inf) for axis in "zxy"])
    order = np.lexsort(np.vstack([places[0], np.round(places[1:], 3)]))
    lags = np.abs(np.diff(places[:, order], axis=1))
    apart = 2 * (1 - MODELS[field.correlation](lags).prod(axis=0) + max(data.noise**2, LEAST_NOISE))
    surprise = np.abs(np.diff(scores[order])) / np.sqrt(apart) * (lags.max(axis=0) < 2e-3)
    if surprise.max() > 8:
        pair = np.flatnonzero(near)[order[surprise.argmax() :][:2]]
        first, second = (
            f"{data.value[i]:g} at z = {data.z[i]:g}, x = {data.x[i]:g}, y = {data.y[i]:g}" for i in pair
        )
        flat = [axis for axis in "zxy" if axis not in thetas and np.ptp(getattr(data, axis)[pair])]
        cure = f", or give a scale_of_fluctuation along {' and '.join(flat)}" * bool(flat)
        raise InputError(
            f"inputs.{name}: two readings conflict: {first}, and {second}. The field has one value there, "
            f"and with so little noise it cannot match both. Raise noise, or leave one out{cure}."
        )


def _choices(holes: Array, sizes: Rows, grid: Grid, thetas: Mapping[str, float]) -> list[tuple[Rows, Rows]]:
    """For each section, the holes for its error and for its mean. `sizes` counts their pooled readings."""
    sections = grid["y"] if "y" in thetas else np.zeros(1)
    if sizes.sum() <= _MOST:
        return [(np.arange(len(holes)),) * 2] * len(sections)
    (x, y), found = holes.T, []
    most = max(min(_USUAL, _MOST), _MOST / np.sqrt(min(len(sections), len(holes))))
    beside = np.abs(x - np.clip(x, grid["x"][0], grid["x"][-1])) + 1e-3 * np.abs(x - grid["x"].mean())
    for place in sections:
        distance = beside / thetas.get("x", np.inf) + np.abs(y - place) / thetas.get("y", np.inf)
        order = np.argsort(distance, kind="stable")
        total = np.cumsum(sizes[order])
        count = max((total <= most).sum(), (total[:2] <= _MOST).sum(), 1)
        close = min((distance < _CLOSE).sum(), _MOST_CLOSE)
        found.append((np.sort(order[:count]), np.sort(order[: max(count, close)])))
    return found


def _drawn_at(places: Mapping[str, Array], grid: Grid, thetas: Mapping[str, float]) -> tuple[Any, Any, Any]:
    """The positions of the free field by axis, and the indices in them of the nodes and of the readings."""
    positions, on_grid, at = {}, [], []
    for axis in AXES:
        nodes, read = grid[axis], places[axis]
        if axis not in thetas:
            nodes, read = np.zeros(len(nodes) if axis == "z" else 1), 0 * read
        elif axis == "y" and grid.averaging_length:  # a hole is a point, even at the centre of an average
            holes, which = np.unique(read, return_inverse=True)
            positions[axis] = np.append(nodes, holes)
            on_grid.append(np.arange(len(nodes)))
            at.append(len(nodes) + which)
            continue
        merged = np.union1d(nodes, read)
        positions[axis] = merged[np.diff(merged, prepend=-np.inf) > 1e-9]
        on_grid.append(np.searchsorted(positions[axis], nodes, "right") - 1)
        at.append(np.searchsorted(positions[axis], read, "right") - 1)
    return positions, (*on_grid,), (*at,)


def _mean(field: RandomField, rows: Rows, places: Array, columns: Array) -> ConditionalMean:
    """From these rows of the field's measurements."""
    assert field.measurements is not None
    if (key := rows.tobytes()) not in field.memo:
        noise = max(field.measurements.noise**2, LEAST_NOISE)
        field.memo[key] = conditional_mean(field.nested, MODELS[field.correlation], places, columns, noise)
    mean: ConditionalMean = field.memo[key]
    return mean


def krige(name: str, field: RandomField, grid: Grid) -> Conditioning | None:
    """The conditioning of `field`, or None if no reading is near the domain.

    Its means have a column for the readings, and then one for each shape of the trend's error.
    """
    data, marginal, thetas = field.measurements, field.marginal, field.scale_of_fluctuation
    assert data is not None and isinstance(marginal, MeanAndSpread)
    if not (near := _near(field, grid.regular)).any():
        return None
    z, mean = data.z[near], field.mean_at(data.z[near])
    scores = marginal.to_normal(data.value[near], marginal.mean if mean is None else mean)
    if not np.isfinite(scores).all():
        bad = data.value[near][~np.isfinite(scores)][0]
        raise InputError(f"inputs.{name}: the measured value {bad:g} is impossible under its distribution.")
    _refuse_conflict(name, field, near, scores)
    # Holes are one where the field cannot tell them apart. Complex numbers sort as pairs do, and faster.
    x, y = (getattr(data, axis)[near] * (axis in thetas) for axis in "xy")
    plan, hole = np.unique(x + 1j * y, return_inverse=True)
    depths = _pooled_depths(z, grid.regular)
    sizes = np.bincount(np.unique(hole + 1j * depths).real.astype(np.intp))
    choices = _choices(np.column_stack([plan.real, plan.imag]), sizes, grid.regular, thetas)
    used = np.isin(hole, np.concatenate([own for own, _ in choices]))
    points, pool = np.unique(hole[used] + 1j * depths[used], return_inverse=True)
    holes = points.real.astype(np.intp)
    places = {"x": plan.real[holes], "y": plan.imag[holes], "z": points.imag.copy()}
    if len(np.unique(places["x"])) > _OFFSETS:
        step = thetas["x"] / 32
        places["x"] = np.sign(places["x"]) * step * np.ceil(np.abs(places["x"]) / step)
    positions, on_grid, at = _drawn_at(places, grid, thetas)

    starts = [i for i, own in enumerate(choices) if not (i and all(map(np.array_equal, own, choices[i - 1])))]
    rows = [np.flatnonzero(np.isin(holes, choices[start][0])) for start in starts]
    counts, values = np.array(list(map(len, rows))), np.prod([len(along) for along in positions.values()])
    crowded = counts.max() > _MOST or (counts**2).sum() > _MOST**2 + 3 * _USUAL**2 * max(len(plan), len(rows))
    if crowded or (values > LARGEST and grid is grid.regular):
        raise InputError(
            f"inputs.{name}: {len(points):,} pooled readings are too many to condition this grid on. "
            "Use only the nearest holes, or set a wider spacing in the domain."
        )
    where, columns, found = np.column_stack([x, y, z]), np.column_stack([scores, field.trend_at(z)]), []
    for start, stop, own in zip(starts, [*starts[1:], len(choices)], rows, strict=True):
        read = np.isin(hole, choices[start][1])
        with located(f"inputs.{name}"):
            kriged = _mean(field, np.flatnonzero(near)[read], where[read], columns[read])
        found.append(Neighbourhood(slice(start, stop), own, kriged))
    lags, length = (z - depths)[used], grid.averaging_length
    return Conditioning(field, positions, on_grid, at, places, holes, pool, lags, (*found,), length)
