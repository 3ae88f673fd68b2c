"""What a solver is told of a sample: its numbers, and its fields at the places where it reads them.

Where those places differ between samples, a field is known by its averages over fixed cells instead. What
the cells miss shows as scatter that the surrogate cannot explain, which stays in its error.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any

import numpy as np

from georel.contract import Array, Field, Span, UniformField, Value
from georel.errors import InputError
from georel.fields.layers import LayeredField
from georel.fields.reading import GridField
from georel.problem.surrogate import SurrogateModel
from georel.runs.run import Columns

Places = Mapping[str, Array]
"""For each field, a row of (z₀, z₁, x₀, x₁) for each reading. A point has equal ends, and NaN is left out."""

MOST_READINGS = 20_000
_CELLS = {"z": (24, 1), "x": (1, 24), "xz": (12, 16)}


def is_spatial(value: object) -> bool:
    return isinstance(value, Field) and bool(value.axes)


@dataclass(frozen=True, eq=False)
class _Recorded(Field):
    """One sample of a field, which notes where it is read. A solver that asks for its layers sees more."""

    own: Field
    seen: list[Array] = field(default_factory=list)

    @property
    def axes(self) -> frozenset[str]:
        return self.own.axes

    def _noted(self, found: Any) -> Any:
        if isinstance(self.own, LayeredField):
            self.seen.append(np.full((1, 4), np.inf))
        return found

    @property
    def boundaries(self) -> tuple[Value, ...]:
        return tuple(self._noted(self.own.boundaries))

    @property
    def dips(self) -> bool:
        return self.own.dips

    @property
    def layering(self) -> tuple[Sequence[Field], Sequence[Field]]:
        layers, bases = self._noted(self.own.layering)
        return layers if bases else (self,), bases

    @property
    def corners(self) -> tuple[float, ...]:
        return self.own.corners

    def _note(self, *spans: Span | None) -> None:
        pairs = (span if isinstance(span, tuple | list) else (span, span) for span in spans)
        ends = np.broadcast_arrays(*(np.asarray(end, float) for pair in pairs for end in pair))
        self.seen.append(np.stack(ends, axis=-1).reshape(-1, 4))

    def at(self, z: Value | None = None, x: Value | None = None) -> Array:
        found = self.own.at(z, x)
        self._note(z, x)
        return found

    def average(self, z: Span | None = None, x: Span | None = None) -> Array:
        found = self.own.average(z, x)
        self._note(z, x)
        return found


def recording(call: Callable[[dict[str, Any]], Any], values: Mapping[str, Any]) -> tuple[Any, Places | None]:
    """What `call` gives for one sample, and where it read the fields: None if no list of places tells all."""
    fields = {name: _Recorded(own) for name, own in values.items() if is_spatial(own)}
    found, places = call({**values, **fields}), {}
    for name, own in fields.items():
        rows = np.concatenate([np.empty((0, 4)), *own.seen])
        first = np.unique(np.nan_to_num(rows, nan=-1e300), axis=0, return_index=True)[1]
        places[name] = rows[np.sort(first)]
    listed = all(len(own) <= MOST_READINGS and not np.isinf(own).any() for own in places.values())
    return found, places if listed else None


def same_places(first: Places | None, second: Places | None) -> bool:
    if first is None or second is None or first.keys() != second.keys():
        return False
    return all(np.array_equal(own, second[name], equal_nan=True) for name, own in first.items())


def cells(axes: frozenset[str], depths: Array, across: Array) -> Array:
    """As places, over the range of these nodes."""
    edges = (
        np.linspace(nodes.min(), nodes.max(), count + 1) if axis in axes else np.full(2, np.nan)
        for axis, nodes, count in zip("zx", (depths, across), _CELLS["".join(sorted(axes))], strict=True)
    )
    return np.array([(*z, *x) for z, x in product(*map(pairwise, edges))])


def _grids(own: Field) -> Iterator[GridField]:
    if isinstance(own, GridField):
        yield own
    for part in (*own.layers, *own.bases) if isinstance(own, LayeredField) else ():
        yield from _grids(part)


def within(own: Field, rows: Array) -> Array:
    """The same cells, cut off at the edges of this field's domain."""
    for grid in _grids(own):
        rows = np.hstack([rows[:, :2].clip(*grid.z.bounds), rows[:, 2:].clip(*grid.x.bounds)])
    return rows


def read(own: Field, rows: Array) -> Array:
    """As (reading, sample). Readings of one kind are made together."""
    forms = np.where(np.isnan(rows[:, ::2]), 0, 1 + (rows[:, ::2] != rows[:, 1::2]))
    kinds, parts = forms @ [3, 1], []
    for kind in np.unique(kinds):
        z0, z1, x0, x1 = rows[kinds == kind].T[..., None]
        z, x = (
            (None, low, (low, high))[form] for form, low, high in ((kind // 3, z0, z1), (kind % 3, x0, x1))
        )
        parts.append(np.reshape(own.average(z, x), (len(z0), -1)))
    if len(parts) == 1:
        return parts[0]
    count = max(part.shape[1] for part in parts)
    stacked = np.vstack([np.broadcast_to(part, (len(part), count)) for part in parts])
    return stacked[np.argsort(np.argsort(kinds, kind="stable"))]


@dataclass(frozen=True, eq=False)
class Reader:
    """`names` are the solver's inputs. `places` are where it reads its fields, or gives that for a sample.

    If they are `cells`, they may reach beyond a field.
    """

    names: tuple[str, ...]
    places: Places | Callable[[Mapping[str, Any]], Places]
    cells: bool = False

    def __call__(self, model: SurrogateModel, values: Mapping[str, Any]) -> Columns:
        places, columns = self.places(values) if callable(self.places) else self.places, {}
        for name in self.names:
            own = values.get(name, model.signature.defaults.get(name))
            if name in model.labels:
                columns[f"{name}/{model.labels[name]}"] = np.ones((1, 1))
            elif not is_spatial(own):
                own = (
                    own.value
                    if isinstance(own, UniformField)
                    else own.at()
                    if isinstance(own, Field)
                    else own
                )
                columns[name] = np.asarray(own, float).reshape(1, -1)
            elif (rows := places.get(name)) is None:
                raise InputError(
                    f"'{name}' is a field in some cases only, so they cannot share runs. Make it one in all."
                )
            elif len(rows):
                columns[name] = read(own, within(own, rows) if self.cells else rows)
        return columns
