"""One analysis of one case as plain lists, and the stacking of many into a dataset."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from typing import Any

import numpy as np
import xarray as xr

from georel.analyses.realisations import PLACES
from georel.errors import GeorelError, InputError

CASE = "case"
_MOST_WARNINGS = 40


@dataclass(frozen=True)
class Dimension:
    """One dimension of the results. `changes` holds what each label sets, and `weights` how common it is."""

    name: str
    labels: list[Any]
    changes: list[dict[str, Any]]
    weights: list[float] | None = None


def checked_weights(name: str, weights: list[float]) -> list[float]:
    if not all(0 <= weight < np.inf for weight in weights) or not any(weights):
        raise InputError(f"{name} must be 0 or more for every case, with none blank and not all 0.")
    return weights


@dataclass(frozen=True)
class Record:
    """A dataset as plain lists, which are quick to send, to save as JSON and to stack.

    `layout` holds each variable's dimensions, shape and kind of value. `reusable` is False if this may be the
    outcome of a passing fault, and so must not be saved.
    """

    layout: dict[str, list[Any]]
    labels: dict[str, list[Any]]
    values: dict[str, Any]
    attrs: dict[str, Any]
    reusable: bool = True

    @classmethod
    def of(cls, dataset: xr.Dataset, reusable: bool) -> "Record":
        record = cls({}, {}, {}, dataset.attrs, reusable)
        for name, own in dataset.variables.items():
            if own.dims == (name,):
                record.labels[str(name)] = own.values.tolist()
            else:
                record.layout[str(name)] = [list(own.dims), list(own.shape), own.dtype.kind]
                record.values[str(name)] = own.values.tolist()
        return record

    def joined(self, other: "Record") -> "Record":
        return Record(self.layout | other.layout, self.labels, self.values | other.values, self.attrs)


Outcome = Record | GeorelError
_Run = dict[int, Record]
"""Records in a row that have the same layout and labels, by the index of their case."""


def _runs(records: dict[int, Record]) -> list[_Run]:
    return [dict(run) for _, run in groupby(records.items(), lambda item: (item[1].layout, item[1].labels))]


def _common_axes(records: Sequence[Record]) -> tuple[dict[str, list[Any]], dict[str, int]]:
    """The labels and the length of every dimension that the records have between them."""
    sizes: dict[str, int] = {}
    for dims, shape, _ in (own for record in records for own in record.layout.values()):
        sizes |= {dim: max(size, sizes.get(dim, 0)) for dim, size in zip(dims, shape, strict=True)}
    labels = {}
    for name in dict.fromkeys(name for record in records for name in record.labels):
        versions = dict.fromkeys(tuple(record.labels[name]) for record in records if name in record.labels)
        labels[name] = every = list(dict.fromkeys(chain(*versions)))
        if name in PLACES and len(versions) > 1:
            labels[name] = np.linspace(min(every), max(every), max(map(len, versions))).tolist()
    return labels, sizes | {name: len(values) for name, values in labels.items()}


def _place(target: Any, dims: list[str], run: _Run, name: str, labels: dict[str, list[Any]]) -> None:
    """Copy a variable of a run into its slots. A field on a grid of its own is interpolated, for display."""
    first = next(iter(run.values()))
    own, shape, _ = first.layout[name]
    values = np.array([record.values[name] for record in run.values()], target.dtype)
    values = values.reshape(len(run), *(shape[own.index(dim)] if dim in own else 1 for dim in dims))
    places: list[Any] = [list(run)]
    for axis, dim in enumerate(dims, 1):
        mine = first.labels.get(dim) if dim in own else None
        if mine is None or mine == labels[dim]:
            places.append(range(values.shape[axis] if dim in own else target.shape[axis]))
        elif dim in PLACES:
            values = np.apply_along_axis(partial(np.interp, labels[dim], mine), axis, values, np.nan, np.nan)
            places.append(range(len(labels[dim])))
        else:
            places.append([labels[dim].index(label) for label in mine])
    target[np.ix_(*places)] = values


def _storable(message: str) -> str:
    """An exception's text may hold anything, and netCDF takes neither a NUL nor half a character."""
    return message.replace("\0", " ").encode(errors="replace").decode()


def _stacked(
    name: str, results: Sequence[Outcome], runs: list[_Run], labels: dict[str, Any], sizes: dict[str, int]
) -> tuple[list[str], Any]:
    having = [(run, own) for run in runs if (own := next(iter(run.values())).layout.get(name))]
    dims, kind = max((own[0] for _, own in having), key=len), having[0][1][2]
    shape = [sizes[dim] for dim in dims]
    whole = sum(len(run) for run, own in having if own[1] == shape) == len(results)
    fill: Any = "" if kind in "OUT" else 0 if kind == "i" and (whole or name == "evaluations") else np.nan
    stack = np.full((len(results), *shape), fill, dtype=object if fill == "" else type(fill))
    for run, _ in having:
        _place(stack, dims, run, name, labels)
    for index, result in enumerate(results):
        if isinstance(result, GeorelError):
            stack[index] = {"status": "failed", "message": _storable(str(result))}.get(name, fill)
    return dims, stack.astype(str) if fill == "" else stack


def _case_columns(dimension: Dimension) -> dict[str, Any]:
    columns = {}
    for key in dict.fromkeys(key for change in dimension.changes for key in change):
        cells = [change.get(key) for change in dimension.changes]
        text = any(isinstance(cell, str | bool) for cell in cells)
        words = ["" if cell is None else str(cell) for cell in cells]
        columns[key] = words if text else np.array(cells, dtype=float)
    return columns


def stack(
    results: Sequence[Outcome], dimensions: Sequence[Dimension], added: Sequence[str] = ()
) -> xr.Dataset:
    """The cases' results along the sweep's dimensions. A failed case is NaN, with its message.

    A swept name that the analysis also uses, such as `load`, gets the ending `_swept` in that analysis. So
    does one that will be `added` to the result.
    """
    runs = _runs({index: result for index, result in enumerate(results) if isinstance(result, Record)})
    records = [next(iter(run.values())) for run in runs]
    labels, sizes = _common_axes(records)
    names = dict.fromkeys(name for record in records for name in record.layout)
    notes = [result.attrs["warnings"] if isinstance(result, Record) else "" for result in results]

    def free(name: str) -> str:
        return f"{name}_swept" if name in {*names, *sizes, *added, "warnings"} else name

    outer, shape = [free(d.name) for d in dimensions], [len(d.labels) for d in dimensions]
    variables = {}
    for name in names:
        dims, values = _stacked(name, results, runs, labels, sizes)
        variables[name] = ((*outer, *dims), values.reshape(*shape, *values.shape[1:]) if shape else values[0])
    coords: dict[str, Any] = {**{name: d.labels for name, d in zip(outer, dimensions, strict=True)}, **labels}
    if dimensions:
        variables["warnings"] = (tuple(outer), np.array(notes).reshape(shape))
        if dimensions[0].name == CASE and dimensions[0].changes[0].keys() != {CASE}:
            coords |= {free(key): (CASE, cells) for key, cells in _case_columns(dimensions[0]).items()}
    warnings = list(dict.fromkeys(line for note in notes for line in note.splitlines()))
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS} more are in the variable 'warnings'."]
    attrs = {"warnings": "\n".join(warnings), "sweep": json.dumps(outer, ensure_ascii=False)}
    return xr.Dataset(variables, coords, records[0].attrs | attrs)
