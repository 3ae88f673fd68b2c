"""Tables that come from Python: pandas and xarray objects, and dicts of columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from georel.errors import InputError
from georel.files.cells import Cell

MOST_CELLS = 10_000_000
_DEEPEST = 50


def is_labelled(given: object) -> bool:
    """Whether it is an object of pandas or xarray."""
    return any(kind.__module__.partition(".")[0] in ("pandas", "xarray") for kind in type(given).__mro__)


def is_table(given: object) -> bool:
    return hasattr(given, "keys") or is_labelled(given)


def _from_xarray(given: Any) -> Any:
    """A row for each combination of its coordinates. A unit joins its column's name."""
    dataset = given if hasattr(given, "data_vars") else given.to_dataset(name=given.name or "value")
    _check_size(int(np.prod(list(dataset.sizes.values()), dtype=float)) * len(dataset.variables))
    frame = dataset.to_dataframe().reset_index()
    frame = frame.drop(columns=[name for name in dataset.dims if name not in dataset.coords])
    units = {name: own.attrs.get("units") for name, own in dataset.variables.items()}
    return frame.rename(columns={name: f"{name} ({unit})" for name, unit in units.items() if unit})


def _check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(f"The table has {cells:,} cells, and the limit is {MOST_CELLS:,}.")


def as_frame(given: Any) -> Any:
    """A DataFrame in which every level of the index that has a name is a column too."""
    import pandas as pd

    try:
        frame = _from_xarray(given) if hasattr(given, "dims") else pd.DataFrame(given)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The data must be columns of one length, with one entry for each row: {error}."
        ) from None
    _check_size(frame.size)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def frame_cells(frame: Any) -> tuple[tuple[Cell, ...], ...]:
    """By column, as a workbook would hold them."""

    def cell(value: Any) -> Cell:
        if isinstance(value, bool | np.bool_):
            return str(value).lower()
        return float(value) if isinstance(value, float | np.floating) else str(value).strip()

    return tuple(
        tuple("" if missing else cell(value) for value, missing in zip(column, column.isna(), strict=True))
        for _, column in frame.items()
    )


def as_rows(given: Any) -> Any:
    """The rows of a small table, such as depths with means. A dict or a Series has its keys in them."""
    if not is_labelled(given):
        return list(given.items()) if isinstance(given, Mapping) else as_plain(given)
    frame = as_frame(given)
    return (frame.reset_index() if frame.shape[1] == 1 else frame).to_numpy(dtype=object).tolist()


def _as_data(frame: Any) -> Any:
    """Rows of numbers, as for a line's points, or else a dict for each row, without its blank cells."""
    if all(kind.kind in "fiu" for kind in frame.dtypes):
        return frame.to_numpy().squeeze(1 if frame.shape[1] == 1 else ()).tolist()
    rows = zip(frame.to_dict("records"), frame.notna().to_numpy(), strict=True)
    return [{key: row[key] for key, filled in zip(row, known, strict=True) if filled} for row, known in rows]


def as_plain(given: Any, tables: bool = False, depth: int = 0) -> Any:
    """With lists and Python's own numbers, as a study file gives them: for its `tables` too, if asked."""
    if depth > _DEEPEST:
        raise InputError("Its tables or lists are nested too deeply.")
    if is_labelled(given):
        return _as_data(as_frame(given)) if tables else given
    if isinstance(given, Mapping):
        return {key: as_plain(value, tables, depth + 1) for key, value in given.items()}
    if isinstance(given, list | tuple | range):
        _check_size(len(given))
        return [as_plain(value, tables, depth + 1) for value in given]
    return given.tolist() if isinstance(given, np.ndarray | np.generic) else given
