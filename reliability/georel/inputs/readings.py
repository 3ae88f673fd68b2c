"""A sample of readings, such as a tide gauge's yearly maxima, from a table or from Python."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import InputError, first_few
from georel.files.frames import as_frame, is_table
from georel.files.table import Table, read_table
from georel.files.voids import voids

MOST = 100_000
READING = ("column", "encoding", "sheet", "decimal")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "-", "--", "–", "—"}
_YEAR = re.compile(r"((water|calendar)[ _]?)?years?|yr|jahr|jaar|année|año|år|年度?", re.IGNORECASE)
_LABEL = re.compile(r"no\.?|nr\.?|#|n|id|index|rank|date|time|month|day|column 1|unnamed: 0", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` in the table's order, with their `years` if it has a column of them."""

    values: Array
    years: Array | None
    source: str
    unit: str | None
    left_out: int

    def over(self, threshold: float) -> "Readings":
        kept = self.values > threshold
        return replace(self, values=self.values[kept], years=None if self.years is None else self.years[kept])


def _only_column(table: Table) -> str:
    """The one that holds numbers and is no label."""
    numeric = [name for name in table.columns if np.isfinite(table.numbers(name, strict=False)).any()]
    found = [name for name in numeric if not (_YEAR.fullmatch(name) or _LABEL.fullmatch(name))]
    if len(table.columns) > 1 and len(found) != 1:
        known = first_few([repr(name) for name in table.columns], 12)
        raise InputError(f"{table.source}: give column, to say which holds the readings: {known}.")
    return (found or table.columns)[0]


def _table(sample: Any, column: str | None, options: Mapping[str, Any]) -> tuple[Table, str | None]:
    if isinstance(sample, str | PathLike):
        expect = [column, "year"] if column else ["year"]
        return read_table(Path(sample), expect=expect, bare=not column, **options).without_summaries(), column
    if not is_table(sample):
        if not isinstance(sample, list | tuple | np.ndarray) or np.asarray(sample, dtype=object).ndim != 1:
            raise InputError(f"sample must name a table, or be a list of numbers, not {sample!r:.60}.")
        sample = {column or "value": sample}
    single = getattr(sample, "ndim", 0) == 1 or hasattr(sample, "to_dataset")  # a Series or a DataArray
    table = read_table(as_frame(sample), name="sample", **options)
    return table, column or (table.columns[-1] if single else None)


def read_sample(sample: Any, options: Mapping[str, Any]) -> Readings:
    """`options` are by the keys `READING`. Blank cells and codes for no reading are left out."""
    if isinstance(sample, Readings):
        return sample
    for key, value in options.items():
        if not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes, not {value!r}.")
    table, column = _table(sample, options.get("column"), {k: v for k, v in options.items() if k != "column"})
    if len(table) > MOST:
        raise InputError(f"{table.source}: the sample has {len(table):,} rows, and the limit is {MOST:,}.")
    column = column or _only_column(table)
    table, rows = (
        table.take(np.array([t.lower() not in _MISSING for t in table.texts(column)], bool)),
        len(table),
    )
    values = table.numbers(column)
    kept = ~voids(values, positive=bool(len(values) and np.quantile(values, 0.3) >= 0))
    dated = next(
        (name for name in table.columns if _YEAR.fullmatch(name) and name != table.find(column)), None
    )
    years = table.numbers(dated, strict=False)[kept] if dated else None
    source = Path(sample).name if isinstance(sample, str | PathLike) else ""
    whole = years is not None and np.isfinite(years).all()
    return Readings(
        values[kept], years if whole else None, source, table.unit(column), rows - int(kept.sum())
    )
