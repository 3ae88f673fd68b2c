"""What templates see of the inputs: plain numbers, one sample at a time, and fields at a table of points."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.contract import Array, Field, UniformField
from georel.errors import InputError
from georel.files.table import Table, read_table
from georel.files.units import metres
from georel.program.numbers import Number

POINTS = "points"
MOST = 1_000_000
_WHOLE = re.compile(r"-?(0|[1-9]\d*)")
_PADDED = re.compile(r"0\d+")


def _cells(table: Table, column: str) -> list[Any]:
    """Whole numbers stay whole, as an element's number must, and a label such as 007 stays text."""
    texts = table.texts(column)
    if any(map(_PADDED.fullmatch, texts)):
        return texts
    numbers = table.numbers(column, strict=False).tolist()
    return [
        int(text) if _WHOLE.fullmatch(text) else text if np.isnan(number) else number
        for text, number in zip(texts, numbers, strict=True)
    ]


def _positions(table: Table, column: str) -> Array:
    values, unit = table.numbers(column), table.unit(column)
    if not np.isfinite(values).all():
        line = table.lines[int(np.isfinite(values).argmin())]
        raise InputError(f"{table.source}, line {line}: the point has no {column}.")
    if (factor := metres(unit) if unit else 1.0) is None:
        raise InputError(f"{table.source}: the column '{column}' is in {unit}. Give it in m.")
    return values * factor


@dataclass(frozen=True, eq=False)
class Points:
    """The points, such as element centres, at which a program takes its fields.

    `rows` hold the cells as they were typed, and `places` the columns x and z in metres, as (point, 1).
    """

    rows: list[dict[str, Any]]
    places: dict[str, Array]

    @classmethod
    def read(cls, given: Any) -> "Points":
        table = read_table(given, name="points", expect=("x", "z", "id"))
        axes = {axis: column for axis in "xz" if (column := table.find(axis))}
        if not axes or not len(table):
            raise InputError(f"{table.source}: it needs the columns x and z, and a row for each point.")
        if len(table) > MOST:
            raise InputError(f"{table.source}: it has {len(table):,} points, and the limit is {MOST:,}.")
        columns = {column: _cells(table, column) for column in table.columns}
        columns |= {axis: columns[column] for axis, column in axes.items()}
        if column := table.find("id"):  # a spreadsheet or a data frame may have written 7 as 7.0
            ids = columns[column]
            columns["id"] = [int(n) if isinstance(n, float) and n.is_integer() else n for n in ids]
        rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
        return cls(rows, {axis: _positions(table, column)[:, None] for axis, column in axes.items()})

    def values(self, name: str, field: Field) -> Array:
        for axis in sorted(field.axes - self.places.keys()):
            raise InputError(f"'{name}' varies along {axis}, so the points need a column {axis}.")
        return field.at(z=self.places.get("z"), x=self.places.get("x"))


class _Everywhere:
    """A number can be read as a field, so one template serves both."""

    def at(self, z: Any = None, x: Any = None) -> Any:
        return self

    average = at


class _Float(_Everywhere, Number):
    pass


class _Whole(_Everywhere, int):
    pass


class _Spatial:
    """One sample of a field."""

    def __init__(self, samples: "Samples", name: str, row: int) -> None:
        self._samples, self._name, self._row = samples, name, row

    def at(self, z: Any = None, x: Any = None) -> float:
        return self._samples.reading(self._name, "at", z, x, self._row)

    def average(self, z: Any = None, x: Any = None) -> float:
        return self._samples.reading(self._name, "average", z, x, self._row)

    def _refuse(self, *_: object) -> Any:
        raise InputError(
            f"'{self._name}' varies over the section. Read it as {self._name}.at(z=1.0), as "
            f"{self._name}.average(z=(0, 2)), or as p.{self._name} in a loop over points"
        )

    __str__ = __repr__ = __float__ = __round__ = __neg__ = __add__ = __radd__ = __sub__ = __rsub__ = _refuse
    __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = __lt__ = __gt__ = _refuse


def _place(given: Any) -> Any:
    if isinstance(given, tuple | list):
        return tuple(map(float, given))
    return None if given is None else float(given)


class Samples:
    """`values` are a model's arguments. Those in `data` are arrays that all samples share.

    `count` is the number of samples, as far as what has been read shows: 1 if nothing that varies was.
    """

    def __init__(
        self, values: Mapping[str, Any], data: Collection[str], points: Points | None, in_rows: list[str]
    ) -> None:
        self._values = {n: v.value if isinstance(v, UniformField) else v for n, v in values.items()}
        self._data, self._points = data, points
        self._readings: dict[tuple[Any, ...], Array] = {}
        fields = {name: v for name, v in self._values.items() if name in in_rows and isinstance(v, Field)}
        self._at_points = {name: points.values(name, v) for name, v in fields.items()} if points else {}
        self._in_rows = [name for name in in_rows if name not in fields]
        sampled = [v for name, v in self._values.items() if isinstance(v, np.ndarray) and name not in data]
        self.count = max((v.shape[-1] for v in (*sampled, *self._at_points.values()) if v.ndim), default=1)

    def reading(self, name: str, how: str, z: Any, x: Any, row: int) -> float:
        key = (name, how, _place(z), _place(x))
        if key not in self._readings:
            self._readings[key] = np.ravel(getattr(self._values[name], how)(z=key[2], x=key[3]))
            self.count = max(self.count, len(self._readings[key]))
        return float(self._readings[key].take(row, mode="clip"))

    def _one(self, name: str, row: int) -> Any:
        value = self._values[name]
        if isinstance(value, Field):
            return _Spatial(self, name, row) if value.axes else _Float(self.reading(name, "at", 0, 0, row))
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist() if name in self._data else np.ravel(value).take(row, mode="clip").item()
        if isinstance(value, float) and not np.isfinite(value):
            raise ArithmeticError(f"{name} is {value}")
        return {float: _Float, int: _Whole}.get(type(value), lambda other: other)(value)

    def row(self, row: int, names: Collection[str]) -> dict[str, Any]:
        """What a template sees of one sample."""
        values = {name: self._one(name, row) for name in names}
        if self._points:
            shared = {name: self._one(name, row) for name in self._in_rows}
            values[POINTS] = rows = [own | shared for own in self._points.rows]
            for name, table in self._at_points.items():
                for own, value in zip(rows, table[:, min(row, table.shape[1] - 1)].tolist(), strict=True):
                    own[name] = value
        return values
