"""Fields as a model reads them: values at nodes, linear in between."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array, Field, Span, Value
from georel.errors import InputError
from georel.fields.adaptation import Trace

_Rows = Callable[[Any], Array]
"""Gives the rows of a table at any indices along one axis, with the samples last."""

_THIN = 1e-6
_FEW_CELLS = 12
_ON_NODE = 2e-8


class GridTooNarrow(Exception):
    """A field was read where its grid has no nodes. The analysis starts again on a grid that has."""


@dataclass(frozen=True, eq=False)
class Line:
    """The nodes along one axis of one input, within the domain's `bounds`.

    `served` marks the gaps in which it may be read, if that is not all of them. A reading elsewhere is
    noted in `missed` as well as raised, since a model may catch every error.
    """

    input: str
    axis: str
    nodes: Array
    bounds: tuple[float, float]
    served: NDArray[np.bool_] | None = None
    missed: set[str] = field(default_factory=set)

    def _miss_if(self, unserved: Any) -> None:
        if unserved.any():
            self.missed.add(self.input)
            raise GridTooNarrow

    @cached_property
    def gaps(self) -> Array:
        return np.diff(self.nodes)

    @cached_property
    def spacing(self) -> float:
        return float(self.gaps.max(initial=0.0))

    def locate(self, position: Value) -> tuple[Any, Array]:
        """The cell that holds each position, and the share of the way through it."""
        place = np.asarray(position, dtype=float)
        if len(self.nodes) == 1:
            return 0, place * 0.0
        self.refuse_outside(place)
        cell = self.nodes[1:-1].searchsorted(place, "right")
        share = (place - self.nodes[cell]) / self.gaps[cell]
        if self.served is not None:
            off = np.minimum(share, 1 - share) * self.gaps[cell]
            self._miss_if((off < -_ON_NODE) | ((off > _ON_NODE) & ~self.served[cell]))
        return cell, share

    def cell_length(self, place: Value) -> Value:
        """The length of the cells about each place. It is continuous in the place."""
        return np.interp(place, self.nodes[:-1] + self.gaps / 2, self.gaps)

    def refuse_outside(self, place: Array) -> None:
        first, last = self.bounds
        outside = place[(place < first - 1e-9) | (place > last + 1e-9)]
        if outside.size:
            worst = outside[np.argmax(np.abs(outside - (first + last) / 2))]
            fix = f"Increase the domain's {'depth' if self.axis == 'z' else 'width'}"
            if self.axis == "z" and worst < 0:
                fix = "z runs down from the surface: keep the position at 0 or more, as with lower = 0"
            raise InputError(
                f"The model reads '{self.input}' at {self.axis} = {worst:.4g}, outside the domain "
                f"({first:.4g} to {last:.4g}). {fix}."
            )

    def value(self, rows: _Rows, position: Value) -> Array:
        """On the straight line between the nodes."""
        cell, share = self.locate(position)
        low = rows(cell)
        return low + share if len(self.nodes) == 1 else low + share * (rows(cell + 1) - low)

    def table(self, values: Array) -> Array:
        """`values` over their running integral, both along the first axis."""
        table = np.concatenate([values, values])
        running = table[len(values) :]
        running[0] = 0.0
        running[1:] += values[:-1]
        running[1:] *= (self.gaps / 2).reshape(-1, *[1] * (values.ndim - 1))
        for before, row in pairwise(running):  # several times faster than cumsum down a wide array
            row += before
        return table

    def _integral(self, rows: _Rows, end: Array) -> Array:
        cell, share = self.locate(end)
        low, high, running = rows(cell), rows(cell + 1), rows(cell + len(self.nodes))
        return np.asarray(running + share * self.gaps[cell] * (low + share / 2 * (high - low)))

    def mean(self, rows: _Rows, span: Span) -> Array:
        """Over `span`, from the rows of a `table`."""
        if not isinstance(span, tuple | list):
            return self.value(rows, span)
        start, end = (np.asarray(bound, dtype=float) for bound in span)
        if len(self.nodes) == 1:
            return self.value(rows, start + end)
        total = self._integral(rows, end) - self._integral(rows, start)
        if self.served is not None:
            skipped = np.append(0.0, np.cumsum(self.gaps * ~self.served))
            crossed = np.interp(end, self.nodes, skipped) - np.interp(start, self.nodes, skipped)
            self._miss_if(np.abs(crossed) > 2 * _ON_NODE)
        length = end - start
        if (thin := np.abs(length) < _THIN).any():
            return np.where(thin, self.value(rows, start + length / 2), total / np.where(thin, 1.0, length))
        return np.asarray(total / length)

    def weights(self, edges: Array) -> Array:
        """Of the nodes in the means between `edges` that all samples share, as (cell, node)."""
        table, nodes = self.table(np.eye(len(self.nodes))), np.arange(len(self.nodes))
        return self.mean(lambda row: table[row, nodes], (edges[:-1, None], edges[1:, None]))


def _traced_cells(edges: Array) -> tuple[Array, Array]:
    """The cells as windows. Those of a mesh share an even grid, since none of them matters alone."""
    edges = edges.reshape(len(edges), -1)
    edges = edges if len(edges) <= _FEW_CELLS + 1 else np.linspace(edges[0], edges[-1], 3)
    return edges[:-1], edges[1:]


def _entries(table: Array, columns: Any, i: Any, k: Any) -> Array:
    """Of a `table` of (x, z, column)."""
    _, depth, width = table.shape
    row = i * depth + k
    if np.ndim(row) == 0 and width == len(columns):
        return np.asarray(table[i, k])
    return np.asarray(table.take(row * width + columns))


def _middle(span: Span) -> Value:
    return (span[0] + span[1]) / 2 if isinstance(span, tuple | list) else span


@dataclass(frozen=True, eq=False)
class GridField(Field):
    """Realisations on a grid. `values` is (x, z, column), and `columns` gives each sample's column.

    Averages integrate the straight lines between nodes. Those lines vary less than the field does, so a
    point is read through `point`, which keeps the whole variance, and short windows blend into it.
    With a `trace`, each reading is recorded there, and held within the domain.
    """

    x: Line
    z: Line
    values: Array
    columns: Any
    point: Callable[[Value, Value], Array] | None = None
    trace: Trace | None = None
    bends: tuple[float, ...] = ()
    _profiles: dict[tuple[float, ...], Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def axes(self) -> frozenset[str]:
        return frozenset(line.axis for line in (self.x, self.z) if len(line.nodes) > 1)

    @property
    def corners(self) -> tuple[float, ...]:
        return tuple(depth for depth in self.bends if depth < self.z.bounds[1])

    def _placed(self, z: Any, x: Any) -> tuple[Any, Any]:
        if z is None and "z" in self.axes:
            raise InputError(f"'{self.z.input}' varies with depth, so say at which z to read it.")
        return 0.0 if z is None else z, min(max(0.0, self.x.bounds[0]), self.x.bounds[1]) if x is None else x

    def at(self, z: Value | None = None, x: Value | None = None) -> Array:
        if isinstance(z, tuple) or isinstance(x, tuple):
            raise InputError(f"at reads '{self.z.input}' at one point. Use average for a window.")
        down, across = (np.asarray(place, dtype=float) for place in self._placed(z, x))
        if self.trace is not None:
            down, across = self._recorded(self.trace, down, across)
        return self._at(down, across)

    def _recorded(self, trace: Trace, z: Any, x: Any) -> tuple[Any, Any]:
        spans = {
            line.axis: tuple(np.clip(end, *line.bounds) for end in span)
            if isinstance(span, tuple | list)
            else np.clip(span, *line.bounds)
            for line, span in ((self.z, z), (self.x, x))
        }
        if len(self.axes) == 2 and not any(isinstance(span, tuple) for span in spans.values()):
            trace.point(np.asarray(spans["x"]), np.asarray(spans["z"]))
        else:
            for axis in self.axes:
                trace.window(axis, spans[axis])
        return spans["z"], spans["x"]

    def _at(self, down: Value, across: Value) -> Array:
        return self.interpolated(down, across) if self.point is None else self.point(down, across)

    def interpolated(self, z: Value, x: Value) -> Array:
        """On the straight lines between the nodes."""
        return self._mean(self.values, z, x)

    def _mean(self, table: Array, z: Span, x: Span) -> Array:
        return self.x.mean(lambda i: self.z.mean(partial(_entries, table, self.columns, i), z), x)

    def average(self, z: Span | None = None, x: Span | None = None) -> Array:
        down, across = self._placed(z, x)
        if not any(isinstance(span, tuple | list) for span in (down, across)):
            return self.at(down, across)
        if self.trace is not None:
            down, across = self._recorded(self.trace, down, across)
        ends = tuple(across) if isinstance(across, tuple | list) else (across,)
        if "x" in self.axes and np.ndim(_middle(down)) and all(isinstance(end, float) for end in ends):
            if ends not in self._profiles:  # a search over depth reads the same window in x many times
                self._profiles[ends] = self.x.mean(self._table.__getitem__, across)[None]
            mean = self.z.mean(partial(_entries, self._profiles[ends], self.columns, 0), down)
        else:
            mean = self._mean(self._table, down, across)
        return mean if self.point is None else self._blended(mean, down, across)

    def _blended(self, mean: Array, down: Span, across: Span) -> Array:
        nearness: Any = 1.0
        for line, span in ((self.z, down), (self.x, across)):
            if len(line.nodes) > 1 and isinstance(span, tuple | list):
                length = np.abs(span[1] - span[0])
                if np.all(length >= line.spacing):
                    return mean
                nearness = nearness * np.maximum(1 - length / line.cell_length(_middle(span)), 0)
        if not np.any(nearness > 1e-6):
            return mean
        z, x = _middle(down), _middle(across)
        return np.asarray(mean + nearness * (self._at(z, x) - self.interpolated(z, x)))

    @cached_property
    def _table(self) -> Array:
        down = self.z.table(self.values.transpose(1, 0, 2)).transpose(1, 0, 2)
        return np.ascontiguousarray(self.x.table(down) if "x" in self.axes else down)

    def cells(self, z: Array, x: Array) -> Array:
        if self.trace is not None:
            z, x = np.clip(z, *self.z.bounds), np.clip(x, *self.x.bounds)
            self._recorded(self.trace, _traced_cells(z), _traced_cells(x))
        if z.ndim == x.ndim == 1:
            means = np.tensordot(self.x.weights(x), self.z.weights(z) @ self.values, 1)
            return means if means.shape[-1] == len(self.columns) else means[..., self.columns]
        # Down each line of nodes, and then across: one axis at a time takes fewer terms than both at once.
        z, x = z.reshape(len(z), -1), x.reshape(len(x), 1, -1)
        lines, cells = np.arange(len(self.x.nodes))[:, None, None], np.arange(len(z) - 1)[:, None]
        down = self.z.mean(partial(_entries, self._table, self.columns, lines), (z[:-1], z[1:]))
        across = partial(_entries, self.x.table(down), np.arange(len(self.columns)), k=cells)
        return self.x.mean(across, (x[:-1], x[1:]))
